"""Runs a driver on trio: its connections, its timers, and its dealings with `state_dir`."""

from __future__ import annotations

import contextlib
import os
import threading
import time
import weakref
from collections.abc import Awaitable, Callable
from functools import partial

import trio

from meiclient.client.runtime import Runtime
from meiclient.engine.front.basics import Callback, Timers, log, run_all
from meiclient.engine.front.driver import Driver
from meiclient.engine.front.network import Network
from meiclient.engine.front.port_handle import PortHandle
from meiclient.host.firm.fills import FillThread
from meiclient.host.journal.journal import Journal
from meiclient.host.net.connection import Connection
from meiclient.host.runners import waiting
from meiclient.host.runners.exceptions import cause_of
from meiclient.host.runners.options import Options
from meiclient.host.runners.worker import Worker
from meiclient.host.state import StateFolder
from meiclient.host.threads import in_thread
from meiclient.model.config import Config
from meiclient.model.values.times import MS, SECOND, from_epoch

_LOOK_AT_DISK = 0.2  # seconds between looks for another process's holds
_FIRST_FILE = 2.0  # seconds that opening waits for the journal's disk
_LAST_JOBS = 5.0  # seconds that closing waits for each of the store's jobs
_LAST_FIRM_JOBS = 1.2  # and for the firm's server
_LATE = 20 * MS
_FAILED_TURN = 0.002  # seconds between looks at the sockets, once a task has died


def monotonic_clock() -> Callable[[], int]:
    """Nanoseconds by trio's clock. Unless a test has replaced that, the system's is quicker."""
    clock = trio.lowlevel.current_clock()
    if type(clock).__name__ == "SystemClock":
        return time.monotonic_ns
    return lambda: int(clock.current_time() * SECOND)


