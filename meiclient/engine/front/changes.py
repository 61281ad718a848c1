"""One reader's place among the changes of position: fills, records and adjustments.

Its cursor is that of the executions, with marks that no stream's name can be mistaken for:

    drop1#0=34200001000003    the time of the latest record read from that drop
    adjusted#0=2              how many adjustments have been read
    x815#0=407                an execution and its trade ID, read from one source and not the other
"""

from __future__ import annotations

from collections.abc import Iterable

from meiclient.engine.engine import Engine
from meiclient.engine.risk.cleared_ledger import ClearedLedger
from meiclient.engine.risk.cursors import Marks, format_cursor
from meiclient.model.clearing_events import PositionChange
from meiclient.model.events import Execution
from meiclient.model.trades import Entry, Trade, standing
from meiclient.model.values.prices import to_decimal

_ADJUSTED = "adjusted#0"
_MOST_HALF_READ = 8


class Changes:
    """What a session without a drop has."""

    def __init__(self, engine: Engine, after: str | None) -> None:
        self._engine = engine
        self._ledger = engine.ledger
        self._start: Marks = {} if after is None else self._ledger.read_cursor(after)
        self._marks = dict(self._start)
        self._next = 0

    def waiting(self) -> int:
        """How many steps there are to take. Not every one gives a change."""
        adjustments = len(self._ledger.adjustments) - self._marks.get(_ADJUSTED, 0)
        return max(adjustments, 0) + self._length() - self._next

    def step(self) -> PositionChange | None:
        read = self._marks.get(_ADJUSTED, 0)
        if read < len(self._ledger.adjustments):
            self._marks[_ADJUSTED] = read + 1
            row, contracts = self._ledger.adjustments[read]
            series = self._engine.catalogue.series(row)
            what = series, series.underlying, contracts
            return PositionChange(*what, "adjustment", None, None, self._cursor())
        self._next += 1
        return self._read(self._next - 1)

    def _length(self) -> int:
        return len(self._ledger.log)

    def _read(self, index: int) -> PositionChange | None:
        copies, fill = self._ledger.copies[index], self._ledger.log[index]
        if self._is_marked(copies):
            return None
        self._mark(*copies[0])
        series, name = (
            (fill.series, fill.series.underlying)
            if isinstance(fill, Execution)
            else (None, fill.underlying)
        )
        size = fill.signed_size
        return PositionChange(series, name, size, "trade", fill.price, fill.time, self._cursor())

    def _is_marked(self, copies: Iterable[tuple[str, int]]) -> bool:
        return any(sequence <= self._start.get(stream, 0) for stream, sequence in copies)

    def _mark(self, stream: str, place: int) -> None:
        self._marks[stream] = max(place, self._marks.get(stream, 0))

    def _cursor(self) -> str:
        return format_cursor(str(self._engine.clock.date), self._marks)


class ClearedChanges(Changes):
    """Entries come in another order in each run, so no list of changes would mean the same twice.

    Each change is what stands of a trade by the entries read so far, less what stood by those
    that the cursor had passed, less what this reader has been told since.
    """

    def __init__(self, engine: Engine, ledger: ClearedLedger, after: str | None) -> None:
        super().__init__(engine, after)
        self._book, self._instruments = ledger.trades, ledger.instruments
        ledger.has_readers = True
        self._told: dict[Trade, int] = {}
        self._half_read = [name for name in self._start if name[0] == "x" and "/" not in name]

    def _length(self) -> int:
        return len(self._book.log)

    def _read(self, index: int) -> PositionChange | None:
        trade, cause = self._book.log[index], self._book.causes[index]
        if trade not in self._told and all(map(self._was_read, trade.entries)):
            return None
        earlier = [each for each in trade.entries if self._was_read(each)]
        read = [each for each in trade.entries if each.place <= index or each in earlier]
        self._pass(cause, trade, read)
        instrument = self._instruments[cause.symbol]
        net = _net(read) - _net(earlier) if instrument.cloud else 0
        size, self._told[trade] = net - self._told.get(trade, 0), net
        if not size:
            return None
        return PositionChange(
            instrument.series,
            instrument.underlying,
            size,
            cause.kind,
            to_decimal(cause.price or next((each.price for each in read if each.price), 0)),
            self._engine.clock.moment(cause.time),
            self._cursor(),
        )

    def _pass(self, entry: Entry, trade: Trade, read: list[Entry]) -> None:
        stream, sequence = entry.copies[0]
        self._mark(stream, sequence)
        if entry.action:
            self._mark(f"{_drop_of(stream)}#0", entry.time)
        # The next run may be given only the other source: a new exchange session replays no fill.
        name = f"x{entry.execution_id}#0"
        if trade.fill in read and trade.original in read:
            if name in self._half_read:
                self._half_read.remove(name)
                del self._marks[name]
        elif entry.is_from_mei and name not in self._marks:
            self._marks[name] = entry.trade_id
            self._half_read.append(name)
            if len(self._half_read) > _MOST_HALF_READ:
                del self._marks[self._half_read.pop(0)]

    def _was_read(self, entry: Entry) -> bool:
        """Whether the cursor that this reader began with had passed it."""
        start = self._start
        if not start:
            return False
        if entry.is_from_mei and start.get(f"x{entry.execution_id}#0") == entry.trade_id:
            return True
        if entry.action is None:
            return self._is_marked(entry.copies)
        streams = {stream for stream, _ in entry.copies}
        for drop in set(map(_drop_of, streams)):
            if entry.time <= start.get(f"{drop}#0", -1):
                # Another address or session has other numbers, and then the time is all there is.
                others = {name for name in start if _drop_of(name) == drop} - {f"{drop}#0"}
                if others - streams or self._is_marked(entry.copies):
                    return True
        return False


def _drop_of(stream: str) -> str:
    return stream.partition("#")[0].rstrip("+")


def _net(entries: list[Entry]) -> int:
    return sum([version.signed_size for version in standing(entries)])
