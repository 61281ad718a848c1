"""The catalogue's indexes and names, in flat arrays. As dicts they took 100 bytes a series."""

from array import array
from bisect import bisect_left
from collections.abc import Iterator, Sequence

_NONE = -1
_STRIDE = 256


class Names:
    """A column with a few distinct names. The garbage collector would walk all of a list."""

    def __init__(self) -> None:
        self._names: list[str] = []
        self._numbers = array("H")

    def __getitem__(self, row: int) -> str:
        return self._names[self._numbers[row]]

    def __setitem__(self, row: int, name: str) -> None:
        self._numbers[row] = self._number(name)

    def of(self, rows: slice) -> Iterator[str]:
        return map(self._names.__getitem__, self._numbers[rows])

    def add(self, name: str, count: int = 1) -> None:
        self._numbers += array("H", [self._number(name)]) * count

    def _number(self, name: str) -> int:
        if name not in self._names:
            self._names.append(name)
        return self._names.index(name)


class SortedRows:
    """One root's rows, in the order of their keys."""

    __slots__ = ("_keys", "rows")

    def __init__(self) -> None:
        self._keys = array("Q")
        self.rows = array("i")

    def get(self, key: int) -> int | None:
        keys = self._keys
        at = bisect_left(keys, key)
        return self.rows[at] if at < len(keys) and keys[at] == key else None

    def has_any(self, keys: list[int]) -> bool:
        if not self._keys or self._precedes(min(keys)):
            return False
        return any(row is not None for row in map(self.get, keys))

    def add(self, key: int, row: int) -> None:
        at = bisect_left(self._keys, key)
        self._keys.insert(at, key)
        self.rows.insert(at, row)

    def add_all(self, keys: list[int], rows: list[int]) -> None:
        ordered = sorted(keys)
        if self._precedes(ordered[0]):
            if ordered != keys:
                rows = list(map(dict(zip(keys, rows, strict=True)).__getitem__, ordered))
            self._keys.fromlist(ordered)
            self.rows.fromlist(rows)
        else:
            for key, row in zip(keys, rows, strict=True):
                self.add(key, row)

    def _precedes(self, key: int) -> bool:
        return not self._keys or self._keys[-1] < key


class Products:
    """The row of each Product ID: a hash table whose entries are chained by number."""

    __slots__ = ("_first", "_highest", "_ids", "_next", "_rows", "_size")

    def __init__(self) -> None:
        self._ids = array("I")
        self._rows = array("i")  # _NONE once removed
        self._next = array("i")
        self._size = 61
        self._first = array("i", [_NONE]) * self._size
        self._highest = 0

    def get(self, product_id: int) -> int | None:
        entry = self._first[product_id % self._size]
        while entry >= 0:
            if self._ids[entry] == product_id and (row := self._rows[entry]) >= 0:
                return row
            entry = self._next[entry]
        return None

    def has_any(self, ids: Sequence[int]) -> bool:
        return min(ids) <= self._highest and any(row is not None for row in map(self.get, ids))

    def values(self) -> list[int]:
        return [row for row in self._rows if row >= 0]

    def set(self, product_id: int, row: int) -> None:
        entry = self._first[product_id % self._size]
        while entry >= 0 and self._ids[entry] != product_id:  # the newest comes first
            entry = self._next[entry]
        if entry >= 0:
            self._rows[entry] = row
        else:
            self.add_all([product_id], [row])

    def remove(self, product_id: int) -> None:
        self.set(product_id, _NONE)

    def add_all(self, ids: Sequence[int], rows: list[int]) -> None:
        """For IDs that have no row."""
        self._ids.extend(ids)
        self._rows.fromlist(rows)
        self._highest = max(self._highest, max(ids))
        if len(self._ids) > self._size:
            # The size is prime to 2, 3 and 5, so that IDs in round steps do not collide.
            self._size = 4 * len(self._ids) // 30 * 30 + 1
            self._first, self._next = array("i", [_NONE]) * self._size, array("i")
        for start in range(len(self._next), len(self._ids), _STRIDE):
            self._link(start, self._ids[start : start + _STRIDE].tolist())

    def _link(self, start: int, ids: list[int]) -> None:
        first, size, count = self._first, self._size, len(ids)
        slot = ids[0] % size
        if slot + count <= size and ids == list(range(ids[0], ids[0] + count)):
            self._next += first[slot : slot + count]  # IDs in a row have slots in a row
            first[slot : slot + count] = array("i", range(start, start + count))
            return
        for entry, product_id in enumerate(ids, start):
            slot = product_id % size
            self._next.append(first[slot])
            first[slot] = entry
