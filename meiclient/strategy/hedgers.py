"""Takes a run's hedges to the user's hedger, or fills them in a rehearsal."""

from __future__ import annotations

import contextlib
import inspect
import math
import os
from collections.abc import AsyncIterator, Callable
from functools import partial
from typing import Any

import trio

from meiclient.engine.front.basics import log
from meiclient.host.runners.exceptions import plain_nursery
from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import printable
from meiclient.model.values.times import MS
from meiclient.strategy.hedges import Hedge, Hedger, Hedges
from meiclient.strategy.runner import Runner
from meiclient.strategy.sources import Source

COST, DELAY_MS = 0.005, 5.0  # of a simulated hedge, by default: half of a penny spread

_OVERDUE = 10.0  # seconds in flight, after which a hedge is warned of
_GRACE = 5.0  # seconds for which a run that has ended waits for its hedges
_LOOK = 0.01  # seconds between two looks at them meanwhile


class SpotHedger:
    """Fills each order whole, `delay_ms` later, at `cost` dollars a share beyond the spot then."""

    def __init__(self, source: Source, cost: float = COST, delay_ms: float = DELAY_MS) -> None:
        self._source = source
        self._cost = cost
        self._delay_ms = delay_ms

    async def hedge(self, order: Hedge) -> None:
        await trio.sleep(self._delay_ms / 1000)
        self._fill(order)

    def serve(self, runner: Runner) -> None:
        """In virtual time. That stops with the run, so what is in flight then is filled at once."""
        timers, delay = runner.session._runtime.driver.timers, round(self._delay_ms * MS)
        runner.hedges.send = lambda order: timers.after(delay, partial(self._fill, order))
        runner.on_finish = partial(self._finish, runner.hedges)

    def _finish(self, hedges: Hedges) -> None:
        for order in hedges.in_flight():
            self._fill(order)

    def _fill(self, order: Hedge) -> None:
        price = self._source.spot(order.underlying) + math.copysign(self._cost, order.shares)
        if order.pending and price >= 0.0001:  # which NaN fails
            order.fill(order.pending, price)
        order.close()


class HedgerLine:
    """Calls a hedger beside a live run. Once it has raised, it is sent nothing more."""

    def __init__(self, hedger: Hedger | None, nursery: trio.Nursery) -> None:
        self._error: Exception | None = None
        self._hedger: Any = hedger
        self._nursery = nursery
        self._tasks = trio.CancelScope(shield=True)  # they outlast a cancellation of the run
        self._starting = trio.CancelScope()
        self._hedges = Hedges()
        self._on_error: Callable[[Exception], None] = lambda _: None

    async def attach(self, runner: Runner) -> None:
        """Before the strategy starts, so that it sees the stock which the hedger books first."""
        if self._hedger is None:
            return
        self._hedges, self._on_error = runner.hedges, runner.fail
        sender, orders = trio.open_memory_channel[Hedge](math.inf)
        self._hedges.prefix = f"{os.urandom(4).hex()}-"
        token = trio.lowlevel.current_trio_token()
        self._hedges.send = lambda order: token.run_sync_soon(sender.send_nowait, order)
        self._nursery.start_soon(self._serve, orders)
        if start := getattr(self._hedger, "start", None):
            with self._starting:
                await _call(start, runner.accounts)
        if self._error:
            raise self._error

    async def detach(self) -> None:
        """Wait for hedges that the last fills or `on_stop` asked for, and raise what those did."""
        known = self._error
        with trio.move_on_after(_GRACE, shield=True):
            while self._hedges.in_flight() and not self._error:
                await trio.sleep(_LOOK)
        self._tasks.cancel()
        self._hedges.send = None
        _warn("The run has ended with", self._hedges.in_flight())
        if self._error and not known:
            raise self._error

    async def _serve(self, orders: trio.MemoryReceiveChannel[Hedge]) -> None:
        hedge = self._hedger.hedge
        with self._tasks:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._watch)
                if run := getattr(self._hedger, "run", None):
                    nursery.start_soon(self._guarded, run)
                async for order in orders:
                    if inspect.iscoroutinefunction(hedge):
                        nursery.start_soon(self._guarded, hedge, order)
                    else:  # one at a time, as a broker's blocking client would want
                        await self._guarded(hedge, order)

    async def _guarded(self, method: Callable[..., Any], *arguments: object) -> None:
        try:
            if not self._error:
                await _call(method, *arguments)
        except Exception as error:
            self._error = self._error or error
            self._starting.cancel()
            self._on_error(error)

    async def _watch(self) -> None:
        """One that is never closed would pass for stock that is held, and nothing would say so."""
        while True:
            before = self._hedges.in_flight()
            await trio.sleep(_OVERDUE)
            _warn(f"For over {_OVERDUE:g} s there have been", [x for x in before if x.pending])


@contextlib.asynccontextmanager
async def hedging(hedger: Hedger | None) -> AsyncIterator[HedgerLine]:
    """Raises what the hedger raised, and never an `ExceptionGroup`."""
    if hedger is not None and (isinstance(hedger, type) or not is_hedger(hedger)):
        raise InvalidArgument(f"{brief(hedger)} is not a hedger: an object with a method, hedge.")
    async with plain_nursery() as nursery:
        line = HedgerLine(hedger, nursery)
        try:
            yield line
        finally:
            await line.detach()


def is_hedger(candidate: object) -> bool:
    """A strategy has a method of that name too, and may share a file with its hedger."""
    return callable(getattr(candidate, "hedge", None)) and not hasattr(candidate, "on_timer")


async def _call(method: Callable[..., Any], *arguments: object) -> None:
    if inspect.iscoroutinefunction(method):
        await method(*arguments)
    else:
        await trio.to_thread.run_sync(method, *arguments, abandon_on_cancel=True)


def _warn(beginning: str, orders: list[Hedge]) -> None:
    if orders:
        listed = ", ".join(map(repr, orders[:10])) + ", ..." * (len(orders) > 10)
        text = f"{beginning} hedges in flight, neither filled nor closed: {listed}."
        log.warning("%s Ask the broker what became of them.", printable(text))
