"""Runs an engine on trio: its connections, its timers, and its dealings with `state_dir`."""

from __future__ import annotations

import contextlib
import os
import threading
import time
import weakref
from collections.abc import Awaitable, Callable
from typing import NoReturn

import trio

from meiclient.client.runtime import Callback, Runtime, run_all
from meiclient.engine.engine import Engine
from meiclient.engine.link import State
from meiclient.engine.outbox import log
from meiclient.engine.port import Port
from meiclient.engine.timers import NEVER, Timers
from meiclient.host.journal.journal import Journal
from meiclient.host.net.connection import Connection
from meiclient.host.runners import waiting
from meiclient.host.runners.exceptions import cause_of
from meiclient.host.runners.options import Options
from meiclient.host.state import StateFolder
from meiclient.model.config import Config
from meiclient.model.errors import MeiError
from meiclient.model.values.times import MS, SECOND, from_epoch

_LOOK_AT_DISK = 0.2  # seconds between looks for another process's holds
_LATE = 20 * MS
_FAILED_TURN = 0.002  # seconds between looks at the sockets, once a task has died


def monotonic_clock() -> Callable[[], int]:
    """Nanoseconds by trio's clock. Unless a test has replaced that, the system's is quicker."""
    clock = trio.lowlevel.current_clock()
    if type(clock).__name__ == "SystemClock":
        return time.monotonic_ns
    return lambda: int(clock.current_time() * SECOND)


