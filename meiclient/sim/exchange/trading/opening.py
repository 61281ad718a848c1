"""Opens one book, after calling for liquidity if it has an imbalance (manual 6.06)."""

from meiclient.sim.exchange.clock import MS
from meiclient.sim.exchange.reporting import notices
from meiclient.sim.exchange.state.book import Book
from meiclient.sim.exchange.trading import matching
from meiclient.sim.exchange.trading.crossing import Cross, find_cross
from meiclient.wire.codes import AuctionKind, CancelReason, Side

IMBALANCE_TIMER = 500 * MS
_REPEATS = 3


def begin(book: Book, timers_left: int = 1 + _REPEATS) -> None:
    """Open a book whose underlying is open, or start an imbalance timer."""
    clock = book.option_class.cloud.market.clock
    for each in book.interest():
        each.price, each.limit = each.limit or each.price, 0
    cross = _cross(book)
    # With no away market to bound the price, there is always one that leaves nothing to fill.
    if cross and cross.must_fill and book.away and timers_left:

        def try_again() -> None:
            if book.imbalance_ends == clock.now:  # a halt calls it off (manual 9)
                begin(book, timers_left - 1)

        book.imbalance_ends = clock.now + IMBALANCE_TIMER
        clock.call_after(IMBALANCE_TIMER, try_again)
        _announce(book, cross)
        book.changed()
        return

    if cross:
        matching.uncross(list(book.interest()), cross.price)
    for each in book.interest():
        if each.kind:
            notices.cancel(each, CancelReason.UNUSED_IN_ROTATION)
    book.imbalance_ends = None
    for each in book.interest():
        matching.manage(each)
    book.changed()


def indicate(book: Book) -> None:
    """Announce an imbalance ahead of the opening, when it has no price yet (AIS Appendix C)."""
    if (cross := _cross(book)) and cross.must_fill:
        _announce(book, cross if book.imbalance_ends else cross._replace(price=0))


def _announce(book: Book, cross: Cross) -> None:
    book.option_class.cloud.feeds.auction(
        book.security_id,
        AuctionKind.OPENING_IMBALANCE,
        0,  # an opening has no Event ID (AIS 4.5)
        Side.BID if cross.imbalance > 0 else Side.ASK,
        cross.price,
        matched=cross.matched,
        imbalance=abs(cross.imbalance),
        must_fill=cross.must_fill,
    )


def _cross(book: Book) -> Cross | None:
    asks, bids = ([(each.price, each.size) for each in side.values()] for side in book.sides)
    # Nothing is routed, so the price stays where it trades through no other exchange.
    bounds = (max(book.away[True], book.ticks[0]), book.away[False]) if book.away else ()
    return find_cross(bids, asks, book.ticks, *bounds)
