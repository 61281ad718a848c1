"""Executions, each counted once, and the positions that they add up to (promise 8)."""

from collections import Counter
from functools import cache
from operator import itemgetter
from typing import Protocol

from attrs import evolve

from meiclient.engine.base.context import Context
from meiclient.engine.risk.cursors import Marks, adopt, format_cursor, parse_cursor, stream_name
from meiclient.engine.transport.cloud import Cloud
from meiclient.engine.transport.inbound import MessageContext
from meiclient.model.catalogue import Catalogue
from meiclient.model.clearing_events import PositionsMoved
from meiclient.model.errors import InvalidArgument
from meiclient.model.events import Execution, StockExecution
from meiclient.model.values.prices import brief, to_decimal
from meiclient.wire import mei
from meiclient.wire.codes import Side, TradeSide

Copies = list[tuple[str, int]]  # the streams that carried an execution, and where in each
Fill = mei.Execution | mei.StockExecution


class NetPositions(Protocol):
    """The risk checks' own, unless the session is in a firm."""

    def move(self, row: int, contracts: int) -> None: ...


class Ledger:
    def __init__(self, context: Context, catalogue: Catalogue, checks: NetPositions) -> None:
        self._outbox, self._day = context.outbox, str(context.clock.date)
        self._series = cache(catalogue.series)  # which the executions in `log` then share
        self._checks = checks
        self.log: list[Execution | StockExecution] = []
        self.copies: list[Copies] = []  # beside `log`
        self.by_mpid: Counter[tuple[str, int]] = Counter()
        self.stock: Counter[tuple[str, str]] = Counter()
        self.opening: dict[int, int] = {}
        self.adjustments: list[tuple[int, int]] = []  # the row and contracts of each, in order
        # Those whose series is not listed.
        self.unplaced: list[tuple[mei.Execution, MessageContext, Copies]] = []
        self._adjustment_ids: dict[str, tuple[int, int]] = {}
        self._seen: dict[tuple[str, int, int], tuple[int, Fill, Copies]] = {}
        self._marks: Marks = {}
        self._reloads: set[int] = set()

    def accept_if_new(self, message: Fill, context: MessageContext) -> Copies | None:
        """Note where it came. If this is its first copy, returns the list of them."""
        port, reload = context.port, context.reload
        copy = stream_name(port.name, port.on_backup, context.session, reload), context.sequence
        key = context.cloud.name, context.session, message.execution_id
        known_at, known, copies = self._seen.setdefault(key, (reload, message, []))
        if known_at != reload:
            copies = copies if _is_same_trade(known, message) else []
            self._seen[key] = reload, message, copies
            if copies:
                self._mark(*copy)
        is_first = not copies
        if copy not in copies:
            copies.append(copy)
        return copies if is_first else None

    def book(
        self, row: int, message: mei.Execution, context: MessageContext, copies: Copies, tag: object
    ) -> Execution:
        sold = message.side is TradeSide.SOLD
        contracts = -message.size if sold else message.size
        self._checks.move(row, contracts)
        self.by_mpid[message.mpid, row] += contracts
        self._mark(*copies[0])
        execution = Execution(  # by position, which is quicker
            self._series(row),
            Side.ASK if sold else Side.BID,
            to_decimal(message.price),
            message.size,
            message.mpid,
            message.liquidity,
            message.execution_id,
            message.trade_id,
            message.event_id,
            tag,
            format_cursor(self._day, self._marks),
            **context.event_fields(message.time),
        )
        self._record(execution, copies)
        return execution

    def book_stock(
        self, message: mei.StockExecution, context: MessageContext, copies: Copies, tag: object
    ) -> StockExecution:
        self._mark(*copies[0])
        execution = StockExecution(
            message.underlying,
            Side.ASK if message.side is TradeSide.SOLD else Side.BID,
            to_decimal(message.price),
            message.size,
            message.mpid,
            message.short_sale,
            message.execution_id,
            message.trade_id,
            message.event_id,
            tag,
            format_cursor(self._day, self._marks),
            **context.event_fields(message.time),
        )
        self.stock[message.mpid, message.underlying] += execution.signed_size
        self._record(execution, copies)
        return execution

    def _record(self, execution: Execution | StockExecution, copies: Copies) -> None:
        self.log.append(execution)
        self.copies.append(copies)
        self._outbox.emit(execution)

    def rows(self) -> set[int]:
        """All that have had a position."""
        adjusted = {row for row, _ in self.adjustments}
        return adjusted.union(map(itemgetter(1), self.by_mpid), self.opening)

    # Cursors.

    def _mark(self, stream: str, sequence: int) -> None:
        if not self.unplaced:  # or the cursor would pass one that its holder has not seen
            self._marks[stream] = max(sequence, self._marks.get(stream, 0))

    def note_reload(self, cloud: Cloud) -> None:
        if cloud.reload:
            self._reloads.add(cloud.reload)

    def read_cursor(self, cursor: object) -> Marks:
        return adopt(parse_cursor(cursor, self._day), self._reloads)

    def with_cursor(self, index: int, marks: Marks) -> Execution | StockExecution:
        """An execution, for a reader who has come to it by another way than this run's."""
        execution, cursor = self.log[index], format_cursor(self._day, marks)
        return execution if cursor == execution.cursor else evolve(execution, cursor=cursor)

    # What MEI never sends.

    def set_opening(self, positions: dict[int, int]) -> None:
        for row in self.opening.keys() | positions.keys():
            self._checks.move(row, positions.get(row, 0) - self.opening.get(row, 0))
        self.opening = positions
        self._outbox.note(f"Opening positions set on {len(positions)} series")

    def open_with(self, row: int, contracts: int) -> None:
        """Add the opening position of a series that has only now been listed."""
        self.opening[row] = contracts
        self._checks.move(row, contracts)

    def adjust(self, row: int, contracts: int, id: str) -> None:
        if id not in self._adjustment_ids:
            self._adjustment_ids[id] = row, contracts
            self.adjustments.append((row, contracts))
            self._checks.move(row, contracts)
            series = self._series(row)
            self._outbox.note(f"Position in {series} adjusted by {contracts:+} ({id})")
            self._outbox.emit(PositionsMoved())
        elif self._adjustment_ids[id] != (row, contracts):
            raise InvalidArgument(f"The adjustment {brief(id)} was entered with other values.")


def _is_same_trade(one: Fill, other: Fill) -> bool:
    """For two with one Execution ID, which a new session under the old number may have reused."""
    names = "mpid", "client_message_id", "trade_id", "product_id", "side", "price", "size"
    return all(getattr(one, name, None) == getattr(other, name, None) for name in names)
