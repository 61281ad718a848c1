"""What a strategy does with threads: hears from them, and hands them slow work."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import trio

from meiclient.engine.front.basics import Callback
from meiclient.strategy.clock import Clock, Pending

_MOST_THREADS = 32

# Slow work, which returns what is left to do on the loop.
Work = Callable[[], Callback]


class Threads(Protocol):
    def run(self, work: Work, seconds: float, clock: Clock) -> None:
        """Do the work, and then what it returns as a hook. It takes `seconds` of virtual time."""


def offload(
    threads: Threads,
    clock: Clock,
    function: Callback,
    on_done: Callable[[Any], object],
    seconds: float,
) -> Pending:
    pending = Pending(on_done)

    def work() -> Callback:
        try:
            return partial(pending._run, function() if pending.active else None)
        except Exception as error:
            return partial(fail, error)

    def fail(error: Exception) -> None:
        if pending.active:
            raise error

    threads.run(work, seconds, clock)
    return pending


class NoThreads:
    """In virtual time. Work is done at once, so that it sees nothing of the future."""

    def run(self, work: Work, seconds: float, clock: Clock) -> None:
        clock.after(seconds, work())


class TrioThreads:
    """Make it on the trio thread. It takes work while `serve` runs, and abandons it after."""

    def __init__(self) -> None:
        self._token = trio.lowlevel.current_trio_token()
        self._limiter = trio.CapacityLimiter(_MOST_THREADS)  # so that it uses up nobody else's
        self._nursery: trio.Nursery | None = None

    async def serve(self, *, task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED) -> None:
        async with trio.open_nursery() as self._nursery:
            try:
                task_status.started()
                await trio.sleep_forever()
            finally:
                self._nursery = None

    def soon(self, callback: Callback) -> None:
        """Call back on the loop. Any thread may ask."""
        with contextlib.suppress(trio.RunFinishedError):
            self._token.run_sync_soon(callback)

    def run(self, work: Work, seconds: float, clock: Clock) -> None:
        self.soon(partial(self._start, work, clock))

    def _start(self, work: Work, clock: Clock) -> None:
        if self._nursery:
            self._nursery.start_soon(self._run, work, clock)

    async def _run(self, work: Work, clock: Clock) -> None:
        rest = await trio.to_thread.run_sync(work, abandon_on_cancel=True, limiter=self._limiter)
        clock._call(rest)
