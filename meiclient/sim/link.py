"""One TCP connection, and the faults of the network that it crosses. Nothing here blocks."""

import socket
from collections import deque
from contextlib import suppress

from attrs import define

from meiclient.sim.exchange import ServerConnection

_CHUNK = 1 << 16  # the most that one connection moves before the others get a turn


@define
class Path:
    """The network between the firm and one port. Delays are in nanoseconds."""

    inbound_delay: int = 0
    outbound_delay: int = 0
    inbound_stalled: bool = False
    outbound_stalled: bool = False
    piece: int | None = None

    def heal(self) -> None:
        self.inbound_delay = self.outbound_delay = 0
        self.inbound_stalled = self.outbound_stalled = False
        self.piece = None


class Link:
    """Bytes queue each way, with the time that they set out. Empty bytes end the firm's stream."""

    def __init__(self, sock: socket.socket, connection: ServerConnection, path: Path) -> None:
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.sock = sock
        self.connection = connection
        self.path = path
        self.finished = False
        self.wants_to_write = False
        self._firm_left = False
        self._inbound: deque[tuple[int, bytes]] = deque()
        self._outbound: deque[tuple[int, bytes]] = deque()

    @property
    def wants_to_read(self) -> bool:
        return not (self._firm_left or self.path.inbound_stalled)

    def next_deadline(self) -> int | None:
        """When delayed bytes are next due."""
        if not (self._inbound or self._outbound):
            return None
        due = []
        if self._inbound and not self.path.inbound_stalled:
            due.append(self._inbound[0][0] + self.path.inbound_delay)
        if self._outbound and not (self.path.outbound_stalled or self.wants_to_write):
            due.append(self._outbound[0][0] + self.path.outbound_delay)
        return min(due, default=None)

    def read(self, now: int) -> None:
        if not self.wants_to_read:
            return
        try:
            data = self.sock.recv(_CHUNK)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        self._firm_left = not data
        self._inbound.append((now, data))

    def deliver(self, now: int) -> None:
        inbound, path = self._inbound, self.path
        while inbound and inbound[0][0] + path.inbound_delay <= now and not path.inbound_stalled:
            if data := inbound.popleft()[1]:
                self.connection.queue(data, now)
            else:
                self.connection.close(now)
                self.finished = True

    def write(self, now: int) -> None:
        path, outbound, connection = self.path, self._outbound, self.connection
        self.wants_to_write = False
        if path.outbound_stalled:
            return
        # While the socket is backed up, output stays with the exchange, which bounds it.
        if connection.has_output and not self._is_due(now):
            outbound.append((now, connection.take(_CHUNK)))
        if self._is_due(now):
            self._send_one()
        self.wants_to_write = connection.has_output or self._is_due(now)
        if connection.closed and not (outbound or connection.has_output):
            self.finished = True

    def _is_due(self, now: int) -> bool:
        return bool(self._outbound) and self._outbound[0][0] + self.path.outbound_delay <= now

    def _send_one(self) -> None:
        since, data = self._outbound.popleft()
        try:
            sent = self.sock.send(data[: self.path.piece])
        except BlockingIOError:
            sent = 0
        except OSError:
            return  # the firm has gone, as the next read will show
        if sent < len(data):
            self._outbound.appendleft((since, data[sent:]))

    def close(self) -> None:
        # Closing with input unread sends a reset, which could cost the firm its GoodBye.
        with self.sock, suppress(OSError):
            self.sock.recv(_CHUNK)
