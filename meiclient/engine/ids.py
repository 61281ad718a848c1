"""Client Message IDs, which must not repeat on a cloud in a day (MEI 4.1.1)."""

from collections.abc import Callable

from meiclient.engine.store import Store
from meiclient.model.errors import StorageError
from meiclient.model.values.times import SECOND

_FIRST_BLOCK = 1 << 10  # small, because most processes that start are a person cancelling
_DAY = 86_400 * SECOND


class MessageIds:
    """One cloud's IDs, reserved from the store in blocks that grow with use.

    The top 1/64 of the configured range is spare. It serves what takes liquidity away when the
    store fails. Having no store to agree through, a process enters it by the time of day.
    """

    def __init__(
        self,
        cloud: str,
        ends: tuple[int, ...],
        store: Store,
        wall: int,
        changed: Callable[[], None],
    ) -> None:
        everything = range(ends[0], ends[1] + 1)
        spare = len(everything) // 64
        self._cloud = cloud
        self._store = store
        self._changed = changed
        self._range = everything[:-spare]
        self._spare = everything[-spare:]
        self._spares_used = wall % _DAY * spare // _DAY
        self._block = self._first_block = min(_FIRST_BLOCK, spare)
        self._margin = self._block // 2
        self._largest_block = min(1 << 20, spare)
        self._next = self._stop = self._range.start
        self._offered = False
        self.failure: str | None = None  # while set, an ID is no good for new liquidity

    def take(self) -> int:
        if self._stop - self._next <= self._margin and not self.failure:
            self.reserve()
        return self.take_now()

    def offer(self, most: int) -> tuple[int, int]:
        """The first of some consecutive IDs, and how many. Call `used` before taking others."""
        self._offered = self._stop - self._next > self._margin + most
        return (self._next, most) if self._offered else (self.take(), 1)

    def used(self, count: int) -> None:
        if self._offered:
            self._next += count

    def top_up(self) -> None:
        """Keep enough in hand that cancels need not wait for the disk. Also retries a failure."""
        if self.failure or self._stop - self._next < self._margin:
            self.reserve()

    def take_now(self) -> int:
        """For a cancel. It waits for the disk only when hundreds before it have not."""
        if self._next >= self._stop and not self.failure:
            self.reserve()
        if self._next < self._stop:
            self._next += 1
            return self._next - 1
        self._spares_used += 1
        return self._spare[self._spares_used % len(self._spare)]

    def reserve(self) -> None:
        before = self.failure
        try:
            ids = self._store.reserve_ids(
                self._cloud, self._block, range(max(self._next, self._stop), self._range.stop)
            )
        except StorageError as error:
            self.failure = str(error)
        else:
            self.failure = None
            self._next = self._next if ids.start == self._stop else ids.start
            self._stop = ids.stop
            self._block = min(4 * self._block, self._largest_block)
        if self.failure != before:
            self._changed()

    def seen(self, message_id: int) -> None:
        """Stay above an ID from the replay at start-up, in case the store has forgotten it.

        It is not for live traffic, where a higher ID is only another process's later block.
        """
        if message_id >= self._next and message_id in self._range:
            self._next = message_id + 1
            # Blocks grow with use, and what was skipped was not used.
            self._block = self._first_block
