"""A meter of quoting obligations. MIAX sets the figures apart from its manual (manual 5.17)."""

from __future__ import annotations

import attrs
import numpy as np
from numpy.typing import NDArray

from meiclient.client.session import Session
from meiclient.model import fields
from meiclient.model.chain import Chain, rows_in, take
from meiclient.model.prices import SCALE
from meiclient.model.series import Series
from meiclient.model.states import Phase
from meiclient.strategy.parameters import typed
from meiclient.wire.codes import SystemStatus

_ROUNDING = 0.5 / SCALE
_share = fields.check(lambda share: 0 <= share <= 1, "a share from 0 to 1")
_width = fields.check(lambda width: width is None or width > 0, "above 0")


@attrs.frozen(kw_only=True, field_transformer=typed)
class Obligations:
    """Quote `series` of an underlying's series, each for `time` of the time that it is open.

    A quote counts if it is two-sided and no wider than `max_width` dollars. With `None`, that is
    the valid width that the exchange publishes (MEI 3.6), with any relief.
    """

    series: float = attrs.field(default=0.6, validator=_share)
    time: float = attrs.field(default=0.9, validator=_share)
    max_width: float | None = attrs.field(default=None, validator=_width)


@attrs.frozen
class Compliance:
    """How one underlying stands against its `Obligations`.

    Attributes:
        now: The share of its series that were quoted at the latest sample.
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
    """One underlying's samples. A side in doubt does not count, and any MPID's quote does."""

    def __init__(self, session: Session, underlying: str, obligations: Obligations) -> None:
        self.now = 0.0
        self._session = session
        self._underlying = session.underlyings[underlying]
        self._obligations = obligations
        self._engine = session._hub.engine
        self._quotes = [session.mpid(mpid).quotes for mpid in session.config.mpids]
        # Both follow the catalogue's rows for the underlying, which only grow.
        self._due = self._quoted = np.zeros(0, np.int64)

    def _chain(self) -> Chain:
        catalogue = self._engine.catalogue
        rows = catalogue.rows_of[catalogue.groups[self._underlying.symbol]]
        return Chain(catalogue, np.array(rows, np.int64))

    def sample(self) -> None:
        underlying = self._underlying
        live = underlying.system_status is SystemStatus.LIVE_QUOTE_WINDOW
        if not live or underlying.phase is not Phase.OPEN:
            self.now = 0.0
            return
        chain = self._chain()
        quoted = np.zeros(len(chain), np.bool_)
        for quotes in self._quotes:
            rests = quotes[chain]
            narrow = rests.ask - rests.bid <= self._widths(chain, rests.bid) + _ROUNDING
            quoted |= narrow & ~rests.bid_in_doubt & ~rests.ask_in_doubt & chain.active
        if added := len(chain) - len(self._due):
            self._due, self._quoted = np.pad([self._due, self._quoted], ((0, 0), (0, added)))
        self._due, self._quoted = self._due + chain.active, self._quoted + quoted
        self.now = int(quoted.sum()) / max(int(chain.active.sum()), 1)

    def _widths(self, chain: Chain, bids: NDArray[np.float64]) -> NDArray[np.float64] | float:
        if self._obligations.max_width is not None:
            return self._obligations.max_width
        catalogue, tables = self._engine.catalogue, self._engine.widths
        rows = rows_in(catalogue, chain)
        widths = np.nan_to_num(chain.priority_width, nan=np.inf)  # where there is no table
        # Series of one class and term share a table, so one of them can stand for the rest.
        kinds = 2 * take(catalogue.posting_class, rows).astype(np.int64)
        kinds += take(catalogue.long_term, rows) != 0
        for kind, first in zip(*np.unique(kinds, return_index=True), strict=True):
            row = int(rows[first])
            for low in tables.steps(row):
                within = (kinds == kind) & (bids >= low / SCALE)
                widths[within] = float(tables.valid(row, low) or 0)
        return widths

    def compliance(self) -> Compliance:
        due = np.flatnonzero(self._due)
        if not len(due):
            return Compliance(self.now, 0.0, 0.0, True, {})
        shares = self._quoted[due] / self._due[due]
        worst = np.argsort(shares, kind="stable")[: int((shares < self._obligations.time).sum())]
        short = dict(zip(self._chain()[due[worst]], shares[worst].tolist(), strict=True))
        series = (len(due) - len(short)) / len(due)
        time = int(self._quoted.sum()) / int(self._due.sum())
        return Compliance(self.now, time, series, series >= self._obligations.series, short)
