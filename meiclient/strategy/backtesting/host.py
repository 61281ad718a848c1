"""The fourth host: it carries bytes between an engine and an exchange, in virtual time."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NoReturn

from meiclient.client.requests import Request
from meiclient.client.runtime import Callback, Runtime, Subscribe, run_all
from meiclient.client.session import Session
from meiclient.engine.engine import Engine
from meiclient.engine.link import State
from meiclient.engine.port import Port
from meiclient.engine.store import MemoryStore
from meiclient.engine.timers import NEVER, Timers
from meiclient.model.config import Config
from meiclient.model.errors import MeiError
from meiclient.model.states import DisconnectReason
from meiclient.model.values.times import SECOND, exchange_time
from meiclient.sim.exchange import Exchange, ServerConnection
from meiclient.strategy.backtesting.feeds import VirtualFeeds, with_feeds

OPEN = (9 * 3600 + 30 * 60) * SECOND  # the exchange's time of day when `now` is 0


class VirtualHost:
    """Everything takes `latency` nanoseconds to cross, each way, and no code takes any time."""

    def __init__(self, exchange: Exchange, config: Config, latency: int) -> None:
        self.now = 0
        self._exchange = exchange
        self._latency = latency
        self._in_transit: deque[tuple[int, Callback]] = deque()
        self._connections: dict[Port, tuple[int, ServerConnection | None]] = {}  # and generation
        self._exchange_due = 0

        day = exchange.listing.trading_date
        opening = int(exchange_time(day, OPEN).timestamp()) * SECOND
        timers = Timers(lambda: self.now, lambda: opening + self.now)
        self._engine = Engine(with_feeds(config, exchange), MemoryStore(), timers)
        self._engine.hurry = lambda: self._write(self._engine.poll_cancels())
        self._runtime = Runtime(self._engine, self)
        self.session = Session(self._runtime)
        self._feeds = VirtualFeeds(self._runtime, exchange, self._carry, lambda: self.now)

    def open(self, timeout: float) -> list[Request[None]]:
        """The session is ready once these are all answered."""
        with self._runtime as engine:
            tickets = [engine.lifecycle.open(timeout, require_all=True), *self._feeds.open()]
        return [Request(self._runtime, ticket) for ticket in tickets]

    def run(self, until: int = NEVER, done: Callable[[], object] = bool) -> None:
        """Play on to that time, or until `done()`."""
        timers, in_transit, feeds = self._engine.timers, self._in_transit, self._feeds
        self._exchange_due = self.now  # the caller may have used its control API
        while not done():
            if self._runtime.woken:
                self._poll()
            arrival = in_transit[0][0] if in_transit else NEVER
            due = min(self._exchange_due, arrival, feeds.due, timers.deadline)
            if due > until:
                self.now = max(self.now, until)
                self._tick_exchange()
                return
            self.now = max(self.now, due)
            if due == self._exchange_due:
                self._tick_exchange()
            elif due == arrival:
                in_transit.popleft()[1]()
            elif due == feeds.due:
                feeds.tick()
            else:
                self._engine.tick()
                self._poll()

    # The `Host` protocol.

    def wake(self) -> None:
        """`run` looks at `runtime.woken` before each step."""

    join = wake

    def poll_now(self) -> None:
        self._engine.stir()
        self._poll()

    def call(self, callback: Callback) -> None:
        run_all([callback])

    def may_block(self) -> bool:
        return False

    def wait(self, subscribe: Subscribe) -> NoReturn:
        raise MeiError("Nothing can be awaited in a backtest. Use on_done, or a hook.")

    # The firm's end.

    def _poll(self) -> None:
        engine, runtime = self._engine, self._runtime
        while True:
            if runtime.woken:
                runtime.woken = False
                engine.stir()
            self._write(engine.poll())
            if engine.ports_changed:
                self._follow_ports()
            engine.outbox.notes.clear()
            if not engine.outbox.later:
                return
            run_all(runtime.take_later())

    def _write(self, writes: list[tuple[Port, list[bytes]]]) -> None:
        for port, packets in writes:
            if connection := self._connections[port][1]:
                self._carry(partial(self._arrive, connection, b"".join(packets)))

    def _follow_ports(self) -> None:
        self._engine.ports_changed = False
        for port in self._engine.ports:
            generation, connection = self._connections.get(port, (None, None))
            if generation != port.generation:
                self._connections.pop(port, None)
                if connection:
                    self._carry(partial(self._arrive, connection, b""))
            if port not in self._connections and port.state is State.DIALING:
                self._connections[port] = port.generation, None
                self._carry(partial(self._connect, port, port.generation))

    def _connect(self, port: Port, generation: int) -> None:
        if generation == port.generation:
            name = f"{port.name}-backup" if port.on_backup else port.name
            self._connections[port] = generation, self._exchange.connect(name, self.now)
            self._exchange_due = self.now
            self._engine.connected(port)
            self._poll()

    def _receive(self, port: Port, generation: int, data: bytes) -> None:
        if generation == port.generation:
            if data:
                self._engine.received(port, data)
            else:
                reason = DisconnectReason.CONNECTION_LOST
                self._engine.lost(port, reason, "the exchange closed the connection")
            self._poll()

    def _carry(self, arrival: Callback) -> None:
        self._in_transit.append((self.now + self._latency, arrival))

    # The exchange's end.

    def _arrive(self, connection: ServerConnection, data: bytes) -> None:
        if data:
            connection.queue(data, self.now)
        else:
            connection.close(self.now)
        self._tick_exchange()

    def _tick_exchange(self) -> None:
        self._exchange.tick(self.now)
        for port, (generation, connection) in self._connections.items():
            if connection and connection.has_output:
                self._carry(partial(self._receive, port, generation, connection.take()))
            if connection and connection.closed:
                self._carry(partial(self._receive, port, generation, b""))
                self._connections[port] = generation, None
        deadlines = self._exchange.next_deadline(), self._feeds.publish()
        self._exchange_due = min((each for each in deadlines if each is not None), default=NEVER)
