"""Saves a live run's ticks, market and parameter changes, as `meiclient run --record` does.

The loop only notes what it saw, and when. A thread words the rows and writes them.
"""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import trio

from meiclient.engine.front.basics import log
from meiclient.model.errors import MeiError
from meiclient.model.events import SeriesUpdated
from meiclient.model.market_data import Sale, TopOfMarket
from meiclient.model.series import Series
from meiclient.strategy.parameters import plain
from meiclient.strategy.recording.folders import FolderWriter, check_empty, met_the_book
from meiclient.strategy.recording.others import Others, Ours
from meiclient.strategy.runner import Runner
from meiclient.strategy.sources import LiveSource, NoSource, Source
from meiclient.strategy.threads import TrioThreads
from meiclient.strategy.ticks import Ticks

_BACKLOG = 500_000  # rows, at about 1 kB each
_PAUSE = 0.1  # seconds between two writes
_TURN = 16  # rows, after which the thread offers the interpreter back to the loop
_GRACE = 10.0  # seconds for which a run that has ended waits for the disk


@contextlib.asynccontextmanager
async def recording_to(folder: Path) -> AsyncIterator[Callable[[Runner], None]]:
    """Yields what to call with the runner. Put it round the run, so that no cancel waits for it.

    A disk that fails or falls behind ends the recording, with a warning, and not the run.

    Raises:
        StorageError: The folder cannot be made, or is not empty.
    """
    await trio.to_thread.run_sync(check_empty, folder, abandon_on_cancel=True)
    recorders: list[_Recorder] = []
    try:
        yield lambda runner: recorders.append(_Recorder(folder, runner))
    finally:
        for recorder in recorders:
            recorder.stop()
            with trio.move_on_after(_GRACE, shield=True) as waiting:
                await trio.to_thread.run_sync(recorder.thread.join, abandon_on_cancel=True)
            if waiting.cancelled_caught:
                log.warning("The disk is stuck, so the recording lacks its last rows.")


