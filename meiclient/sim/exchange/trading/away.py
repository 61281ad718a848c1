# cython: language_level=3, annotation_typing=False, nonecheck=True
"""What a move of the other exchanges' best bid and offer does to a book (manual 10.12)."""

from meiclient.sim.exchange.state.book import Book, Interest
from meiclient.sim.exchange.trading import matching
from meiclient.wire.codes import Origin


def on_move(book: Book) -> None:
    """Act on a new `book.away`."""
    if not (book.away and book.is_open):
        return
    for is_bid in (True, False):
        price = book.away[not is_bid]
        side, touched = book.sides[is_bid], []
        for each in side.values():
            if each.limit or (each.price >= price if is_bid else each.price <= price):
                touched.append(each)
        if touched:
            _follow(touched, price)


def _follow(touched: list[Interest], price: int) -> None:
    _sweep([each for each in touched if _is_locked(each, price)])
    for each in sorted(touched, key=lambda each: each.sequence):
        if each.size and each.limit:
            each.price = each.limit
            matching.enter(each)


def withdraw(book: Book) -> None:
    """Take the away market and the competing market makers out of a series."""
    book.away = None
    for side in book.sides:
        for quote in [each for each in side.values() if each.rival]:
            quote.remove()


def _is_locked(resting: Interest, price: int) -> bool:
    return bool(price) and (resting.shown >= price if resting.is_bid else resting.shown <= price)


def _sweep(locked: list[Interest]) -> None:
    """No exchange may lock a price shown here, so whoever moves there takes it first."""
    if locked:
        book, size = locked[0].book, sum(each.size for each in locked)
        sweep = Interest(book, not locked[0].is_bid, 0, size, 0, origin=Origin.AWAY_MARKET_MAKER)
        matching.allocate(sweep, locked)
