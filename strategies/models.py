"""The models that a running strategy has, and how much of its time they may take."""

import datetime
import logging
import math
import weakref
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .american import American, Greeks, Options
from .european import Floats
from .premium_table import Unsolved

YEAR = datetime.timedelta(days=365)
_SHARE = 0.2  # of the time may go on solving, since hooks share their loop with the heartbeats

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
    """Underlyings with the same terms share a model. `elapsed` is the strategy's clock."""

    def __init__(self, elapsed: Callable[[], float]) -> None:
        self._elapsed = elapsed
        self._by_underlying: dict[str, Model] = {}
        self._by_terms: weakref.WeakValueDictionary[Terms, Model] = weakref.WeakValueDictionary()
        self._resting_until = -math.inf
        self._warnings: set[str] = set()

    def get(self, underlying: str, terms: Terms, now: datetime.datetime) -> Model:
        # From a whole minute, a table's expiries stay whole minutes away.
        minute, model = now.replace(second=0, microsecond=0), self._by_terms.get(terms)
        if model is None or not 0 <= (minute - model.origin) / YEAR <= model.table.lifetime:
            model = self._by_terms[terms] = Model(terms, minute)
        self._by_underlying[underlying] = model
        return model

    def greeks(self, model: Model, spot: float, options: Options, volatility: Floats) -> Greeks:
        """NaN if it needs solving, and that must wait. A backtest's clock never makes it wait."""
        if model.total_dividends >= spot:
            self._warn("Dividends, in dollars a share, add up to more than a stock's price.")
        began, solves = self._elapsed(), model.table.solves
        try:
            greeks = model.greeks(spot, options, volatility, solve=began >= self._resting_until)
        except Unsolved:
            self._warn("Some underlyings have no price until their tables are solved.")
            return Greeks(spot, *np.full((4, len(volatility)), np.nan))
        if model.table.solves > solves:
            # Up to a second of rest is saved up, so that a few underlyings never wait.
            rest = (self._elapsed() - began) / _SHARE
            self._resting_until = max(self._resting_until, began - 1) + rest
        return greeks

    def _warn(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings.add(text)
            log.warning(text)
