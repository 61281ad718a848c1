"""A meter of quoting obligations. MIAX sets the figures apart from its manual (manual 5.17)."""

from __future__ import annotations

import datetime
import random
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, compress, pairwise
from operator import ne

import attrs
import numpy as np
from numpy.typing import NDArray

from meiclient.client.session import Session
from meiclient.engine.front.basics import NEVER
from meiclient.model.auction import Auction
from meiclient.model.catalogue import Catalogue
from meiclient.model.chain import Chain, Rows, take
from meiclient.model.clearing_events import ClearingRecord
from meiclient.model.events import EQuoteCancelled, Event, Execution, StockExecution
from meiclient.model.parsing import fields
from meiclient.model.series import Series
from meiclient.model.states import Phase
from meiclient.model.values.pickles import defaults_when_unpickled
from meiclient.model.values.prices import SCALE
from meiclient.model.values.times import MS, SECOND
from meiclient.strategy.clock import Clock
from meiclient.strategy.parameters import typed
from meiclient.strategy.roots import is_standard
from meiclient.wire.codes import SystemStatus

_USUAL_WIDTH, _ANY_WIDTH = 5 * SCALE, 1 << 62
# Nanoseconds of rest that a look earns, which keeps the meters to a few percent of the loop's time.
_REST_PER_LOOK, _REST_PER_UNDERLYING, _REST_PER_SERIES = 1_100_000, 100_000, 2000
_LONGEST_REST = 10 * MS  # a turn that has earned this much ends, so that the ports are served
_IDLE_REST = 100 * MS
_AT_ONCE = 16  # changes that are counted together, since NumPy is slow when it is seldom called
_BESIDE_QUOTES = Auction, ClearingRecord, EQuoteCancelled, StockExecution  # so they change nothing
_DAY = 86_400  # seconds
_MICROSECOND = datetime.timedelta(microseconds=1)

_share = fields.check(lambda share: 0 <= share <= 1, "a share from 0 to 1")
_width = fields.check(lambda width: width is None or width > 0, "above 0")


@defaults_when_unpickled
@attrs.frozen(kw_only=True, field_transformer=typed)
class Obligations:
    """Quote `series` of an underlying's series, each for `time` of the time that it is open.

    A quote counts if it is two-sided and no wider than `max_width` dollars. With `None`, that is
    the series' priority width, or $5 if it has none. Adjusted series and those listed during the
    run are left out, and so are long-term ones if `long_term` is false.
    """

    series: float = attrs.field(default=0.6, validator=_share)
    time: float = attrs.field(default=0.9, validator=_share)
    max_width: float | None = attrs.field(default=None, validator=_width)
    long_term: bool = True


@attrs.frozen
class Compliance:
    """How one underlying stands against its `Obligations`.

    Attributes:
        now: The share of its series that are quoted.
        time: The share of the time that its average series has been quoted.
        series: The share of its series that have been quoted for long enough.
        met: Whether that is enough series.
        short: The others, each with its share of the time, worst first.
    """

    now: float
    time: float
    series: float
    met: bool
    short: dict[Series, float] = attrs.field(repr=False)


class _Times:
    """The nanoseconds for which each of some `flags` has been set."""

    def __init__(self, count: int) -> None:
        self.flags = bytearray(count)
        self._counted, self._since = np.zeros(count, np.int64), 0
        self._uncounted: list[tuple[bytearray, int]] = []  # earlier flags, and how long they stood

    def set(self, flags: bytearray, now: int) -> None:
        if flags != self.flags:
            self._uncounted.append((self.flags, now - self._since))
            self.flags, self._since = flags, now
            if len(self._uncounted) == _AT_ONCE:
                self._count()

    def until(self, now: int, part: slice) -> NDArray[np.int64]:
        self._count()
        latest = np.frombuffer(self.flags, np.bool_)[part]
        return self._counted[part] + latest * np.int64(now - self._since)

    def _count(self) -> None:
        for flags, stood in self._uncounted:
            self._counted += np.frombuffer(flags, np.bool_) * np.int64(stood)
        self._uncounted.clear()


