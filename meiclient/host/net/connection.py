"""One TCP connection to an MEI port, on a raw socket: that is quicker than trio's streams."""

from __future__ import annotations

import socket
from collections.abc import Awaitable, Callable
from functools import partial
from typing import TYPE_CHECKING

import trio

from meiclient.engine.front.port_handle import PortHandle
from meiclient.host.net.pump import Callbacks, Pump, describe
from meiclient.model.parsing.fields import split_address
from meiclient.model.states import DisconnectReason

if TYPE_CHECKING:
    from meiclient.host.journal.journal import Journal

_EAGER_TURNS = 8


class Connection:
    """It lives until the driver closes it. Only the loop's thread touches the socket.

    `start` runs a task for as long as the session lasts.
    """

    def __init__(
        self,
        port: PortHandle,
        start: Callable[[Callable[[], Awaitable[None]]], None],
        callbacks: Callbacks,
        journal: Journal | None,
    ) -> None:
        self.port = port
        self._start = start
        self._callbacks = callbacks
        self._journal = journal
        self.socket: socket.socket | None = None
        self._scope = trio.CancelScope()
        self._pump: Pump | None = None

    def open(self) -> None:
        self._start(self._run)

    async def _run(self) -> None:
        with self._scope:
            try:
                sock, pump = await self._connect()
            except OSError as error:
                self.port.lost(DisconnectReason.UNREACHABLE, f"cannot connect: {describe(error)}")
                return
            while self.socket:
                await trio.lowlevel.wait_readable(sock)
                # With requests out, an answer is due sooner than sleeping and waking would take.
                # So keep looking, for a few turns of the loop.
                turns = _EAGER_TURNS
                while turns:
                    wakings = self._callbacks.wakings
                    turns = _EAGER_TURNS if pump.read_burst() else turns - 1
                    if not pump.answers_due:
                        break
                    await trio.lowlevel.cancel_shielded_checkpoint()
                    if self._callbacks.wakings != wakings:  # trio might run this task first again
                        await trio.lowlevel.cancel_shielded_checkpoint()

    async def _connect(self) -> tuple[socket.socket, Pump]:
        host, port = split_address(self.port.address)
        found = await trio.socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        for family, kind, protocol, _, address in found:
            sock = socket.socket(family, kind, protocol)
            try:
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                await trio.socket.from_stdlib_socket(sock).connect(address)
                await trio.lowlevel.checkpoint_if_cancelled()
                ends = sock.getsockname()[:2], sock.getpeername()[:2]
                break
            except BaseException as error:
                sock.close()
                if not isinstance(error, OSError) or address == found[-1][4]:
                    raise
        self.socket = sock
        segment = sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG)
        recorder = self._journal.connection(self.port.name, *ends) if self._journal else None
        drain = partial(self._start, self._drain)
        pump = self._pump = Pump(sock, segment, self.port, self._callbacks, recorder, drain)
        self.port.write = pump.write  # with no interpreted call in between
        self.port.connected()
        return sock, pump

    @property
    def is_behind(self) -> bool:
        return self._pump is not None and self._pump.is_behind

    def read(self) -> None:
        if self._pump:
            self._pump.read()

    def read_answers(self) -> None:
        if self._pump and self._pump.answers_due:
            self._pump.read()

    def write(self, packets: list[bytes]) -> None:
        if self._pump:
            self._pump.write(packets)

    async def _drain(self) -> None:
        while self.socket and self._pump and self._pump.unsent:
            try:
                await trio.lowlevel.wait_writable(self.socket)
            except trio.ClosedResourceError:
                return
            self._pump.send_unsent()
        if self.socket:
            self.port.drained()

    def close(self) -> None:
        self._scope.cancel()
        sock, self.socket = self.socket, None
        if sock:
            trio.lowlevel.notify_closing(sock)
            sock.close()
        if self._pump:
            self._pump.close()
