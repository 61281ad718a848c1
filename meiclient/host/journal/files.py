"""The journal's folder: which file is being written, and which old ones go."""

import contextlib
import datetime
import logging
import os
import re
from pathlib import Path

from meiclient.capture.times import exchange_time
from meiclient.model.journal_config import JournalConfig

_log = logging.getLogger("meiclient.journal")

_NAME = re.compile(r"(\d{4}-\d\d-\d\d)-\d{6}-\d+-\d{5,}\.pcapng")
_SECOND = 10**9
_MB = 10**6
_CHECK_SPACE_EVERY = 10 * _SECOND
_WARN_EVERY = 300 * _SECOND
_WARN_AHEAD = 3600 * _SECOND


class JournalFiles:
    """One process's series of files, named `DAY-START-PID-PART.pcapng` in exchange time."""

    def __init__(self, directory: Path, config: JournalConfig, now: int) -> None:
        self._directory = directory
        self._config = config
        self._descriptor: int | None = None
        self._size = 0  # of the whole records in the open file
        self._declared = 0  # how much of the preamble it holds
        self._written = 0  # since the last check of the disk
        self._checked: int | None = None
        self._warned: int | None = None
        self._begin_day(exchange_time(now))

    @property
    def room(self) -> int:
        """How many more bytes the open file takes before the next one starts."""
        return self._config.rotate_mb * _MB - self._size

    def append(self, preamble: bytes, records: bytes) -> None:
        """Write whole records, after as much of the preamble as the file lacks.

        The preamble is the file's header and interfaces, and only ever grows. After an `OSError`,
        call again with the same records or more: they overwrite whatever part was written.
        """
        if self.room <= 0:
            self.close()
        if self._descriptor is None:
            self._descriptor = self._create()
        data = memoryview(preamble[self._declared :] + records)
        done = 0
        while done < len(data):
            done += os.pwrite(self._descriptor, data[done:], self._size + done)
        self._size += done
        self._written += done
        self._declared = len(preamble)

    def maintain(self, now: int) -> None:
        """Notice a new day, a deleted file and a filling disk, and apply the retention."""
        moment = exchange_time(now)
        if moment.date() != self._day:
            self.close()
            self._begin_day(moment)
        with contextlib.suppress(OSError):  # the next write will say what is wrong
            # A deleted file takes writes that nobody can read, and keeps its space while open.
            if self._descriptor is not None and not os.fstat(self._descriptor).st_nlink:
                _log.warning("The open journal file was deleted. Starting another.")
                self.close()
            self._check_space(now)
        if self._expired:
            # One at a time: unlinking a large file holds up the next write.
            self._delete(self._expired.pop())

    def close(self) -> None:
        """Close the open file. The next `append` starts another."""
        descriptor, self._descriptor = self._descriptor, None
        self._size = self._declared = 0
        if descriptor is not None:
            try:
                os.close(descriptor)
            except OSError as error:
                _log.error("The end of a journal file may be lost: %s", error.strerror)

    def _begin_day(self, moment: datetime.datetime) -> None:
        self._day = moment.date()
        self._stem = f"{moment:%Y-%m-%d-%H%M%S}-{os.getpid()}"
        self._part = 1
        self._expired = self._find_expired()

    def _create(self) -> int:
        self._directory.mkdir(mode=0o750, parents=True, exist_ok=True)
        while True:
            path = self._directory / f"{self._stem}-{self._part:05}.pcapng"
            with contextlib.suppress(FileExistsError):
                descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o640)
                self._part += 1
                return descriptor
            self._part += 1

    def _find_expired(self) -> list[str]:
        if self._config.keep_days is None:
            return []
        oldest = str(self._day - datetime.timedelta(self._config.keep_days))
        try:
            names = os.listdir(self._directory)
        except OSError:
            return []
        old = [name for name in names if (match := _NAME.fullmatch(name)) and match[1] < oldest]
        return sorted(old, reverse=True)

    def _delete(self, name: str) -> None:
        try:
            (self._directory / name).unlink(missing_ok=True)
        except OSError as error:
            _log.warning("Cannot delete the old journal file %s: %s", name, error.strerror)

    def _check_space(self, now: int) -> None:
        if not self._config.warn_free_mb or _within(self._checked, now, _CHECK_SPACE_EVERY):
            return
        elapsed = now - self._checked if self._checked is not None else 0
        needed = self._written * _WARN_AHEAD // elapsed if elapsed > 0 else 0
        self._checked, self._written = now, 0
        disk = os.statvfs(self._directory)
        free = disk.f_bavail * disk.f_frsize
        low = free < max(needed, self._config.warn_free_mb * _MB)
        if low and not _within(self._warned, now, _WARN_EVERY):
            self._warned = now
            _log.warning(
                "The journal's disk has %d MB left at %s%s. Once it is full, new quotes are"
                " refused. Make room, or set journal.keep_days.",
                free // _MB,
                self._directory,
                f", about {60 * free // needed} minutes at this rate" if free < needed else "",
            )


def _within(then: int | None, now: int, span: int) -> bool:
    """A wall clock that has jumped back counts as a long time, so nothing waits for it."""
    return then is not None and 0 <= now - then < span
