"""One MPID's standard quotes, by catalogue row and in integer prices."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from meiclient.engine.core.records import RefusalLog
from meiclient.engine.engine import Engine
from meiclient.engine.liquidity.refusals import Refusals
from meiclient.model.series import Series
from meiclient.model.states import Level, QuoteState
from meiclient.model.values.prices import to_decimal
from meiclient.wire.codes import Side

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from meiclient.model.chain import Rows


_SLICE = 10_000  # series: a millisecond, or ten when they are quoted for the first time


class Quotes:
    """The attributes go straight to the core, so that a quote pays for no call in between.

    In a quote a size of 0 withdraws a side, and -1 leaves it as it is.

    Attributes:
        quote: `(row, bid, bid_size, ask, ask_size, post_only, refill, now)`. It returns a price
            that is off its tick, having changed nothing. Or else 0, or -1 for `take_refusals`.
        withdraw: `(rows, bids, asks)`, of which the last two are flags.
        take_refusals: Those of the last `quote`, under the index 0.
        tick: `(row, price)`. The increment there.
    """

    def __init__(self, engine: Engine, mpid: str, between_slices: Callable[[], None]) -> None:
        self.mpid = mpid
        self._engine = engine
        self._between_slices = between_slices
        self._table, self._intake = engine.quotes.tables[mpid], engine.quotes.intakes[mpid]
        self.quote = self._intake.one
        self.withdraw = self._intake.withdraw
        self.take_refusals: Callable[[], Refusals] = partial(engine.quotes.report, mpid)
        self.tick = engine.checks.tick

    def quote_many(
        self, columns: Sequence[memoryview], post_only: bool, refill: bool, min_move: int
    ) -> Refusals:
        """The columns are rows, bids, bid sizes, asks and ask sizes. It takes the lock itself."""
        engine, table, count, log = self._engine, self._table, len(columns[0]), RefusalLog()
        rows, bids, bid_sizes, asks, ask_sizes = columns
        for start in range(0, count, _SLICE):
            if start:
                self._between_slices()
            with engine.catalogue.lock:
                others, table.refused = table.refused, log
                try:
                    self._intake.begin(post_only, refill, min_move, engine.timers.now())
                    stop = min(count, start + _SLICE)
                    self._intake.many(rows, bids, bid_sizes, asks, ask_sizes, start, stop)
                finally:
                    table.refused = others
        with engine.catalogue.lock:
            return engine.quotes.report(self.mpid, log)

    def state(self, row: int) -> QuoteState:
        catalogue = self._engine.catalogue
        pair = self.mpid, catalogue.underlyings[catalogue.group[row]]
        values: dict[str, Any] = {}
        for name, index in ("bid", 2 * row), ("ask", 2 * row + 1):
            side = self._table.side(index)
            values[name] = _level(side.resting_price, side.resting_size, side.resting_size)
            values[f"wanted_{name}"] = _level(side.wanted_price, side.wanted_size, side.wanted_size)
            values[f"in_flight_{name}"] = _level(side.sent_price, side.sent_size, side.in_flight)
            values[f"{name}_in_doubt"] = side.doubt > 0 or pair in self._engine.ownership.orphans
        return QuoteState(**values)

    def resting(self, rows: Rows) -> NDArray[np.int64]:
        """For the bids and the asks, and each row: the price, the size, and 0 unless in doubt."""
        import numpy as np

        sides = np.concatenate([2 * rows, 2 * rows + 1])
        cells = np.zeros(3 * len(sides), np.int64)
        self._table.read(sides.data, cells.data)
        return cells.reshape(2, len(rows), 3)

    def orphaned(self, rows: Rows) -> NDArray[np.bool_]:
        """Which rows a process that died may have left quotes on."""
        import numpy as np

        from meiclient.model.chain import take

        catalogue, orphans = self._engine.catalogue, self._engine.ownership.orphans
        groups = [catalogue.groups.get(name, -1) for mpid, name in orphans if mpid == self.mpid]
        return np.isin(take(catalogue.group, rows), groups)

    def sent_size(self, series: Series, side: Side) -> int:
        """The size of the last quote that was sent on a side."""
        row = self._engine.catalogue.row_of(series)
        return self._table.side(2 * row + (side is Side.ASK)).sent_size


def _level(price: int, size: int, present: int) -> Level | None:
    return Level(to_decimal(price), size) if present else None
