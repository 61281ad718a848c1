"""The ledger of a session in a firm: what it has heard itself, which it passes on to the rest."""

from collections import Counter

from meiclient.engine.base.context import Context
from meiclient.engine.base.signals import Signal
from meiclient.engine.core.risk import RiskChecks
from meiclient.engine.risk.cleared_ledger import ClearedLedger
from meiclient.engine.risk.ledger import Copies, Fill
from meiclient.engine.transport.inbound import MessageContext
from meiclient.model.catalogue import Catalogue
from meiclient.model.events import Execution, StockExecution
from meiclient.model.firm import items
from meiclient.model.trades import read_record
from meiclient.wire import ctd, mei
from meiclient.wire.codes import TradeSide

_STREAM = "firm#1"  # for cursors. A record's place in it is its time, which outlasts a refill.


class Nets(Counter[int]):
    def move(self, row: int, contracts: int) -> None:
        self[row] += contracts


class FirmLedger(ClearedLedger):
    """Its trades move only `own`. They reach the risk checks with the firm's, through `heard`."""

    def __init__(self, context: Context, catalogue: Catalogue, checks: RiskChecks) -> None:
        self.own = Nets()
        super().__init__(context, catalogue, self.own)
        self._risk = checks
        self.heard: Signal[items.Item] = Signal()

    def book(
        self, row: int, message: mei.Execution, context: MessageContext, copies: Copies, tag: object
    ) -> Execution:
        execution = super().book(row, message, context, copies, tag)
        self.heard.emit(_item(message, context, self._symbols[row], execution.series.underlying))
        return execution

    def book_stock(
        self, message: mei.StockExecution, context: MessageContext, copies: Copies, tag: object
    ) -> StockExecution:
        execution = super().book_stock(message, context, copies, tag)
        self.heard.emit(_item(message, context, message.underlying, message.underlying))
        return execution

    def add_record(self, data: bytes, copy: tuple[str, int], replayed: bool) -> None:
        super().add_record(data, copy, replayed)
        self.heard.emit(items.Record(data[: ctd.ClearingTrade.layout.size].hex()))

    def add_amendment(self, record: items.Record, replayed: bool) -> None:
        """Count a record from another process's drop, of a trade whose fill came here."""
        self.expect_records()
        data = bytes.fromhex(record.data)
        super().add_record(data, (_STREAM, read_record(data, (), None).time), replayed)

    def adjust(self, row: int, contracts: int, id: str) -> None:
        super().adjust(row, contracts, id)
        series = self._series(row)
        what = series.symbol, series.underlying
        self.heard.emit(items.Adjustment(items.digest(id), *what, contracts))

    def set_opening(self, positions: dict[int, int]) -> None:
        for row in self.opening.keys() | positions.keys():
            self._risk.move(row, positions.get(row, 0) - self.opening.get(row, 0))
        super().set_opening(positions)

    def open_with(self, row: int, contracts: int) -> None:
        self._risk.move(row, contracts)
        super().open_with(row, contracts)


def _item(fill: Fill, context: MessageContext, symbol: str, underlying: str) -> items.Fill:
    ids = context.session, fill.execution_id, fill.trade_id, fill.client_message_id
    terms = fill.mpid, symbol, underlying, fill.side is TradeSide.SOLD, fill.price, fill.size
    return items.Fill(context.cloud.name, *(*ids, *terms, fill.time))
