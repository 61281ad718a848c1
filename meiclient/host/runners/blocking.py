"""Runs an engine for a few seconds without trio, whose import would delay an emergency cancel.

Each connection has a thread, so a name or an address that hangs delays no other. The threads only
post what happened: the engine belongs to whoever calls `step`.
"""

import contextlib
import queue
import socket
import threading
import time
from collections.abc import Callable, Collection
from functools import partial

from meiclient.engine.engine import Engine
from meiclient.engine.link import State
from meiclient.engine.port import Port
from meiclient.engine.timers import Timers
from meiclient.host.state import open_store
from meiclient.model.config import Config
from meiclient.model.parsing.fields import split_address
from meiclient.model.states import DisconnectReason
from meiclient.model.values.times import SECOND

_LOGOUT = SECOND // 2  # for the exchange to hang up, which frees the port for the next login


class BlockingHost:
    """Its ports skip the replay, and none is dialled until its `dial` is called."""

    def __init__(self, config: Config, ports: Collection[str]) -> None:
        store, timers = open_store(config), Timers(time.monotonic_ns, time.time_ns)
        self.engine = Engine(config, store, timers, ports=ports, replay=False)
        self._record: list[tuple[int, _Line | None, str, bytes]] = []  # when, where, what
        self._posted: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._lines: dict[Port, _Line] = {}

    def post(self, action: Callable[[], object]) -> None:
        """Have `step` run this. Any thread may call it."""
        self._posted.put(action)

    def note(self, line: "_Line | None", what: str, data: bytes = b"") -> None:
        """Keep for the journal what happened on a line, or with none, a decision."""
        self._record.append((time.time_ns(), line, what, data))

    def step(self, deadline: int) -> None:
        """Write what is due, and then act on whatever happens first."""
        self.flush()
        timers = self.engine.timers
        wait = max(min(deadline, timers.deadline) - timers.now(), 0) / SECOND
        with contextlib.suppress(queue.Empty):
            self._posted.get(timeout=wait)()
            while True:
                self._posted.get_nowait()()
        self.engine.tick()

    def flush(self) -> None:
        engine = self.engine
        for port, packets in engine.poll():
            self._lines[port].write(b"".join(packets))
        for port in engine.ports:
            if port in self._lines and self._lines[port].generation != port.generation:
                self._lines.pop(port).close()
            if port not in self._lines and port.state is State.DIALING:
                self._lines[port] = _Line(self, port)
        for note in engine.outbox.notes:
            self.note(None, note)
        engine.outbox.notes.clear()
        engine.outbox.later.clear()  # only log lines, which the caller's report makes needless

    def close(self) -> None:
        ports, deadline = self.engine.ports, self.engine.timers.now() + _LOGOUT
        try:
            for port in ports:
                port.log_out()
            self.engine.stir()
            while self.engine.timers.now() < deadline and any(p.logged_in for p in ports):
                self.step(deadline)
        finally:
            self.engine.lifecycle.abort("the command has finished")
            self.flush()

    def write_journal(self) -> None:
        """Done afterwards, with the true times, so that it delays nothing."""
        from meiclient.host.journal.journal import Journal, Recorder

        config = self.engine.config
        if not (config.journal.enabled and any(line for _, line, _, _ in self._record)):
            return
        now = self._record[0][0]
        journal = Journal(config.state_dir / "journal", config.journal, clock=lambda: now)
        taps: dict[_Line, Recorder] = {}
        for when, line, what, data in self._record:
            now = when
            if line is None:
                journal.note(what)
            elif what == "opened":
                taps[line] = journal.connection(line.port.name, *line.ends)
            elif what == "closed":
                taps[line].closed()
            else:
                (taps[line].sent if what == "sent" else taps[line].received)(data)
        journal.close()


class _Line:
    """One TCP connection."""

    ends: tuple[tuple[str, int], tuple[str, int]]

    def __init__(self, host: BlockingHost, port: Port) -> None:
        self.port = port
        self.generation = port.generation
        self._host = host
        self._socket: socket.socket | None = None
        self._closed = False
        threading.Thread(target=self._run, args=[port.address], daemon=True).start()

    def _run(self, address: str) -> None:
        post, reason, what = self._host.post, DisconnectReason.UNREACHABLE, "cannot connect"
        try:
            patience = self.port.settings.silence_ms / 1000
            with socket.create_connection(split_address(address), patience) as sock:
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.ends = sock.getsockname()[:2], sock.getpeername()[:2]
                post(partial(self._opened, sock))
                reason, what = DisconnectReason.CONNECTION_LOST, "connection lost"
                while not self._closed and (data := sock.recv(1 << 16)):
                    post(partial(self._received, data))
            text = "the exchange closed the connection"
        except (OSError, UnicodeError) as error:
            text = f"{what}: {str(getattr(error, 'strerror', None) or error).lower()}"
        post(partial(self._lost, reason, text))

    @property
    def _current(self) -> bool:
        return self.generation == self.port.generation

    def _opened(self, sock: socket.socket) -> None:
        self._socket = sock
        self._host.note(self, "opened")
        if self._current:
            self._host.engine.connected(self.port)
        else:
            self.close()

    def _received(self, data: bytes) -> None:
        if self._current:
            self._host.note(self, "received", data)
            self._host.engine.received(self.port, data)

    def _lost(self, reason: DisconnectReason, text: str) -> None:
        if self._current:
            self._host.engine.lost(self.port, reason, text)

    def write(self, data: bytes) -> None:
        # On a failure the reader finds out, after it has read what the exchange last said.
        with contextlib.suppress(OSError):
            if self._socket:
                self._socket.sendall(data)
                self._host.note(self, "sent", data)

    def close(self) -> None:
        sock, self._socket, self._closed = self._socket, None, True
        if sock:
            self._host.note(self, "closed")
            with contextlib.suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)  # which wakes the reader, who closes it
