"""Underlying prices for the demo's strategy."""

import math
import random
from collections.abc import Iterable

import trio

from meiclient.sim import Underlying
from meiclient.strategy.sources import LiveSource

_PAUSE = 0.02  # seconds between two ticks, which is about what it takes to send every side


class MovingPrices(LiveSource):
    """Each tick is far enough from the last to move most quotes. `ticks` counts them."""

    def __init__(self, underlyings: Iterable[Underlying]) -> None:
        super().__init__(max_age=60)  # a slow machine must not look like a dead feed
        self.ticks = 0
        self._angles = dict.fromkeys(underlyings, 0.0)
        self._random = random.Random(0)
        self._move()

    async def run(self) -> None:
        while True:
            await trio.sleep(_PAUSE)
            self._move()

    def _move(self) -> None:
        for each in self._angles:
            angle = self._angles[each] = self._angles[each] + self._random.uniform(1, 2)
            spot = each.spot * (1 + math.sin(angle) / 1500)
            volatility = each.volatility * (1 + math.cos(angle) / 500)
            self.update(each.symbol, spot=spot, volatility=volatility)
        self.ticks += len(self._angles)
