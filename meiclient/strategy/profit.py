"""Profit and loss, at average cost."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from typing import TYPE_CHECKING

import attrs
import numpy as np
from numpy.typing import NDArray

from meiclient.model.events import Execution, StockExecution
from meiclient.model.prices import SCALE, parse_price, to_decimal
from meiclient.strategy.parameters import typed
from meiclient.wire.codes import LiquidityType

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
    """In dollars, from the day's executions.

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
        return self.realised + self.unrealised - self.fees


@attrs.define
class _Holding:
    net: int = 0
    cost: int = 0  # of what is held, signed as `net` is
    mark: float = 0.0  # the latest known


class Ledger:
    """One underlying's trades. Money is in ten-thousandths of a dollar, so sums are exact."""

    def __init__(self, multiplier: int, fees: Fees) -> None:
        self.multiplier = multiplier
        self._fees = fees
        self._options: dict[int, _Holding] = {}  # by row
        self._stock = _Holding()
        self._cash = self._paid = self._cost = 0

    def book_option(self, row: int, fill: Execution) -> None:
        rates = {
            LiquidityType.EQUOTE: self._fees.equote,
            LiquidityType.COMPLEX_EQUOTE: self._fees.complex,
        }
        holding = self._options.setdefault(row, _Holding())
        self._book(holding, fill, self.multiplier, rates.get(fill.liquidity, self._fees.quote))
        if not holding.net:
            del self._options[row]

    def book_stock(self, fill: StockExecution) -> None:
        self._book(self._stock, fill, 1, self._fees.share)

    def _book(
        self, holding: _Holding, fill: Execution | StockExecution, multiplier: int, fee: Decimal
    ) -> None:
        each, size = int(fill.price * SCALE) * multiplier, fill.signed_size
        net = holding.net + size
        if holding.net * size >= 0:
            cost = holding.cost + size * each
        elif holding.net * net > 0:
            cost = holding.cost * net // holding.net
        else:
            cost = net * each
        self._cash -= size * each
        self._paid += fill.size * parse_price(fee, signed=True)
        self._cost += cost - holding.cost
        holding.net, holding.cost, holding.mark = net, cost, float(fill.price)

    def totals(
        self, option_marks: Callable[[Rows], Prices], spot: Callable[[], float]
    ) -> tuple[int, int, int, int]:
        """The fields of a `Profit`. Where a mark is NaN, the one before it stands."""
        value = 0.0
        if self._options:
            marks = option_marks(np.fromiter(self._options, np.int64)).tolist()
            for holding, mark in zip(self._options.values(), marks, strict=True):
                value += _marked(holding, mark) * self.multiplier
        if self._stock.net:
            value += _marked(self._stock, spot())
        return self._cash + self._cost, round(value * SCALE) - self._cost, self._paid, self._cash


def _marked(holding: _Holding, mark: float) -> float:
    if mark >= 0:
        holding.mark = mark
    return holding.net * holding.mark


def dollars(amount: Decimal | float) -> str:
    return f"{'-' if amount <= -0.005 else ''}${abs(amount):,.2f}"


def sum_up(totals: list[tuple[int, int, int, int]]) -> Profit:
    return Profit(*(to_decimal(sum(each[field] for each in totals)) for field in range(4)))
