"""Plays a recording's rows, each at its time: to the exchange, and to the strategy's source."""

from __future__ import annotations

import bisect
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from meiclient.engine.front.basics import NEVER
from meiclient.sim.exchange.crowd.stock import FORESIGHT, STEP
from meiclient.sim.exchange.replays import FollowingExchange, RecordedExchange
from meiclient.sim.exchange.state.book import Book
from meiclient.strategy.recording.recording import Recording
from meiclient.strategy.recording.rows import ROW, Kind, Rows, as_bytes, merged, picked, shifted
from meiclient.strategy.recording.survey import Survey
from meiclient.strategy.sources import Listener

_FORECAST, _SPOT, _TRADE, _QUOTE, _TICK = map(int, Kind)  # enum look-ups are slow
_NEXT_BATCH = max(Kind) + 1
_MOST_TRADES = 100  # that are kept of a series that is not playing, between two of its quotes
_FEW = 50  # rows, which are quicker to insert than to sort in

#: A time, a kind, a place in its batch, a key and the values.
_Row = tuple[int, int, int, int, Sequence[float]]
#: A time, an underlying, its price and its volatility.
_Tick = tuple[Any, ...]
_NO_TICK: _Tick = (NEVER, "", math.nan, math.nan)


class _Latest(dict[str, float]):
    """A value for each underlying, in any case. Where it has none, it notes that, and gives NaN."""

    def __init__(self, values: Mapping[str, float]) -> None:
        super().__init__(values)
        self.lacked: dict[str, None] = {}

    def __missing__(self, underlying: str) -> float:
        if (name := underlying.upper()) not in self:
            self.lacked[name] = None
        return self.get(name, math.nan)


class RecordedSource:
    """Each underlying's last tick. A price stands until the next, however long that is."""

    def __init__(self, volatilities: dict[str, float]) -> None:
        self._spots, self._volatilities = _Latest({}), _Latest(volatilities)
        self.spot, self.volatility = self._spots.__getitem__, self._volatilities.__getitem__
        self._listeners: tuple[Listener, ...] = ()

    def add_tick_listener(self, listener: Listener) -> Callable[[], None]:
        def stop() -> None:
            self._listeners = tuple(each for each in self._listeners if each is not listener)

        self._listeners += (listener,)
        return stop

    def never_had(self, what: Literal["price", "volatility"]) -> list[str]:
        """The underlyings that it was asked about in vain."""
        values = self._spots if what == "price" else self._volatilities
        return [name for name in values.lacked if name not in values]


class Replay:
    """The host calls `step` when it is `due`. A tick reaches the source `delay` late."""

    def __init__(self, recording: Recording, survey: Survey, delay: int) -> None:
        self.source = RecordedSource({})
        self.due = 0
        self.now: Callable[[], int] = lambda: 0
        self._start = survey.start
        self._underlyings: list[str] = list(survey.names.underlyings.keys)
        self._batch = np.zeros(0, ROW)
        self._pending: list[_Row] = [(0, _NEXT_BATCH, 0, 0, ())]  # the last is the next
        # What reaches the source is kept apart from those, which makes a tick much cheaper.
        self._names = np.array(self._underlyings, object)
        self._ticks: Iterator[_Tick] = iter(())
        self._tick, self._ticks_end = _NO_TICK, 0
        tables = shifted(recording._rows("ticks", survey), self._leads() | {Kind.TICK: delay})
        tables += (recording._rows(table, survey) for table in ("trades", "quotes"))
        self._batches = merged(tables)

    def show_all(self) -> None:
        """The firm may see the market from now on, so leave nothing out."""
        raise NotImplementedError

    def step(self) -> bool:
        """Play one row. Says whether the exchange may have something to do."""
        time, name, spot, volatility = self._tick
        if time < self._ticks_end:
            # `due` is set first, since a hook that takes time plays on.
            self._tick = following = next(self._ticks, _NO_TICK)
            due = self._pending[-1][0]
            self.due = following[0] if following[0] < due else due
            source = self.source  # which is updated in place, since this runs at every tick
            source._spots[name] = spot
            if volatility > 0:
                source._volatilities[name] = volatility
            for listener in source._listeners:
                listener(name)
            return False
        time, kind, _, key, values = self._pending.pop()
        if kind == _NEXT_BATCH:
            self._take_batch()
        self._plan()
        return kind != _NEXT_BATCH and self._play(time, kind, key, values)

    def _plan(self) -> None:
        time, kind = self._pending[-1][:2] if self._pending else (NEVER, 0)
        self.due, self._ticks_end = min(time, self._tick[0]), time + (kind > _TICK)

    def _take_batch(self) -> None:
        if (batch := next(self._batches, None)) is not None:
            batch["time"] -= self._start
            self._batch = batch
            self._pending.append((int(batch["time"][-1]), _NEXT_BATCH, 0, 0, ()))
            self._pending += self._unpack(self._wanted()[::-1])
            ticks = np.flatnonzero(batch["kind"] == _TICK)
            names, values = self._names[batch["key"][ticks]], batch["values"][ticks, :2].T
            self._ticks = zip(
                batch["time"][ticks].tolist(), names.tolist(), *values.tolist(), strict=True
            )
            self._tick = next(self._ticks, _NO_TICK)

    def _play_too(self, places: np.ndarray) -> None:
        """Rows of this batch that were not wanted at first, and are still to come."""
        if len(places) > _FEW:
            self._pending += self._unpack(places[::-1])
            self._pending.sort(reverse=True)
        else:
            for row in self._unpack(places):
                bisect.insort(self._pending, row, key=lambda row: (-row[0], -row[1], -row[2]))
        self._plan()

    def _unpack(self, places: np.ndarray) -> Iterator[_Row]:
        rows = self._batch.take(places)
        time, kind, key = (rows[name].tolist() for name in ("time", "kind", "key"))
        values = zip(*rows["values"].T.tolist(), strict=True)
        return zip(time, kind, places.tolist(), key, values, strict=True)

    def _leads(self) -> dict[Kind, int]:
        """When the exchange has each tick, against the tick's own time."""
        return {Kind.SPOT: 0}

    def _wanted(self) -> np.ndarray:
        """The places in the batch of the rows to play to the exchange."""
        raise NotImplementedError

    def _play(self, time: int, kind: int, key: int, values: Sequence[float]) -> bool:
        raise NotImplementedError


