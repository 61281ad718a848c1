"""Feeds without a session."""

from __future__ import annotations

from typing import Any, TypeVar, overload

from meiclient.client.requests import Request
from meiclient.client.runtime import Runtime
from meiclient.client.streams import EventStream
from meiclient.client.views.market import Market
from meiclient.model.events import Event
from meiclient.model.feed_state import FeedStatistics
from meiclient.model.listing import Listing
from meiclient.model.values.read_only import ReadOnly

_E = TypeVar("_E", bound=Event)


class Feeds:
    """What `open_feeds` yields.

    Attributes:
        market: Emerald's books, or MIAX Options' if the config has only its feeds.
        series: That exchange's listing.
    """

    market = ReadOnly[Market]()
    series = ReadOnly[Listing]()

    def __init__(self, runtime: Runtime, market: Market) -> None:
        self._runtime = runtime
        self.market = market
        self.series = market.series

    @overload
    def events(self) -> EventStream[Event]: ...
    @overload
    def events(self, *types: type[_E]) -> EventStream[_E]: ...
    def events(self, *types: type[Event]) -> EventStream[Any]:
        """A new stream, from now on. With no types it has auctions and the feeds' health.

        Raises:
            InvalidArgument: A type is not an event class.
        """
        with self._runtime as driver:
            return EventStream(self._runtime, types, driver.config.session.stream_capacity)

    def statistics(self) -> dict[str, FeedStatistics]:
        """The state and counters of each channel, by name."""
        return self.market.statistics()

    def finished(self) -> Request[None]:
        """Answers when a capture has been read to its end, or the feeds are closed."""
        return Request(self._runtime, self._runtime.driver.lifecycle.closed)

    def __repr__(self) -> str:
        states = ", ".join(f"{name} {each.state.value}" for name, each in self.statistics().items())
        return f"<Feeds: {states}>"
