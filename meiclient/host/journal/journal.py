"""The journal: every byte on the MEI ports, and every local decision, as pcapng."""

import logging
import re
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from meiclient.capture import writer
from meiclient.capture.redact import Redactor
from meiclient.host.journal.files import JournalFiles
from meiclient.model.journal_config import JournalConfig

_log = logging.getLogger("meiclient.journal")

#: A burst is written out once this much is queued, so that no one write stalls the loop for long.
_SPILL_BYTES = 128 * 1024
#: What a queued record costs beyond its data.
_RECORD_BYTES = 100
#: How much is kept for when a failed disk comes back: mostly the cancels that went out meanwhile.
_BACKLOG_BYTES = 16 * 1024 * 1024

#: Makes a record's blocks from its time and content.
_Encode = Callable[[int, Any], bytes]


class Journal:
    """Recording only stamps and queues; `flush` writes.

    No method raises for a bad disk, and any thread may call any of them.

    Attributes:
        failure: Why the journal cannot be written now, or `None`. `flush` clears it once the
            disk takes writes again.
    """

    def __init__(
        self, directory: Path, config: JournalConfig, *, clock: Callable[[], int] = time.time_ns
    ) -> None:
        self.failure: str | None = None
        self._directory = directory
        self._clock = clock
        self._lock = threading.RLock()  # re-entrant, since a log handler may add a note
        self._queue: deque[tuple[_Encode, int, object]] = deque()
        self._encoded: list[bytes] = []
        self._queued = 0
        self._backlog: deque[bytes] = deque()
        self._backlog_size = 0
        self._lost = 0
        self._connections = 0
        self._interfaces: dict[str, int] = {}
        self._preamble = writer.section()
        self._secrets: set[bytes] = set()
        self._files = JournalFiles(directory, config, clock()) if config.enabled else None
        self._backlog.append(b"")  # starts the first file, so that a bad folder shows at once
        self._spill()

    def connection(self, name: str, local: tuple[str, int], remote: tuple[str, int]) -> "Recorder":
        """Start recording a connection that has just opened. `name` is like `"1/full1"`."""
        with self._lock:
            if name not in self._interfaces:
                self._interfaces[name] = len(self._interfaces) + 1  # 0 carries the notes
                self._preamble += writer.interface(name)
            self._connections += 1  # a virtual clock may stand still
            start = self._clock() + self._connections
        connection = writer.Connection(self._interfaces[name], local, remote, start)
        return Recorder(self._record, self._encode, connection, self._secrets)

    def note(self, text: str) -> None:
        """Record a local decision and its reason."""
        self._record(self._encode_note, text)

    def flush(self) -> None:
        """Hand all that is recorded to the operating system, and look after the folder."""
        with self._lock:
            if self._files:
                self._files.tend(self._clock())
            self._spill()

    def close(self) -> None:
        """Flush and close. Whatever is recorded afterwards is ignored."""
        with self._lock:
            self._spill()
            files, self._files = self._files, None
            if files:
                files.close()
                if self._backlog_size:
                    _log.error("The journal's last records are lost: %s", self.failure)

    def _record(self, encode: _Encode, content: bytes | str) -> None:
        self._queue.append((encode, self._clock(), content))
        self._queued += len(content) + _RECORD_BYTES
        if self._queued > _SPILL_BYTES:
            self._spill()

    def _encode(self) -> None:
        with self._lock:
            while self._queue:
                encode, when, content = self._queue.popleft()
                self._encoded.append(encode(when, content))

    def _spill(self) -> None:
        with self._lock:
            self._queued = 0
            if not self._files:
                self._queue.clear()
                self._encoded.clear()
                return
            # Records that will be dropped are encoded too: that advances their TCP sequence
            # numbers, so that the loss shows as a hole and not as a quiet spell.
            self._encode()
            queued, self._encoded = self._encoded, []
            batch = b"".join(queued)
            if self._backlog_size > _BACKLOG_BYTES:
                self._write(self._files)
            if self._backlog_size > _BACKLOG_BYTES:
                self._lost += len(queued)
            else:
                self._hold(batch)
                self._write(self._files)

    def _hold(self, batch: bytes) -> None:
        if batch:
            self._backlog.append(batch)
            self._backlog_size += len(batch)

    def _write(self, files: JournalFiles) -> None:
        try:
            while self._backlog:
                files.append(self._preamble, self._backlog[0])
                self._backlog_size -= len(self._backlog.popleft())
        except OSError as error:
            before = self.failure
            self.failure = f"cannot write the journal in {self._directory}: {error.strerror}"
            if not before:
                _log.error("New liquidity is refused, since meiclient %s", self.failure)
        else:
            if self.failure:
                text = f"The journal is being written again; {self._lost} records were lost."
                self.failure, self._lost = None, 0
                self._hold(writer.note(self._clock(), text))
                _log.warning(text)
                self._write(files)

    def _encode_note(self, when: int, text: str) -> bytes:
        # A note may quote a GoodBye. Only whole words go, or a short username would riddle it.
        for secret in self._secrets:
            word = rf"(?<![a-z0-9]){re.escape(secret.decode('latin-1'))}(?![a-z0-9])"
            text = re.sub(word, "*" * len(secret), text, flags=re.IGNORECASE)
        return writer.note(when, text)


class Recorder:
    """Records one connection. Give it exactly the bytes that the socket took or gave."""

    def __init__(
        self,
        record: Callable[[_Encode, bytes], None],
        encode: Callable[[], None],
        connection: writer.Connection,
        secrets: set[bytes],
    ) -> None:
        self._record = record
        self._encode = encode
        self._connection = connection
        self._redactor = Redactor()
        self._secrets = secrets
        self._open = True
        record(lambda when, _: connection.opened(when), b"")

    def sent(self, data: bytes | bytearray | memoryview) -> None:
        if data and self._open:
            self._record(self._encode_sent, bytes(data))
            self._encode()  # now, while there is nothing to do but wait for the answer

    def received(self, data: bytes | bytearray | memoryview) -> None:
        if data and self._open:
            self._record(self._encode_received, bytes(data))

    def closed(self) -> None:
        if self._open:
            self._open = False
            self._record(lambda when, _: self._connection.closed(when), b"")

    def _encode_sent(self, when: int, data: bytes) -> bytes:
        redacted = self._redactor.sent(data)
        if redacted is not data and self._redactor.has_login:
            self._secrets |= self._redactor.secrets
        return self._connection.outward.segment(when, redacted)

    def _encode_received(self, when: int, data: bytes) -> bytes:
        return self._connection.inward.segment(when, self._redactor.received(data))
