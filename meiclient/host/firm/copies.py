"""What a reader of the firm's stream has read, kept in `state_dir` to give its cursors a meaning.

Each reader has a file for each day, with an item on each line, in the order read.
"""

import contextlib
import datetime
import os
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from meiclient.engine.front.basics import log
from meiclient.host.firm.stream import DAYS_KEPT
from meiclient.model.firm.items import LONGEST, Item, decode, encode
from meiclient.model.values.symbols import printable


class Copies:
    def __init__(self, state_dir: Path, day: datetime.date) -> None:
        self._folder = state_dir / "read"
        self._day = day
        self._path = self._folder / f"{day}-{os.urandom(4).hex()}.jsonl"
        self._has_failed = False

    def beginnings(self, count: int) -> Iterator[dict[str, Item]]:
        """The first so many items of each of the day's files, by key."""
        for path in self._folder.glob(f"{self._day}-*.jsonl"):
            with contextlib.suppress(OSError), open(path, "rb") as file:
                lines = islice(iter(lambda: file.readline(LONGEST + 1), b""), count)
                yield {item.key: item for item in map(decode, lines) if item}

    def append(self, items: Sequence[Item]) -> None:
        """A failure is logged, and no more is written: the server still has them."""
        if self._has_failed:
            return
        try:
            if not self._path.exists():
                self._prepare()
            with open(self._path, "a", encoding="ascii") as file:
                file.writelines(f"{encode(item)}\n" for item in items)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            self._has_failed = True
            text = f"Cursors may not outlast the server's data: {self._folder}: {error.strerror}."
            log.warning("%s", printable(text))

    def _prepare(self) -> None:
        self._folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._folder.mkdir(mode=0o700, exist_ok=True)
        oldest = str(self._day - datetime.timedelta(DAYS_KEPT))
        for path in self._folder.glob("*.jsonl"):
            if path.name < oldest:
                path.unlink(missing_ok=True)
