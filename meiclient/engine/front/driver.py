"""The one loop that every host runs: poll, write, follow the ports, and call back."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Collection, Iterable
from contextlib import AbstractContextManager
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn

from meiclient.engine.engine import Engine
from meiclient.engine.front.basics import NEVER, Callback, Future, Job, Store, Timers
from meiclient.engine.front.commands import Commands
from meiclient.engine.front.desk import Desk
from meiclient.engine.front.equotes import EQuotes
from meiclient.engine.front.holds import Holds
from meiclient.engine.front.lifecycle import Lifecycle
from meiclient.engine.front.network import Connection, Network
from meiclient.engine.front.port_handle import PortHandle
from meiclient.engine.front.ports import Ports
from meiclient.engine.front.positions import Positions
from meiclient.engine.front.queries import Queries
from meiclient.engine.front.quotes import Quotes
from meiclient.engine.transport.drop import Drop
from meiclient.engine.transport.port import Port
from meiclient.engine.transport.sesm_session import State
from meiclient.model.config import Config
from meiclient.model.errors import MeiError
from meiclient.model.events import Event

if TYPE_CHECKING:
    from meiclient.engine.front.feeds import FeedInputs
    from meiclient.engine.front.firm import Firm, FirmStore


class Driver:
    """Makes an engine, and runs it on a host's network.

    `ports` names those to use, by default all that are not an operator's. Without `replay` they
    skip the day so far, which is enough to cancel.

    Attributes:
        woken: The host has been asked for a poll, and has yet to make it.
        wakings: How many polls have run callbacks, which may have given another task work.
        deferred: The callbacks that wait for the lock to be let go. Others only read it.
        defer: Adds some to those.
    """

    def __init__(
        self,
        config: Config,
        store: Store,
        timers: Timers,
        network: Network,
        *,
        clouds: Collection[str] | None = None,
        ports: Collection[str] | None = None,
        replay: bool = True,
        needs_dead_man: bool = False,
        firm: FirmStore | None = None,
        firm_fills: bool = False,
    ) -> None:
        self._network = network
        self._results: deque[Callback] = deque()  # of the store's jobs
        self._engine = engine = Engine(
            config,
            store,
            timers,
            self._run_job,
            clouds=clouds,
            ports=ports,
            replay=replay,
            needs_dead_man=needs_dead_man,
            firm=firm,
            firm_fills=firm_fills,
        )
        engine.work.send_cancels_now = self._send_cancels_now
        self._handles: dict[Port | Drop, PortHandle] = {}
        self._connections: dict[Port | Drop, Connection] = {}
        self._alarm = NEVER
        self._calling_back = False  # so the poll will go round again, with no help from the host

        self.config, self.store, self.timers = config, store, timers
        self.day, self.catalogue, self.clouds = (
            engine.clock.date,
            engine.catalogue,
            tuple(engine.clouds),
        )
        self.lock: Any = engine.catalogue.lock
        self.woken = False
        self.wakings = 0
        self.deferred = engine.outbox.deferred
        self.defer: Callable[[Iterable[Callback]], None] = self.deferred.extend

        self.lifecycle = Lifecycle(engine)
        self.ports = Ports(engine)
        self.quotes = {mpid: Quotes(engine, mpid, self) for mpid in config.mpids}
        self.equotes = EQuotes(engine)
        self.commands = Commands(engine)
        self.holds = Holds(engine)
        self.desk = Desk(engine)
        self.positions = Positions(engine)
        self.firm_fills = engine.firm_fills
        self.queries = Queries(engine)
        self.firm: Firm | None = None
        if firm:
            from meiclient.engine.front import firm as front

            self.firm = front.Firm(engine)

    def listen(
        self,
        emit: Callable[[Event], None],
        wants: Callable[[type[Event]], bool],
        is_heard: Callable[[type[Event]], bool],
    ) -> None:
        """`emit` gets each event, under the lock.

        The costly kinds are made only if a stream `wants` them by name, and refusals only if
        their kind `is_heard` at all.
        """
        outbox = self._engine.outbox
        outbox.emit, outbox.wants, outbox.is_heard = emit, wants, is_heard

    def feeds(
        self, command: AbstractContextManager[object], clouds: Collection[str], *, offline: bool
    ) -> FeedInputs:
        from meiclient.engine.front.feeds import FeedInputs

        return FeedInputs(self._engine, command, clouds, offline=offline)

    # The loop.

    def wake(self) -> None:
        """Ask the host for a poll, after a change. Any thread may."""
        if not self.woken:
            self.woken = True
            if not self._calling_back:
                self._network.wake()

    def poll(self, *, changed: bool = False) -> None:
        """Write all that is due, and then call back. Pass `changed` after a command."""
        engine, network, deferred = self._engine, self._network, self.deferred
        while True:
            with self.lock:
                if changed or self.woken:
                    changed = self.woken = False
                    engine.work.dirty = True
                while self._results:
                    self._results.popleft()()
                if engine.pegs.due:
                    engine.send_most_exposed()
                    self._write()
                engine.poll()
                self._write()
                if engine.work.ports_changed:
                    self._follow_ports()
                if self.timers.deadline < self._alarm:
                    self._alarm = self.timers.deadline
                    network.set_alarm(self._alarm)
                if not (deferred or engine.outbox.notes):
                    return
                notes, engine.outbox.notes = engine.outbox.notes, []
                callbacks = self.take_deferred()
            for note in notes:
                network.note(note)
            self.wakings += bool(callbacks)
            try:
                self._calling_back = True
                network.run_deferred(callbacks)
                self._calling_back = False
            except BaseException:
                self._calling_back = False
                network.wake()
                raise
            if not (deferred or self.woken):
                return

    def tick(self) -> None:
        """Run the timers that are due. A host that is late reads its sockets first."""
        with self.lock:
            self._alarm = NEVER
            self._engine.tick()
        self.poll()

    def take_deferred(self) -> list[Callback]:
        callbacks = self.deferred.copy()
        self.deferred.clear()
        return callbacks

    def keep_alive(self) -> None:
        """For a long call to make between its slices, without the lock. It runs no callback."""
        if not self._network.may_block():
            with self.lock:
                for port in self._connections:
                    port.heartbeat_if_due(self.timers.now())
                self._send_cancels_now()
        time.sleep(0)  # so that a thread which waits for the lock gets it

    def _send_cancels_now(self) -> None:
        if self._network.may_block():
            self.wake()
        else:
            for cloud in self._engine.clouds.values():
                if cloud.cancels:
                    cloud.write_cancels()
            self._write()

    def _write(self) -> None:
        for port, connection in self._connections.items():
            if port.pipe.output:
                connection.write(port.pipe.take_output())

    def _follow_ports(self) -> None:
        engine = self._engine
        engine.work.ports_changed = False
        for port in [port for port, handle in self._handles.items() if not handle.current]:
            del self._handles[port]
            self._connections.pop(port).close()
        logins: list[Any] = [*engine.ports, *engine.drops]  # a handle serves either
        for port in logins:
            if port.state is State.DIALING and port not in self._handles:
                handle = self._handles[port] = PortHandle(engine, port, self)
                connection = self._connections[port] = self._network.connection(handle)
                handle.write = connection.write
                connection.open()

    # The store.

    def check_store(self, journal_failure: str | None = None) -> None:
        """Obey other processes' holds, and notice a mended disk. Call it a few times a second."""
        with self.lock:
            self._engine.check_storage(journal_failure)
        self.poll()

    def reserve_ids(self) -> Future[None]:
        """For a caller that dials ports itself. Until it has settled, cancels have spare IDs."""
        return self._engine.reserve_ids()

    def give_up_on_store(self) -> None:
        """Once closed, fail the requests that wait for a store which has stalled."""
        with self.lock:
            self._engine.context.storage.give_up()
        self.poll()

    def _run_job(self, job: Job, queue: str | None) -> None:
        if queue:
            self._network.run_for_firm(queue, partial(self._finish_job, job))
        elif self._network.has_worker:
            self._network.run_on_worker(partial(self._finish_job, job))
        else:
            job()()

    def _finish_job(self, job: Job) -> None:
        try:
            self._results.append(job())
        except Exception as bug:
            self._results.append(partial(_raise, bug))
        self.wake()

    # After a fork.

    def disown(self) -> None:
        """Make whatever takes the lock raise, since the session is the parent's."""
        forked: Any = _ForkedLock()
        self.lock = self.catalogue.lock = forked


def _raise(error: Exception) -> NoReturn:
    raise error


class _ForkedLock:
    def acquire(self) -> NoReturn:
        raise MeiError("This session belongs to the parent process. Open a new one after fork.")

    __enter__ = acquire

    def __exit__(self, *_: object) -> None:
        """Never reached."""
