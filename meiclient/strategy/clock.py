"""A strategy's time, which in a backtest is virtual."""

import datetime
from collections.abc import Callable
from functools import partial

import numpy as np

from meiclient.client.runtime import Runtime
from meiclient.engine.front.basics import Callback
from meiclient.model.errors import InvalidArgument
from meiclient.model.events import Notification
from meiclient.model.values.prices import brief
from meiclient.model.values.times import MS, SECOND, exchange_time, from_epoch

LONGEST = 86_400  # seconds
_SHORTEST = 1000  # ns: virtual time must move on between two calls of one callback
_PRUNE_AFTER = 1000  # new timers, at least, between two searches for cancelled ones
_LONGEST_DELAY = 60 * SECOND  # a notice that is older on arrival is by another clock


class Pending:
    """A call that is yet to come, from `clock.after` or `offload`."""

    def __init__(self, callback: Callable[..., object]) -> None:
        self._callback: Callable[..., object] | None = callback

    @property
    def active(self) -> bool:
        """True until it is called or cancelled."""
        return self._callback is not None

    def cancel(self) -> None:
        """The call will not come, even if it is already due. Too late, this does nothing."""
        self._callback = None

    def _run(self, *arguments: object) -> None:
        callback, self._callback = self._callback, None
        if callback is not None:
            callback(*arguments)


class Clock:
    """Use this in place of `time` and `datetime`, and a backtest repeats exactly."""

    def __init__(self, runtime: Runtime, call: Callable[[Callback], None]) -> None:
        self._runtime = runtime
        self._timers = runtime.driver.timers
        self._call = call
        self._until_prune = _PRUNE_AFTER
        self._began = self._timers.now()
        self._offset = self._first_time() - self._began

    @property
    def elapsed(self) -> float:
        """Seconds since the strategy started. It never goes back."""
        return (self._timers.now() - self._began) / SECOND

    @property
    def now(self) -> datetime.datetime:
        """The time in New York. Against a simulator, it is the simulator's date and time."""
        if self._runtime.driver.config.trading_date is None:
            return from_epoch(self._timers.wall())  # which a step or a suspend moves
        return from_epoch(self._timers.now() + self._offset)

    def after(self, seconds: float, callback: Callable[[], object]) -> Pending:
        """Call back once, as a hook is called, unless the strategy has stopped by then."""
        if not (isinstance(seconds, int | float) and 0 <= seconds <= LONGEST):
            raise InvalidArgument(f"A delay is 0 to {LONGEST:,} seconds, not {brief(seconds)}.")
        pending = Pending(callback)
        with self._runtime:
            delay = max(round(seconds * SECOND), _SHORTEST)
            self._timers.after(delay, partial(self._on_due, pending))
            self._until_prune -= 1
            if not self._until_prune:
                self._until_prune = max(self._timers.prune(self._is_cancelled), _PRUNE_AFTER)
        return pending

    def _on_due(self, pending: Pending) -> None:
        """Timers run under the engine's lock, where no user's code may."""
        self._runtime.driver.defer([partial(self._call, pending._run)])

    def _is_cancelled(self, timer: object) -> bool:
        return (
            isinstance(timer, partial) and timer.func == self._on_due and not timer.args[0].active
        )

    def _first_time(self) -> int:
        """The wall clock's, unless that is on another date: then the last that was replayed."""
        driver, wall = self._runtime.driver, self._timers.wall()
        if driver.config.trading_date in (None, from_epoch(wall).date()):
            return wall
        with driver.lock:
            listed = exchange_time(driver.day, int(np.max(driver.catalogue.updated, initial=0)))
            traded = [fill.time for fill in driver.positions.executions[-1:]]
            return _nanoseconds(max([listed, *traded]))

    def _follow(self, notice: Notification) -> None:
        """Keep to the time of a simulator or a test system, for which the config fixes the date."""
        if self._runtime.driver.config.trading_date:
            ahead = _nanoseconds(notice.time) - self._timers.now() - self._offset
            if ahead > MS or (ahead < -_LONGEST_DELAY and not notice.replayed):
                self._offset += ahead


def _nanoseconds(time: datetime.datetime) -> int:
    return round(time.timestamp() * 1_000_000) * 1000
