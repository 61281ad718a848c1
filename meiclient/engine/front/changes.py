"""One reader's place among the changes of position: fills, records and adjustments.

Its cursor is that of the executions, with marks that no port's name can be mistaken for:

    1-drop1#3=207               how far that drop's session has been read for that cloud
    1-drop1#0=34200001000003    the time of the latest record among those
    x815#0=407                  an execution and its trade ID, read from only one source
    adjusted#0=2                how many adjustments have been read
    traded#1=…, adjusted#1=…    checksums of all that its holder has been given, by symbol

A later run may have other streams, or lack some, and then the marks can mislead. The checksums
show when they have.
"""

from __future__ import annotations

import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable

from meiclient.engine.engine import Engine
from meiclient.engine.risk.cleared_ledger import ClearedLedger
from meiclient.engine.risk.cursors import Marks, format_cursor
from meiclient.model.clearing_events import PositionChange
from meiclient.model.events import Execution
from meiclient.model.trades import Entry, Trade, standing
from meiclient.model.values.prices import to_decimal

_ADJUSTED = "adjusted#0"
_SUM_OF_ADJUSTMENTS, _SUM_OF_TRADES = "adjusted#1", "traded#1"
_PRIME = 2**61 - 1
_HALF_READ = re.compile(r"x\d+#0")
_MOST_HALF_READ = 8
_GAP = (
    "The changes given before and since a cursor do not add up to this session's. Some were missed "
    "or given twice, or are no longer replayed. Compare the hedges with the positions."
)


