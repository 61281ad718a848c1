# cython: language_level=3, annotation_typing=False, nonecheck=True
"""What a move of the other exchanges' best bid and offer does to a book (manual 10.12)."""

from meiclient.sim.exchange.state.book import Book, Interest
from meiclient.sim.exchange.trading import matching
from meiclient.wire.codes import Origin


def on_move(book: Book) -> None:
    """Act on a new `book.away`, which is not `None`."""
    if book.may_meet(True, book.away_ask):
        _follow(book, True, book.away_ask)
    if book.may_meet(False, book.away_bid):
        _follow(book, False, book.away_bid)


def _follow(book: Book, is_bid: bool, price: int) -> None:
    if not book.is_open:
        return
    touched = [each for each in book.sides[is_bid].values() if each.limit or each.reaches(price)]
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
