"""The price of an underlying: a random walk whose next few seconds are already drawn."""

import math
import random
from collections import deque
from itertools import islice

from meiclient.sim.exchange.clock import MS, SECOND
from meiclient.sim.exchange.pricing import TRADING_SECONDS
from meiclient.sim.exchange.state.accounts import OptionClass

STEP = 100 * MS
FORESIGHT = 5 * SECOND
_FORESEEN, _AT_ONCE = FORESIGHT // STEP, 50  # steps
_LOWEST, _HIGHEST = 0.01, 100_000.0  # dollars; every option must keep a price that the wire holds


class Stock:
    def __init__(self, option_class: OptionClass, ratio: float, dice: random.Random) -> None:
        self._option_class = option_class
        self._scale = ratio * math.sqrt(STEP / SECOND / TRADING_SECONDS)
        self._dice = dice
        self.forecast: float | None = None  # where the prices are not its own
        self._shocks = deque[float]()
        self._draw(_FORESEEN)

    def step(self) -> None:
        if len(self._shocks) == _FORESEEN:
            self._draw(_AT_ONCE)
        self._option_class.spot = self._after(self._shocks.popleft(), 1)

    def jump(self, percent: float) -> None:
        self._option_class.spot = _bounded(self._option_class.spot * (1 + percent / 100))

    def foreseen(self) -> float:
        """The spot five seconds from now, unless it gaps."""
        return self.forecast or self._after(math.fsum(islice(self._shocks, _FORESEEN)), _FORESEEN)

    def _draw(self, count: int) -> None:
        self._shocks += [self._dice.gauss(0, 1) for _ in range(count)]

    def _after(self, shock: float, steps: int) -> float:
        deviation = self._option_class.volatility * self._scale
        growth = math.exp(deviation * shock - steps * deviation**2 / 2)
        return _bounded(self._option_class.spot * growth)


def _bounded(spot: float) -> float:
    return _LOWEST if spot < _LOWEST else _HIGHEST if spot > _HIGHEST else spot
