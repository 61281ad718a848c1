"""The fourth host: it carries bytes between a driver and an exchange, in virtual time."""

from __future__ import annotations

import contextlib
import heapq
import itertools
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, NoReturn, Protocol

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


class Latency(NamedTuple):
    """In nanoseconds: to the exchange, back from its ports, and back on its feeds."""

    entry: int
    response: int
    feed: int


class Script(Protocol):
    """What happens at set times whatever the firm does, as a recording's rows do."""

    due: int

    def step(self) -> bool:
        """Do the next thing. Says whether the exchange may now have something to do."""


class _NoScript:
    due = NEVER

    def step(self) -> bool:
        return False


class VirtualHost(Network):
    """Bytes take their `latency` to cross, and no code takes any time unless it is `busy`.

    Attributes:
        start: The exchange's time of day when `now` is 0.
        on_write: Called whenever the firm sends anything.
    """

    def __init__(
        self,
        exchange: Exchange,
        config: Config,
        latency: Latency | int,
        script: Script | None = None,
    ) -> None:
        self.now = 0
        self.on_write: Callback = lambda: None
        self._latency = latency if isinstance(latency, Latency) else Latency(*[latency] * 3)
        self._exchange = exchange
        self._script = script or _NoScript()
        self._to_exchange: deque[tuple[int, Callback]] = deque()
        self._to_firm: list[tuple[int, int, bool, Callback]] = []  # a heap. True is a feed's.
        self._order = itertools.count()
        self._connections: dict[PortHandle, ServerConnection] = {}  # the exchange's ends
        self._exchange_due = self._free_at = 0

        clock, day = exchange.market.clock, exchange.listing.trading_date
        self.start = round(clock.seconds() * SECOND) - clock.now
        opening = round(exchange_time(day, self.start).timestamp() * 1_000_000) * 1000
        now, wall = partial(getattr, self, "now"), lambda: opening + self.now
        timers = Timers(now, wall)
        self._driver = Driver(with_feeds(config, exchange), MemoryStore(), timers, self)
        self._runtime = Runtime(self._driver, self)
        self.session = Session(self._runtime)
        self._feeds = VirtualFeeds(self._runtime, exchange, self._carry, self._carry_feed, now)

    def open(self, timeout: float) -> list[Request[None]]:
        """The session is ready once these are all answered."""
        with self._runtime as driver:
            ports = driver.lifecycle.open(timeout, require_all=True)
            futures = [ports, *self._feeds.open(ports)]
        return [Request(self._runtime, future) for future in futures]

    def run(self, until: int = NEVER, done: Callable[[], object] = bool) -> None:
        """Play on to that time, or until `done()`."""
        driver, timers, feeds = self._driver, self._driver.timers, self._feeds
        self._exchange_due = self.now  # the caller may have used its control API
        while not done():
            if driver.woken:
                driver.poll()
            arrival = self._to_firm[0][0] if self._to_firm else NEVER
            due = min(arrival, feeds.due, timers.deadline)
            if self._step_outside(due if due < until else until):
                continue
            if due > until or self.now > until:
                self.now = max(self.now, until)
                self._tick_exchange()
                return
            if due > self.now:
                self.now = due
            if due == arrival:
                heapq.heappop(self._to_firm)[-1]()
            elif due == feeds.due:
                feeds.tick()
            else:
                driver.tick()

    @contextlib.contextmanager
    def busy(self, duration: int) -> Iterator[None]:
        """The block takes that long, and what it writes leaves at its end.

        The exchange goes on meanwhile, and what it sends waits.
        """
        end = self._free_at = self.now + duration
        yield
        while self._step_outside(end):
            pass
        self.now = end

    def enqueue(self, callback: Callback) -> None:
        """Call back once the firm has seen to all that has arrived."""
        heapq.heappush(self._to_firm, (self.now, next(self._order), False, callback))

    def deliver_feeds(self) -> None:
        """Give the firm all the market data that has been published, with no delay."""
        self._feeds.publish(self.now)
        self._exchange_due = self.now
        feeds = sorted(each for each in self._to_firm if each[2])
        self._to_firm[:] = sorted(each for each in self._to_firm if not each[2])
        for *_, deliver in feeds:
            deliver()

    def _step_outside(self, until: int) -> bool:
        """Do the next thing that is not the firm's, if there is one by then."""
        script = self._script
        arrival = self._to_exchange[0][0] if self._to_exchange else NEVER
        due = min(script.due, self._exchange_due, arrival)
        if due > until:
            return False
        if due > self.now:
            self.now = due
        if due == script.due:
            self._follow_script(min(until, self._exchange_due))
        elif due == self._exchange_due:
            self._tick_exchange()
        else:
            self._to_exchange.popleft()[1]()
        return True

    def _follow_script(self, until: int) -> None:
        """One step, and more for as long as they leave nothing else to do."""
        script, driver, timers = self._script, self._driver, self._driver.timers
        while not script.step():
            due = script.due
            if due > until or due > timers.deadline:
                return
            if driver.woken or self._to_exchange or self._to_firm:
                return
            if due > self.now:
                self.now = due
        self._exchange_due = self.now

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
        return _Line(port, self._carry, self._carry_back, self._connect, self._arrive)

    def _carry(self, arrival: Callback) -> None:
        self._to_exchange.append((max(self.now, self._free_at) + self._latency.entry, arrival))
        self.on_write()

    def _carry_back(self, arrival: Callback) -> None:
        due = self.now + self._latency.response
        heapq.heappush(self._to_firm, (due, next(self._order), False, arrival))

    def _carry_feed(self, arrival: Callback) -> None:
        due = self.now + self._latency.feed
        heapq.heappush(self._to_firm, (due, next(self._order), True, arrival))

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
                self._carry_back(partial(port.received, connection.take()))
            if connection.closed:
                reason = DisconnectReason.CONNECTION_LOST
                self._carry_back(partial(port.lost, reason, "the exchange closed the connection"))
                del self._connections[port]
        due, feeds_due = self._exchange.next_deadline(), self._feeds.publish(self.now)
        self._exchange_due = due if due is not None and due < feeds_due else feeds_due


@define
class _Line:
    """The firm's end of a connection. Empty bytes tell the exchange that it has closed."""

    _port: PortHandle
    _carry: Callable[[Callback], None]
    _carry_back: Callable[[Callback], None]
    _connect: Callable[[PortHandle], ServerConnection]
    _arrive: Callable[[ServerConnection, bytes], None]
    _far_end: ServerConnection | None = None

    def open(self) -> None:
        self._carry_back(self._opened)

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
