"""The feeds, and all that sets one apart from another but for its messages."""

import importlib
from types import ModuleType
from typing import Literal, NamedTuple

from meiclient.wire.codes import RefreshKind

FeedKind = Literal["ais", "mor", "tom", "ctom"]


class FeedSpec(NamedTuple):
    """One kind of feed.

    Attributes:
        refreshes: What its retransmission line can refresh, in the order to ask for it.
        replayed: No refresh has its books, so a late start must replay the day.
        ticks: It is nearly all prices that replace each other, so a long gap is best refreshed.
        rank: Of a cloud's feeds that define complex strategies, the lowest says which are active.
    """

    kind: FeedKind
    refreshes: tuple[RefreshKind, ...]
    replayed: bool = False
    ticks: bool = False
    rank: int | None = None

    @property
    def version(self) -> str:
        """What it calls itself in a System State, and so the best guess at its name in a login."""
        return f"{self.kind.upper()}1.0"

    @property
    def codec(self) -> ModuleType:
        """The module with its `MESSAGES` and `decode`, which reading a config should not load."""
        return importlib.import_module(f"meiclient.wire.{self.kind}")


_SIMPLE = (RefreshKind.SYSTEM_STATE, RefreshKind.SERIES, RefreshKind.UNDERLYING_STATUS)
_COMPLEX = (*_SIMPLE, RefreshKind.COMPLEX_STRATEGIES)

FEEDS: dict[FeedKind, FeedSpec] = {
    spec.kind: spec
    for spec in (
        FeedSpec("ais", _COMPLEX, rank=1),
        FeedSpec("mor", _COMPLEX, rank=3, replayed=True),
        FeedSpec("tom", (*_SIMPLE, RefreshKind.TOP_OF_MARKET), ticks=True),
        FeedSpec("ctom", (*_COMPLEX, RefreshKind.COMPLEX_TOP_OF_MARKET), rank=2, ticks=True),
    )
}
