"""Which instruments' tops of market have yet to go out as events."""

from collections.abc import Hashable, Iterable
from itertools import chain, islice
from typing import Generic, TypeVar

_K = TypeVar("_K", bound=Hashable)

_STEP = 1000  # events in one call, so that a whole listing does not stall the loop


class PendingTops(Generic[_K]):
    """What went out as stale goes out again, or a quiet instrument would stay so for its reader.

    Attributes:
        later: What did not fit in the last call.
        sent_stale: What goes out again once the channel is live.
    """

    def __init__(self) -> None:
        self.later: dict[_K, None] = {}
        self.sent_stale: dict[_K, None] = {}

    def take(self, changed: Iterable[_K], *, stale: bool) -> list[_K]:
        """Those to send now. What has just changed goes first."""
        fresh = dict.fromkeys(changed)
        if not stale and self.sent_stale:
            self.later |= self.sent_stale
            self.sent_stale = {}
        due = list(islice(chain(fresh, (key for key in self.later if key not in fresh)), _STEP))
        self.later |= fresh
        for key in due:
            del self.later[key]
        if stale:
            self.sent_stale |= dict.fromkeys(due)
        return due

    def clear(self) -> None:
        self.later, self.sent_stale = {}, {}
