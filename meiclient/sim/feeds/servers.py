"""Serves the publishers on loopback, with trio: datagrams out, and retransmission lines."""

import math
import socket
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack, suppress
from typing import Any

import attrs
import trio
from trio.lowlevel import enable_ki_protection

from meiclient.model.config import Config
from meiclient.model.feed_config import FeedConfig, FeedKind
from meiclient.model.parsing.fields import split_address
from meiclient.model.values.times import SECOND
from meiclient.sim.feeds.network import LINES
from meiclient.sim.feeds.publisher import Publisher
from meiclient.sim.feeds.retransmitter import (
    COMPUTER_ID,
    USERNAME,
    Retransmitter,
    RetransmitterConnection,
)

_HOST = "127.0.0.1"
_PATIENCE = 5  # seconds that a silent user may keep a retransmission line


class FeedServer:
    """Opens its sockets at once, and leaves their closing to `stack`.

    Args:
        lock: Guards the publishers.
        listen: Opens the next non-blocking TCP listener.
    """

    def __init__(
        self,
        publishers: Mapping[str, Publisher],
        lock: AbstractContextManager[object],
        listen: Callable[[], socket.socket],
        stack: ExitStack,
    ) -> None:
        self._publishers = publishers
        self._lock = lock
        self._sender = stack.enter_context(_sender())
        self._targets: dict[tuple[str, FeedKind, str], tuple[str, int]] = {}
        self._listeners: list[tuple[socket.socket, Retransmitter]] = []
        self._timer = trio.CancelScope()
        self._due = math.inf
        self._configs: dict[str, Any] = {cloud: [] for cloud in publishers}
        with ExitStack() as reserved:
            for cloud, publisher in publishers.items():
                for kind, servers in publisher.retransmitters.items():
                    listeners = [stack.enter_context(listen()) for _ in servers]
                    self._listeners += zip(listeners, servers, strict=True)
                    self._add_channel(cloud, kind, listeners, reserved)

    def _add_channel(
        self, cloud: str, kind: FeedKind, listeners: list[socket.socket], reserved: ExitStack
    ) -> None:
        multicast = self._publishers[cloud].network.settings.multicast
        lines = []
        for line in LINES:
            # The subscriber binds the port, so it is only held until all are chosen.
            probe = reserved.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            probe.bind((_HOST, 0))
            host = f"239.255.77.{len(self._targets) + 1}" if multicast else _HOST
            lines.append(f"{host}:{probe.getsockname()[1]}")
            self._targets[cloud, kind, line] = split_address(lines[-1])
        config = FeedConfig(
            kind=kind,
            a=lines[0],
            b=lines[1],
            interface=_HOST if multicast else None,
            retransmission=[f"{_HOST}:{listener.getsockname()[1]}" for listener in listeners],
            username=USERNAME,
            computer_id=COMPUTER_ID,
        )
        self._configs[cloud].append(config)

    def add_to(self, config: Config) -> Config:
        """A client's config, with these feeds in its clouds."""
        clouds: Any = [attrs.evolve(each, feeds=self._configs[each.name]) for each in config.clouds]
        return attrs.evolve(config, clouds=clouds)

    def send(self) -> None:
        """Send what is due. Call it on the loop's thread once anything has been published."""
        now = round(trio.current_time() * SECOND)
        with self._lock:
            for cloud, publisher in self._publishers.items():
                for kind, line, data in publisher.take_datagrams(now):
                    with suppress(OSError):  # a full buffer is one more way to lose a datagram
                        self._sender.sendto(data, self._targets[cloud, kind, line])
                due = publisher.next_deadline()
                if due is not None and due < self._due:
                    self._due = due
                    self._timer.deadline = (due + 1000) / SECOND

    @enable_ki_protection
    async def serve(self) -> None:
        """Run until cancelled."""
        async with trio.open_nursery() as nursery:
            for listener, server in self._listeners:
                nursery.start_soon(self._accept, nursery, listener, server)
            while True:
                with trio.CancelScope() as self._timer:
                    self._due = math.inf
                    self.send()
                    await trio.sleep_forever()

    @enable_ki_protection
    async def _accept(
        self, nursery: trio.Nursery, listener: socket.socket, server: Retransmitter
    ) -> None:
        while True:
            await trio.lowlevel.wait_readable(listener)
            with suppress(OSError):
                stream = trio.SocketStream(trio.socket.from_stdlib_socket(listener.accept()[0]))
                nursery.start_soon(self._answer, stream, RetransmitterConnection(server))

    @enable_ki_protection
    async def _answer(self, stream: trio.SocketStream, connection: RetransmitterConnection) -> None:
        async with stream:
            try:
                with suppress(trio.BrokenResourceError), trio.move_on_after(_PATIENCE) as scope:
                    while not connection.finished and (data := await stream.receive_some()):
                        with self._lock:
                            connection.receive(data)
                        while output := connection.take_output():
                            scope.relative_deadline = _PATIENCE
                            await stream.send_all(output)
            finally:
                connection.close()


def _sender() -> socket.socket:
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.setblocking(False)
    sock.bind((_HOST, 0))
    # Groups are sent to on loopback alone, and with no hops to spend.
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(_HOST))
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
    return sock
