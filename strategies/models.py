"""The models that a running strategy has, and the solving of their tables."""

import datetime
import logging
import weakref
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .american import American, Greeks, Later, Options
from .european import Floats
from .premium_table import Keys

YEAR = datetime.timedelta(days=365)

#: As `Strategy.offload`.
Offload = Callable[[Callable[[], None], Callable[[None], None]], object]

log = logging.getLogger("meiclient")


class Terms(NamedTuple):
    rate: float
    dividend_yield: float
    dividends: tuple[tuple[datetime.date, float], ...]


class Model(American):
    """One whose times count from `origin`. A dividend goes ex at the midnight before its date."""

    def __init__(self, terms: Terms, origin: datetime.datetime) -> None:
        dividends = [
            ((datetime.datetime.combine(day, datetime.time()) - origin) / YEAR, amount)
            for day, amount in terms.dividends
        ]
        super().__init__(terms.rate, terms.dividend_yield, dividends)
        self.origin = origin


class Models:
    """Underlyings with the same terms share a model.

    Tables are solved one at a time through `offload`, since hooks share their loop with the
    heartbeats. With none, as in a backtest, each is solved when it is needed. `on_solved` is told
    of the underlyings that `wait` for a table.
    """

    def __init__(
        self, offload: Offload | None = None, on_solved: Callable[[list[str]], object] = len
    ) -> None:
        self._offload = offload
        self._on_solved = on_solved
        self._waiting: dict[Model, dict[str, None]] = {}
        self._by_underlying: dict[str, Model] = {}
        self._by_terms: weakref.WeakValueDictionary[Terms, Model] = weakref.WeakValueDictionary()
        self._wanted: dict[Model, Keys] = {}  # oldest first
        self._solving = False
        self._warnings: set[str] = set()

    def get(self, underlying: str, terms: Terms, now: datetime.datetime) -> Model:
        # From a whole minute, a table's expiries stay whole minutes away.
        minute, model = now.replace(second=0, microsecond=0), self._by_terms.get(terms)
        if model is None or not 0 <= (minute - model.origin) / YEAR <= model.table.lifetime:
            model = self._by_terms[terms] = Model(terms, minute)
        self._by_underlying[underlying] = model
        return model

    def greeks(self, model: Model, spot: float, options: Options, volatility: Floats) -> Greeks:
        if model.total_dividends >= spot:
            self._warn("Dividends, in dollars a share, add up to more than a stock's price.")
        return model.greeks(spot, options, volatility, self.later(model))

    def wait(self, underlying: str, model: Model) -> None:
        self._waiting.setdefault(model, {})[underlying] = None

    def later(self, model: Model) -> Later | None:
        return partial(self._want, model) if self._offload else None

    def _want(self, model: Model, keys: Keys) -> None:
        self._wanted[model] = np.union1d(self._wanted.get(model, keys), keys)
        if not self._solving:
            self._solve_next()

    def _solve_next(self) -> None:
        self._solving = bool(self._wanted)
        if self._wanted and self._offload:
            model = next(iter(self._wanted))
            solve = partial(model.table.solve, self._wanted.pop(model))
            self._offload(solve, partial(self._solved, model))

    def _solved(self, model: Model, _: None) -> None:
        self._solve_next()
        if waiting := self._waiting.pop(model, None):
            self._on_solved(list(waiting))

    def _warn(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings.add(text)
            log.warning(text)
