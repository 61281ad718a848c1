"""Serves an exchange over TCP on loopback, with trio."""

import math
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager

import trio
from trio.lowlevel import enable_ki_protection

from meiclient.sim.exchange import Exchange
from meiclient.sim.exchange.clock import MS, SECOND
from meiclient.sim.exchange.state.market import MarketState
from meiclient.sim.feeds.servers import FeedServer
from meiclient.sim.link import Link, Path

_STALL = 20 * MS  # a timer that is later than this shows that the loop was not running


def nanoseconds(clock: trio.abc.Clock) -> int:
    return round(clock.current_time() * SECOND)


def _seconds(deadline: float) -> float:
    return (deadline + 1000) / SECOND  # a microsecond late, so that rounding never makes it early


class Server:
    """Tasks only wait. All work is done in `_turn`, under one lock that control calls share.

    Every task is protected from KeyboardInterrupt, which must reach the user's code and leave the
    exchange up for the client to cancel its quotes.
    """

    def __init__(
        self,
        exchange: Exchange,
        listeners: Mapping[str, socket.socket],
        listen: Callable[[], socket.socket],
        stack: ExitStack,
    ) -> None:
        self.exchange = exchange
        self.paths = {name: Path() for name in listeners}
        self._listeners = listeners
        self._clock = trio.lowlevel.current_clock()
        self._token = trio.lowlevel.current_trio_token()
        self._lock = threading.RLock()
        publishers = {
            each.name: each.feeds for each in exchange.market.clouds if each.feeds.streams
        }
        self.feeds = FeedServer(publishers, self._lock, listen, stack) if publishers else None
        self._running = True
        self._links: dict[Link, trio.CancelScope] = {}
        self._turned = trio.lowlevel.ParkingLot()  # readers whose path is stalled
        self._backlogged: dict[Link, trio.Event] = {}
        self._timer = trio.CancelScope()
        self._due = math.inf
        self._last_turn = nanoseconds(self._clock)

    @contextmanager
    def access(self) -> Iterator[MarketState]:
        """The market, from any thread. What the caller changes is sent at the loop's next turn."""
        with self._lock:
            if self._running:
                self.exchange.market.clock.advance(nanoseconds(self._clock))
            try:
                yield self.exchange.market
            finally:
                if self._running:
                    self._token.run_sync_soon(self._wake, idempotent=True)

    def _wake(self) -> None:
        self._timer.cancel()

    async def serve(self) -> None:
        """Run until cancelled."""
        try:
            async with trio.open_nursery() as nursery:
                for name, listener in self._listeners.items():
                    nursery.start_soon(self._accept, nursery, name, listener)
                if self.feeds:
                    nursery.start_soon(self.feeds.serve)
                while True:
                    with trio.CancelScope() as self._timer:
                        self._turn()
                        self._timer.deadline = _seconds(self._due)
                        await trio.sleep_forever()
        finally:
            with self._lock:
                self._running = False
                for link in self._links:
                    link.close()

    @enable_ki_protection
    async def _accept(self, nursery: trio.Nursery, name: str, listener: socket.socket) -> None:
        while True:
            await trio.lowlevel.wait_readable(listener)
            try:
                sock, _ = listener.accept()
            except (BlockingIOError, ConnectionAbortedError):
                continue
            with self._lock:
                connection = self.exchange.connect(name, nanoseconds(self._clock))
                link = Link(sock, connection, self.paths[name])
                self._links[link] = scope = trio.CancelScope()
                self._backlogged[link] = trio.Event()
            nursery.start_soon(self._serve_link, link, scope)
            self._turn()

    @enable_ki_protection
    async def _serve_link(self, link: Link, scope: trio.CancelScope) -> None:
        with scope:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._await_room, link)
                while True:
                    if link.wants_to_read:
                        await trio.lowlevel.wait_readable(link.sock)
                        self._turn(link)
                    else:
                        await self._turned.park()
        with self._lock:
            del self._links[link], self._backlogged[link]
        link.close()

    @enable_ki_protection
    async def _await_room(self, link: Link) -> None:
        while True:
            await self._backlogged[link].wait()
            while link.wants_to_write:
                await trio.lowlevel.wait_writable(link.sock)
                self._turn()
            self._backlogged[link] = trio.Event()

    def _turn(self, readable: Link | None = None) -> None:
        with self._lock:
            exchange, now = self.exchange, nanoseconds(self._clock)
            overdue = now >= self._due
            if now > self._due + _STALL:
                # A client that shares the loop could not send heartbeats either.
                exchange.excuse_silence(now - self._last_turn, now)
            self._last_turn = now
            links = [link for link in self._links if not link.finished]
            for link in links:
                # Read before any timeout is judged, and let a priority cancel overtake.
                if link is readable or overdue or link.connection.is_priority:
                    link.read(now)
                link.deliver(now)
            exchange.tick(now)
            self._write(links, now)
            if self.feeds:
                self.feeds.send()

    def _write(self, links: list[Link], now: int) -> None:
        # Looking in four times per limit means that any stall long enough to matter is seen.
        deadlines = [now + self.exchange.market.settings.silence_ms * MS // 4] if links else []
        for link in links:
            link.write(now)
            if link.finished:
                self._links[link].cancel()
            elif link.wants_to_write:
                self._backlogged[link].set()
            if (due := link.next_deadline()) is not None:
                deadlines.append(due)
        if (due := self.exchange.next_deadline()) is not None:
            deadlines.append(due)
        # The timer is only ever brought forward: waking early is cheaper than moving it each time.
        soonest = min(deadlines) if deadlines else math.inf
        if soonest < self._due or now >= self._due:
            self._due = soonest
            self._timer.deadline = _seconds(soonest)
        if self._turned:
            self._turned.unpark_all()