class Loop(Network):
    """A `Host`. Make it on the trio thread."""

    has_worker = True

    def __init__(self, config: Config, options: Options) -> None:
        timers = Timers(monotonic_clock(), time.time_ns)
        day = config.trading_date or from_epoch(time.time_ns()).date()
        self.store = StateFolder(config.state_dir, day)
        self._firm = firm = None
        if config.firm:
            from meiclient.host.firm.link import FirmLink

            self._firm = FirmLink(config, day, options.clouds, options.ports)
            firm = self._firm.store
        self.driver = Driver(
            config,
            self.store,
            timers,
            self,
            clouds=options.clouds,
            ports=options.ports,
            replay=options.replay,
            needs_dead_man=options.threaded,
            firm=firm,
            firm_fills=config.firm is not None and options.replay,
        )
        self._fills = FillThread(self.driver) if self.driver.firm_fills else None
        self.runtime = Runtime(self.driver, self, self._read_answers)
        self.journal = None
        if config.journal.enabled:
            self.journal = Journal(config.state_dir / "journal", config.journal)
        self.call: Callable[[Callback], None] = options.call or self._call_soon
        self.join: Callable[[], None] = options.join
        self.wait = waiting.wait
        self._thread = threading.get_ident()
        self._token = trio.lowlevel.current_trio_token()
        self._connections: dict[str, Connection] = {}  # each port's latest
        self._work = trio.lowlevel.ParkingLot()
        self._alarm = trio.CancelScope()
        self._failed = False
        self._nursery: trio.Nursery | None = None
        self._worker = Worker("meiclient store")
        self._firm_workers: dict[str, Worker] = {}
        self._store_stalled = False  # closing gave up waiting for it
        self.driver.lifecycle.closed.then(self._stop)
        _loops.add(self)

    async def run(self, *, task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED) -> None:
        """Serve until the engine has closed. No cancellation stops it: the way out needs it."""
        try:
            with trio.CancelScope(shield=True):
                async with trio.open_nursery() as self._nursery:
                    for task in self._serve_commands, self._serve_timers, self._serve_disk:
                        self.start(task)
                    if self._fills:
                        self._fills.start()
                    task_status.started()
        finally:
            self._nursery = None
            self.abort("the session's own task failed")
            with trio.CancelScope(shield=True):
                await in_thread(self._close_files)
            self.poll_now()  # for the store's last results
            if self._store_stalled or self._firm:
                self.driver.give_up_on_store()

    def _close_files(self) -> None:
        if self._fills:
            self._fills.close()
        self._worker.run(self.store.close)
        if self.journal:
            self.journal.close()
        for worker in list(self._firm_workers.values()):
            worker.finish(_LAST_FIRM_JOBS)
        if self._firm:
            self._firm.close()
        if not self._worker.finish(_LAST_JOBS):
            self._store_stalled = True
            log.warning(
                "state_dir is not answering. A hold that is not yet stored ends with this process, "
                "and the next session may ask for a take_over."
            )

    async def check_journal(self) -> None:
        """Wait for its first file, so that a bad folder refuses the very first quote."""
        if self.journal:
            await in_thread(partial(self.journal.wait, _FIRST_FILE))
            self.driver.check_store(self.journal.failure)

    def _stop(self) -> None:
        if self._nursery:
            self._nursery.cancel_scope.cancel()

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
        with contextlib.suppress(Exception), self.driver.lock:
            self.driver.lifecycle.fail(error)
        self.start(self._close_after_failure)
        log.error("The session has failed, and is closing. Please report this.", exc_info=error)

    async def _close_after_failure(self) -> None:
        """Does the work of whichever task died, and assumes that any step may fail again."""
        driver = self.driver
        with trio.move_on_after(driver.lifecycle.longest_close / SECOND):
            while not driver.lifecycle.closed.done:
                reads = [connection.read for connection in self._connections.values()]
                steps: list[Callback] = [driver.poll, *reads, driver.tick]
                for step in steps:
                    with contextlib.suppress(Exception):
                        step()
                await trio.sleep(_FAILED_TURN)
        with contextlib.suppress(Exception), self.driver.lock:
            driver.lifecycle.give_up()
        self._stop()

    def abort(self, why: str) -> None:
        try:
            with self.driver.lock:
                self.driver.lifecycle.abort(why)
            self.poll_now()
        finally:
            for connection in self._connections.values():
                connection.close()
            with self.driver.lock:  # those that a failing poll has left
                callbacks = self.driver.take_deferred()
            run_all(callbacks)

    # For the driver.

    def connection(self, port: PortHandle) -> Connection:
        self._connections[port.name] = Connection(port, self.start, self.driver, self.journal)
        return self._connections[port.name]

    def run_on_worker(self, job: Callback) -> None:
        if not self._worker.run(job):
            self.driver.defer([self._worker.run_late, self.poll_now])
        elif self._store_stalled:
            self.driver.defer([self.driver.give_up_on_store])

    def run_for_firm(self, queue: str, job: Callback) -> None:
        if queue not in self._firm_workers:
            self._firm_workers[queue] = Worker(f"meiclient firm {queue}")
        if not (worker := self._firm_workers[queue]).run(job):
            self.driver.defer([worker.run_late, self.poll_now])

    def set_alarm(self, deadline: int) -> None:
        if self._nursery:
            wait = max(deadline - self.driver.timers.now(), 0)
            self._alarm.relative_deadline = wait / SECOND + 1e-6

    def note(self, text: str) -> None:
        if self.journal:
            self.journal.note(text)

    def may_block(self) -> bool:
        return threading.get_ident() != self._thread

    def wake(self) -> None:
        if threading.get_ident() == self._thread and self._nursery:
            self._work.unpark()
        elif self._nursery:
            with contextlib.suppress(trio.RunFinishedError):
                self._token.run_sync_soon(self._work.unpark)
        else:
            self.driver.woken = False

    # For the runtime.

    def poll_now(self) -> None:
        if threading.get_ident() == self._thread or not self._nursery:
            try:
                self.driver.poll(changed=True)
            except Exception as error:
                if not self._failed:
                    self._fail(error)
                    raise
        else:
            with self.driver.lock:
                self.driver.wake()

    @trio.lowlevel.enable_ki_protection
    def _read_answers(self) -> None:
        """One that has already come need not wait a turn of the loop for its connection's task."""
        if threading.get_ident() == self._thread:
            self.driver.wakings += 1  # the caller is about to yield, and will want a turn
            try:
                for connection in list(self._connections.values()):
                    connection.read_answers()
            except Exception as error:
                self._fail(error)

    def _call_soon(self, callback: Callback) -> None:
        if threading.get_ident() != self._thread and self._nursery:
            self._token.run_sync_soon(run_all, [callback])
        else:
            run_all([callback])

    # Its own tasks.

    async def _serve_commands(self) -> None:
        while True:
            while not self.driver.woken:
                await self._work.park()
            self.driver.poll()
            await trio.lowlevel.checkpoint()

    async def _serve_timers(self) -> None:
        timers = self.driver.timers
        while True:
            self._alarm = trio.CancelScope()
            behind = [name for name, each in self._connections.items() if each.is_behind]
            self.driver.ports.set_behind(behind)
            self.driver.tick()
            with self._alarm:
                await trio.sleep_forever()
            if timers.now() - timers.deadline > _LATE:
                for connection in list(self._connections.values()):
                    if not connection.is_behind:  # which has just been read
                        connection.read()

    async def _serve_disk(self) -> None:
        interval = min(_LOOK_AT_DISK, self.driver.config.journal.flush_ms / 1000)
        while True:
            if self.journal:
                self.journal.flush()
            self.driver.check_store(self.journal.failure if self.journal else None)
            await trio.sleep(interval)

    def _forked(self) -> None:
        """In a child: let go of what would keep the parent's connections and claims alive."""
        self.driver.disown()
        self.store.abandon()
        for connection in self._connections.values():
            if connection.socket:
                connection.socket.close()


_loops: weakref.WeakSet[Loop] = weakref.WeakSet()


def _after_fork() -> None:
    for loop in _loops:
        loop._forked()


os.register_at_fork(after_in_child=_after_fork)
