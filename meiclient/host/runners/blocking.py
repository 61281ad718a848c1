"""Runs a driver for a few seconds without trio, whose import would delay an emergency cancel.

Each connection has a thread, so a name or an address that hangs delays no other. The threads only
post what happened: the driver belongs to whoever calls `step`.
"""

import contextlib
import queue
import socket
import threading
import time
from collections.abc import Callable, Collection
from functools import partial

from meiclient.engine.front.basics import Callback, Timers
from meiclient.engine.front.driver import Driver
from meiclient.engine.front.network import Network
from meiclient.engine.front.port_handle import PortHandle
from meiclient.host.state import open_folder
from meiclient.model.config import Config
from meiclient.model.parsing.fields import split_address
from meiclient.model.states import DisconnectReason
from meiclient.model.values.times import SECOND

_LOGOUT = SECOND // 2  # for the exchange to hang up, which frees the port for the next login


class BlockingHost(Network):
    """Its ports skip the replay, and none is dialled until the caller says."""

    has_worker = True

    def __init__(self, config: Config, ports: Collection[str]) -> None:
        store, timers = open_folder(config), Timers(time.monotonic_ns, time.time_ns)
        self.driver = Driver(config, store, timers, self, ports=ports, replay=False)
        self._record: list[tuple[int, _Line | None, str, bytes]] = []  # when, where, what
        self._posted: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()

    def post(self, action: Callable[[], object]) -> None:
        """Have `step` run this. Any thread may call it."""
        self._posted.put(action)

    def record(self, line: "_Line | None", what: str, data: bytes = b"") -> None:
        """Keep for the journal what happened on a line, or with none, a decision."""
        self._record.append((time.time_ns(), line, what, data))

    def connection(self, port: PortHandle) -> "_Line":
        return _Line(self, port)

    def run_on_worker(self, job: Callback) -> None:
        """Its only jobs reserve each cloud's IDs, so they can share one wait for the disk."""
        threading.Thread(target=job, daemon=True).start()

    def wake(self) -> None:
        self.post(lambda: None)

    def note(self, text: str) -> None:
        self.record(None, text)

    @staticmethod
    def run_deferred(callbacks: list[Callback]) -> None:
        """They are only log lines, which the caller's report makes needless."""

    def step(self, deadline: int) -> None:
        """Write what is due, and then act on whatever happens first."""
        self.driver.poll()
        timers = self.driver.timers
        wait = max(min(deadline, timers.deadline) - timers.now(), 0) / SECOND
        with contextlib.suppress(queue.Empty):
            self._posted.get(timeout=wait)()
            while True:
                self._posted.get_nowait()()
        self.driver.tick()

    def close(self) -> None:
        ports, now = self.driver.ports, self.driver.timers.now
        deadline = now() + _LOGOUT
        try:
            ports.log_out([port.name for port in ports.states()])
            while now() < deadline and any(port.logged_in for port in ports.states()):
                self.step(deadline)
        finally:
            self.driver.lifecycle.abort("the command has finished")
            self.driver.poll()

    def write_journal(self) -> None:
        """Done afterwards, with the true times, so that it delays nothing."""
        from meiclient.host.journal.journal import Journal, Recorder

        config = self.driver.config
        if not (config.journal.enabled and any(line for _, line, _, _ in self._record)):
            return
        now = self._record[0][0]
        journal = Journal(config.state_dir / "journal", config.journal, clock=lambda: now)
        recorders: dict[_Line, Recorder] = {}
        for when, line, what, data in self._record:
            now = when
            if line is None:
                journal.note(what)
            elif what == "opened":
                recorders[line] = journal.connection(line.port.name, *line.ends)
            elif what == "closed":
                recorders[line].closed()
            else:
                (recorders[line].sent if what == "sent" else recorders[line].received)(data)
        journal.close()


class _Line:
    """One TCP connection."""

    ends: tuple[tuple[str, int], tuple[str, int]]

    def __init__(self, host: BlockingHost, port: PortHandle) -> None:
        self.port = port
        self._host = host
        self._socket: socket.socket | None = None
        self._closed = False

    def open(self) -> None:
        threading.Thread(target=self._run, daemon=True).start()

    def _run(self) -> None:
        post, reason, what = self._host.post, DisconnectReason.UNREACHABLE, "cannot connect"
        try:
            patience = self._host.driver.config.session.silence_ms / 1000
            with socket.create_connection(split_address(self.port.address), patience) as sock:
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.ends = sock.getsockname()[:2], sock.getpeername()[:2]
                post(partial(self._opened, sock))
                reason, what = DisconnectReason.CONNECTION_LOST, "connection lost"
                while not self._closed and (data := sock.recv(1 << 16)):
                    post(partial(self._received, data))
            text = "the exchange closed the connection"
        except (OSError, UnicodeError) as error:
            text = f"{what}: {str(getattr(error, 'strerror', None) or error).lower()}"
        post(partial(self.port.lost, reason, text))

    def _opened(self, sock: socket.socket) -> None:
        self._socket = sock
        self._host.record(self, "opened")
        if self.port.current:
            self.port.connected()
        else:
            self.close()

    def _received(self, data: bytes) -> None:
        if self.port.current:
            self._host.record(self, "received", data)
            self.port.received(data)

    def write(self, packets: list[bytes]) -> None:
        data = b"".join(packets)
        # On a failure the reader finds out, after it has read what the exchange last said.
        with contextlib.suppress(OSError):
            if self._socket:
                self._socket.sendall(data)
                self._host.record(self, "sent", data)

    def close(self) -> None:
        sock, self._socket, self._closed = self._socket, None, True
        if sock:
            self._host.record(self, "closed")
            with contextlib.suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)  # which wakes the reader, who closes it
