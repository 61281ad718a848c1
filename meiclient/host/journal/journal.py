"""The journal: every byte on the MEI ports, and every local decision, as pcapng."""

import logging
import os
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable
from pathlib import Path
from queue import SimpleQueue

from meiclient.capture import writer
from meiclient.capture.segments import Connection
from meiclient.host.journal.files import JournalFiles
from meiclient.host.journal.recorder import Recorder as Recorder
from meiclient.host.journal.recorder import RecordQueue
from meiclient.model.journal_config import JournalConfig

_log = logging.getLogger("meiclient.journal")

#: With this much unwritten, the disk counts as failed.
_STALLED_BYTES = 32 * 10**6
#: How much is kept for when the disk comes back. The end of it is mostly cancels.
_BACKLOG_BYTES = 64 * 10**6
#: A writer that is behind joins batches up to this size, since it waits for the GIL at each write.
_WRITE_BYTES = 10**6
#: How many batches may wait for the writer before whoever records encodes them in its place.
_WAITING_BATCHES = 8
_TIMEOUT = 5.0  # seconds


class Journal:
    """Recording only copies and queues. A thread of its own encodes, and does all the I/O.

    No method raises for a bad disk, and any thread may call any of them. Only `wait` and `close`
    block. In a forked child the journal is closed, and writes nothing.

    Attributes:
        failure: Why the journal cannot be written now, or `None`. It clears after a `flush`, once
            the disk has taken the backlog. To know it from the start, `wait` first.
    """

    def __init__(
        self, directory: Path, config: JournalConfig, *, clock: Callable[[], int] = time.time_ns
    ) -> None:
        self.failure: str | None = None
        self._directory = directory
        self._clock = clock
        self._queue = RecordQueue(clock, self._on_batch)
        self._queue.open = config.enabled
        self._declaring = threading.RLock()
        self._connections = 0
        self._interfaces: dict[str, int] = {}
        self._preamble = writer.section()
        self._encoding = threading.Lock()  # also for the counts below; never held across I/O
        self._backlog = deque([b""])  # starts the first file, so that a bad folder shows at once
        self._backlog_size = 0
        self._lost = 0
        self._waiting_batches = 0
        self._flushed_at: int | None = None
        self._logged = False
        self._wakeups: SimpleQueue[threading.Event | None] = SimpleQueue()
        self._thread = threading.Thread(
            target=self._run, args=(config, clock()), name="meiclient journal", daemon=True
        )
        if config.enabled:
            _journals.add(self)
            self._thread.start()

    def connection(self, name: str, local: tuple[str, int], remote: tuple[str, int]) -> Recorder:
        """Start recording a connection that has just opened. `name` is like `"1/full1"`."""
        with self._declaring:
            if name not in self._interfaces:
                self._interfaces[name] = len(self._interfaces) + 1  # 0 carries the notes
                self._preamble += writer.interface(name)
            self._connections += 1  # a virtual clock may stand still
            start = self._clock() + self._connections
        return Recorder(self._queue, Connection(self._interfaces[name], local, remote, start))

    def note(self, text: str) -> None:
        """Record a local decision and its reason."""
        self._queue.note(text)

    def flush(self) -> None:
        """Have the thread write all that is recorded, and look after the folder."""
        self._flushed_at = self._clock()
        self._wake()

    def wait(self, timeout: float = _TIMEOUT) -> None:
        """Block until the first file and all that is recorded are written, or `failure` is set.

        A disk that takes longer than `timeout` seconds has failed. From a loop, call this in a
        worker thread.
        """
        done = threading.Event()
        self._wakeups.put(done)
        if self._queue.open and not done.wait(timeout):
            self._fail(f"the disk has not answered for {timeout:g} s")

    def close(self, timeout: float = _TIMEOUT) -> None:
        """Write the rest and close. Whatever is recorded afterwards is ignored.

        It blocks for at most `timeout` seconds, and leaves the thread to finish if it can.
        """
        self._queue.open = False
        self._wake()
        if self._thread.is_alive():
            self._thread.join(timeout)
        if self._thread.is_alive():
            self._fail(f"the disk has not answered for {timeout:g} s")
            _log.error("The journal's last records may be lost: %s", self.failure)

    def _wake(self) -> None:
        if self._wakeups.empty():
            self._wakeups.put(None)

    def _on_batch(self) -> None:
        self._waiting_batches += 1
        # The thread is stuck in a write. Only what is encoded can be counted and dropped.
        if self._waiting_batches > _WAITING_BATCHES and self._encoding.acquire(blocking=False):
            try:
                self._encode()
            finally:
                self._encoding.release()
        self._wake()

    def _encode(self) -> None:
        self._waiting_batches = 0
        left = len(self._queue)
        while left:
            # Records that will be dropped are encoded too: that advances their TCP sequence
            # numbers, so that the loss shows as a hole and not as a quiet spell.
            batch, count = self._queue.encode(left)
            left -= count
            if self._backlog_size > _BACKLOG_BYTES:
                self._lost += count
            else:
                self._hold(batch)
        if self._backlog_size > _STALLED_BYTES and not self.failure:
            self._fail(f"the disk is more than {_STALLED_BYTES // 10**6} MB behind")

    def _hold(self, batch: bytes) -> None:
        self._backlog.append(batch)
        self._backlog_size += len(batch)

    def _fail(self, cause: str | None) -> None:
        """Logs nothing, since this may be the loop, and the log may be on the same disk."""
        self.failure = f"cannot write the journal in {self._directory}: {cause}"

    # What follows runs on the journal's thread.

    def _run(self, config: JournalConfig, now: int) -> None:
        try:
            files = JournalFiles(self._directory, config, now)
            try:
                self._write(files)
                while self._serve(files):
                    pass
            finally:
                files.close()
            if self._backlog_size:
                _log.error("The journal's last records are lost: %s", self.failure)
        except Exception as error:
            self._fail(f"its thread failed with {error!r}")
            _log.exception("New liquidity is refused, since meiclient %s", self.failure)
        finally:
            self._queue.open = False
            while not self._wakeups.empty():
                if done := self._wakeups.get():
                    done.set()

    def _serve(self, files: JournalFiles) -> bool:
        """Sleep until woken, and write all that was recorded by then. False once it is closed."""
        done = self._wakeups.get()
        try:
            still_open = self._queue.open
            if self._flushed_at is not None:
                now, self._flushed_at = self._flushed_at, None
                files.maintain(now)
            if self._backlog_size > _BACKLOG_BYTES:
                self._write(files)  # which may make room for what is queued
            with self._encoding:
                self._encode()
            self._write(files)
        except Exception:
            self._wakeups.put(done)  # to be answered once `failure` is set
            raise
        if done:
            done.set()
        return still_open

    def _write(self, files: JournalFiles) -> None:
        try:
            while self._backlog:
                self._log_failure()
                self._write_oldest(files)
        except OSError as error:
            self._fail(error.strerror)
            self._log_failure()
            return
        if self.failure:
            with self._encoding:
                text = f"The journal is being written again; {self._lost} records were lost."
                self.failure, self._lost, self._logged = None, 0, False
                self._hold(writer.note(self._clock(), text))
            _log.warning(text)
            self._write(files)

    def _write_oldest(self, files: JournalFiles) -> None:
        batches, most = [self._backlog[0]], min(files.room, _WRITE_BYTES)
        size = len(batches[0])
        while size < most and len(batches) < len(self._backlog):
            batches.append(self._backlog[len(batches)])
            size += len(batches[-1])
        files.append(self._preamble, b"".join(batches))
        with self._encoding:
            self._backlog_size -= size
            for _ in batches:
                self._backlog.popleft()

    def _log_failure(self) -> None:
        if self.failure and not self._logged:
            self._logged = True
            _log.error("New liquidity is refused, since meiclient %s", self.failure)

    def _forked(self) -> None:
        """In a child, where the thread is gone: what is queued is the parent's to write."""
        self._queue.open = False
        self._declaring = threading.RLock()


_journals: weakref.WeakSet[Journal] = weakref.WeakSet()


def _after_fork() -> None:
    for journal in _journals:
        journal._forked()


os.register_at_fork(after_in_child=_after_fork)
