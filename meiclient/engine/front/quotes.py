"""One MPID's standard quotes, by catalogue row and in integer prices."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from meiclient.engine.engine import Engine
from meiclient.model.series import Series
from meiclient.model.states import Level, QuoteState
from meiclient.model.values.prices import to_decimal
from meiclient.wire.codes import Side

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from meiclient.model.chain import Rows


class Quotes:
    """The attributes go straight to the core, so that a quote pays for no call in between.

    In them a size of 0 withdraws a side, and -1 leaves it as it is.

    Attributes:
        quote: `(row, bid, bid_size, ask, ask_size, post_only, refill, now)`. It returns a price
            that is off its tick, having changed nothing, or else 0.
        quote_many: `(rows, bids, bid_sizes, asks, ask_sizes, post_only, refill, min_move, now)`.
        withdraw: `(rows, bids, asks)`, of which the last two are flags.
        has_refusals: Whether `take_refusals` would return any.
        take_refusals: Those of the last call, by index and side.
        tick: `(row, price)`. The increment there.
    """

    def __init__(self, engine: Engine, mpid: str) -> None:
        self.mpid = mpid
        self._engine = engine
        self._quoter = quoter = engine.quoters[mpid]
        self.quote = quoter.wishes.one
        self.quote_many = quoter.wishes.many
        self.withdraw = quoter.wishes.withdraw
        self.has_refusals: Callable[[], object] = partial(getattr, quoter.table, "refused")
        self.take_refusals = quoter.report
        self.tick = engine.gate.tick

    def state(self, row: int) -> QuoteState:
        table, catalogue = self._quoter.table, self._engine.catalogue
        orphaned = self._quoter.guard(catalogue.underlyings[catalogue.group[row]]).orphaned
        values: dict[str, Any] = {}
        for name, side in ("bid", table.side(2 * row)), ("ask", table.side(2 * row + 1)):
            values[name] = _level(side.rest_price, side.rest_size, side.rest_size)
            values[f"wanted_{name}"] = _level(side.want_price, side.want_size, side.want_size)
            values[f"in_flight_{name}"] = _level(side.sent_price, side.sent_size, side.flying)
            values[f"{name}_in_doubt"] = side.doubt > 0 or orphaned
        return QuoteState(**values)

    def resting(self, rows: Rows) -> NDArray[np.int64]:
        """For the bids and the asks, and each row: the price, the size, and 0 unless in doubt."""
        import numpy as np

        sides = np.concatenate([2 * rows, 2 * rows + 1])
        cells = np.zeros(3 * len(sides), np.int64)
        self._quoter.table.read(sides.data, cells.data)
        return cells.reshape(2, len(rows), 3)

    def orphaned(self, rows: Rows) -> NDArray[np.bool_]:
        """Which rows a process that died may have left quotes on."""
        import numpy as np

        from meiclient.model.chain import take

        catalogue, orphans = self._engine.catalogue, self._engine.orphans
        groups = [catalogue.groups.get(name, -1) for mpid, name in orphans if mpid == self.mpid]
        return np.isin(take(catalogue.group, rows), groups)

    def sent_size(self, series: Series, side: Side) -> int:
        """The size of the last quote that was sent on a side."""
        row = self._engine.catalogue.row_of(series)
        return self._quoter.table.side(2 * row + (side is Side.ASK)).sent_size


def _level(price: int, size: int, present: int) -> Level | None:
    return Level(to_decimal(price), size) if present else None
