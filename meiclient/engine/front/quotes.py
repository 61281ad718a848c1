"""One MPID's standard quotes, by catalogue row and in integer prices."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from meiclient.engine.engine import Engine
from meiclient.engine.front.quote_calls import Loop, QuoteCalls
from meiclient.model.series import Series
from meiclient.model.states import Level, QuoteState
from meiclient.model.values.prices import to_decimal
from meiclient.wire.codes import Side

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from meiclient.model.chain import Rows


class Quotes:
    """The attributes are compiled, so that a quote pays for no call in between.

    Attributes:
        quote, quote_many, peg: See `QuoteCalls`.
        withdraw: `(rows, bids, asks)`, of which the last two are flags.
        mark_two_sided: See `Table`.
    """

    def __init__(self, engine: Engine, mpid: str, loop: Loop) -> None:
        self.mpid = mpid
        self._engine = engine
        self._table, calls = engine.quotes.tables[mpid], QuoteCalls(engine, mpid, loop)
        self.quote, self.quote_many, self.peg = calls.one, calls.many, calls.peg
        self.withdraw = engine.quotes.intakes[mpid].withdraw
        self.mark_two_sided = self._table.mark_two_sided

    def state(self, row: int) -> QuoteState:
        catalogue = self._engine.catalogue
        pair = self.mpid, catalogue.underlyings[catalogue.group[row]]
        values: dict[str, Any] = {}
        if self._engine.pegs.due:
            self._engine.pegs.move()
        for name, index in ("bid", 2 * row), ("ask", 2 * row + 1):
            side = self._table.side(index)
            values[name] = _level(side.resting_price, side.resting_size, side.resting_size)
            values[f"wanted_{name}"] = _level(side.wanted_price, side.wanted_size, side.wanted_size)
            values[f"in_flight_{name}"] = _level(side.sent_price, side.sent_size, side.in_flight)
            values[f"{name}_in_doubt"] = side.doubt > 0 or pair in self._engine.ownership.orphans
            values[f"{name}_pegged"] = side.pegged > 0
        return QuoteState(**values)

    def shown(self, row: int) -> list[tuple[int, int]]:
        """The price and size in flight, and then resting: for the bid, and then the ask."""
        levels = []
        for side in self._table.side(2 * row), self._table.side(2 * row + 1):
            levels.append((side.sent_price, side.sent_size if side.in_flight else 0))
            levels.append((side.resting_price, side.resting_size))
        return levels

    def resting(self, rows: Rows) -> NDArray[np.int64]:
        """For the bids and the asks, and each row: the price, the size, and 0 unless in doubt."""
        return self.cells(rows)[:, :, :3]

    def cells(self, rows: Rows) -> NDArray[np.int64]:
        """`resting`, with a fourth cell that is 0 unless the side is pegged."""
        import numpy as np

        sides = np.concatenate([2 * rows, 2 * rows + 1])
        cells = np.zeros(4 * len(sides), np.int64)
        self._table.read(sides.data, cells.data)
        return cells.reshape(2, len(rows), 4)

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
