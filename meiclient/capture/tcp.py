"""Puts one direction of a TCP connection back in order."""

import heapq
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from meiclient.capture.problems import Skip
from meiclient.capture.times import SECOND

#: A hole this old, by the capture's clock, was lost by the capture and will not be filled.
_PATIENCE = 10 * SECOND
#: No repeat is this far behind, so such a segment is ahead, beyond a hole of gigabytes.
_REACH_BACK = 1 << 26
#: What a waiting segment costs beyond its data.
_OVERHEAD = 200


class Piece(NamedTuple):
    """The stream's next bytes, which follow a hole of `missing` bytes."""

    time: int
    missing: int
    data: bytes


class Reassembler:
    """Yields each byte once, in order. A hole is reported and never padded.

    Attributes:
        held: The memory taken by segments that wait behind a hole.
    """

    def __init__(self, sequence: int, skipped: Counter[Skip]) -> None:
        self.held = 0
        self._skipped = skipped
        self._origin = sequence
        self._next = 0  # positions count from the origin, and so do not wrap
        self._unbroken_from = 0
        self._waiting: list[tuple[int, int, bytes]] = []

    def add(self, time: int, sequence: int, data: bytes) -> Iterator[Piece]:
        """Take a segment. An empty one says only that the stream has got this far."""
        ahead = (sequence - self._origin - self._next + _REACH_BACK) % 2**32 - _REACH_BACK
        heapq.heappush(self._waiting, (self._next + ahead, time, data))
        self.held += len(data) + _OVERHEAD
        while self._waiting:
            position, arrived, _ = self._waiting[0]
            if position > self._next and time - arrived < _PATIENCE:
                break
            # Bytes that had to wait for this segment could be read only once it came.
            if piece := self._pop(time if ahead <= 0 and position <= self._next else 0):
                yield piece

    def give_up(self) -> Iterator[Piece]:
        """Stop waiting, and yield what lies behind the holes."""
        while self._waiting:
            if piece := self._pop(0):
                yield piece

    def _pop(self, not_before: int) -> Piece | None:
        position, time, data = heapq.heappop(self._waiting)
        self.held -= len(data) + _OVERHEAD
        missing = max(position - self._next, 0)
        if missing:
            self._skipped[Skip.MISSING] += missing
            self._next = self._unbroken_from = position
        elif old := min(self._next - position, len(data)):
            late = min(max(self._unbroken_from - position, 0), old)
            self._skipped += Counter({Skip.LATE: late, Skip.REPEATED: old - late})
            data = data[old:]
        self._next += len(data)
        return Piece(max(time, not_before), missing, data) if missing or data else None
