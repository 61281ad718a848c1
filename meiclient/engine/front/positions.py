"""Executions, and the positions that they add up to. An MPID of `None` is the whole session."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, islice, repeat
from typing import TYPE_CHECKING

from meiclient.engine.engine import Engine
from meiclient.engine.front.changes import Changes, ClearedChanges
from meiclient.engine.risk.cleared_ledger import ClearedLedger
from meiclient.engine.risk.firm_ledger import FirmLedger
from meiclient.model.events import Execution, StockExecution

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from meiclient.model.chain import Rows

Fill = Execution | StockExecution


class Positions:
    """The two lists only grow, so they can be read without the lock.

    Attributes:
        executions: The day's, each once.
        adjustments: The row and the contracts of each.
        adjustment_prices: Of those that have one, by their place in that list.
        trades: With a drop, the fills and the records, joined. It needs the lock.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._ledger = ledger = engine.ledger
        self._held = engine.firm_positions or ledger
        self.trades = ledger.trades if isinstance(ledger, ClearedLedger) else None
        self.executions: Sequence[Fill] = engine.ledger.log
        self.adjustments: Sequence[tuple[int, int]] = engine.ledger.adjustments
        self.adjustment_prices = engine.desk_positions.prices
        self._column: NDArray[np.int64]
        self._rows_seen = -1

    def net(self, row: int, mpid: str | None = None) -> int:
        return self._engine.checks.position[row] if mpid is None else self._held.by_mpid[mpid, row]

    def nets(self, rows: Rows, mpid: str | None) -> NDArray[np.int64]:
        if mpid is None and self._rows_seen == self._engine.checks.rows:
            return self._column[rows]
        import numpy as np

        if mpid is not None:
            return np.array([self.net(row, mpid) for row in rows.tolist()], np.int64)
        checks = self._engine.checks  # which replaces its columns as the listing grows
        self._column, self._rows_seen = np.frombuffer(checks.position, np.int64), checks.rows
        return self._column[rows]

    def rows(self) -> Iterable[int]:
        """Those that may not be flat."""
        firm = self._engine.firm_positions
        return self._ledger.rows().union(firm.rows.values()) if firm else self._ledger.rows()

    def own(self) -> Positions:
        """Without the trades that only other processes of the firm have heard."""
        ledger = self._ledger
        return _Own(self._engine, ledger) if isinstance(ledger, FirmLedger) else self

    def latest_rows(self, fills: int, most: int) -> Iterable[int]:
        """Those of the last few fills, and then others that have had a position."""
        ledger = self._ledger
        latest = (fill for fill in ledger.log[: -fills - 1 : -1] if isinstance(fill, Execution))
        rows = chain(
            (self._engine.catalogue.row_of(fill.series) for fill in latest),
            (row for _, row in reversed(self._held.by_mpid)),
            (row for row, _ in ledger.adjustments),
            ledger.opening,
        )
        return dict.fromkeys(islice(rows, most))

    def row_of_trade(self, symbol: str) -> int | None:
        """That of a symbol among `trades`: -1 for a stock, and `None` while it is not listed."""
        assert isinstance(self._ledger, ClearedLedger)
        return self._ledger.listed.get(symbol)

    def gross(self) -> int:
        return sum(each.gross for each in self._engine.checks.underlyings)

    def stock(self, mpid: str | None) -> dict[str, int]:
        """Net shares by underlying, where they are not 0."""
        shares: dict[str, int] = {}
        for (owner, underlying), net in self._held.stock.items():
            if mpid in (None, owner):
                shares[underlying] = shares.get(underlying, 0) + net
        return {underlying: net for underlying, net in shares.items() if net}

    def shares(self, underlying: str) -> int:
        """The session's own in one, in a time that does not grow with the others."""
        stock = self._ledger.stock
        mpids = self._engine.context.config.mpids
        return sum(stock[mpid, underlying] for mpid in mpids) if stock else 0

    def entered_by_hand(self) -> Counter[int]:
        """The overnight positions and the adjustments together, by row."""
        entered = Counter(self._ledger.opening)
        for row, contracts in self._ledger.adjustments:
            entered[row] += contracts
        return entered

    def drop_problems(self) -> list[str]:
        down = (drop for drop in self._engine.drops if not drop.has_all_records)
        return [f"{d} at {d.address}: {d.problem or 'it is still replaying'}" for d in down]

    def caveats(self) -> list[str]:
        return self._engine.completeness.caveats()

    def cursor(self, after: str | None) -> Cursor:
        """Raises `InvalidArgument`."""
        return Cursor(self._engine, after)

    def changes(self, after: str | None) -> Changes:
        """Raises `InvalidArgument`."""
        if isinstance(self._ledger, ClearedLedger):
            return ClearedChanges(self._engine, self._ledger, after)
        return Changes(self._engine, after)

    def set_opening(self, contracts: dict[int, int]) -> None:
        self._engine.desk_positions.set_opening(contracts)

    def adjust(self, row: int, contracts: int, id: str) -> None:
        self._engine.desk_positions.adjust(row, contracts, id)

    def reconciled(self) -> None:
        self._engine.completeness.reconciled()


class _Own(Positions):
    def __init__(self, engine: Engine, ledger: FirmLedger) -> None:
        super().__init__(engine)
        self._held, self._nets = ledger, ledger.own

    def net(self, row: int, mpid: str | None = None) -> int:
        return self._nets[row]

    def nets(self, rows: Rows, mpid: str | None) -> NDArray[np.int64]:
        import numpy as np

        return np.fromiter(map(self._nets.get, rows.tolist(), repeat(0)), np.int64, len(rows))


class Cursor:
    """One reader's place among the executions."""

    def __init__(self, engine: Engine, after: str | None) -> None:
        self._ledger = engine.ledger
        self._marks = {} if after is None else self._ledger.read_cursor(after)

    def advance(self, index: int) -> Fill | None:
        """That execution, with the cursor that follows it, unless the reader has had it."""
        copies = self._ledger.copies[index]
        if not all(sequence > self._marks.get(stream, 0) for stream, sequence in copies):
            return None
        stream, sequence = copies[0]
        self._marks[stream] = sequence
        return self._ledger.with_cursor(index, self._marks)
