"""A process's copy of the day's stream, from which a server that has lost it is filled again."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, Protocol

from meiclient.model.errors import StorageError
from meiclient.model.firm.items import Item, decode, encode

PAGE = 200  # items in one request, and in one hold of the engine's lock
MOST_ITEMS = 2_000_000  # in a day


class Row(NamedTuple):
    id: bytes
    key: bytes
    text: bytes


class Stream(Protocol):
    """Both raise `StorageError`."""

    def append(self, items: Sequence[tuple[str, str]]) -> None:
        """Add each key and text whose key it does not have."""

    def read(self, first: bytes | None, count: int) -> list[Row]:
        """From that ID on, or from the start."""


class Page(NamedTuple):
    items: list[tuple[str, Item]]  # those that are new to this process, with their keys
    unreadable: int


class Replica:
    """An item is published until it has been read back, and again if the server loses it."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._known: dict[str, Item] = {}
        self._unreadable: set[bytes] = set()
        self._last: Row | None = None
        self._rows = 0
        self.unpublished: dict[str, Item] = {}

    def offer(self, items: Iterable[Item]) -> None:
        for item in items:
            if (key := item.key) not in self._known:
                self._known[key] = self.unpublished[key] = item

    def exchange(self) -> Iterator[Page]:
        """Read to the end, publish, and read what came before that."""
        yield from self.read()
        if self.unpublished:
            self.publish()
            yield from self.read()

    def publish(self) -> None:
        waiting = iter(self.unpublished.items())
        while part := [(key, encode(item)) for key, item in islice(waiting, PAGE)]:
            self._stream.append(part)

    def read(self) -> Iterator[Page]:
        while True:
            # Each read begins with the last row again. Without it, the server has lost writes.
            last = self._last
            rows = self._stream.read(last.id if last else None, PAGE)
            if last and rows[:1] != [last]:
                self._last, self._rows, self.unpublished = None, 0, dict(self._known)
                continue
            if self._rows >= MOST_ITEMS:
                raise StorageError(f"The firm's stream has more than {MOST_ITEMS:,} items today.")
            if new := rows[1:] if last else rows:
                self._last, self._rows = new[-1], self._rows + len(new)
                yield self._page(new)
            if len(rows) < PAGE:
                return

    def _page(self, rows: list[Row]) -> Page:
        items, before = [], len(self._unreadable)
        for row in rows:
            key = row.key.decode("latin-1")
            self.unpublished.pop(key, None)
            if key in self._known:
                continue
            item = decode(row.text)
            if item is None or item.key != key:
                self._unreadable.add(row.key)
            else:
                self._known[key] = item
                items.append((key, item))
        return Page(items, len(self._unreadable) - before)
