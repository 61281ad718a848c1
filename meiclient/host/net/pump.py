# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: wraparound=False, initializedcheck=False
"""Moves bytes between a connected socket and its port, and records them."""

from __future__ import annotations

import os
from select import select
from time import perf_counter
from typing import TYPE_CHECKING, Protocol

from meiclient.model.states import DisconnectReason

if TYPE_CHECKING:
    from collections.abc import Callable
    from socket import socket

    from meiclient.engine.front.port_handle import PortHandle
    from meiclient.host.journal.recorder import Recorder

# Bytes to read at once. The usual is more than a window's answers, and the least is a dozen fills.
LEAST, USUAL, MOST = 1 << 10, 1 << 12, 1 << 16
PROMPT, BURST, SLICE = 20e-6, 500e-6, 5e-3  # seconds
SPIN, SLEEP, GIVE_UP = range(3)
RETRY_EVERY = 64
SELECT_LIMIT = 1024  # on descriptors


class Callbacks(Protocol):
    """`wakings` goes up whenever another task may have been given something to do."""

    wakings: int


class Pump:
    """Only the loop's thread may use it. It waits for nothing longer than `PROMPT`.

    Attributes:
        answers_due: By the last read, or because of a write since.
        is_behind: The last read may have left more in the socket.
        unsent: What the socket would not take. `on_congested` is called when there first is any.
    """

    def __init__(
        self,
        sock: socket,
        segment: int,
        port: PortHandle,
        callbacks: Callbacks,
        recorder: Recorder | None,
        on_congested: Callable[[], None],
    ) -> None:
        self._recv, self.send = sock.recv, sock.send
        self.segment, self._descriptor = segment, sock.fileno()
        self._way, self._waits, self._wakings, self._size = SPIN, 0, 0, USUAL
        self._port, self._received = port, port.received
        self._callbacks = callbacks
        self._recorder = recorder
        self._on_congested = on_congested
        self.is_open = True
        self.answers_due = self.is_behind = False
        self.unsent = b""

    def read_burst(self) -> bool:
        """Answers that come promptly need not wait for a turn, unless another task wants one.

        One that was woken since the last burst began may be next in this same turn.
        """
        wakings, self._wakings, start = self._wakings, self._callbacks.wakings, perf_counter()
        if not self.read():
            return False
        while self.answers_due and self._callbacks.wakings == wakings:
            if perf_counter() - start > BURST or not self._read_promptly():
                break
        return True

    def _read_promptly(self) -> bool:
        """Give an answer a few microseconds to come, in whichever way has lately worked.

        Spinning is quickest, but not if the sender needs this core. For one that is far away,
        neither is worth it.
        """
        self._waits += 1
        if self._waits % RETRY_EVERY == 0:
            self._way = SPIN
        if self._way == SPIN:
            deadline = perf_counter() + PROMPT
            while perf_counter() < deadline:
                if self.read():
                    return True
            self._way = SLEEP if self._descriptor < SELECT_LIMIT else GIVE_UP
        if self._way == SLEEP and self.is_open:
            deadline = perf_counter() + BURST  # it is passed if a busy thread takes the GIL
            if not select((self._descriptor,), (), (), PROMPT)[0] or perf_counter() > deadline:
                self._way = GIVE_UP
        return self.read()

    def read(self) -> bool:
        """Take what has come, and answer it. False if there was nothing.

        A backlog is taken in slices, sized by how long the last one took, so that timers and other
        ports have turns between them. The rest waits in the socket.
        """
        size = self._size if self.is_behind else USUAL if self.answers_due else LEAST
        self.is_behind = False
        if not self.is_open:
            return False
        try:
            data = self._recv(size)
        except BlockingIOError:
            return False
        except OSError as error:
            self._port.lost(DisconnectReason.CONNECTION_LOST, f"connection lost: {describe(error)}")
            return False
        if not data:
            self._port.lost(DisconnectReason.CONNECTION_LOST, "the exchange closed the connection")
            return False
        if self._recorder is not None:
            self._recorder.received(data)
        if len(data) < size:
            self.answers_due = self._received(data)
        else:
            self.is_behind, start = True, perf_counter()
            self.answers_due = self._received(data)
            fits = int(len(data) * SLICE / max(perf_counter() - start, PROMPT))
            self._size = max(LEAST, min(fits, 2 * len(data), MOST))
        return True

    def write(self, packets: list[bytes]) -> None:
        """Requests share a write only while they fit one segment, so that each arrives whole."""
        self.answers_due = True
        first = size = 0
        for at in range(len(packets)):
            if size and size + len(packets[at]) > self.segment:
                self._put(b"".join(packets[first:at]))
                first, size = at, 0
            size += len(packets[at])
        self._put(b"".join(packets[first:]))

    def _put(self, data: bytes) -> None:
        if self.unsent:
            self.unsent += data
            return
        self.unsent = data
        self.send_unsent()
        if self.unsent:
            self._port.congested()
            self._on_congested()

    def send_unsent(self) -> None:
        data = self.unsent
        try:
            count = self.send(data) if self.is_open else 0
        except BlockingIOError:
            return
        except OSError:
            self.unsent = b""  # the reader finds out, after it has read what the exchange last said
            return
        self.unsent = data[count:]
        if self._recorder is not None:
            self._recorder.sent(data[:count])

    def close(self) -> None:
        self.is_open = False
        if self._recorder is not None:
            self._recorder.closed()


def describe(error: OSError) -> str:
    known = error.errno and error.errno > 0
    return (os.strerror(error.errno or 0) if known else str(error.strerror or error)).lower()
