"""One TCP connection to an MEI port, on a raw socket: that is quicker than trio's streams."""

from __future__ import annotations

import os
import socket
import time
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Protocol

import trio

from meiclient.engine.front.network import PortHandle
from meiclient.model.parsing.fields import split_address
from meiclient.model.states import DisconnectReason

if TYPE_CHECKING:
    from meiclient.host.journal.journal import Journal, Recorder

_CHUNK = 1 << 16  # about 800 series, so that a replay leaves room for heartbeats
_EAGER_TURNS = 8
_PROMPT, _BURST = 20e-6, 500e-6  # seconds


class Callbacks(Protocol):
    """`wakings` goes up whenever another task may have been given something to do."""

    wakings: int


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
        self._answers_due = False  # by the last read, or because of a write since
        self.socket: socket.socket | None = None
        self._scope = trio.CancelScope()
        self._recorder: Recorder | None = None
        self._segment = 0
        self._unsent = b""

    def open(self) -> None:
        self._start(self._run)

    async def _run(self) -> None:
        with self._scope:
            try:
                sock = await self._connect()
            except OSError as error:
                self.port.lost(DisconnectReason.UNREACHABLE, f"cannot connect: {_describe(error)}")
                return
            while self.socket:
                await trio.lowlevel.wait_readable(sock)
                # With requests out, an answer is due sooner than sleeping and waking would take.
                # So keep looking, for a few turns of the loop.
                turns = _EAGER_TURNS
                while turns:
                    wakings = self._callbacks.wakings
                    turns = _EAGER_TURNS if self._read_burst() else turns - 1
                    if not self._answers_due:
                        break
                    await trio.lowlevel.cancel_shielded_checkpoint()
                    if self._callbacks.wakings != wakings:  # trio might run this task first again
                        await trio.lowlevel.cancel_shielded_checkpoint()

    def _read_burst(self) -> bool:
        """Answers that come promptly need not wait for a turn, unless another task wants one."""
        callbacks, wakings = self._callbacks, self._callbacks.wakings
        start = last = time.perf_counter()
        while True:
            came, now = self.read(), time.perf_counter()
            last = now if came else last
            busy = self._answers_due and callbacks.wakings == wakings
            if not busy or now - last > _PROMPT or now - start > _BURST:
                return last > start

    async def _connect(self) -> socket.socket:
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
        self._segment = sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG)
        if self._journal:
            self._recorder = self._journal.connection(self.port.name, *ends)
        self.port.connected()
        return sock

    def read(self) -> bool:
        """Take what has come, and answer it. False if there was nothing."""
        if self.socket is None:
            return False
        try:
            data = self.socket.recv(_CHUNK)
        except BlockingIOError:
            return False
        except OSError as error:
            self.port.lost(DisconnectReason.CONNECTION_LOST, f"connection lost: {_describe(error)}")
            return False
        if not data:
            self.port.lost(DisconnectReason.CONNECTION_LOST, "the exchange closed the connection")
            return False
        if self._recorder:
            self._recorder.received(data)
        self._answers_due = self.port.received(data)
        return True

    def write(self, packets: list[bytes]) -> None:
        """Requests share a write only while they fit one segment, so that each arrives whole."""
        self._answers_due = True
        data = b"".join(packets)
        if len(data) <= self._segment or len(packets) == 1:
            self._send(data)
            return
        batch = b""
        for packet in packets:
            if batch and len(batch) + len(packet) > self._segment:
                self._send(batch)
                batch = b""
            batch += packet
        self._send(batch)

    def _send(self, data: bytes) -> None:
        if self._unsent:
            self._unsent += data
        elif rest := self._try(data):
            self._unsent = rest
            self.port.congested()
            self._start(self._drain)

    def _try(self, data: bytes) -> bytes:
        """Returns what the socket would not take."""
        try:
            count = self.socket.send(data) if self.socket else 0
        except BlockingIOError:
            return data
        except OSError:
            return b""  # the reader finds out, after it has read what the exchange last said
        if self._recorder:
            self._recorder.sent(data, count)
        return data[count:]

    async def _drain(self) -> None:
        while self._unsent and self.socket:
            try:
                await trio.lowlevel.wait_writable(self.socket)
            except trio.ClosedResourceError:
                return
            self._unsent = self._try(self._unsent)
        if self.socket:
            self.port.drained()

    def close(self) -> None:
        self._scope.cancel()
        sock, self.socket = self.socket, None
        if sock:
            trio.lowlevel.notify_closing(sock)
            sock.close()
        if self._recorder:
            self._recorder.closed()
            self._recorder = None


def _describe(error: OSError) -> str:
    known = error.errno and error.errno > 0
    return (os.strerror(error.errno or 0) if known else str(error.strerror or error)).lower()
