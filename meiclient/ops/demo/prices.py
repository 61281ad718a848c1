"""Underlying prices for the demo's strategy."""

import math
import random
from collections.abc import Iterable

from meiclient.sim import Underlying


class MovingPrices:
    """A source that moves each time it is read, so that every round has most quotes to change."""

    def __init__(self, underlyings: Iterable[Underlying]) -> None:
        self._underlyings = {each.symbol: each for each in underlyings}
        self._angles = dict.fromkeys(self._underlyings, 0.0)
        self._random = random.Random(0)

    def spot(self, underlying: str) -> float:
        self._angles[underlying] += self._random.uniform(1, 2)
        return self._underlyings[underlying].spot * (1 + math.sin(self._angles[underlying]) / 1500)

    def volatility(self, underlying: str) -> float:
        swing = math.cos(self._angles[underlying]) / 500
        return self._underlyings[underlying].volatility * (1 + swing)
