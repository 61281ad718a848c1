# cython: language_level=3, annotation_typing=False, infer_types=True, wraparound=False
"""Recording, which only queues, and the encoding of what is queued."""

from __future__ import annotations

import re
from collections import deque
from typing import TYPE_CHECKING

from meiclient.capture import writer
from meiclient.capture.redact import Redactor

if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from meiclient.capture.segments import Connection

#: How much is queued before the writer is woken, and about how much it encodes at a time.
_BATCH_BYTES = 128 * 1024
#: What a record costs beyond its data.
_RECORD_BYTES = 100

_SENT, _RECEIVED, _OPENED, _CLOSED, _NOTE = range(5)


class RecordQueue:
    """Any thread may add records, and takes no lock to. One thread at a time may encode them.

    Args:
        on_batch: Called by whoever adds the record that completes a batch.
    """

    def __init__(self, clock: Callable[[], int], on_batch: Callable[[], None]) -> None:
        self.open = True
        self._clock = clock
        self._on_batch = on_batch
        self._records: deque[tuple[Any, int, int, Any]] = deque()
        self._append, self._pop = self._records.append, self._records.popleft
        self._size = 0  # added since the last batch
        self._secrets: set[bytes] = set()

    def __len__(self) -> int:
        return len(self._records)

    def note(self, text: str) -> None:
        self.add(None, _NOTE, text, len(text))

    def add(self, recorder: Recorder | None, kind: int, data: object, size: int) -> None:
        if self.open:
            self._append((recorder, kind, self._clock(), data))
            self._size += size + _RECORD_BYTES
            if self._size > _BATCH_BYTES:
                self._size = 0
                self._on_batch()

    def encode(self, most: int) -> tuple[bytes, int]:
        """Take a batch of up to `most` records. Returns their blocks, and how many they were."""
        blocks: list[bytes] = []
        count = size = 0
        while count < most and size <= _BATCH_BYTES:
            recorder, kind, wall, data = self._pop()
            if kind == _NOTE:
                blocks.append(writer.note(wall, self._redact(data)))
            else:
                recorder.encode(blocks, kind, wall, data, self._secrets)
            count += 1
            size += len(data) + _RECORD_BYTES
        if not self._records:
            self._size = 0
        return b"".join(blocks), count

    def _redact(self, text: str) -> str:
        # A note may quote a GoodBye. Only whole words go, or a short username would riddle it.
        for secret in self._secrets:
            word = rf"(?<![a-z0-9]){re.escape(secret.decode('latin-1'))}(?![a-z0-9])"
            text = re.sub(word, "*" * len(secret), text, flags=re.IGNORECASE)
        return text


class Recorder:
    """Records one connection. Give it exactly the bytes that the socket took or gave."""

    def __init__(self, queue: RecordQueue, connection: Connection) -> None:
        self._queue = queue
        self._connection = connection
        self._redactor = Redactor()
        self._open = True
        self._queue.add(self, _OPENED, b"", 0)

    def sent(self, data: bytes) -> None:
        self._record(_SENT, data)

    def received(self, data: bytes) -> None:
        self._record(_RECEIVED, data)

    def closed(self) -> None:
        if self._open:
            self._open = False
            self._queue.add(self, _CLOSED, b"", 0)

    def _record(self, kind: int, data: bytes) -> None:
        if data and self._open:
            self._queue.add(self, kind, data, len(data))

    def encode(
        self, blocks: list[bytes], kind: int, wall: int, data: bytes, secrets: set[bytes]
    ) -> None:
        """Append the blocks of one of its records, and add a login's credentials to `secrets`."""
        if kind == _SENT:
            redacted = self._redactor.sent(data)
            if redacted is not data and self._redactor.has_login:
                secrets |= self._redactor.secrets
            self._connection.outward.carry(blocks, wall, redacted)
        elif kind == _RECEIVED:
            self._connection.inward.carry(blocks, wall, self._redactor.received(data))
        elif kind == _OPENED:
            self._connection.opened(blocks, wall)
        else:
            self._connection.closed(blocks, wall)
