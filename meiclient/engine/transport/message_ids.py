"""Client Message IDs, which must not repeat on a cloud in a day (MEI 4.1.1)."""

from meiclient.engine.base.context import Context
from meiclient.engine.base.futures import Future
from meiclient.engine.core.records import MessageIdCounter
from meiclient.model.values.times import MS, SECOND

_FIRST_BLOCK = 1 << 10  # small, because most processes that start are a person cancelling
_PATIENCE = 500 * MS
_DAY = 86_400 * SECOND


class MessageIds:
    """Keeps one cloud's counter supplied, ahead of need, in blocks that grow with use.

    The top 1/64 of the configured range is spare. It serves what takes liquidity away when the
    store fails or is slow. Having no store to agree through, a process enters it by the time of
    day.
    """

    def __init__(self, context: Context, cloud: str) -> None:
        first, last = context.config.message_ids
        everything = range(first, last + 1)
        spare = len(everything) // 64
        self._context = context
        self._cloud = cloud
        self._range = everything[:-spare]
        self._floor = first  # all below it have been reserved, or seen in a replay
        self._block = self._first_block = min(_FIRST_BLOCK, spare)
        self._largest_block = min(1 << 20, spare)
        self._margin = self._block // 4
        self._burst = 0  # as many as one call may need at once, with no time to ask the store
        self._reserving: Future[range] | None = None
        self.counter = MessageIdCounter(
            everything[-spare:], context.timers.wall() % _DAY * spare // _DAY
        )
        self.counter.margin = self._margin
        self.take = self.counter.take
        self.failure: str | None = None  # while set, an ID is no good for new liquidity

    @property
    def is_exhausted(self) -> bool:
        """Whether what is left is needed for cancels."""
        return self.counter.left() <= self._margin // 2

    @property
    def is_reserving(self) -> bool:
        return self._reserving is not None

    def keep_ahead(self, count: int) -> None:
        """Keep this many more in reserve from now on."""
        count = min(count, len(self._range) // 8 - self._burst)
        self._burst += count
        self.counter.low_water += count if self.counter.low_water else 0

    def top_up(self) -> None:
        if self.counter.left() < self.counter.low_water:
            self.reserve()

    def retry(self) -> None:
        if self.failure:
            self.reserve()

    def reserve(self) -> Future[range]:
        if self._reserving is not None:
            return self._reserving
        context, cloud, count = self._context, self._cloud, self._block + 2 * self._burst
        within = range(self._floor, self._range.stop)
        self.counter.low_water = 0
        future = context.storage.ask_shared(lambda s: s.reserve_ids(cloud, count, within), "ids")
        if not future.done:
            self._reserving = future
            self._time_out(future)
        future.then(lambda: self._reserved(future))
        return future

    def _time_out(self, future: Future[range]) -> None:
        """Quotes wait for IDs, but not for long, since the prices that they replace still rest."""

        def check() -> None:
            if not future.done and self.counter.left() <= self._margin:
                store = "The store" if self._context.storage.is_shared else "state_dir"
                self._set_failure(f"{store} is not answering, so no more IDs can be reserved.")
            elif not future.done:
                self._time_out(future)

        self._context.timers.after(_PATIENCE, check)

    def _reserved(self, future: Future[range]) -> None:
        counter, self._reserving = self.counter, None
        self._context.work.dirty = self._context.work.changed = True
        if future.error is None:
            self._add(range(max(future.value.start, self._floor), future.value.stop))
            counter.low_water = self._margin + self._burst + self._block // 2
            if self._context.storage.is_shared:  # a firm's server may give fewer than were asked
                self._block = min(self._block, max(len(future.value), self._first_block))
                counter.low_water = min(
                    counter.low_water, self._margin + len(future.value) * 3 // 4
                )
            self._block = min(4 * self._block, self._largest_block)
            self._set_failure(None)
        elif counter.left() > self._margin:
            counter.low_water = self._margin + 1  # the last chance to try again
        else:
            self._set_failure(str(future.error))

    def _add(self, ids: range) -> None:
        counter = self.counter
        if ids:
            self._floor = ids.stop
            if counter.following < counter.following_stop:
                counter.next, counter.stop = counter.following, counter.following_stop
            counter.following, counter.following_stop = ids.start, ids.stop
            if counter.stop == ids.start:
                counter.stop, counter.following = ids.stop, ids.stop

    def _set_failure(self, failure: str | None) -> None:
        if failure != self.failure:
            # With a failure, queued quotes must go on to be refused.
            self.failure, self.counter.margin = failure, -1 if failure else self._margin
            self._context.work.invalidate_permissions()

    def seen(self, message_id: int) -> None:
        """Stay above an ID from the replay at start-up, in case the store has forgotten it.

        It is not for live traffic, where a higher ID is only another process's later block.
        """
        counter = self.counter
        if message_id >= counter.next and message_id in self._range:
            self._floor = max(self._floor, message_id + 1)
            counter.next = min(message_id + 1, counter.stop)
            counter.following = min(max(counter.following, message_id + 1), counter.following_stop)
            self._block = self._first_block  # blocks grow with use, and those skipped had none
