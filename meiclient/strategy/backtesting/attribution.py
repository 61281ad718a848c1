"""Works out how much of a profit was edge, and how much came of the underlying's moving."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np

from meiclient.model.catalogue import Catalogue
from meiclient.model.chain import Rows, take
from meiclient.model.values.prices import SCALE
from meiclient.strategy.backtesting.repricing import reprice
from meiclient.strategy.profit import Prices

# A lot is some options that were held or traded at one moment. These are its columns, of which
# `_UNITS` is contracts times their multiplier.
_UNDERLYING, _ROW, _UNITS, _VALUE, _SPOT = _COLUMNS = range(5)


class Attributor:
    """Each lot is repriced at the next spot, with its implied volatility and time left unchanged.

    So the move takes in delta and gamma, and needs no more of a market than its prices. A fill
    only adds a lot. All are repriced together in `settle`.

    Attributes:
        active: The underlyings in which anything has been traded or held.
    """

    def __init__(self, underlyings: Iterable[str], catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self.active: set[str] = set()
        self._numbers = {name: number for number, name in enumerate(underlyings)}
        self._edge: defaultdict[str, float] = defaultdict(float)
        self._move = np.zeros(len(self._numbers))
        self._lots = np.empty((0, len(_COLUMNS)))
        self._deviations = np.zeros(0)  # the latest of each row
        self._traded: list[tuple[float, ...]] = []
        self._held: list[np.ndarray] = []
        self._stock: dict[str, tuple[int, float]] = {}  # shares, and their latest spot

    def edge(self, underlying: str) -> float:
        return self._edge.get(underlying, 0.0)

    def move(self, underlying: str) -> float:
        return float(self._move[self._numbers[underlying]])

    def trade(
        self, underlying: str, row: int, units: int, price: float, value: float, spot: float
    ) -> None:
        value = self._add_edge(underlying, units, price, value)
        self._traded.append((self._numbers[underlying], row, units, value, spot))

    def trade_stock(self, underlying: str, shares: int, price: float, spot: float) -> None:
        """A leg of a complex trade, whose legs have a true price only together."""
        self._move_stock(underlying, self._add_edge(underlying, shares, price, spot), shares)

    def hold(self, underlying: str, rows: Rows, units: Prices, values: Prices) -> None:
        """Before `settle`, say what each underlying has now."""
        self.active.add(underlying)
        lots = np.empty((len(rows), len(_COLUMNS)))
        lots[:, _UNDERLYING], lots[:, _ROW] = self._numbers[underlying], rows
        lots[:, _UNITS], lots[:, _VALUE] = units, values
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
        lots = np.concatenate([self._lots, np.reshape(self._traded, (-1, len(_COLUMNS)))])
        held = np.concatenate([lots[:0], *self._held])
        held[:, _SPOT] = now[held[:, _UNDERLYING].astype(np.intp)]
        self._traded, self._held = [], []

        # While a series has no price its mark stands, and so do its lots.
        self._lots = held
        if (unknown := np.isnan(held[:, _VALUE] + held[:, _SPOT])).any():
            waits = np.isin(lots[:, _ROW], held[unknown, _ROW])
            self._lots, lots = np.concatenate([lots[waits], held[~unknown]]), lots[~waits]
        numbers = lots[:, _UNDERLYING].astype(np.intp)
        gains = lots[:, _UNITS] * self._changes(lots, now[numbers])
        self._move += np.bincount(numbers, gains, len(now))

    def _changes(self, lots: np.ndarray, after: Prices) -> Prices:
        rows, catalogue = lots[:, _ROW].astype(np.int64), self._catalogue
        if (short := rows.max(initial=0) + 1 - len(self._deviations)) > 0:
            self._deviations = np.pad(self._deviations, (0, short))
        strikes, calls = take(catalogue.strike, rows) / SCALE, take(catalogue.is_call, rows)
        terms = np.array([strikes, lots[:, _VALUE], lots[:, _SPOT], after]).T
        deviations, changes = self._deviations[rows], np.zeros(len(rows))
        reprice(terms.data, calls.data, deviations.data, changes.data)
        self._deviations[rows] = deviations
        return changes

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
