"""Profit and loss, at average cost."""

from __future__ import annotations

import math
from collections.abc import Callable
from decimal import Decimal
from typing import TYPE_CHECKING, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from meiclient.model.events import Execution, StockExecution
from meiclient.model.trades import Entry, Trade
from meiclient.model.values.prices import SCALE, own_context, to_decimal, to_units
from meiclient.strategy.parameters import typed
from meiclient.wire.codes import LiquidityType
from meiclient.wire.codes.clearing import ClearedLiquidity

if TYPE_CHECKING:
    from meiclient.model.chain import Rows

Prices = NDArray[np.float64]

_NOTHING = Decimal(0)


@attrs.frozen(kw_only=True, field_transformer=typed)
class Fees:
    """Dollars for each contract, by what traded, and for each share. A rebate is negative."""

    quote: Decimal = _NOTHING
    equote: Decimal = _NOTHING
    complex: Decimal = _NOTHING
    share: Decimal = _NOTHING


@attrs.frozen
class Profit:
    """In dollars, from the day's executions and adjustments.

    Attributes:
        realised: On what has been closed, against its average cost.
        unrealised: On what is still held, at its marks.
        cash: Received less paid, before fees.
    """

    realised: Decimal
    unrealised: Decimal
    fees: Decimal
    cash: Decimal

    @property
    def total(self) -> Decimal:
        """Realised and unrealised, less fees."""
        with own_context():
            return self.realised + self.unrealised - self.fees


Totals = tuple[int, int, int, int]  # the fields of a `Profit`


class _Entry(NamedTuple):
    """A fill, or with no `price` an adjustment. With a drop, a fill names its `trade`."""

    size: int
    price: int | None = None
    fee: int = 0
    trade: Trade | None = None


class _Holding:
    """One series, or the stock. Money is in ten-thousandths of a dollar, so sums are exact."""

    __slots__ = ("cash", "cost", "entries", "fees", "mark", "multiplier", "net", "unpriced")

    def __init__(self, multiplier: int) -> None:
        self.multiplier = multiplier
        self.entries: list[_Entry] = []
        self.net = self.cash = self.fees = 0
        self.cost = 0  # of `net`, and signed as it is
        self.unpriced = 0  # contracts that an adjustment opened, which wait for a mark
        self.mark = 0.0  # the latest known

    def enter(self, entry: _Entry) -> None:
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

    def without_fill(self, size: int, price: int | None) -> _Holding | None:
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

    def with_entries(self, entries: list[_Entry]) -> _Holding:
        other = _Holding(self.multiplier)
        for entry in entries:
            other.enter(entry)
        return other

    def replacing(self, old: list[_Entry], new: list[_Entry]) -> _Holding:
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
        if 0 <= mark < math.inf:
            if self.unpriced:
                self.enter(_Entry(0, round(mark * SCALE)))
            self.mark = mark


class Ledger:
    """One underlying's trades."""

    def __init__(self, multiplier: int, fees: Fees) -> None:
        self.multiplier = multiplier
        self._fees = fees
        self._options: dict[int, _Holding] = {}  # by row
        self._stock = _Holding(1)
        self._trades: dict[Trade, list[_Entry]] = {}

    def book_option(self, row: int, fill: Execution) -> None:
        rates = {
            LiquidityType.EQUOTE: self._fees.equote,
            LiquidityType.COMPLEX_EQUOTE: self._fees.complex,
        }
        self._option(row).enter(_entry(fill, rates.get(fill.liquidity, self._fees.quote)))

    def book_stock(self, fill: StockExecution) -> None:
        self._stock.enter(_entry(fill, self._fees.share))

    def book_trade(self, row: int, trade: Trade) -> None:
        """Enter what stands of a cleared trade, in place of what did. The stock's row is -1."""
        old = self._trades.get(trade, [])
        new = [_Entry(v.signed_size, v.price, self._fee(v), trade) for v in trade.standing]
        if new == old:
            return
        self._trades[trade] = new
        holding = self._stock if row < 0 else self._option(row)
        if not old:
            for entry in new:
                holding.enter(entry)
        elif row < 0:
            self._stock = holding.replacing(old, new)
        else:
            self._options[row] = holding.replacing(old, new)

    def _fee(self, version: Entry) -> int:
        rates = {
            ClearedLiquidity.EQUOTE: self._fees.equote,
            ClearedLiquidity.COMPLEX_EQUOTE: self._fees.complex,
            ClearedLiquidity.COMPLEX_ORDER: self._fees.complex,
        }
        rate = self._fees.share if version.is_stock else rates.get(version.liquidity)
        return version.size * to_units(self._fees.quote if rate is None else rate)

    def book_hedge(self, shares: int, price: int) -> None:
        self._stock.enter(_Entry(shares, price, abs(shares) * to_units(self._fees.share)))

    def units(self, rows: Rows) -> Prices:
        """The net contracts in each, times the multiplier."""
        held = map(self._options.__getitem__, rows.tolist())
        return np.array([each.net + each.unpriced for each in held], np.float64) * self.multiplier

    def adjust(self, row: int, contracts: int, price: int | None = None) -> None:
        """One that reverses a fill, at its price if it has one, is taken for its bust.

        That is a guess, so it is not made where it would change what has been realised.
        """
        holding = self._option(row)
        if busted := holding.without_fill(-contracts, price):
            self._options[row] = busted
        elif contracts:
            holding.enter(_Entry(contracts, price))

    def _option(self, row: int) -> _Holding:
        if row not in self._options:
            self._options[row] = _Holding(self.multiplier)
        return self._options[row]

    def totals(self, option_marks: Callable[[Rows], Prices], spot: Callable[[], float]) -> Totals:
        if held := {row: each for row, each in self._options.items() if each.net or each.unpriced}:
            marks = option_marks(np.fromiter(held, np.int64)).tolist()
            for holding, mark in zip(held.values(), marks, strict=True):
                holding.set_mark(mark)
        if self._stock.net:
            self._stock.set_mark(spot() or math.nan)  # an option may be worth 0, and a share not
        value, cost, fees, cash = 0.0, 0, 0, 0
        for each in *self._options.values(), self._stock:
            value += each.net * each.mark * each.multiplier
            cost, fees, cash = cost + each.cost, fees + each.fees, cash + each.cash
        return cash + cost, round(value * SCALE) - cost, fees, cash


def _entry(fill: Execution | StockExecution, fee: Decimal) -> _Entry:
    return _Entry(fill.signed_size, to_units(fill.price), fill.size * to_units(fee))


def dollars(amount: Decimal | float) -> str:
    with own_context():
        return f"{'-' if amount <= -0.005 else ''}${abs(amount):,.2f}"


def sum_up(totals: list[Totals]) -> Profit:
    return Profit(*(to_decimal(sum(each[field] for each in totals)) for field in range(4)))