class Meter:
    """The time for which each series of a few underlyings was due a quote, and had one.

    A side in doubt does not count, and any MPID's quote does.

    Attributes:
        rest: What a look earns.
        recheck: How long what is due is taken to stand, if no event says otherwise.
    """

    def __init__(self, session: Session, rows: dict[str, Rows], obligations: Obligations) -> None:
        self._obligations = obligations
        self._driver = session._runtime.driver
        self._catalogue = self._driver.catalogue
        self._places = {name: place for place, name in enumerate(rows)}
        self._groups = [self._catalogue.groups[name] for name in rows]
        self._rows = np.concatenate(list(rows.values()))
        self._counts = [len(each) for each in rows.values()]
        self._parts = [slice(*ends) for ends in pairwise(accumulate(self._counts, initial=0))]
        self.rest = _REST_PER_LOOK + sum(map(_rest_for, rows.values()))
        self.recheck = SECOND
        self._notices = self._check_at = self._changes_at = 0
        self._changes: list[int] = []  # of each underlying, at the last look
        self._widest = np.zeros(len(self._rows), np.int64)
        self._terms = self._rows.data, self._widest.data
        self._due_time, self._quoted_time = _Times(len(self._rows)), _Times(len(self._rows))

    def look(self, now: int, clock: Clock, notices: int) -> int:
        """Take note of what has changed. Times are by the session's timers.

        `notices` counts the events that may have changed what is due. Returns the time at which a
        series next opens or closes, which no event will announce.
        """
        before, self._changes = self._changes, self._driver.queries.changes(self._groups)
        if notices != self._notices or now >= self._check_at:
            self._check_terms(now, clock.now)
            self._notices = notices
            self._mark([slice(0, len(self._rows))], now)
        elif self._changes != before:
            self._mark(compress(self._parts, map(ne, before, self._changes)), now)
        return self._changes_at

    def _mark(self, parts: Iterable[slice], now: int) -> None:
        (rows, widest), flags = self._terms, self._quoted_time.flags.copy()
        for part in parts:
            flags[part] = bytes(part.stop - part.start)
            for quotes in self._driver.quotes.values():
                quotes.mark_two_sided(rows[part], widest[part], memoryview(flags)[part])
        self._quoted_time.set(flags, now)

    @property
    def now(self) -> list[float]:
        """For each underlying, the share of its series that are quoted."""
        due, quoted = self._due_time.flags, self._quoted_time.flags
        return [quoted[part].count(1) / max(due[part].count(1), 1) for part in self._parts]

    def _check_terms(self, now: int, time: datetime.datetime) -> None:
        is_due, until = self._due(time)
        self._due_time.set(bytearray(is_due.data), now)
        self._changes_at = now + (until - time) // _MICROSECOND * 1000
        self._check_at = min(self._changes_at, now + self.recheck)  # a replay has no events
        if (width := self._obligations.max_width) is None:
            widths = take(self._catalogue.priority_width, self._rows)
            self._widest[:] = np.where(widths, widths, _USUAL_WIDTH)
        else:
            self._widest[:] = min(width * SCALE + 0.5, _ANY_WIDTH)
        self._widest[~is_due] = -_ANY_WIDTH  # so that no quote counts

    def _due(self, time: datetime.datetime) -> tuple[NDArray[np.bool_], datetime.datetime]:
        """Which series are due a quote, and until when the clock alone cannot change that."""
        catalogue, is_open, changes = self._catalogue, [], []
        for system, phase, opens_at in map(self._driver.queries.market_status, self._places):
            live = system is SystemStatus.LIVE_QUOTE_WINDOW and phase is Phase.OPEN
            # The phase is open from the notice, which comes some seconds ahead.
            if live and opens_at and time < opens_at:
                live = False
                changes.append(opens_at)
            is_open.append(live)
        second = 3600 * time.hour + 60 * time.minute + time.second
        closing = take(catalogue.closing_time, self._rows)
        due = np.repeat(is_open, self._counts) & (closing > second)
        due &= take(catalogue.active, self._rows) != 0
        left = int(closing.min(initial=_DAY, where=due)) - second
        changes.append(time + datetime.timedelta(0, left, -time.microsecond))
        return due, min(changes)

    def compliance(self, underlying: str, now: int) -> Compliance:
        place = self._places[underlying]
        part = self._parts[place]
        due, quoted = self._due_time.until(now, part), self._quoted_time.until(now, part)
        ever = np.flatnonzero(due)
        if not len(ever):
            return _nothing_due()
        shares = quoted[ever] / due[ever]
        worst = np.argsort(shares, kind="stable")[: int((shares < self._obligations.time).sum())]
        chain = Chain(self._catalogue, self._rows[part][ever[worst]])
        short = dict(zip(chain, shares[worst].tolist(), strict=True))
        series = (len(ever) - len(short)) / len(ever)
        time = float(quoted.sum(dtype=np.float64) / due.sum(dtype=np.float64))
        return Compliance(self.now[place], time, series, series >= self._obligations.series, short)


