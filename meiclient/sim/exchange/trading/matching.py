# cython: language_level=3, annotation_typing=False, nonecheck=True
"""Who trades with whom: the best price first, and at each price by manual 6.03."""

from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter

from meiclient.sim.exchange.reporting import executions, notices
from meiclient.sim.exchange.risk import arm, single_side
from meiclient.sim.exchange.state.book import Book, Interest
from meiclient.sim.exchange.trading.allocation import Claim, Tier, share
from meiclient.wire.codes import CancelReason, EQuoteKind

_SEQUENCE = attrgetter("sequence")

#: The taker, the maker, the price and the size.
Trade = tuple[Interest, Interest, int, int]


def place(order: Interest) -> int:
    """Put new interest on its book, and match it. Returns the size traded."""
    order.rest()
    return enter(order)


def enter(resting: Interest) -> int:
    """Match interest that is on its book, and has just been given its price."""
    return arrive(resting) if resting.post() else 0


def arrive(incoming: Interest) -> int:
    """Match new interest with the other side of its book. Returns the size traded."""
    book, size = incoming.book, incoming.size
    others = book.sides[not incoming.is_bid].values()
    # An MPID never trades with itself: what it had resting gives way (manual 10.10).
    for resting in list(others) if incoming.account else ():
        if resting.account is incoming.account and incoming.reaches(resting.limit or resting.price):
            notices.cancel(resting, CancelReason.CROSSED_BY_OWN_QUOTE)
    if not book.is_open:
        return 0
    manage(incoming)
    if book.auction:
        book.auction.on_arrival(incoming)
    traded = size - incoming.size
    reached = [resting for resting in others if incoming.reaches(resting.price)]
    if not (reached and incoming.size):
        return traded
    if incoming.post_only:
        notices.cancel(incoming, CancelReason.POST_ONLY)
        return traded
    return traded + allocate(incoming, reached)


def manage(incoming: Interest) -> None:
    """Book it no further than the price that locks the away market (manual 10.12)."""
    book = incoming.book
    price = book.away_ask if incoming.is_bid else book.away_bid
    if price and incoming.reaches(price) and incoming.kind is not EQuoteKind.ISO:
        incoming.limit, incoming.price = incoming.price, price
        book.note_price(incoming)


def allocate(taker: Interest, makers: Iterable[Interest], event_id: int = 0) -> int:
    """Trade with the makers at their own prices, as far as the taker lasts."""
    traded = 0
    for price, level in levels(makers):
        if not taker.size:
            break
        # Either side may have been purged by a protection that the last price set off.
        parts = _shares(taker.size, [maker for maker in level if maker.size])
        traded += execute([(taker, maker, price, size) for maker, size in parts if size], event_id)
    return traded


def uncross(interest: Sequence[Interest], price: int, event_id: int = 0) -> int:
    """Trade all that can trade at one price. The longer side is filled by price, then by 6.03."""
    asks, bids = (
        [each for each in interest if each.is_bid == is_bid and each.reaches(price)]
        for is_bid in (False, True)
    )
    volume = min(sum(each.size for each in side) for side in (asks, bids))
    sellers, trades = dict(fills(volume, asks)), []
    for buyer, wanted in fills(volume, bids):
        while wanted:
            seller, offered = next(iter(sellers.items()))
            size = min(wanted, offered)
            trades.append((buyer, seller, price, size))
            wanted, sellers[seller] = wanted - size, offered - size
            if size == offered:
                del sellers[seller]
    return execute(trades, event_id)


def levels(
    interest: Iterable[Interest], best: int | None = None
) -> Iterator[tuple[int, list[Interest]]]:
    """One side's prices, best first, each with its interest. None counts as better than `best`."""
    by_price: dict[int, list[Interest]] = {}
    is_bid = False
    for each in sorted(interest, key=_SEQUENCE):
        price = best if best is not None and each.reaches(best) else each.price
        by_price.setdefault(price, []).append(each)
        is_bid = each.is_bid
    return iter(sorted(by_price.items(), reverse=is_bid))


def fills(size: int, interest: Iterable[Interest]) -> list[tuple[Interest, int]]:
    """Who on one side gets how much of `size`, in the order of their priority."""
    parts = []
    for _, level in levels([each for each in interest if each.size]):
        if not size:
            break
        for each, part in _shares(size, level):
            if part:
                parts.append((each, part))
                size -= part
    return parts


def _shares(size: int, level: list[Interest]) -> list[tuple[Interest, int]]:
    if len(level) == 1:
        return [(level[0], min(size, level[0].size))]
    claims = [claim(each) for each in level]
    shares = zip(level, share(size, claims), claims, strict=True)
    return [(each, part) for each, part, _ in sorted(shares, key=lambda row: row[2].tier)]


def claim(interest: Interest) -> Claim:
    book, maker = interest.book, interest.maker
    if not maker:
        tier = Tier.CUSTOMER if interest.is_customer else Tier.PROFESSIONAL
    elif all(_has_priority(each, maker) for each in book.series()):
        tier = Tier.PRIORITY_QUOTE
    else:
        tier = Tier.MARKET_MAKER if book.legs else Tier.PROFESSIONAL  # manual 7.02, 6.03
    return Claim(interest.size, tier, maker or interest)


def _has_priority(book: Book, maker: str | int) -> bool:
    ask, bid = book.sides[False].get(maker), book.sides[True].get(maker)
    return bool(ask and bid and ask.price - bid.price <= notices.PRIORITY_WIDTH)


def execute(trades: Sequence[Trade], event_id: int = 0) -> int:
    """Make trades that happen as one: protections act only after the last. Returns their size."""
    traded: dict[Interest, int] = {}
    for taker, maker, price, size in trades:
        market = taker.book.option_class.cloud.market
        executions.record(maker, taker, price, size, event_id)
        for each in (maker, taker):
            # What the firm has resting is production's, which a test must not touch (MEI 4.2.1).
            if not (market.testing and each.account):
                traded[each] = traded.get(each, 0) + size
    for each, size in traded.items():
        each.size -= size
        if not each.size:
            each.remove()
    for book in {taker.book: None for taker, _, _, _ in trades}:
        book.changed()
    for each in [each for each in traded if not each.size]:
        single_side.on_exhausted(each)
    for each, size in traded.items():
        arm.on_trade(each, size)
    return sum([size for _, _, _, size in trades])
