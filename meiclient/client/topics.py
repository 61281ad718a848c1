"""Gets each event to the streams that want it, at a cost that does not grow with their number.

Streams of the same types share a topic. An event is put on the topic once, and each stream copies
what is new when it is next read, or when the topic is full. The lock is held throughout.
"""

from __future__ import annotations

import itertools
import weakref
from operator import attrgetter
from typing import Protocol

from meiclient.model.events import Event, MarketData, SeriesUpdated

Kinds = tuple[type[Event], ...]

_FULL = 256  # events


class Stream(Protocol):
    _number: int  # its place in the order of opening, which is the order of waking

    def _catch_up(self) -> None: ...
    def _wake(self) -> None: ...
    def end(self) -> None: ...


class Topic:
    """The latest events of some types.

    Attributes:
        start: How many came before those, all of which every stream has copied.
        has_market_data: Whether there may be any among them.
        waiting: The streams to wake at the next event.
    """

    def __init__(self) -> None:
        self.events: list[Event] = []
        self.start = 0
        self.has_market_data = False
        self.waiting: set[Stream] = set()
        # Held weakly, so that one which is dropped costs nothing.
        self.streams: weakref.WeakValueDictionary[int, Stream] = weakref.WeakValueDictionary()

    def hand_out(self) -> None:
        for stream in list(self.streams.values()):
            stream._catch_up()
        self.start += len(self.events)
        self.events.clear()
        self.has_market_data = False


class Topics:
    def __init__(self) -> None:
        self._by_types: dict[Kinds, Topic] = {}
        self._by_kind: dict[tuple[type[Event], bool], list[Topic]] = {}  # made when asked for
        self._numbers = itertools.count()

    def join(self, stream: Stream, types: Kinds) -> Topic:
        """With no types, it is for all but market data and the opening list of series."""
        if types not in self._by_types:
            self._by_types = {key: each for key, each in self._by_types.items() if each.streams}
            self._by_types[types] = Topic()
            self._by_kind.clear()
        topic, stream._number = self._by_types[types], next(self._numbers)
        topic.streams[stream._number] = stream
        return topic

    def emit(self, event: Event) -> None:
        kind, is_market_data = type(event), isinstance(event, MarketData)
        woken: list[Stream] = []
        for topic in self._taking(kind, must_be_named(event)):
            topic.events.append(event)
            topic.has_market_data |= is_market_data
            if topic.waiting:
                woken += topic.waiting
            if len(topic.events) >= _FULL:
                topic.hand_out()
        if len(woken) > 1:
            woken.sort(key=_in_order)
        for stream in woken:
            stream._wake()

    def wants(self, kind: type[Event]) -> bool:
        """Whether any stream has asked for this type by name."""
        return _any_stream(self._taking(kind, True))

    def is_heard(self, kind: type[Event]) -> bool:
        """Whether any stream would take it."""
        return _any_stream(self._taking(kind, issubclass(kind, MarketData)))

    def end(self) -> None:
        streams = [each for topic in self._by_types.values() for each in topic.streams.values()]
        for stream in sorted(streams, key=_in_order):
            stream.end()

    def _taking(self, kind: type[Event], by_name: bool) -> list[Topic]:
        topics = self._by_kind.get((kind, by_name))
        if topics is None:
            topics = self._by_kind[kind, by_name] = [
                topic
                for types, topic in self._by_types.items()
                if (issubclass(kind, types) if types else not by_name)
            ]
        return topics


def must_be_named(event: Event) -> bool:
    """Whether a stream with no types leaves it out."""
    return isinstance(event, MarketData) or (isinstance(event, SeriesUpdated) and event.replayed)


_in_order, _streams = attrgetter("_number"), attrgetter("streams")


def _any_stream(topics: list[Topic]) -> bool:
    return any(map(_streams, topics))
