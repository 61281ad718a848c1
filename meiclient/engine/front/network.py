"""What the driver needs of a host, and what a host sees of a port."""

from collections.abc import Callable
from typing import Protocol

from meiclient.engine.engine import Engine
from meiclient.engine.front.basics import Callback, run_all
from meiclient.engine.transport.port import Port
from meiclient.engine.transport.sesm_session import State
from meiclient.model.states import DisconnectReason


class PortHandle:
    """A port, for the length of one connection. What is reported after that is ignored.

    Each report takes the lock, and is followed by a poll.
    """

    def __init__(self, engine: Engine, port: Port, poll: Callable[[], None]) -> None:
        self.name = port.name
        self.address = port.address
        self.on_backup = port.on_backup
        self._engine = engine
        self._port = port
        self._generation = port.generation
        self._poll = poll

    @property
    def current(self) -> bool:
        """False once the engine has given the connection up."""
        return self._generation == self._port.generation

    def connected(self) -> None:
        with self._engine.catalogue.lock:
            self._engine.lifecycle.check_day()  # a login must not resume yesterday's session
            if self.current and self._port.state is State.DIALING:
                self._port.connected()
        self._poll()

    def received(self, data: bytes) -> bool:
        """Take in bytes, and write whatever they lead to. True while answers are still due."""
        engine, port = self._engine, self._port
        with engine.catalogue.lock:
            if self._generation == port.generation:
                port.pipe.receive(data, engine.timers.now())
                self._read_on()
        self._poll()
        return port.pipe.window_used > 0

    def _read_on(self) -> None:
        self._port.read()
        self._port.cloud.dirty = True
        if self._engine.counters.needs_python:
            self._engine.follow_up()

    def lost(self, reason: DisconnectReason, text: str) -> None:
        with self._engine.catalogue.lock:
            if self.current:
                self._port.drop(reason, text)
        self._poll()

    def congested(self) -> None:
        """Say, from within a write, that the socket would not take it all."""
        self._port.congested, self._port.pipe.is_quoting = True, False

    def drained(self) -> None:
        with self._engine.catalogue.lock:
            self._port.congested = False
            self._engine.work.dirty = True
        self._poll()


class Connection(Protocol):
    """The driver calls these with the lock held, so none may block."""

    def open(self) -> None:
        """Begin to connect, and report to the port's handle from then on."""

    def write(self, packets: list[bytes]) -> None: ...

    def close(self) -> None: ...


class Network:
    """A host, as the driver sees it.

    The defaults suit a host with one thread and no journal, which looks at the driver's `woken`
    and at its timers before each step.
    """

    run_deferred = staticmethod(run_all)
    has_worker = False  # without one, the store must be one that answers at once

    def run_on_worker(self, job: Callback) -> None:
        """Run jobs that may block, in the order given, where they hold nothing up."""
        raise NotImplementedError

    def connection(self, port: PortHandle) -> Connection:
        raise NotImplementedError

    def may_block(self) -> bool:
        """False on the thread that polls, which is the only one that may write."""
        return False

    def wake(self) -> None:
        """There is new work, so poll soon. Any thread may call this."""

    def set_alarm(self, deadline: int) -> None:
        """Call the driver's `tick` at this time, in place of any later one."""

    def note(self, text: str) -> None:
        """Put a decision in the journal."""
