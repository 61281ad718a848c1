"""The one loop that every host runs: poll, write, follow the ports, and call back."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, NoReturn

from meiclient.engine.engine import Engine
from meiclient.engine.front.basics import NEVER, Callback, Store, Timers
from meiclient.engine.front.commands import Commands
from meiclient.engine.front.equotes import EQuotes
from meiclient.engine.front.holds import Holds
from meiclient.engine.front.lifecycle import Lifecycle
from meiclient.engine.front.network import Connection, Network, PortHandle
from meiclient.engine.front.ports import Ports
from meiclient.engine.front.positions import Positions
from meiclient.engine.front.queries import Queries
from meiclient.engine.front.quotes import Quotes
from meiclient.engine.link import State
from meiclient.engine.port import Port
from meiclient.model.config import Config
from meiclient.model.errors import MeiError
from meiclient.model.events import Event

if TYPE_CHECKING:
    from meiclient.engine.front.feeds import FeedInputs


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
    ) -> None:
        self._engine = engine = Engine(
            config,
            store,
            timers,
            clouds=clouds,
            ports=ports,
            replay=replay,
            needs_dead_man=needs_dead_man,
        )
        engine.hurry = self._send_cancels_now
        self._network = network
        self._handles: dict[Port, PortHandle] = {}
        self._connections: dict[Port, Connection] = {}
        self._alarm = NEVER

        self.config, self.store, self.timers = config, store, timers
        self.day, self.catalogue, self.clouds = engine.day, engine.catalogue, tuple(engine.clouds)
        self.lock: Any = engine.lock
        self.woken = False
        self.wakings = 0
        self.deferred = engine.outbox.later
        self.defer: Callable[[Iterable[Callback]], None] = self.deferred.extend

        self.lifecycle = Lifecycle(engine)
        self.ports = Ports(engine)
        self.quotes = {mpid: Quotes(engine, mpid) for mpid in config.mpids}
        self.equotes = EQuotes(engine)
        self.commands = Commands(engine)
        self.holds = Holds(engine)
        self.positions = Positions(engine)
        self.queries = Queries(engine)

    def listen(self, emit: Callable[[Event], None], wants: Callable[[type[Event]], bool]) -> None:
        """`emit` gets each event, under the lock. The costly kinds are made only if it `wants`."""
        self._engine.outbox.emit, self._engine.outbox.wants = emit, wants

    def feeds(
        self, command: AbstractContextManager[object], clouds: Collection[str], *, offline: bool
    ) -> FeedInputs:
        from meiclient.engine.front.feeds import FeedInputs

        return FeedInputs(self._engine, command, clouds, offline=offline)

    # The loop.

    def wake(self) -> None:
        """Ask the host for a poll. The caller holds the lock."""
        if not self.woken:
            self.woken = True
            self._network.wake()

    def poll(self, *, changed: bool = False) -> None:
        """Write all that is due, and then call back. Pass `changed` after a command."""
        engine, network, deferred = self._engine, self._network, self.deferred
        while True:
            with self.lock:
                if changed or self.woken:
                    changed = self.woken = False
                    engine.stir()
                for port, packets in engine.poll():
                    self._connections[port].write(packets)
                if engine.ports_changed:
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
            network.run_deferred(callbacks)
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

    def _send_cancels_now(self) -> None:
        if self._network.may_block():
            self.wake()
        else:
            for port, packets in self._engine.poll_cancels():
                self._connections[port].write(packets)

    def _follow_ports(self) -> None:
        engine = self._engine
        engine.ports_changed = False
        for port in [port for port, handle in self._handles.items() if not handle.current]:
            del self._handles[port]
            self._connections.pop(port).close()
        for port in engine.ports:
            if port.state is State.DIALING and port not in self._handles:
                handle = self._handles[port] = PortHandle(engine, port, self.poll)
                connection = self._connections[port] = self._network.connection(handle)
                connection.open()

    # The store. These wait for it, so the caller does not hold the lock.

    def check_store(self, journal_failure: str | None = None) -> None:
        """Obey other processes' holds, and notice a mended disk. Call it a few times a second."""
        records = self.store.holds()
        with self.lock:
            self._engine.check_storage(journal_failure)
            self.holds.sync(records)
        self.poll()

    def reserve_ids(self, cloud: str) -> None:
        """For a caller that dials ports itself. If the store fails, cancels have spare IDs."""
        self._engine.clouds[cloud].ids.reserve()

    # After a fork.

    def disown(self) -> None:
        """Make whatever takes the lock raise, since the session is the parent's."""
        forked: Any = _ForkedLock()
        self.lock = self.catalogue.lock = forked


class _ForkedLock:
    def acquire(self) -> NoReturn:
        raise MeiError("This session belongs to the parent process. Open a new one after fork.")

    __enter__ = acquire

    def __exit__(self, *_: object) -> None:
        """Never reached."""