class TickReplay(Replay):
    """Moves the invented market.

    Nobody quotes there until the firm quotes, hedges or looks. Till then, only the last price of
    each batch is kept.
    """

    def __init__(
        self, recording: Recording, survey: Survey, delay: int, exchange: FollowingExchange
    ) -> None:
        super().__init__(recording, survey, delay)
        lacking = [name for name in exchange.crowds if math.isnan(survey.first_ticks[name][1])]
        self.source = RecordedSource({name: exchange.volatility(name) for name in lacking})
        self._clock = exchange.market.clock
        self._crowds = [exchange.crowds.get(name) for name in self._underlyings]
        for name, crowd in exchange.crowds.items():
            crowd.foresee(survey.first_ticks[name][0])
        self._skipped: np.ndarray | None = np.zeros(0, np.intp)  # places in the batch
        exchange.market.before_liquidity = exchange.before_spot = self.show_all

    def show_all(self) -> None:
        if (skipped := self._skipped) is None:
            return
        self._skipped, times, now = None, self._batch["time"], self.now()
        past = np.flatnonzero((self._batch["kind"] != _TICK) & (times <= now))
        for _, kind, _, key, values in self._unpack(past):
            self._tell(kind, key, values)
        for crowd in filter(None, self._crowds):
            crowd.enter()
        self._play_too(skipped[times[skipped] > now])

    def _leads(self) -> dict[Kind, int]:
        return {Kind.FORECAST: -FORESIGHT, Kind.SPOT: 0}

    def _wanted(self) -> np.ndarray:
        """A forecast need be no finer than the invented market's own."""
        batch, kinds = self._batch, self._batch["kind"]
        wanted, forecasts = kinds == _SPOT, np.flatnonzero(kinds == _FORECAST)
        cells = batch["time"][forecasts] // STEP * len(self._crowds) + batch["key"][forecasts]
        wanted[_last_of_each(forecasts, cells)] = True
        if self._skipped is None:
            return np.flatnonzero(wanted)
        latest = np.zeros(len(batch), bool)
        for kind, column in (_FORECAST, 0), (_SPOT, 0), (_SPOT, 1):
            places = np.flatnonzero(wanted & (kinds == kind) & (batch["values"][:, column] > 0))
            latest[_last_of_each(places, batch["key"][places])] = True
        self._skipped = np.flatnonzero(wanted & ~latest)
        return np.flatnonzero(latest)

    def _play(self, time: int, kind: int, key: int, values: Sequence[float]) -> bool:
        if kind == _SPOT:
            self._clock.advance(time)
        return self._tell(kind, key, values)

    def _tell(self, kind: int, key: int, values: Sequence[float]) -> bool:
        if (crowd := self._crowds[key]) is None:
            return False
        if kind == _FORECAST:
            crowd.foresee(values[0])
            return False
        return crowd.move(values[0], values[1])


