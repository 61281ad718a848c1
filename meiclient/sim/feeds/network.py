"""The way from the exchange to a subscriber, which can lose, repeat, delay and reorder."""

import heapq
import itertools
import random
from typing import NamedTuple

from meiclient.model.feed_config import FeedKind
from meiclient.sim.feeds.settings import FeedSettings

LINES = ("A", "B")
_MS = 1_000_000


class Datagram(NamedTuple):
    kind: FeedKind
    line: str
    data: bytes


class Network:
    """Attributes may be changed at any time.

    Attributes:
        settings: The chances of each mishap.
        cut: The lines that lose everything.
        lines: Those that anyone listens to.
    """

    def __init__(self, settings: FeedSettings, name: str) -> None:
        self.settings = settings
        self.cut: set[str] = set()
        self.lines: tuple[str, ...] = LINES
        self._random = random.Random(f"{settings.seed}/{name}")
        self._in_transit: list[tuple[int, int, Datagram]] = []
        self._order = itertools.count()

    def send(self, kind: FeedKind, data: bytes, now: int) -> None:
        settings, draw = self.settings, self._random.random
        for line in self.lines:
            if line in self.cut or draw() < settings.loss:
                continue
            for _ in range(2 if draw() < settings.repeat else 1):
                due = now + settings.delay_ms * _MS
                if draw() < settings.reorder:
                    due += round(draw() * settings.reorder_ms * _MS)
                datagram = Datagram(kind, line, data)
                heapq.heappush(self._in_transit, (due, next(self._order), datagram))

    def arrivals(self, now: int) -> list[Datagram]:
        arrived = []
        while self._in_transit and self._in_transit[0][0] <= now:
            arrived.append(heapq.heappop(self._in_transit)[2])
        return arrived

    def next_deadline(self) -> int | None:
        return self._in_transit[0][0] if self._in_transit else None
