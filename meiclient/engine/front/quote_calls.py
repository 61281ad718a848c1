# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: wraparound=False, initializedcheck=False
"""`quote`, `quote_many` and `peg`, from their arguments to the table. Each takes the lock."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol

from meiclient.engine.core.pegs import Terms
from meiclient.engine.core.records import RefusalLog
from meiclient.engine.liquidity.refusals import NO_REFUSALS, Refusals
from meiclient.model.errors import InvalidArgument
from meiclient.model.series import Series
from meiclient.model.values import prices
from meiclient.model.values.prices import (
    brief,
    is_bool,
    parse_price,
    parse_whole,
    to_decimal,
)

if TYPE_CHECKING:
    from collections.abc import Callable

    from meiclient.engine.engine import Engine
    from meiclient.model.events import QuoteRejected
    from meiclient.wire.codes import Side

SCALE, MAX_SIZE = prices.SCALE, prices.MAX_SIZE  # named again here to become C integers
SLICE = 500  # series, each of which may be the first of its underlying, at 100 µs
LONGEST_TURN = 2_000_000  # nanoseconds


class _Unchanged:
    def __repr__(self) -> str:
        return "<unchanged>"


UNCHANGED: Any = _Unchanged()


class Loop(Protocol):
    woken: bool

    def wake(self) -> None: ...
    def keep_alive(self) -> None: ...


class QuoteCalls:
    """One MPID's. Each raises `InvalidArgument`, having changed nothing."""

    def __init__(self, engine: Engine, mpid: str, loop: Loop) -> None:
        self.mpid = mpid
        self.loop = loop
        self.catalogue = engine.catalogue
        self.now = engine.timers.now
        self.report = engine.quotes.report
        self.table = engine.quotes.tables[mpid]
        self.intake = engine.quotes.intakes[mpid]
        self.pegs = engine.pegs

    def one(
        self, series: Any, bid: Any, ask: Any, post_only: object, refill: object
    ) -> dict[Side, QuoteRejected]:
        if bid is UNCHANGED and ask is UNCHANGED:
            raise InvalidArgument("Pass bid=(price, size), ask=(price, size), or both.")
        bid_price, bid_size = _level(bid)
        ask_price, ask_size = _level(ask)
        is_post_only, refills = _flag(post_only, "post_only"), _flag(refill, "refill")
        lock = self.catalogue.lock
        lock.acquire()
        try:
            is_ours = type(series) is Series and series._catalogue is self.catalogue
            row = series._row if is_ours else self.catalogue.row_of(series)
            self._check_tick(series, row, bid_price)
            self._check_tick(series, row, ask_price)
            self.intake.begin(is_post_only, refills, self.now())
            self.intake.one(row, bid_price, bid_size, ask_price, ask_size)
            if not self.loop.woken:
                self.loop.wake()
            return self.report(self.mpid)[0] if self.table.refused.count else {}
        finally:
            lock.release()

    def _check_tick(self, series: object, row: int, price: int) -> None:
        tick = self.table.checks.tick(row, price)
        if price % tick:
            raise InvalidArgument(
                f"{to_decimal(price)} is off the tick: {series} moves by {to_decimal(tick)} there."
            )

    def many(self, columns: tuple[memoryview, ...], post_only: object, refill: object) -> Refusals:
        """The columns are those of `QuoteIntake.many`."""
        is_post_only, refills = _flag(post_only, "post_only"), _flag(refill, "refill")
        return self._in_slices(self.intake.many, columns, len(columns[0]), is_post_only, refills)

    def peg(
        self,
        columns: tuple[memoryview[Any], ...],
        spot: float,
        max_move: float,
        max_age: int,
        post_only: object,
    ) -> Refusals:
        """The columns are those of `PegBook.add`, for some rows of one underlying."""
        is_post_only = _flag(post_only, "post_only")
        if not len(columns[0]):
            return NO_REFUSALS
        with self.catalogue.lock:
            book = self.pegs.book(self.intake, self.catalogue.group[columns[0][0]])
        arguments = Terms(spot, max_move, max_age, is_post_only, self.now()), *columns
        try:
            return self._in_slices(book.add, arguments, len(columns[0]), is_post_only, True)
        finally:
            with self.catalogue.lock:
                self.pegs.changed(book)
                self.loop.wake()

    def _in_slices(
        self,
        work: Callable[..., None],
        arguments: tuple[Any, ...],
        count: int,
        post_only: bool,
        refill: bool,
    ) -> Refusals:
        """Cancels and heartbeats go between the slices."""
        log = RefusalLog()
        now = turn_began = self.now()
        for start in range(0, count, SLICE):
            if now - turn_began > LONGEST_TURN:
                self.loop.keep_alive()
                turn_began = self.now()
            with self.catalogue.lock:
                others, self.table.refused = self.table.refused, log
                try:
                    now = self.now()
                    self.intake.begin(post_only, refill, now)
                    work(*arguments, start, min(count, start + SLICE))
                finally:
                    self.table.refused = others
                    if not self.loop.woken:
                        self.loop.wake()
        if not log.count:
            return NO_REFUSALS
        with self.catalogue.lock:
            refusals = self.report(self.mpid, log)
            self.loop.wake()
        return refusals


def _flag(value: object, name: str) -> bool:
    if not (value is False or value is True or is_bool(value)):
        raise InvalidArgument(f"{name} must be True or False, not {brief(value)}.")
    return bool(value)


def _level(level: Any) -> tuple[int, int]:
    """The price and the size. A size of 0 withdraws the side, and -1 leaves it as it is."""
    if level is UNCHANGED:
        return 0, -1
    if not ((type(level) is tuple or isinstance(level, (tuple, list))) and len(level) == 2):
        raise InvalidArgument(
            f"{brief(level)} is not (price, size). Leave a side out to keep it as it is, "
            "or call withdraw() to take it down."
        )
    dollars, lots = level
    price = _plain_price(dollars) if type(dollars) is str else -1
    if price < 0:
        price = parse_price(dollars)
    is_plain = type(lots) is int and 0 <= lots <= MAX_SIZE
    size = lots if is_plain else parse_whole(lots, "A size", 0, MAX_SIZE)
    if size and not price:
        raise InvalidArgument("A quote needs a price above zero. Call withdraw() to take one down.")
    return price, size


def _plain_price(text: str) -> int:
    """Such as "4.10", with at most five digits and four places. Or else -1."""
    units, digits, scale, has_point = 0, 0, SCALE, False
    for letter in text:
        if "0" <= letter <= "9" and (scale > 1 if has_point else digits < 5):
            units, digits = 10 * units + ord(letter) - ord("0"), digits + 1
            if has_point:
                scale //= 10
        elif letter == "." and digits and not has_point:
            has_point = True
        else:
            return -1
    return units * scale if digits else -1
