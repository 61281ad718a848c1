"""Feeds without a session."""

from __future__ import annotations

from typing import Any, TypeVar, overload

from meiclient.client.feed_link import FeedLink
from meiclient.client.hub import Hub
from meiclient.client.market import Market
from meiclient.client.requests import Request
from meiclient.client.streams import EventStream
from meiclient.model.events import Event
from meiclient.model.feed_state import FeedStatistics
from meiclient.model.listing import Listing
from meiclient.model.read_only import ReadOnly

_E = TypeVar("_E", bound=Event)


class Feeds:
    """What `open_feeds` yields.

    Attributes:
        market: Emerald's books, or MIAX Options' if the config has only its feeds.
        series: That exchange's listing.
    """

    market = ReadOnly[Market]()
    series = ReadOnly[Listing]()

    def __init__(self, hub: Hub, link: FeedLink) -> None:
        self._hub = hub
        self.market = link.market
        self.series = link.market.series

    @overload
    def events(self) -> EventStream[Event]: ...
    @overload
    def events(self, *types: type[_E]) -> EventStream[_E]: ...
    def events(self, *types: type[Event]) -> EventStream[Any]:
        """A new stream, from now on. With no types it has auctions and the feeds' health."""
        with self._hub as engine:
            stream = EventStream(self._hub, types, engine.config.session.stream_capacity)
            self._hub.subscribe(stream)
        return stream

    def statistics(self) -> dict[str, FeedStatistics]:
        """The state and counters of each channel, by name."""
        return self.market.statistics()

    def finished(self) -> Request[None]:
        """Answers when a capture has been read to its end, or the feeds are closed."""
        return Request(self._hub, self._hub.engine.lifecycle.closed)

    def __repr__(self) -> str:
        states = ", ".join(f"{name} {each.state.value}" for name, each in self.statistics().items())
        return f"<Feeds: {states}>"
