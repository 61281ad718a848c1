"""Writes the quotes and trades of a ToM capture to a recording's folder."""

import os
from pathlib import Path

import attrs

from meiclient.capture.feed_replay import FeedCapture
from meiclient.capture.problems import CaptureError
from meiclient.feeds.subscription import Subscription
from meiclient.feeds.venue import Outlet
from meiclient.model.catalogue import Catalogue
from meiclient.model.config import CloudConfig, ConfigSource, as_config
from meiclient.model.errors import ConfigError
from meiclient.model.events import Event
from meiclient.model.market_data import Sale, TopOfMarket
from meiclient.model.values.symbols import printable
from meiclient.strategy.recording.folders import FolderWriter, firm_side, met_the_book


def convert(path: str | os.PathLike[str], config: ConfigSource, folder: Path) -> None:
    """The lines are merged as they are live, and each row has the exchange's time."""
    clouds, name = _with_tom_alone(config), printable(os.fsdecode(path))
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise CaptureError(f"Cannot read {name}: {error.strerror}.") from None
    with file:
        capture, catalogue = FeedCapture(file, name), Catalogue()
        writer = FolderWriter(folder, ["quotes", "trades"], {})
        outlet = Outlet(capture.now, _Rows(writer).add, lambda kind: kind in (TopOfMarket, Sale))
        for _ in capture.play(Subscription(clouds, catalogue, outlet, offline=True)):
            pass
    for row in range(len(catalogue)):
        writer.series(catalogue.series(row))
    writer.flush()
    if not writer.has_quotes:
        raise CaptureError(
            f"{name} has no quote in a series that it lists. ToM names each series once, before "
            "the open, so a capture must start by then."
        )


def _with_tom_alone(config: ConfigSource) -> list[CloudConfig]:
    clouds = [
        attrs.evolve(cloud, feeds=feeds)
        for cloud in as_config(config).clouds
        if (feeds := tuple(f for f in cloud.feeds if (f.exchange, f.kind) == ("emerald", "tom")))
    ]
    if not clouds:
        raise ConfigError("The config has no ToM feed, whose addresses say what to read.")
    return clouds


class _Rows:
    def __init__(self, writer: FolderWriter) -> None:
        self._writer = writer
        self._time = 0

    def add(self, event: Event) -> None:
        if not isinstance(event, TopOfMarket | Sale):
            return
        if event.time:  # a book that is dropped after a gap has none
            self._time = round(event.time.timestamp() * 1_000_000) * 1000
        if self._time and isinstance(event, TopOfMarket):
            self._writer.quote(self._time, event.series, firm_side(event.bid), firm_side(event.ask))
        elif self._time and isinstance(event, Sale) and met_the_book(event):
            self._writer.trade(self._time, event)
