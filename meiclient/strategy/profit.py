"""Profit and loss, at average cost."""

from __future__ import annotations

import math
from collections.abc import Callable
from decimal import Decimal
from typing import TYPE_CHECKING

import attrs
import numpy as np
from numpy.typing import NDArray

from meiclient.model.events import Execution, StockExecution
from meiclient.model.trades import Entry, Trade
from meiclient.model.values.prices import SCALE, own_context, to_decimal, to_units
from meiclient.strategy import holdings
from meiclient.strategy.holdings import Booking, Holding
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


class Ledger:
    """One underlying's trades."""

    def __init__(self, multiplier: int, fees: Fees) -> None:
        self.multiplier = multiplier
        self._fees = fees
        self._options: dict[int, Holding] = {}  # by row
        self._stock = Holding(1)
        self._trades: dict[Trade, list[Booking]] = {}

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
        new = [Booking(v.signed_size, v.price, self._fee(v), trade) for v in trade.standing]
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
        self._stock.enter(Booking(shares, price, abs(shares) * to_units(self._fees.share)))

    def units(self, rows: Rows) -> Prices:
        """The net contracts in each, times the multiplier."""
        return np.array(holdings.nets(self._options, rows.tolist()), np.float64) * self.multiplier

    def adjust(self, row: int, contracts: int, price: int | None = None) -> None:
        """One that reverses a fill, at its price if it has one, is taken for its bust.

        That is a guess, so it is not made where it would change what has been realised.
        """
        holding = self._option(row)
        if busted := holding.without_fill(-contracts, price):
            self._options[row] = busted
        elif contracts:
            holding.enter(Booking(contracts, price))

    def _option(self, row: int) -> Holding:
        if row not in self._options:
            self._options[row] = Holding(self.multiplier)
        return self._options[row]

    def totals(self, option_marks: Callable[[Rows], Prices], spot: Callable[[], float]) -> Totals:
        if rows := holdings.open_rows(self._options):
            holdings.set_marks(self._options, rows, option_marks(np.array(rows, np.int64)).tolist())
        if self._stock.net:
            self._stock.set_mark(spot() or math.nan)  # an option may be worth 0, and a share not
        value, cost, fees, cash = holdings.add_up([*self._options.values(), self._stock])
        return cash + cost, round(value * SCALE) - cost, fees, cash


def _entry(fill: Execution | StockExecution, fee: Decimal) -> Booking:
    return Booking(fill.signed_size, to_units(fill.price), fill.size * to_units(fee))


def dollars(amount: Decimal | float) -> str:
    with own_context():
        return f"{'-' if amount <= -0.005 else ''}${abs(amount):,.2f}"


def sum_up(totals: list[Totals]) -> Profit:
    return Profit(*(to_decimal(sum(each[field] for each in totals)) for field in range(4)))
