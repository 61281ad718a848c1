# cython: language_level=3, annotation_typing=False, nonecheck=True
"""What is held of one series or stock, at average cost."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from meiclient.model.trades import Trade
from meiclient.model.values.prices import SCALE

_INFINITY = float("inf")


class Booking(NamedTuple):
    """A fill, or with no `price` an adjustment. With a drop, a fill names its `trade`."""

    size: int
    price: int | None = None
    fee: int = 0
    trade: Trade | None = None


class Holding:
    """One series, or the stock. Money is in ten-thousandths of a dollar, so sums are exact."""

    __slots__ = ("cash", "cost", "entries", "fees", "mark", "multiplier", "net", "unpriced")

    def __init__(self, multiplier: int) -> None:
        self.multiplier = multiplier
        self.entries: list[Booking] = []
        self.net = self.cash = self.fees = 0
        self.cost = 0  # of `net`, and signed as it is
        self.unpriced = 0  # contracts that an adjustment opened, which wait for a mark
        self.mark = 0.0  # the latest known

    def enter(self, entry: Booking) -> None:
        """An entry of no size gives a price, and nothing else."""
        self.entries.append(entry)
        if entry.price is None:
            self._adjust(entry.size)
            return
        for size in filter(None, (self.unpriced, entry.size)):
            self._trade(size, size * entry.price * self.multiplier)
        self.unpriced, self.mark = 0, entry.price / SCALE
        self.fees += entry.fee

    @property
    def realised(self) -> int:
        return self.cash + self.cost

    def without_fill(self, size: int, price: int | None) -> Holding | None:
        """As it would be without the latest fill of this size, if that fill is still all held."""
        entries, held = self.entries, self.net + self.unpriced
        if held * size <= 0 or abs(size) > abs(held):
            return None
        for index in reversed(range(len(entries))):
            entry = entries[index]
            is_priced = entry.price is not None and price in (None, entry.price)
            if entry.size == size and is_priced and entry.trade is None:
                other = self.with_entries(entries[:index] + entries[index + 1 :])
                return other if other.realised == self.realised else None
        return None

    def with_entries(self, entries: list[Booking]) -> Holding:
        other = Holding(self.multiplier)
        for entry in entries:
            other.enter(entry)
        return other

    def replacing(self, old: list[Booking], new: list[Booking]) -> Holding:
        """As it would be if a trade had been this from the start. A later mark still stands."""
        first = self.entries.index(old[0])
        other = self.with_entries(self.entries[:first] + new + self.entries[first + len(old) :])
        if all(self.mark != (entry.price or 0) / SCALE for entry in old):
            other.mark = self.mark
        return other

    def _adjust(self, size: int) -> None:
        self.unpriced += size
        if self.net * self.unpriced < 0:
            closed = self.unpriced if abs(self.unpriced) < abs(self.net) else -self.net
            self._trade(closed, self.cost * (self.net + closed) // self.net - self.cost)
            self.unpriced -= closed

    def _trade(self, size: int, paid: int) -> None:
        net = self.net + size
        if self.net * size >= 0:
            self.cost += paid
        elif self.net * net > 0:
            self.cost = self.cost * net // self.net
        else:
            self.cost = paid * net // size
        self.net, self.cash = net, self.cash - paid

    def set_mark(self, mark: float) -> None:
        """Where it is NaN, or no price, the one before it stands."""
        if 0 <= mark < _INFINITY:
            if self.unpriced:
                self.enter(Booking(0, round(mark * SCALE)))
            self.mark = mark


# A backtest's every sample goes over all that is held, so these loops are compiled.


def open_rows(holdings: dict[int, Holding]) -> list[int]:
    rows = []
    for row, each in holdings.items():
        if each.net or each.unpriced:
            rows.append(row)
    return rows


def nets(holdings: dict[int, Holding], rows: list[int]) -> list[int]:
    found = []
    for row in rows:
        each = holdings[row]
        found.append(each.net + each.unpriced)
    return found


def set_marks(holdings: dict[int, Holding], rows: list[int], marks: list[float]) -> None:
    for at, row in enumerate(rows):
        each = holdings[row]
        each.set_mark(marks[at])


def add_up(holdings: Iterable[Holding]) -> tuple[float, int, int, int]:
    """Their value at their marks, in dollars, and their cost, fees and cash."""
    value, cost, fees, cash = 0.0, 0, 0, 0
    for each in holdings:
        value += each.net * each.mark * each.multiplier
        cost, fees, cash = cost + each.cost, fees + each.fees, cash + each.cash
    return value, cost, fees, cash
