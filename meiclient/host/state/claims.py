"""Where each process may have liquidity. Its file is locked while it lives.

The first line is a header. Each of the rest adds or removes one MPID and underlying, so a file
that is cut short still reads. They are not synced: a host that crashes loses its connections too.
"""

import contextlib
import datetime
import fcntl
import json
import os
from pathlib import Path

from meiclient.engine.front.basics import Pair, log
from meiclient.host.state.files import close_unshared, make_folder, open_unshared, parse, storing

VERSION = 1


class ClaimFiles:
    def __init__(self, folder: Path, day: datetime.date) -> None:
        self._folder = folder
        self._day = day.isoformat()
        self._path = folder / f"{os.getpid()}-{os.urandom(4).hex()}.jsonl"
        self._file: int | None = None
        self._mine: set[Pair] = set()
        self._dead: dict[Path, set[Pair]] = {}

    def orphans(self) -> set[Pair]:
        for path in sorted(self._folder.glob("*.jsonl")):
            try:
                self._dead[path] = self._read_if_dead(path)
            except (BlockingIOError, FileNotFoundError):
                continue
            except (OSError, ValueError) as error:
                log.warning("Cannot read %s (%s). If a process died, use take_over.", path, error)
        for path, pairs in self._dead.items():
            if not pairs:
                with contextlib.suppress(OSError):
                    path.unlink()
        return {pair for pairs in self._dead.values() for pair in pairs}

    def _read_if_dead(self, path: Path) -> set[Pair]:
        pairs: set[Pair] = set()
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            if str(parse(file.readline(), VERSION).get("day")) < self._day:
                return pairs  # no quote lasts overnight
            for line in file:
                with contextlib.suppress(ValueError, TypeError):  # cut short
                    action, mpid, underlying = json.loads(line)
                    (pairs.discard if action == "release" else pairs.add)((mpid, underlying))
        return pairs

    def claim(self, pair: Pair) -> None:
        with storing("a record of what is being quoted", self._folder):
            if self._file is None:
                self._file = self._create()
            _append(self._file, ["claim", *pair])
        self._mine.add(pair)

    def _create(self) -> int:
        """It gets its name only once it is locked, or another process could take it for dead."""
        make_folder(self._folder)
        draft = self._path.with_suffix(".draft")
        file = open_unshared(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND, 0o600)
        try:
            fcntl.flock(file, fcntl.LOCK_EX)
            os.write(file, json.dumps({"version": VERSION, "day": self._day}).encode())
            draft.replace(self._path)
        except OSError:
            close_unshared(file)
            raise
        return file

    def release(self, pair: Pair) -> None:
        """If this fails, the cost is a `take_over` that was not needed."""
        with contextlib.suppress(OSError):
            if pair in self._mine and self._file is not None:
                self._mine.remove(pair)
                _append(self._file, ["release", *pair])
        for path, pairs in self._dead.items():
            if pair in pairs:
                pairs.remove(pair)
                with contextlib.suppress(OSError), path.open("r+b") as file:
                    fcntl.fcntl(file, fcntl.F_SETFL, os.O_APPEND)
                    _append(file.fileno(), ["release", *pair])

    def close(self) -> None:
        if self._file is not None and not self._mine:
            with contextlib.suppress(OSError):
                self._path.unlink()
        self.abandon()

    def abandon(self) -> None:
        if self._file is not None:
            close_unshared(self._file)
            self._file = None


def _append(file: int, entry: list[str]) -> None:
    # The newline comes first, so that an entry cut short cannot spoil the next.
    line = b"\n" + json.dumps(entry).encode()
    if os.write(file, line) < len(line):
        raise OSError("the disk is full")
