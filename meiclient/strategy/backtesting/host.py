"""The fourth host: it carries bytes between a driver and an exchange, in virtual time."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NoReturn

from attrs import define

from meiclient.client.requests import Request
from meiclient.client.runtime import Runtime, Subscribe
from meiclient.client.session import Session
from meiclient.engine.front.basics import NEVER, Callback, MemoryStore, Timers, run_all
from meiclient.engine.front.driver import Driver
from meiclient.engine.front.network import Network
from meiclient.engine.front.port_handle import PortHandle
from meiclient.model.config import Config
from meiclient.model.errors import MeiError
from meiclient.model.states import DisconnectReason
from meiclient.model.values.times import SECOND, exchange_time
from meiclient.sim.exchange import Exchange, ServerConnection
from meiclient.strategy.backtesting.feeds import VirtualFeeds, with_feeds

OPEN = (9 * 3600 + 30 * 60) * SECOND  # the exchange's time of day when `now` is 0


class VirtualHost(Network):
    """Everything takes `latency` nanoseconds to cross, each way, and no code takes any time."""

    def __init__(self, exchange: Exchange, config: Config, latency: int) -> None:
        self.now = 0
        self._exchange = exchange
        self._latency = latency
        self._in_transit: deque[tuple[int, Callback]] = deque()
        self._connections: dict[PortHandle, ServerConnection] = {}  # the exchange's ends
        self._exchange_due = 0

        day = exchange.listing.trading_date
        opening = int(exchange_time(day, OPEN).timestamp()) * SECOND
        timers = Timers(lambda: self.now, lambda: opening + self.now)
        self._driver = Driver(with_feeds(config, exchange), MemoryStore(), timers, self)
        self._runtime = Runtime(self._driver, self)
        self.session = Session(self._runtime)
        self._feeds = VirtualFeeds(self._runtime, exchange, self._carry, lambda: self.now)

    def open(self, timeout: float) -> list[Request[None]]:
        """The session is ready once these are all answered."""
        with self._runtime as driver:
            futures = [driver.lifecycle.open(timeout, require_all=True), *self._feeds.open()]
        return [Request(self._runtime, future) for future in futures]

    def run(self, until: int = NEVER, done: Callable[[], object] = bool) -> None:
        """Play on to that time, or until `done()`."""
        timers, in_transit, feeds = self._driver.timers, self._in_transit, self._feeds
        self._exchange_due = self.now  # the caller may have used its control API
        while not done():
            if self._driver.woken:
                self._driver.poll()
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
                self._driver.tick()

    # The `Host` protocol.

    def poll_now(self) -> None:
        self._driver.poll(changed=True)

    def join(self) -> None:
        """There is no thread."""

    def call(self, callback: Callback) -> None:
        run_all([callback])

    def wait(self, subscribe: Subscribe) -> NoReturn:
        raise MeiError("Nothing can be awaited in a backtest. Use on_done, or a hook.")

    def connection(self, port: PortHandle) -> _Line:
        return _Line(port, self._carry, self._connect, self._arrive)

    def _carry(self, arrival: Callback) -> None:
        self._in_transit.append((self.now + self._latency, arrival))

    # The exchange's end.

    def _connect(self, port: PortHandle) -> ServerConnection:
        name = f"{port.name}-backup" if port.on_backup else port.name
        self._connections[port] = self._exchange.connect(name, self.now)
        self._exchange_due = self.now
        return self._connections[port]

    def _arrive(self, connection: ServerConnection, data: bytes) -> None:
        if data:
            connection.queue(data, self.now)
        else:
            connection.close(self.now)
        self._tick_exchange()

    def _tick_exchange(self) -> None:
        self._exchange.tick(self.now)
        for port, connection in list(self._connections.items()):
            if connection.has_output:
                self._carry(partial(port.received, connection.take()))
            if connection.closed:
                reason = DisconnectReason.CONNECTION_LOST
                self._carry(partial(port.lost, reason, "the exchange closed the connection"))
                del self._connections[port]
        deadlines = self._exchange.next_deadline(), self._feeds.publish()
        self._exchange_due = min((each for each in deadlines if each is not None), default=NEVER)


@define
class _Line:
    """The firm's end of a connection. Empty bytes tell the exchange that it has closed."""

    _port: PortHandle
    _carry: Callable[[Callback], None]
    _connect: Callable[[PortHandle], ServerConnection]
    _arrive: Callable[[ServerConnection, bytes], None]
    _far_end: ServerConnection | None = None

    def open(self) -> None:
        self._carry(self._opened)

    def _opened(self) -> None:
        if self._port.current:
            self._far_end = self._connect(self._port)
            self._port.connected()

    def write(self, packets: list[bytes]) -> None:
        self._send(b"".join(packets))

    def close(self) -> None:
        self._send(b"")

    def _send(self, data: bytes) -> None:
        if self._far_end and not self._far_end.closed:
            self._carry(partial(self._arrive, self._far_end, data))
