"""Orders that arrive at random."""

import random
from collections.abc import Callable

from meiclient.sim.exchange.clock import SECOND, Clock


class Arrivals:
    """A Poisson process, which calls `send` until it is stopped."""

    def __init__(
        self,
        clock: Clock,
        per_second: float,
        dice: random.Random,
        send: Callable[[random.Random], None],
    ) -> None:
        self.stopped = False
        self._clock = clock
        self._per_second = per_second
        self._dice = dice
        self._send = send
        if per_second:
            self._schedule()

    def _schedule(self) -> None:
        delay = round(self._dice.expovariate(self._per_second) * SECOND)
        self._clock.call_after(max(delay, 1), self._arrive)

    def _arrive(self) -> None:
        if not self.stopped:
            self._schedule()
            self._send(self._dice)