class Meters:
    """Has each meter look, in turn, after anything that may have changed what rests.

    The rests between turns are of random length, so that the looks cannot fall into step with a
    strategy's timer.
    """

    def __init__(
        self, session: Session, clock: Clock, underlyings: Sequence[str], obligations: Obligations
    ) -> None:
        self._driver = session._runtime.driver
        self._clock = clock
        self._rota: list[Meter] = []
        self._meters: dict[str, Meter] = {}
        for rows in _batches(self._driver.catalogue, underlyings, obligations):
            self._rota.append(Meter(session, rows, obligations))
            self._meters |= dict.fromkeys(rows, self._rota[-1])
        # A large listing is noted late in any case, so it need not wake an idle loop as often.
        self._idle_rest = min(max(sum(meter.rest for meter in self._rota), _IDLE_REST), SECOND)
        self._next = 0
        self._left = 0  # how many have yet to look since the last change
        self._rest = _REST_PER_LOOK + _REST_PER_UNDERLYING
        self._looked_at = 0
        self._until = NEVER  # when the clock next changes what is due
        self._notices = 1
        self._idle_until = 0
        self._blocks: int | None = None  # how many had been sent when all was last followed
        self._answers = 0
        self._dice = random.Random(0)
        self._ended: int | None = None

    def compliance(self, underlying: str) -> Compliance:
        if underlying not in self._meters:
            return _nothing_due()
        now = self._driver.timers.now() if self._ended is None else self._ended
        return self._meters[underlying].compliance(underlying, now)

    def quoted_now(self) -> float:
        return sum(sum(meter.now) for meter in self._rota) / max(len(self._meters), 1)

    def rest_longer(self) -> None:
        """For a host that calls `follow_changes` after every write, so that little goes unseen."""
        self._idle_rest = SECOND
        for meter in self._rota:
            meter.recheck = 10 * SECOND

    def note_event(self, event: Event) -> None:
        if not isinstance(event, _BESIDE_QUOTES):
            self._blocks = None
            self._notices += not isinstance(event, Execution)

    def follow_changes(self) -> bool:
        """Call it after each hook. True if it has set a timer, which the host must hear of."""
        if self._driver.queries.blocks_sent() == self._blocks:
            return False
        with self._driver.lock:
            self._blocks = self._driver.queries.blocks_sent()
            wakes, self._left = bool(self._rota) and not self._left, len(self._rota)
            if wakes:
                self._driver.timers.at(self._after(max(self._rest, _REST_PER_LOOK)), self._turn)
        return wakes

    def stop(self) -> None:
        if self._ended is None:
            self._ended = self._driver.timers.now()

    def _after(self, rest: int) -> int:
        return self._driver.timers.now() + round(rest * self._dice.uniform(0.5, 1.5))

    def _on_idle(self) -> None:
        if not self._left:  # or a turn is on its way
            self._turn()

    def _turn(self) -> None:
        driver = self._driver
        if driver.lifecycle.closing:
            self.stop()
        if self._ended is not None:
            return
        now = driver.timers.now()
        # With no event, another thread may quote, an answer come, or a series open or close.
        counts = driver.queries.blocks_sent(), driver.queries.answers()
        if counts != (self._blocks, self._answers) or now >= self._until:
            self._left, self._until = len(self._rota), NEVER
            self._blocks, self._answers = counts
        elif not self._left and now >= self._looked_at + SECOND:
            self._left = 1  # for a change that came with no event, such as a width in a replay
        self._rest = 0
        while self._left and self._rest < _LONGEST_REST:
            meter = self._rota[self._next]
            until = meter.look(now, self._clock, self._notices)
            self._looked_at, self._until = now, min(until, self._until)
            self._next, self._left = (self._next + 1) % len(self._rota), self._left - 1
            self._rest += meter.rest
        if driver.queries.has_quotes_in_flight():
            # Their answers will change what rests, with no event.
            self._left = len(self._rota)
        if self._left:
            driver.timers.at(self._after(self._rest), self._turn)
        elif not now < self._idle_until <= self._until:
            self._idle_until = min(self._after(self._idle_rest), max(self._until, now + MS))
            driver.timers.at(self._idle_until, self._on_idle)


def _batches(
    catalogue: Catalogue, underlyings: Sequence[str], obligations: Obligations
) -> Iterator[dict[str, Rows]]:
    """The series that count, a turn's worth at a time, since NumPy's cost is mostly by the call."""
    batch: dict[str, Rows] = {}
    rest = 0
    for name in underlyings:
        group = catalogue.groups[name]
        rows = np.array(catalogue.rows_of[group], np.int64)
        for root in catalogue.roots_of[group]:
            if not is_standard(catalogue.roots[root], name):
                rows = rows[take(catalogue.root, rows) != root]
        if not obligations.long_term:
            rows = rows[take(catalogue.long_term, rows) == 0]
        if len(rows):
            batch[name] = rows
            rest += _rest_for(rows)
        if rest >= _LONGEST_REST:
            yield batch
            batch, rest = {}, 0
    if batch:
        yield batch


def _rest_for(rows: Rows) -> int:
    return _REST_PER_UNDERLYING + _REST_PER_SERIES * len(rows)


def _nothing_due() -> Compliance:
    return Compliance(0.0, 0.0, 0.0, True, {})