class Loop:
    """A `Host`. Make it on the trio thread."""

    def __init__(self, config: Config, options: Options) -> None:
        timers = Timers(monotonic_clock(), time.time_ns)
        day = config.trading_date or from_epoch(time.time_ns()).date()
        self.store = StateFolder(config.state_dir, day)
        self.engine = Engine(
            config,
            self.store,
            timers,
            clouds=options.clouds,
            ports=options.ports,
            replay=options.replay,
            needs_dead_man=options.threaded,
        )
        self.engine.hurry = self._hurry
        self.lock = self.engine.lock
        self.runtime = Runtime(self.engine, self)
        self.journal = None
        if config.journal.enabled:
            self.journal = Journal(config.state_dir / "journal", config.journal)
        self.call: Callable[[Callback], None] = options.call or self._call_soon
        self.join: Callable[[], None] = options.join
        self.wait = waiting.wait
        self._thread = threading.get_ident()
        self._token = trio.lowlevel.current_trio_token()
        self._connections: dict[Port, Connection] = {}
        self._work = trio.lowlevel.ParkingLot()
        self._alarm = trio.CancelScope()
        self.wakings = 0  # how often a poll may have given another task something to do
        self._armed = NEVER
        self._failed = False
        self._nursery: trio.Nursery | None = None
        _loops.add(self)

    async def run(self, *, task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED) -> None:
        """Serve until the engine has closed. No cancellation stops it: the way out needs it."""
        try:
            with trio.CancelScope(shield=True):
                async with trio.open_nursery() as self._nursery:
                    for task in self._serve_commands, self._serve_timers, self._serve_disk:
                        self.start(task)
                    task_status.started()
        finally:
            self._nursery = None
            self.abort("the session's own task failed")
            if self.journal:
                self.journal.close()
            self.store.close()

    def start(self, task: Callable[[], Awaitable[None]]) -> None:
        """Run a task for as long as the session lasts."""
        if self._nursery:
            self._nursery.start_soon(self._run_task, task)

    @trio.lowlevel.enable_ki_protection
    async def _run_task(self, task: Callable[[], Awaitable[None]]) -> None:
        """Ctrl-C belongs to the user's task. Here it would tear the engine's state."""
        try:
            await task()
        except Exception as error:
            self._fail(cause_of(error) if isinstance(error, ExceptionGroup) else error)

    def _fail(self, error: BaseException) -> None:
        """After a bug, nothing that the engine holds can be trusted. Cancel, and close."""
        if self._failed or not isinstance(error, Exception):
            return
        self._failed = True
        with contextlib.suppress(Exception), self.lock:
            self.engine.lifecycle.fail(error)
            self.engine.positions.note_failure()
        self.start(self._close_after_failure)
        log.error("The session has failed, and is closing. Please report this.", exc_info=error)

    async def _close_after_failure(self) -> None:
        """Does the work of whichever task died, and assumes that any step may fail again."""
        engine = self.engine
        with trio.move_on_after(engine.lifecycle.longest_close / SECOND):
            while not engine.closed:
                reads = [connection.read for connection in self._connections.values()]
                steps: list[Callback] = [self.poll, *reads, self._tick]
                for step in steps:
                    with contextlib.suppress(Exception):
                        step()
                await trio.sleep(_FAILED_TURN)
        with contextlib.suppress(Exception), self.lock:
            engine.lifecycle.give_up()
        run_all(self.runtime.take_later())
        if self._nursery:
            self._nursery.cancel_scope.cancel()

    def _tick(self) -> None:
        with self.lock:
            self.engine.tick()

    def abort(self, why: str) -> None:
        try:
            with self.lock:
                self.engine.lifecycle.abort(why)
            self.poll_now()
        finally:
            for connection in self._connections.values():
                connection.close()

    # The `Host` protocol.

    def may_block(self) -> bool:
        return threading.get_ident() != self._thread

    def wake(self) -> None:
        if threading.get_ident() == self._thread and self._nursery:
            self._work.unpark()
        elif self._nursery:
            with contextlib.suppress(trio.RunFinishedError):
                self._token.run_sync_soon(self._work.unpark)
        else:
            self.runtime.woken = False

    def poll_now(self) -> None:
        if threading.get_ident() == self._thread or not self._nursery:
            try:
                self.poll(stir=True)
            except Exception as error:
                if not self._failed:
                    self._fail(error)
                    raise
        else:
            with self.lock:
                self.runtime.wake()

    def _call_soon(self, callback: Callback) -> None:
        if self.may_block() and self._nursery:
            self._token.run_sync_soon(run_all, [callback])
        else:
            run_all([callback])

    # Between the engine and the sockets.

    def poll(self, *, stir: bool = False) -> None:
        engine, runtime = self.engine, self.runtime
        with self.lock:
            if stir or runtime.woken:
                runtime.woken = False
                engine.stir()
            self._write(engine.poll())
            if engine.ports_changed:
                self._follow_ports()
            if engine.timers.deadline < self._armed and self._nursery:
                self._armed = engine.timers.deadline
                self._alarm.relative_deadline = (
                    max(self._armed - engine.timers.now(), 0) / SECOND + 1e-6
                )
            if not (engine.outbox.later or engine.outbox.notes):
                return
            later, notes, engine.outbox.notes = runtime.take_later(), engine.outbox.notes, []
        if self.journal:
            for note in notes:
                self.journal.note(note)
        self.wakings += bool(later)
        run_all(later)
        if engine.outbox.later:
            self.poll()

    def _hurry(self) -> None:
        if self.may_block():
            self.runtime.wake()
        else:
            self._write(self.engine.poll_cancels())

    def _write(self, writes: list[tuple[Port, list[bytes]]]) -> None:
        for port, packets in writes:
            self._connections[port].write(packets)

    def _follow_ports(self) -> None:
        self.engine.ports_changed = False
        for port in self.engine.ports:
            connection = self._connections.get(port)
            if connection and connection.generation != port.generation:
                self._connections.pop(port).close()
                connection = None
            if connection is None and port.state is State.DIALING:
                connection = self._connections[port] = Connection(self, port)
                self.start(connection.run)
        if self.engine.closed and self._nursery:
            self._nursery.cancel_scope.cancel()

    async def _serve_commands(self) -> None:
        while True:
            if not self.runtime.woken:
                await self._work.park()
            if self.runtime.woken:
                self.poll()
            await trio.lowlevel.checkpoint()

    async def _serve_timers(self) -> None:
        timers = self.engine.timers
        while True:
            self._alarm, self._armed = trio.CancelScope(), NEVER
            self.poll()
            with self._alarm:
                await trio.sleep_forever()
            if timers.now() - timers.deadline > _LATE:
                for connection in list(self._connections.values()):
                    connection.read()
            self._tick()

    async def _serve_disk(self) -> None:
        interval = min(_LOOK_AT_DISK, self.engine.config.journal.flush_ms / 1000)
        while True:
            if self.journal:
                self.journal.flush()
            holds = self.store.holds()
            with self.lock:
                self.engine.check_storage(self.journal.failure if self.journal else None)
                self.engine.holds.sync(holds)
            self.poll()
            await trio.sleep(interval)

    def _forked(self) -> None:
        """In a child: let go of what would keep the parent's connections and claims alive."""
        self.runtime.lock = self.engine.catalogue.lock = _ForkedLock()
        self.store.abandon()
        for connection in self._connections.values():
            if connection.socket:
                connection.socket.close()


class _ForkedLock:
    def acquire(self) -> NoReturn:
        raise MeiError("This session belongs to the parent process. Open a new one after fork.")

    __enter__ = acquire

    def __exit__(self, *_: object) -> None:
        """Never reached."""


_loops: weakref.WeakSet[Loop] = weakref.WeakSet()


def _after_fork() -> None:
    for loop in _loops:
        loop._forked()


os.register_at_fork(after_in_child=_after_fork)
