"""A meter of quoting obligations. MIAX sets the figures apart from its manual (manual 5.17)."""

from __future__ import annotations

import datetime
import random
from collections.abc import Sequence
from functools import partial

import attrs
import numpy as np
from numpy.typing import NDArray

from meiclient.client.session import Session
from meiclient.model.chain import Chain, take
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

_USUAL_WIDTH = 5 * SCALE
# Nanoseconds of rest that a look earns, which keeps the meters to a few percent of the loop's time.
_REST_PER_UNDERLYING, _REST_PER_SERIES = 1_200_000, 2000
_LONGEST_REST = 10 * MS  # a turn that has earned this much ends, so that the ports are served
_IDLE_REST = 100 * MS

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


class Meter:
    """The time for which each of one underlying's series was due a quote, and had one.

    A side in doubt does not count, and any MPID's quote does.
    """

    def __init__(self, session: Session, underlying: str, obligations: Obligations) -> None:
        self._underlying = underlying
        self._obligations = obligations
        self._driver = session._runtime.driver
        catalogue = self._catalogue = self._driver.catalogue
        group = catalogue.groups[underlying]
        rows = np.array(catalogue.rows_of[group], np.int64)
        for root in catalogue.roots_of[group]:
            if not is_standard(catalogue.roots[root], underlying):
                rows = rows[take(catalogue.root, rows) != root]
        self.rows = rows if obligations.long_term else rows[take(catalogue.long_term, rows) == 0]
        self.now = 0.0
        self._seen = b""
        self._since = self._read_at = 0
        # Both have a row for being due, and one for being quoted.
        self._state = np.zeros((2, len(self.rows)), np.bool_)
        self._nanoseconds = np.zeros((2, len(self.rows)), np.int64)

    def look(self, now: int, time: datetime.datetime, *, idle: bool) -> None:
        """Take note of what has changed. `now` is by the session's timers.

        `idle` says that nothing has been sent or heard of, so the quotes are seldom worth reading.
        """
        due = self._due(time)
        if idle and now < self._read_at + SECOND and np.array_equal(due, self._state[0]):
            return
        self._read_at = now
        widths = take(self._catalogue.priority_width, self.rows)
        rests = self._rests()
        seen = b"".join([due.data, widths.data, rests.data])
        if seen == self._seen:
            return
        self._seen, self._nanoseconds, self._since = seen, self._until(now), now
        if self._obligations.max_width is None:
            widest = np.where(widths, widths, _USUAL_WIDTH)
        else:
            widest = np.asarray(self._obligations.max_width * SCALE + 0.5)
        price, firm = rests[..., 0], (rests[..., 1] > 0) & (rests[..., 2] == 0)
        counts = firm[:, 0] & firm[:, 1] & (price[:, 1] - price[:, 0] <= widest)
        self._state[0], self._state[1] = due, due & counts.any(axis=0)
        self.now = int(np.count_nonzero(self._state[1])) / max(int(np.count_nonzero(due)), 1)

    def _due(self, time: datetime.datetime) -> NDArray[np.bool_]:
        catalogue = self._catalogue
        system, phase, opens_at = self._driver.queries.market_status(self._underlying)
        live = system is SystemStatus.LIVE_QUOTE_WINDOW
        # The phase is open from the notice, which comes some seconds ahead.
        if not live or phase is not Phase.OPEN or time < (opens_at or time):
            return np.zeros(len(self.rows), np.bool_)
        second = 3600 * time.hour + 60 * time.minute + time.second
        due: NDArray[np.bool_] = take(catalogue.closing_time, self.rows) > second
        return due & take(catalogue.active, self.rows).astype(np.bool_)

    def _rests(self) -> NDArray[np.int64]:
        """By MPID, side and series: the price, the size and any doubt."""
        return np.array([quotes.resting(self.rows) for quotes in self._driver.quotes.values()])

    def _until(self, now: int) -> NDArray[np.int64]:
        return self._nanoseconds + self._state * np.int64(now - self._since)

    def compliance(self, now: int) -> Compliance:
        due, quoted = self._until(now)
        ever = np.flatnonzero(due)
        if not len(ever):
            return _nothing_due()
        shares = quoted[ever] / due[ever]
        worst = np.argsort(shares, kind="stable")[: int((shares < self._obligations.time).sum())]
        chain = Chain(self._catalogue, self.rows[ever[worst]])
        short = dict(zip(chain, shares[worst].tolist(), strict=True))
        series = (len(ever) - len(short)) / len(ever)
        time = float(quoted.sum(dtype=np.float64) / due.sum(dtype=np.float64))
        return Compliance(self.now, time, series, series >= self._obligations.series, short)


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
        meters = {name: Meter(session, name, obligations) for name in underlyings}
        self._meters = {name: meter for name, meter in meters.items() if len(meter.rows)}
        self._rota = list(self._meters.values())
        self._next = 0
        self._left = 0  # how many have yet to look since the last change
        self._idle = False  # whether they look with no change to prompt it
        self._rest = _REST_PER_UNDERLYING
        self._timer = 0  # the number of the only one that counts
        self._blocks: int | None = None  # how many had been sent when all was last followed
        self._dice = random.Random(0)
        self._ended: int | None = None

    def compliance(self, underlying: str) -> Compliance:
        if underlying not in self._meters:
            return _nothing_due()
        now = self._driver.timers.now() if self._ended is None else self._ended
        return self._meters[underlying].compliance(now)

    def quoted_now(self) -> float:
        return sum(meter.now for meter in self._rota) / max(len(self._rota), 1)

    def note_event(self) -> None:
        self._blocks = None

    def follow_changes(self) -> bool:
        """Call it after each hook. True if it has set a timer, which the host must hear of."""
        if self._driver.queries.blocks_sent() == self._blocks:
            return False
        with self._driver.lock:
            self._blocks, self._idle = self._driver.queries.blocks_sent(), False
            wakes, self._left = bool(self._rota) and not self._left, len(self._rota)
            if wakes:
                self._turn_after(self._rest)
        return wakes

    def stop(self) -> None:
        if self._ended is None:
            self._ended = self._driver.timers.now()

    def _turn_after(self, rest: int) -> None:
        self._timer += 1
        delay = round(rest * self._dice.uniform(0.5, 1.5))
        self._driver.timers.after(delay, partial(self._turn, self._timer))

    def _turn(self, timer: int) -> None:
        driver = self._driver
        if driver.lifecycle.closing:
            self.stop()
        if timer != self._timer or self._ended is not None:
            return
        # After an idle rest, all look: a series may have closed, or another thread have quoted.
        if not self._left:
            self._idle = driver.queries.blocks_sent() == self._blocks
            self._left, self._blocks = len(self._rota), driver.queries.blocks_sent()
        self._rest = 0
        now, time = driver.timers.now(), self._clock.now
        while self._left and self._rest < _LONGEST_REST:
            meter = self._rota[self._next]
            meter.look(now, time, idle=self._idle)
            self._next, self._left = (self._next + 1) % len(self._rota), self._left - 1
            self._rest += _REST_PER_UNDERLYING + _REST_PER_SERIES * len(meter.rows)
        if driver.queries.has_quotes_in_flight():
            # Their answers will change what rests, with no event.
            self._left, self._idle = len(self._rota), False
        self._turn_after(self._rest if self._left else _IDLE_REST)


def _nothing_due() -> Compliance:
    return Compliance(0.0, 0.0, 0.0, True, {})
