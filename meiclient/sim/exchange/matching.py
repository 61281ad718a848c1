"""Who trades with whom: best price, then customers, then time."""

from collections.abc import Iterable

from meiclient.sim.exchange import arm, notices, single_side
from meiclient.sim.exchange.book import Book, Interest
from meiclient.wire.codes import CancelReason


def ranked(interest: Iterable[Interest]) -> list[Interest]:
    """One side's interest, in the order in which it trades."""
    return sorted(
        interest,
        key=lambda each: (
            -each.price if each.is_bid else each.price,
            each.account is not None,
            each.sequence,
        ),
    )


def arrive(incoming: Interest) -> int:
    """Match new interest with the other side of its book. Returns the size traded."""
    book = incoming.book
    reached = [e for e in book.sides[not incoming.is_bid].values() if incoming.reaches(e.price)]
    # An MPID never trades with itself: what it had resting gives way (manual 10.10).
    for resting in reached:
        if incoming.account and resting.account is incoming.account:
            notices.cancel(resting, CancelReason.CROSSED_BY_OWN_QUOTE)
    others = [resting for resting in reached if resting.size]
    if not others or not book.option_class.is_open:
        return 0
    if incoming.post_only:
        notices.cancel(incoming, CancelReason.POST_ONLY)
        return 0
    return allocate(incoming, others)


def allocate(
    taker: Interest, makers: Iterable[Interest], *, price: int | None = None, event_id: int = 0
) -> int:
    """Trade with each maker in turn, at its own price unless one is given."""
    traded = 0
    for maker in ranked(makers):
        # Either may have been purged by a protection that an earlier trade set off.
        if size := min(taker.size, maker.size):
            _trade(taker, maker, maker.price if price is None else price, size, event_id)
            traded += size
    return traded


def uncross(book: Book) -> int:
    """Trade a crossed book at the one price that trades the most (manual 6.06)."""
    asks, bids = (list(side.values()) for side in book.sides)

    def volume(price: int) -> int:
        return min(sum(e.size for e in side if e.reaches(price)) for side in (bids, asks))

    volumes = {each.price: volume(each.price) for each in bids + asks}
    if not (most := max(volumes.values(), default=0)):
        return 0
    best = sorted(price for price, size in volumes.items() if size == most)
    price = best[len(best) // 2]
    sellers = [ask for ask in asks if ask.reaches(price)]
    return sum(allocate(bid, sellers, price=price) for bid in ranked(bids) if bid.reaches(price))


def _trade(taker: Interest, maker: Interest, price: int, size: int, event_id: int) -> None:
    market = taker.book.option_class.cloud.market
    market.ledger.record(maker, taker, price, size, event_id)
    # What the firm has resting belongs to production, which a test must not touch (MEI 4.2.1).
    affected = [each for each in (maker, taker) if not (market.testing and each.account)]
    for each in affected:
        each.size -= size
        if not each.size:
            each.remove()
    taker.book.changed()
    exhausted = [each for each in affected if not each.size]
    for each in exhausted:
        single_side.on_exhausted(each)
    for each in affected:
        arm.on_trade(each, size)