def _last_of_each(places: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return places[::-1][np.unique(groups[::-1], return_index=True)[1]]


class QuoteReplay(Replay):
    """Plays a series' rows only once they can matter, and keeps just its latest until then.

    That is when the exchange opens its book, as it does for the firm's first quote there, or when
    `show_all` says that the firm is reading the market. The exchange's spot is worked out when it
    is asked for, as of `now`.
    """

    def __init__(
        self, recording: Recording, survey: Survey, delay: int, exchange: RecordedExchange
    ) -> None:
        super().__init__(recording, survey, delay)
        (self._cloud,) = exchange.market.clouds
        self._clock, self._crowd = exchange.market.clock, exchange.crowd
        self._numbers: dict[str, int] = survey.names.underlyings.keys
        self._spots = np.full(len(self._underlyings), np.nan)
        self._keys: dict[Any, int] = survey.names.series.keys
        self._contracts = list(self._keys)
        self._books: dict[int, Book] = {}
        self._playing = np.zeros(len(self._keys), bool)
        self._latest = np.zeros((2, len(self._keys)), ROW)  # trades, and then quotes
        self._trades: dict[int, deque[tuple[int, list[float]]]] = {}  # that no quote had followed
        self._times = self._series = np.zeros(0, np.int64)  # of the batch. A tick's series is -1.
        self._kept = 0  # how far into the batch `_latest` and `_spots` go
        self._cloud.new_book_watchers.append(self._on_new_book)
        exchange.spots = self._spot

    def show_all(self) -> None:
        self._catch_up(np.flatnonzero(~self._playing))

    def _spot(self, underlying: str) -> float:
        self._keep_latest(self.now())
        return (
            float(self._spots[self._numbers[underlying]])
            if underlying in self._numbers
            else math.nan
        )

    def _on_new_book(self, book: Book) -> None:
        if (key := self._keys.get(book.contract)) is not None:
            self._books[key] = book
            if not self._playing[key]:
                self._catch_up(np.array([key]))

    def _catch_up(self, keys: np.ndarray) -> None:
        self._keep_latest(self._clock.now)
        self._playing[keys] = True
        for key in keys.tolist():
            trade, quote = self._latest[:, key]
            since = [values for time, values in self._trades.pop(key, ()) if time > quote["time"]]
            for row in [quote] if since else [trade, quote]:
                if row["kind"]:
                    self._apply(int(row["kind"]), key, row["values"].tolist())
            for values in since:
                self._apply(_TRADE, key, values)
        ahead = self._series[self._kept :]
        theirs = ahead == keys[0] if len(keys) == 1 else np.isin(ahead, keys)
        self._play_too(np.flatnonzero(theirs) + self._kept)

    def _keep_latest(self, until: int) -> None:
        """Of rows that are assigned to one place, NumPy keeps the last."""
        if (end := int(self._times.searchsorted(until, "right"))) > self._kept:
            rows, of_series = self._batch[self._kept : end], self._series[self._kept : end] >= 0
            market = picked(rows, of_series)
            as_bytes(self._latest)[market["kind"] - _TRADE, market["key"]] = as_bytes(market)
            self._keep_trades(picked(market, market["kind"] == _TRADE))
            spots = picked(rows, (rows["kind"] == _SPOT) & (rows["values"][:, 0] > 0))
            self._spots[spots["key"]] = spots["values"][:, 0]
            self._kept = end

    def _keep_trades(self, trades: Rows) -> None:
        """Each takes from the recorded size, until a quote says what that is."""
        keys, quoted = trades["key"], self._latest["time"][1]
        trades = picked(trades, ~self._playing[keys] & (trades["time"] > quoted[keys]))
        columns = trades["time"], trades["key"], trades["values"], quoted[trades["key"]]
        for time, key, values, quoted_at in zip(*(each.tolist() for each in columns), strict=True):
            kept = self._trades.get(key)
            if not kept or kept[-1][0] <= quoted_at:
                kept = self._trades[key] = deque(maxlen=_MOST_TRADES)
            kept.append((time, values))

    def _take_batch(self) -> None:
        self._keep_latest(NEVER)
        super()._take_batch()

    def _wanted(self) -> np.ndarray:
        batch, self._kept = self._batch, 0
        of_series = (batch["kind"] == _TRADE) | (batch["kind"] == _QUOTE)
        self._times, self._series = batch["time"].copy(), np.where(of_series, batch["key"], -1)
        return np.flatnonzero(of_series & self._playing[self._series])

    def _play(self, time: int, kind: int, key: int, values: Sequence[float]) -> bool:
        self._clock.advance(time)
        self._apply(kind, key, values)
        return True

    def _apply(self, kind: int, key: int, values: Sequence[float]) -> None:
        cloud = self._cloud
        book = self._books.get(key) or cloud.series(cloud.product_ids.get(self._contracts[key], 0))
        if book is None:  # the scenario's listing leaves it out
            return
        if kind == _QUOTE:
            self._crowd.quote(book, *map(int, values))
        else:
            price, size, side, _ = values
            self._crowd.trade(book, int(price), int(size), (side > 0) - (side < 0))
