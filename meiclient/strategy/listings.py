"""Tells a strategy which underlyings have had series listed or changed."""

from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from meiclient.engine.front.driver import Driver
from meiclient.model import events
from meiclient.model.chain import take
from meiclient.strategy.clock import Clock

_PAUSE = 0.005  # seconds: for a burst of updates to gather, and between two calls of the hook


class Listings:
    def __init__(
        self,
        driver: Driver,
        clock: Clock,
        underlyings: Collection[str],
        on_listing: Callable[[str], object],
    ) -> None:
        self._catalogue = driver.catalogue
        self._clock = clock
        self._underlyings = underlyings
        self._on_listing = on_listing
        self._changed: dict[str, None] = {}
        self._active = bytearray(self._catalogue.active)  # as the strategy has been told

    def on_event(self, event: events.Event) -> None:
        if isinstance(event, events.SeriesUpdated):
            self._active.extend(bytes(len(self._catalogue.active) - len(self._active)))
            self._active[self._catalogue.row_of(event.series)] = event.active
            self._note(event.series.underlying)
        elif isinstance(event, events.Connected):
            self._catch_up()

    def _catch_up(self) -> None:
        """What was listed during an outage is replayed, and that makes no event."""
        catalogue = self._catalogue
        with catalogue.lock:
            before, self._active = np.array(self._active), bytearray(catalogue.active)
            now = np.array(self._active)
            rows = np.flatnonzero(now != np.pad(before, (0, len(now) - len(before))))
            groups = np.unique(take(catalogue.group, rows))
        for group in groups.tolist():
            self._note(catalogue.underlyings[group])

    def _note(self, name: str) -> None:
        if name in self._underlyings and name not in self._changed:
            self._changed[name] = None
            self._clock.after(_PAUSE * len(self._changed), partial(self._tell, name))

    def _tell(self, name: str) -> None:
        del self._changed[name]
        self._on_listing(name)