class Changes:
    """What a session without a drop has."""

    def __init__(self, engine: Engine, after: str | None) -> None:
        self._engine = engine
        self._ledger = engine.ledger
        self._start: Marks = {} if after is None else self._ledger.read_cursor(after)
        self._marks = dict(self._start)
        self._sums = Counter[str]()  # of what this reader has given or passed over
        self._next = self._next_adjustment = 0

    def waiting(self) -> int:
        """How many steps there are to take. Not every one gives a change."""
        adjustments = len(self._ledger.adjustments) - self._next_adjustment
        steps = adjustments + self._length() - self._next
        return steps + bool(steps or self._wrong_sums())

    def step(self) -> PositionChange | None:
        if self._next_adjustment < len(self._ledger.adjustments):
            self._next_adjustment += 1
            return self._read_adjustment(self._next_adjustment - 1)
        if self._next < self._length():
            self._next += 1
            return self._read(self._next - 1)
        if not (wrong := self._wrong_sums()):
            return None
        self._marks |= {name: self._sums[name] for name in wrong}
        if _SUM_OF_ADJUSTMENTS in wrong:
            self._marks[_ADJUSTED] = self._next_adjustment
        self._engine.outbox.warn("cursor", _GAP)
        self._engine.outbox.note(_GAP)
        return PositionChange(None, "", 0, "gap", None, None, self._cursor())

    def _read_adjustment(self, index: int) -> PositionChange | None:
        row, contracts = self._ledger.adjustments[index]
        series = self._engine.catalogue.series(row)
        if index < self._marks.get(_ADJUSTED, 0):
            self._add(_SUM_OF_ADJUSTMENTS, series.symbol, 0, contracts)
            return None
        self._add(_SUM_OF_ADJUSTMENTS, series.symbol, contracts, 0)
        self._marks[_ADJUSTED] = index + 1
        what = series, series.underlying, contracts
        return PositionChange(*what, "adjustment", None, None, self._cursor())

    def _add(self, name: str, symbol: str, given: int, passed: int) -> None:
        """To a checksum. One that came in the cursor already has what is passed over."""
        weight = pow(zlib.crc32(symbol.encode()), 5, _PRIME)  # a bare CRC is too nearly linear
        self._sums[name] = (self._sums[name] + weight * (given + passed)) % _PRIME
        new = given if name in self._start else given + passed
        self._marks[name] = (self._marks.get(name, 0) + weight * new) % _PRIME

    def _wrong_sums(self) -> list[str]:
        return [name for name in self._due() if self._marks.get(name, 0) != self._sums[name]]

    def _due(self) -> list[str]:
        """The checksums that should agree by now. A program may have yet to enter its own again."""
        return [_SUM_OF_ADJUSTMENTS] if self._next_adjustment else []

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
        self._cleared, self._book = ledger, ledger.trades
        ledger.has_readers = True
        self._told: dict[Trade, tuple[int, int]] = {}  # the net given, and that passed over
        self._half_read = list(filter(_HALF_READ.fullmatch, self._start))
        self._streams: defaultdict[str, set[str]] = defaultdict(set)  # in the cursor, by drop
        for name in self._start:
            if not name.endswith("#0"):
                self._streams[_drop_of(name)].add(name)
        self._to_recheck: list[int] = []  # taken as read on a drop that is not yet up

    def waiting(self) -> int:
        return super().waiting() + (len(self._to_recheck) if self._drops_are_read() else 0)

    def step(self) -> PositionChange | None:
        if self._to_recheck and self._drops_are_read():
            return self._read(self._to_recheck.pop())
        return super().step()

    def _drops_are_read(self) -> bool:
        return all(drop.has_all_records for drop in self._engine.drops)

    def _due(self) -> list[str]:
        clouds = (cloud.ports for cloud in self._engine.clouds.values() if cloud.ports)
        is_listed = all(any(port.has_been_up for port in ports) for ports in clouds)
        return super()._due() + [_SUM_OF_TRADES] * (is_listed and self._drops_are_read())

    def _length(self) -> int:
        return len(self._book.log)

    def _read(self, index: int) -> PositionChange | None:
        trade, cause = self._book.log[index], self._book.causes[index]
        if (row := self._cleared.listed.get(cause.symbol)) is None:
            return None  # it is logged again if it is ever listed
        cloud = self._cleared.cloud_of(row, cause)
        earlier = [each for each in trade.entries if self._was_read(each, cloud)]
        read = [each for each in trade.entries if each.place < self._next or each in earlier]
        if self._may_come_late(cause, cloud):
            self._to_recheck.append(index)
        if cause in read:
            self._pass(cause, cloud)
            if len(earlier) < len(read):
                self._note_if_half_read(cause, trade, read)
        passed, (was_given, was_passed) = _net(earlier), self._told.get(trade, (0, 0))
        given = _net(read) - passed if len(read) > len(earlier) else 0
        self._told[trade], size = (given, passed), given - was_given
        self._add(_SUM_OF_TRADES, cause.symbol, size, passed - was_passed)
        if not size:
            return None
        return PositionChange(
            self._cleared.series_of(row, cause),
            cause.underlying,
            size,
            cause.kind,
            to_decimal(cause.price or next((each.price for each in read if each.price), 0)),
            self._engine.clock.moment(cause.time),
            self._cursor(),
        )

    def _pass(self, entry: Entry, cloud: str) -> None:
        stream, sequence = entry.copies[0]
        if entry.action:
            stream = f"{cloud}-{stream}"
            self._mark(f"{_drop_of(stream)}#0", entry.time)
        self._mark(stream, sequence)

    def _note_if_half_read(self, entry: Entry, trade: Trade, read: list[Entry]) -> None:
        """The next run may have only the other source: a new exchange session replays no fill."""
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

    def _was_read(self, entry: Entry, cloud: str) -> bool:
        """Whether the cursor that this reader began with had passed it."""
        start = self._start
        if not start:
            return False
        if entry.is_from_mei and start.get(f"x{entry.execution_id}#0") == entry.trade_id:
            return True
        if entry.action is None:
            return self._is_marked(entry.copies)
        if self._may_come_late(entry, cloud):
            return True
        copies = {f"{cloud}-{stream}": sequence for stream, sequence in entry.copies}
        return any(
            # Another address or session has other numbers, and then the time is all there is.
            self._streams[drop] - copies.keys() or self._is_marked(copies.items())
            for drop in map(_drop_of, copies)
            if entry.time <= start.get(f"{drop}#0", -1)
        )

    def _may_come_late(self, entry: Entry, cloud: str) -> bool:
        """Whether another drop, which the cursor had read past this time, has yet to catch up."""
        return entry.action is not None and any(
            entry.time <= self._start.get(f"{cloud}-{drop.name}#0", -1)
            and all(_drop_of(stream) != drop.name for stream, _ in entry.copies)
            for drop in self._engine.drops
            if not drop.has_all_records
        )


def _drop_of(stream: str) -> str:
    return stream.partition("#")[0].rstrip("+")


def _net(entries: list[Entry]) -> int:
    return sum([version.signed_size for version in standing(entries)])
