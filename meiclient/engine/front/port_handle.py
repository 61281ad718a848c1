# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: wraparound=False, initializedcheck=False
"""What a host sees of a port."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

from meiclient.engine.transport.sesm_session import State

if TYPE_CHECKING:
    from meiclient.engine.engine import Engine
    from meiclient.engine.transport.port import Port
    from meiclient.model.states import DisconnectReason


class Poller(Protocol):
    woken: bool

    def poll(self) -> None: ...


class PortHandle:
    """A port, for the length of one connection. What is reported after that is ignored.

    Each report takes the lock, and is followed by a poll unless the pipe has done all there is.
    """

    write: Callable[[list[bytes]], None]  # the connection's

    def __init__(self, engine: Engine, port: Port, driver: Poller) -> None:
        self.name = port.name
        self.address = port.address
        self.on_backup = port.on_backup
        self._engine = engine
        self._port = port
        self._generation = port.generation
        self._driver = driver
        self._pipe = port.pipe
        self._lock = engine.catalogue.lock
        self._now, self._wall = engine.timers.now, engine.timers.wall

    @property
    def current(self) -> bool:
        """False once the engine has given the connection up."""
        return self._generation == self._port.generation

    def connected(self) -> None:
        with self._lock:
            self._engine.lifecycle.check_day()  # a login must not resume yesterday's session
            if self.current and self._port.state is State.DIALING:
                self._port.connected()
        self._driver.poll()

    def received(self, data: bytes) -> bool:
        """Take in bytes, and write whatever they lead to. True while answers are still due."""
        pipe = self._pipe
        with self._lock:
            if self._generation != self._port.generation:
                return False
            if self._driver.woken:  # a command is waiting, which may have to go first
                pipe.receive(data, self._now())
            elif pipe.turn(data, self._now(), self._wall()):
                if pipe.output:
                    self.write(pipe.take_output())
                return pipe.window_used > 0
            self._port.read()
            if pipe.counters.needs_python:
                self._engine.follow_up()
        self._driver.poll()
        return pipe.window_used > 0

    def lost(self, reason: DisconnectReason, text: str) -> None:
        with self._lock:
            if self.current:
                self._port.drop(reason, text)
        self._driver.poll()

    def congested(self) -> None:
        """Say, from within a write, that the socket would not take it all."""
        self._port.congested, self._port.pipe.is_quoting = True, False

    def drained(self) -> None:
        with self._lock:
            self._port.congested = False
            self._engine.work.dirty = True
        self._driver.poll()
