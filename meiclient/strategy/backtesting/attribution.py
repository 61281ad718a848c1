"""Works out how much of a profit was edge, and how much came of the underlying's moving."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np

from meiclient.model.chain import Chain
from meiclient.model.series import Series
from meiclient.strategy.backtesting.valuation import (
    implied_deviation,
    intrinsic,
    time_value,
    underlying_of,
)
from meiclient.strategy.profit import Prices

# Options that were held or traded at some moment. `units` is contracts times their multiplier.
_LOT = np.dtype(
    [
        ("underlying", np.intp),
        ("row", np.int64),
        ("strike", np.float64),
        ("is_call", np.bool_),
        ("units", np.float64),
        ("value", np.float64),
        ("spot", np.float64),
    ]
)


class Attributor:
    """Each lot is repriced at the next spot, with its implied volatility and time left unchanged.

    So the move takes in delta and gamma, and needs no more of a market than its prices. A fill
    only adds a lot. All are repriced together in `settle`.

    Attributes:
        active: The underlyings in which anything has been traded or held.
    """

    def __init__(self, underlyings: Iterable[str]) -> None:
        self.active: set[str] = set()
        self._numbers = {name: number for number, name in enumerate(underlyings)}
        self._edge: defaultdict[str, float] = defaultdict(float)
        self._move = np.zeros(len(self._numbers))
        self._lots = np.empty(0, _LOT)
        self._deviations = np.zeros(0)
        self._traded: list[tuple[int, int, float, bool, int, float, float]] = []
        self._held: list[np.ndarray] = []
        self._stock: dict[str, tuple[int, float]] = {}  # shares, and their latest spot

    def edge(self, underlying: str) -> float:
        return self._edge.get(underlying, 0.0)

    def move(self, underlying: str) -> float:
        return float(self._move[self._numbers[underlying]])

    def trade(
        self, series: Series, row: int, units: int, price: float, value: float, spot: float
    ) -> None:
        value = self._add_edge(series.underlying, units, price, value)
        terms = self._numbers[series.underlying], row, float(series.strike), series.is_call
        self._traded.append((*terms, units, value, spot))

    def trade_stock(self, underlying: str, shares: int, price: float, spot: float) -> None:
        """A leg of a complex trade, whose legs have a true price only together."""
        self._move_stock(underlying, self._add_edge(underlying, shares, price, spot), shares)

    def hold(self, chain: Chain, units: Prices, values: Prices) -> None:
        """Before `settle`, say what each underlying has now."""
        self.active.add(name := underlying_of(chain))
        lots = np.empty(len(chain), _LOT)
        lots["underlying"], lots["row"] = self._numbers[name], chain._rows
        lots["strike"], lots["is_call"] = chain.strike, chain.is_call
        lots["units"], lots["value"] = units, values
        self._held.append(lots)

    def settle(self, spot: Callable[[str], float]) -> None:
        spots = {name: spot(name) for name in self.active}
        now = np.full(len(self._numbers), np.nan)
        now[[self._numbers[name] for name in spots]] = list(spots.values())
        for name in self._stock:
            if not math.isnan(spots[name]):
                self._move_stock(name, spots[name])
        if not (len(self._lots) or self._traded or self._held):
            return
        lots = _joined(self._lots, np.array(self._traded, _LOT))
        held = _joined(lots[:0], *self._held)
        held["spot"] = now[held["underlying"]]
        self._traded, self._held = [], []

        # While a series has no price its mark stands, and so do its lots.
        self._lots = held
        if (unknown := np.isnan(held["value"] + held["spot"])).any():
            waits = np.isin(lots["row"], held["row"][unknown])
            self._lots, lots = _joined(lots[waits], held[~unknown]), lots[~waits]
        after = now[lots["underlying"]]
        moved = np.abs(after - lots["spot"]) > 0  # which NaN fails
        lots, after = lots.compress(moved), after[moved]
        if (short := lots["row"].max(initial=0) + 1 - len(self._deviations)) > 0:
            self._deviations = np.pad(self._deviations, (0, short))
        gains = lots["units"] * _change(lots, after, self._deviations)
        self._move += np.bincount(lots["underlying"], gains, len(now))

    def _add_edge(self, underlying: str, units: int, price: float, value: float) -> float:
        """Returns the value, for which the price stands in where there is none."""
        value = price if math.isnan(value) else value
        self.active.add(underlying)
        self._edge[underlying] += units * (value - price)
        return value

    def _move_stock(self, underlying: str, spot: float, bought: int = 0) -> None:
        shares, before = self._stock.get(underlying, (0, spot))
        self._move[self._numbers[underlying]] += shares * (spot - before)
        self._stock[underlying] = shares + bought, spot


def _joined(*parts: np.ndarray) -> np.ndarray:
    """Many times as fast as `np.concatenate`, which goes field by field."""
    return np.frombuffer(bytearray().join(part.data for part in parts), _LOT)


def _change(lots: np.ndarray, after: Prices, deviations: Prices) -> Prices:
    """In the value of each, if nothing changes but the spot. `deviations` has the latest by row."""
    before, strike, is_call, rows = lots["spot"], lots["strike"], lots["is_call"], lots["row"]
    exercised = intrinsic(before, strike, is_call)
    deviation = implied_deviation(before, strike, lots["value"] - exercised, deviations[rows])
    deviations[rows] = deviation
    rest = time_value(after, strike, deviation) - time_value(before, strike, deviation)
    return intrinsic(after, strike, is_call) - exercised + rest
