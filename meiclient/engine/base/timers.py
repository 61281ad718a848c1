"""Time, as the engine sees it. The host supplies the clocks and runs the timers."""

import heapq
import itertools
from collections.abc import Callable

from meiclient.model.values.times import SECOND

NEVER = 1 << 62
_ROUNDING = SECOND // 20
_STALL = SECOND // 2  # with a heartbeat due, this is most of the exchange's patience


class Timers:
    """`now` is monotonic and drives every timer. `wall` only stamps messages. Both are in ns."""

    def __init__(self, now: Callable[[], int], wall: Callable[[], int]) -> None:
        self.now = now
        self.wall = wall
        # Numbers happenings in order, which a virtual clock that stands still could not.
        self.next_event = itertools.count(1).__next__
        self.deadline = NEVER
        self.worst_stall = 0.0
        self.stalled = False  # the timers now running are late, so silence proves nothing
        self._heap: list[tuple[int, int, Callable[[], object]]] = []

    def at(self, time: int, callback: Callable[[], object]) -> None:
        """There is no cancelling: a callback checks whether it is still needed."""
        heapq.heappush(self._heap, (time, self.next_event(), callback))
        self.deadline = self._heap[0][0]

    def after(self, delay: int, callback: Callable[[], object]) -> None:
        self.at(self.now() + delay, callback)

    def timeout(self, time: int, callback: Callable[[], object]) -> None:
        """At this time or a little later, so that thousands share a few turns of the loop."""
        self.at(time + -time % _ROUNDING, callback)

    def prune(self, is_dead: Callable[[object], bool]) -> int:
        """Forget the callbacks that would do nothing. Returns how many are left."""
        self._heap = [each for each in self._heap if not is_dead(each[2])]
        heapq.heapify(self._heap)
        self.deadline = self._heap[0][0] if self._heap else NEVER
        return len(self._heap)

    def run(self) -> float:
        """Run those that are due. Returns how many seconds late the first was."""
        now = self.now()
        late = max(0, now - self.deadline)
        self.stalled = late >= _STALL
        self.worst_stall = max(self.worst_stall, late / SECOND)
        while self.deadline <= now:
            callback = heapq.heappop(self._heap)[2]
            self.deadline = self._heap[0][0] if self._heap else NEVER
            callback()
        return late / SECOND
