"""A strategy's time, which in a backtest is virtual."""

import datetime
from collections.abc import Callable

from meiclient.client.hub import Callback, Hub
from meiclient.model.errors import InvalidArgument
from meiclient.model.prices import brief
from meiclient.model.times import SECOND, from_epoch

LONGEST = 86_400  # seconds
_SHORTEST = 1000  # ns: virtual time must move on between two calls of one callback


class Clock:
    """Use this in place of `time` and `datetime`, and a backtest repeats exactly."""

    def __init__(self, hub: Hub, call: Callable[[Callback], None]) -> None:
        self._hub = hub
        self._timers = hub.engine.timers
        self._call = call
        self._began = self._timers.now()

    @property
    def elapsed(self) -> float:
        """Seconds since the strategy started. It never goes back."""
        return (self._timers.now() - self._began) / SECOND

    @property
    def now(self) -> datetime.datetime:
        """The time in New York."""
        return from_epoch(self._timers.wall())

    def after(self, seconds: float, callback: Callable[[], object]) -> None:
        """Call back once, as a hook is called, unless the strategy has stopped by then."""
        if not (isinstance(seconds, int | float) and 0 <= seconds <= LONGEST):
            raise InvalidArgument(f"A delay is 0 to {LONGEST:,} seconds, not {brief(seconds)}.")
        with self._hub as engine:
            # Timers run under the engine's lock, where no user's code may.
            self._timers.after(
                max(round(seconds * SECOND), _SHORTEST),
                lambda: engine.outbox.later.append(lambda: self._call(callback)),
            )
