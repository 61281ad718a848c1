"""When pegs move. A tick only marks its underlying, so several before a poll cost one."""

from functools import partial
from itertools import islice

from meiclient.engine.base.context import Context
from meiclient.engine.base.timers import NEVER
from meiclient.engine.core.intake import QuoteIntake
from meiclient.engine.core.pegs import PegBook, Spot
from meiclient.engine.core.records import Counters, UnderlyingState

_SLICE = 10_000  # series in one poll, unless a single underlying has more
_BOOK = 50  # series, that cost as much as taking up a book
_FIRST = 25  # underlyings, whose most exposed series move before anything else


class Pegs:
    """`due` has the books that have yet to move, each with the flush ID that waits for it."""

    def __init__(self, context: Context, counters: Counters) -> None:
        self._timers, self._run = context.timers, context.run
        self._counters = counters
        self._spots: dict[int, Spot] = {}  # by underlying
        self._books: dict[int, list[PegBook]] = {}
        self._deadlines: dict[PegBook, int] = {}  # of the timer that watches its spot's age
        self.due: dict[PegBook, int] = {}

    def _spot(self, number: int) -> Spot:
        return self._spots.get(number) or self._spots.setdefault(number, Spot())

    def book(self, intake: QuoteIntake, number: int) -> PegBook:
        """One MPID's on one underlying. Call `changed` after adding to it."""
        state = intake.table.underlying(number)
        books: dict[UnderlyingState, PegBook] = intake.table.pegs
        if state not in books:
            books[state] = PegBook(intake, self._spot(number))
            self._books.setdefault(number, []).append(books[state])
        return books[state]

    def changed(self, book: PegBook) -> None:
        if book.is_untidy:
            self._timers.after(0, partial(self._tidy, book))
        else:
            self._watch(book)

    def set_spot(self, number: int, price: float) -> bool:
        """Returns whether any pegs are due to move."""
        spot = self._spot(number)
        has_moved = price != spot.price
        spot.price, spot.time, spot.is_set = price, self._timers.now(), True
        for book in self._books.get(number, ()) if has_moved else ():
            self._mark_due(book)
        return bool(self.due)

    def _mark_due(self, book: PegBook) -> None:
        if book.series and book not in self.due:
            self.due[book] = self._counters.flush_id
            self._counters.hold_flush(self._counters.flush_id, 1)

    def move_most_exposed(self) -> bool:
        """Returns whether there is more to move, ahead of which these should be sent."""
        now, has_more = self._timers.now(), False
        for book, flush_id in islice(self.due.items(), _FIRST):
            if not book.most_exposed:
                book.tidy()
            if book.most_exposed:
                book.move(book.most_exposed, flush_id, now)
                has_more = True
        return has_more

    def move(self) -> None:
        now, left = self._timers.now(), NEVER if self._run.closing else _SLICE
        while self.due and left > 0:
            book = next(iter(self.due))
            book.move(book.series, self.due[book], now)
            left -= len(book.series) + _BOOK
            self._counters.hold_flush(self.due.pop(book), -1)
            self.changed(book)
        if self.due:
            self._timers.after(0, lambda: None)  # for the poll that follows

    def _tidy(self, book: PegBook) -> None:
        book.tidy()
        self._watch(book)

    # The spot's age.

    def _watch(self, book: PegBook) -> None:
        deadline = book.expiry() + 1
        if book.series and deadline < self._deadlines.get(book, NEVER):
            self._deadlines[book] = deadline
            self._timers.at(deadline, partial(self._check_age, book, deadline))

    def _check_age(self, book: PegBook, deadline: int) -> None:
        if self._deadlines.get(book) == deadline:
            del self._deadlines[book]
            if self._timers.now() > book.expiry():
                self._mark_due(book)
            else:
                self._watch(book)
