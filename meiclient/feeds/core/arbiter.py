# cython: language_level=3, annotation_typing=False, infer_types=True
"""One session's messages, each once and in order, from runs that come in any order."""

import heapq
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from meiclient.feeds.core import runs

#: Takes a run, the offset in it to start at, when it arrived, and whether it was retransmitted.
Deliver = Callable[[bytes, int, int, bool], None]

_OVERHEAD = 256  # the memory that holding a run takes, beyond its bytes
_MAX_HOLES = 4096
_STEP = 64  # held runs delivered in one call, so that a full buffer does not stall the loop


class Hole(NamedTuple):
    """Messages up to `last` that had not come at `noticed`, although they had been sent."""

    last: int
    noticed: int


class Arbiter:
    """Delivers what is next, and holds what is beyond a gap in a bounded buffer.

    Attributes:
        next: The sequence of the next message to deliver.
        highest: The highest sequence known to have been sent.
        heard: When a line last brought something new, or showed that there was nothing.
        holes: Oldest first. Whatever is missing is in one.
    """

    def __init__(self, deliver: Deliver, capacity: int, now: int) -> None:
        self._deliver = deliver
        self._capacity = capacity
        self.delivered = self.dropped = 0
        self.restart(0, now)

    def restart(self, session: int, now: int) -> None:
        self.session = session
        self.heard = now
        self.next = 1
        self.highest = 0
        self.holes: deque[Hole] = deque()
        self.held_bytes = 0
        self._held: dict[int, tuple[int, bytes, int]] = {}
        self._firsts: list[int] = []  # a heap of the keys of `_held`

    def accept(self, first: int, last: int, run: bytes, now: int, recovered: bool) -> bool:
        """Take a run of messages. False if it is a repeat."""
        if last < self.next:
            return False
        if first > self.next:
            self.expect(first - 1, now)
            self.highest = max(self.highest, last)
            return self._hold(first, last, run, now)
        self._release(first, last, run, now, recovered)
        if self.holes or self._firsts:
            self.drain()
        return True

    @property
    def ready(self) -> bool:
        """Whether `drain` has more to deliver."""
        return bool(self._firsts) and self._firsts[0] <= self.next

    def drain(self) -> None:
        """Deliver some of the held runs that no longer have a gap before them."""
        for _ in range(_STEP):
            if not self.ready:
                break
            first, last, run, arrived = self._pop()
            if last >= self.next:
                self._release(first, last, run, arrived, False)
        while self.holes and self.holes[0].last < self.next:
            self.holes.popleft()

    def expect(self, last: int, now: int) -> None:
        """Learn that everything up to a sequence has been sent."""
        if last > self.highest:
            self.highest = last
            if len(self.holes) == _MAX_HOLES:
                now = self.holes.pop().noticed
            self.holes.append(Hole(last, now))

    def missing(self, noticed_by: int) -> range:
        """One range that covers every hole noticed by a time."""
        for hole in reversed(self.holes):
            if hole.noticed <= noticed_by:
                return range(self.next, hole.last + 1)
        return range(0)

    def first_gap(self) -> range:
        """What is missing before the first held run, in the oldest hole."""
        end = self.holes[0].last + 1
        return range(self.next, min(end, self._firsts[0]) if self._firsts else end)

    def pause(self) -> None:
        """Hold everything until `skip_to`. There must be a hole."""
        self.next = 0  # which no message has

    def skip_to(self, sequence: int) -> None:
        """Stop waiting for everything before a sequence."""
        self.next = max(self.next, sequence)
        self.highest = max(self.highest, self.next - 1)
        self.drain()

    def disbelieve(self, last: int) -> None:
        """Forget every claim that anything after `last` has been sent."""
        for first in [first for first in self._held if first > last]:
            self.held_bytes -= len(self._held.pop(first)[1]) + _OVERHEAD
        self._firsts = sorted(self._held)
        self.highest = max([self.next - 1, last] + [held[0] for held in self._held.values()])
        holes = [Hole(min(hole.last, last), hole.noticed) for hole in self.holes]
        self.holes = deque([hole for hole in holes if hole.last >= self.next])

    def _release(self, first: int, last: int, run: bytes, arrived: int, recovered: bool) -> None:
        start = 0 if first == self.next else runs.skip(run, 0, self.next - first)
        self.delivered += last + 1 - self.next
        self.next = last + 1
        if last > self.highest:
            self.highest = last
        self._deliver(run, start, arrived, recovered)

    def _hold(self, first: int, last: int, run: bytes, now: int) -> bool:
        held = self._held.get(first)
        if held is None:
            heapq.heappush(self._firsts, first)
            self.held_bytes += _OVERHEAD
        elif held[0] >= last:
            return False
        else:  # the lines need not cut the same messages into the same datagrams
            self.held_bytes -= len(held[1])
        self._held[first] = (last, run, now)
        self.held_bytes += len(run)
        if self.ready:
            self.drain()
        while self.held_bytes > self._capacity and not self.ready:
            self._drop_oldest()
        return True

    def _drop_oldest(self) -> None:
        """Widen the oldest hole, so that one request still covers all that is missing."""
        first, last, _, _ = self._pop()
        self.dropped += last + 1 - first
        oldest = self.holes.popleft()
        while self.holes and self.holes[0].last <= last:
            self.holes.popleft()
        self.holes.appendleft(Hole(max(last, oldest.last), oldest.noticed))

    def _pop(self) -> tuple[int, int, bytes, int]:
        first = heapq.heappop(self._firsts)
        last, run, arrived = self._held.pop(first)
        self.held_bytes -= len(run) + _OVERHEAD
        return first, last, run, arrived
