"""Orders for stock, and their fills. Emerald lists none, so a hedger takes them elsewhere."""

from __future__ import annotations

import contextlib
import itertools
import math
import threading
from collections import Counter
from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from typing import NamedTuple, Protocol

from meiclient.engine.front.basics import log
from meiclient.model.errors import ConfigError, InvalidArgument
from meiclient.model.values.prices import MAX_PRICE, SCALE, Price, brief, is_bool, parse_whole

_MOST_SHARES = 10**9


class Hedger(Protocol):
    """Any object with this method, which may be `async`. docs/guides/hedging.md has the rest."""

    def hedge(self, order: Hedge) -> object:
        """Send it to a broker. Tell `order.fill` and `order.close` what comes of it, then or later.

        An exception cancels the strategy's quotes and ends the run.
        """


class StockFill(NamedTuple):
    """`price` is in ten-thousandths of a dollar."""

    underlying: str
    shares: int
    price: int


class Hedge:
    """An order for stock, from `Strategy.hedge`. Any thread may use it.

    It is in flight until it has filled or is closed. Shares are negative for a sale.

    Attributes:
        id: Unique to it, across restarts too, so a broker can take it as the client's order ID.
    """

    def __init__(self, hedges: Hedges, id: str, underlying: str, shares: int) -> None:
        self.id, self.underlying, self.shares = id, underlying, shares
        self.filled = 0
        self._hedges = hedges
        self._fill_ids: set[str] = set()
        self._closed = False

    @property
    def pending(self) -> int:
        """The shares that are still in flight."""
        left = self.shares - self.filled
        return left if left * self.shares > 0 and not self._closed else 0

    def fill(self, shares: int, price: Price, *, id: str | None = None) -> None:
        """Book a part of it, or all. An `id` counts once, here and in `accounts.book_stock`.

        Raises `InvalidArgument`, as for shares whose sign is not the order's.
        """
        fill = StockFill(self.underlying, _shares(shares), _price(price))
        if fill.shares * self.shares <= 0:
            raise InvalidArgument(
                f"{self!r} cannot be filled with {fill.shares:,} shares. A sale's are negative."
            )
        name = None if id is None else _id(id)
        with self._hedges.changing(self):
            if name not in self._fill_ids:
                self.filled += fill.shares
                self._hedges.book(fill, name)
            if name is not None:
                self._fill_ids.add(name)

    def close(self) -> None:
        """The rest was rejected or cancelled. A fill that comes later is still booked."""
        with self._hedges.changing(self):
            self._closed = True

    def __repr__(self) -> str:
        what = f"{'sell' if self.shares < 0 else 'buy'} {abs(self.shares):,} {self.underlying}"
        return f"<Hedge {self.id}: {what}, {abs(self.filled):,} filled>"


class Hedges:
    """One run's stock, apart from the legs of complex trades.

    Attributes:
        fills: It only grows, so it can be read without the lock.
        send: Takes an order to the hedger, and returns at once. The host sets it.
        on_fill: Called under the lock, on whichever thread booked it.
        prefix: Of each order's ID.
    """

    def __init__(self) -> None:
        self.fills: list[StockFill] = []
        self.send: Callable[[Hedge], object] | None = None
        self.on_fill: Callable[[StockFill], object] = lambda _: None
        self.prefix = ""
        self._lock = threading.RLock()
        self._numbers = itertools.count(1)
        self._by_id: dict[str, StockFill] = {}
        self._held, self._pending = Counter[str](), Counter[str]()
        self._in_flight: dict[Hedge, None] = {}

    def order(self, underlying: str, shares: int) -> Hedge:
        shares = _shares(shares)
        if self.send is None:
            raise ConfigError(
                "This strategy hedges, and the exchange trades no stock. Give it a hedger: "
                "--hedger FILE.py, or hedger= in Python. See docs/guides/hedging.md."
            )
        order = Hedge(self, f"{self.prefix}{next(self._numbers)}", underlying, shares)
        if shares:
            with self._lock:
                self._pending[underlying] += shares
                self._in_flight[order] = None
            self.send(order)
        return order

    def book_stock(self, underlying: str, shares: int, price: Price, id: str) -> bool:
        return self.book(StockFill(underlying, _shares(shares), _price(price)), _id(id))

    def book(self, fill: StockFill, id: str | None) -> bool:
        """Whether it was new."""
        with self._lock:
            first = fill if id is None else self._by_id.setdefault(id, fill)
            if first is fill:
                self.fills.append(fill)
                self._held[fill.underlying] += fill.shares
                self.on_fill(fill)
        if first != fill:
            log.warning(
                "The stock fill %s came again with other terms. The first stands.", brief(id)
            )
        return first is fill

    def changing(self, order: Hedge) -> contextlib.ExitStack:
        """A block in which an order changes. No reader sees shares both held and in flight."""
        stack = contextlib.ExitStack()
        stack.enter_context(self._lock)
        stack.callback(self._changed, order, order.pending)
        return stack

    def _changed(self, order: Hedge, before: int) -> None:
        self._pending[order.underlying] += order.pending - before
        if not order.pending:
            self._in_flight.pop(order, None)

    def shares(self, underlying: str, *, pending: bool) -> int:
        with self._lock:
            return self._held[underlying] + pending * self._pending[underlying]

    def held(self) -> Counter[str]:
        with self._lock:
            return self._held.copy()

    def in_flight(self) -> list[Hedge]:
        with self._lock:
            return list(self._in_flight)


def _shares(value: object) -> int:
    return parse_whole(value, "A number of shares", -_MOST_SHARES, _MOST_SHARES)


def _price(value: object) -> int:
    """Rounded, and not refused, if it has more than four decimal places, as an average may."""
    dollars = math.nan
    if isinstance(value, str | Real | Decimal) and not is_bool(value):
        with contextlib.suppress(ValueError, OverflowError):
            dollars = float(value)
    if not 1 <= dollars * SCALE <= MAX_PRICE:
        raise InvalidArgument(
            f"A stock's price is from $0.0001 to ${MAX_PRICE // SCALE:,}, not {brief(value)}."
        )
    return round(dollars * SCALE)


def _id(value: object) -> str:
    if value is None or not str(value):
        raise InvalidArgument(f"id must name the fill, as the broker's does, not {brief(value)}.")
    return str(value)