class _Recorder:
    def __init__(self, folder: Path, runner: Runner) -> None:
        self._session, self._clock, self._strategy = runner.session, runner.clock, runner.strategy
        self._names = dict.fromkeys(runner.strategy.underlyings)
        self._driver = runner.session._runtime.driver
        mpids = map(runner.session.mpid, runner.session.config.mpids)
        self._quotes = [each.quotes._quotes for each in mpids]
        self._notes: deque[Callable[[FolderWriter], None]] = deque()
        self._stopped = threading.Event()
        self._others = Others()

        session, source = runner.session, runner.strategy.source
        tables: list[str] = []
        self._with_tom = {
            cloud.name
            for cloud in session.config.clouds
            if any((feed.exchange, feed.kind) == ("emerald", "tom") for feed in cloud.feeds)
        } & {session.underlyings[name].cloud for name in self._names}
        self._streams = [session.on_event(self._on_series, SeriesUpdated)]
        if self._with_tom:
            tables += "quotes", "trades"
            self._streams.append(session.on_event(self._on_market, TopOfMarket, Sale))
        self._source = source if type(source) is LiveSource else _Forgiving(source)
        wake = partial(TrioThreads().soon, self._take_ticks)
        self._ticks = Ticks(session, self._source, self._clock, wake)
        if not isinstance(source, NoSource):
            tables.append("ticks")
            self._ticks.listen(self._names)
            self._take_ticks()
        self._began = self._now()
        if not tables:
            log.warning("With no source and no ToM feed, there is no market to record.")
        runner.parameters.listeners.append(self._on_parameters)

        about = {"strategy": type(self._strategy).__name__, "parameters": plain(self._strategy)}
        create = partial(FolderWriter, folder, tables, about)
        self.thread = threading.Thread(
            target=self._write, args=[create], name="record", daemon=True
        )
        self.thread.start()

    def stop(self) -> None:
        self._stopped.set()
        self._ticks.stop()
        for stream in self._streams:
            stream.close()

    # On the loop.

    def _now(self) -> int:
        """One clock for every table, which is the strategy's."""
        return round(self._clock.now.timestamp() * 1_000_000) * 1000

    def _note(self, write: Callable[..., None], *arguments: object) -> None:
        if self._stopped.is_set():
            self.stop()  # the thread has failed
        elif len(self._notes) < _BACKLOG:
            self._notes.append(partial(write, self._now(), *arguments))
        else:
            log.warning("The recording has stopped, since it is %d rows behind.", _BACKLOG)
            self.stop()

    def _take_ticks(self) -> None:
        ticks, source = self._ticks, self._source
        ticks.read_pushed()
        while ticks.changed:
            name, _ = ticks.changed.popitem(last=False)
            self._note(_write_tick, name, source.spot(name), source.volatility(name))
        ticks.rest()

    def _on_market(self, event: TopOfMarket | Sale) -> None:
        if event.series.underlying not in self._names:
            return
        if isinstance(event, TopOfMarket):
            self._note(self._write_quote, event, self._ours(event.series))
        elif met_the_book(event):
            self._note(self._write_trade, event)

    def _on_series(self, event: SeriesUpdated) -> None:
        if event.series.underlying in self._names:
            self._note(lambda _, writer: writer.series(event.series))

    def _on_parameters(self, changed: dict[str, Any]) -> None:
        values = {name: value for name, value in plain(self._strategy).items() if name in changed}
        self._note(lambda time, writer: writer.parameters(time, values))

    def _ours(self, series: Series) -> Ours:
        with self._driver.lock:
            row = self._driver.catalogue.row_of(series)
            return [quotes.shown(row) for quotes in self._quotes]

    # On the thread.

    def _write(self, create: Callable[[], FolderWriter]) -> None:
        try:
            writer, last = create(), False
            for _ in self._write_opening(writer):
                self._write_notes(writer)
            while not last:
                last = self._stopped.wait(_PAUSE)
                self._write_notes(writer)
                writer.flush()
        except MeiError as error:
            log.warning("The recording has stopped. %s", error)
        finally:
            self._stopped.set()
            self._notes.clear()

    def _write_notes(self, writer: FolderWriter) -> None:
        for number in range(len(self._notes)):
            self._notes.popleft()(writer)
            if not number % _TURN:
                time.sleep(0)

    def _write_opening(self, writer: FolderWriter) -> Iterator[None]:
        """Every series, and its market as it stands, which is as of the last note written."""
        listing = self._session.series
        for name in self._names:
            has_tom = self._session.underlyings[name].cloud in self._with_tom
            for root in listing.roots(name):
                for number, series in enumerate(listing.chain(name, root=root)):
                    if not number % _TURN:
                        time.sleep(0)
                        yield
                    writer.series(series)
                    if has_tom and not self._others.has_seen(series):
                        top = self._session.market.top(series)
                        self._write_quote(self._began, top, self._ours(series), writer)

    def _write_quote(self, time: int, top: TopOfMarket, ours: Ours, writer: FolderWriter) -> None:
        writer.quote(time, top.series, *self._others.best(top, ours))

    def _write_trade(self, time: int, sale: Sale, writer: FolderWriter) -> None:
        writer.trade(time, sale)


def _write_tick(time: int, name: str, spot: float, volatility: float, writer: FolderWriter) -> None:
    writer.tick(time, name, spot, volatility)


class _Forgiving:
    """A source may fail for what the strategy never asks it, and that must not end the run."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.add_tick_listener = getattr(source, "add_tick_listener", None)

    def spot(self, underlying: str) -> float:
        return _or_nan(self._source.spot, underlying)

    def volatility(self, underlying: str) -> float:
        return _or_nan(self._source.volatility, underlying)


def _or_nan(read: Callable[[str], float], underlying: str) -> float:
    try:
        return float(read(underlying))
    except Exception:
        return math.nan
