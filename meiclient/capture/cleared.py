"""The trades that stand in a capture, once the drop's records are joined to the fills."""

import datetime
from collections import defaultdict
from collections.abc import Collection

from meiclient.capture.applications import CTD, named_by
from meiclient.capture.records import Record
from meiclient.capture.times import exchange_time
from meiclient.model.trades import Entry, Trade, TradeBook, fill_entry, read_record
from meiclient.wire import ctd, mei
from meiclient.wire.codes import SystemStatus
from meiclient.wire.errors import Unusable


class Cleared:
    """Without `mpids`, every MPID's trades count.

    Attributes:
        amendments: The records that are not those of an ordinary trade from a quote or eQuote.
        unclear: Records with an unknown side or action, or no series.
    """

    def __init__(self, mpids: Collection[str] | None) -> None:
        self._books: defaultdict[datetime.date, TradeBook] = defaultdict(TradeBook)
        self.amendments: list[tuple[datetime.date, Entry]] = []
        self.has_drop = False
        self.unclear = 0
        self._mpids = mpids
        self._testing: set[tuple[object, ...]] = set()
        self._named: dict[tuple[datetime.date, int, int], Entry] = {}

    def add(self, record: Record) -> None:
        if record.type == "LoginRequest":
            self.has_drop |= named_by(record.message.application_protocol) is CTD
        if record.protocol != CTD.name:
            return
        day = exchange_time(record.time).date()
        stream = day, record.source, record.session
        if record.type == "SystemState":
            if record.message.status is SystemStatus.TEST_STARTED:
                self._testing.add(stream)
            elif record.message.status is SystemStatus.TEST_ENDED:
                self._testing.discard(stream)
        elif record.type == ctd.ClearingTrade.__name__ and stream not in self._testing:
            try:
                entry = read_record(record.data, (), self._mpids)
            except Unusable:
                self.unclear += 1
                return
            if self._books[day].add_record(entry) is None:
                return
            if entry.is_from_mei:
                self._named[day, entry.execution_id, entry.trade_id] = entry
            else:
                self.amendments.append((day, entry))

    def add_fill(
        self, day: datetime.date, contract: str, fill: mei.Execution | mei.StockExecution
    ) -> None:
        """After the last record, which may name a series that the capture has not listed."""
        if self._mpids is not None and fill.mpid not in self._mpids:
            return
        underlying = fill.underlying if isinstance(fill, mei.StockExecution) else ""
        symbol = underlying or contract
        if contract.startswith("product "):
            record = self._named.get((day, fill.execution_id, fill.trade_id))
            symbol = record.symbol if record else contract
        self._books[day].add_fill(fill_entry(symbol, underlying, fill, ()))

    def trades(self) -> list[Trade]:
        return [trade for book in self._books.values() for trade in book.trades()]


def contract_name(entry: Entry) -> str:
    return f"{entry.symbol} stock" if entry.is_stock else entry.symbol
