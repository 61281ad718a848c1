"""The ledger of a session that has a Clearing Trade Drop (promise 16).

A record moves a position and makes events. It puts no size back on a quote, and feeds no breaker.
"""

import datetime
from collections import defaultdict
from decimal import Decimal
from typing import Any

from attrs import define, field

from meiclient.engine.base.context import Context
from meiclient.engine.base.signals import Signal
from meiclient.engine.risk.ledger import Copies, Fill, Ledger, NetPositions
from meiclient.engine.transport.inbound import MessageContext
from meiclient.model.catalogue import Catalogue
from meiclient.model.clearing_events import Bust, ClearingRecord, Correction, PositionsMoved
from meiclient.model.events import Execution, StockExecution
from meiclient.model.series import Series
from meiclient.model.trades import Entry, Trade, TradeBook, fill_entry, read_record
from meiclient.model.values.prices import to_decimal, to_units
from meiclient.wire import ctd, mei
from meiclient.wire.codes import Right, Side
from meiclient.wire.codes.base import by_byte
from meiclient.wire.codes.clearing import CorrectionType, LiquidityIndicator, TradeAction

_MOVED = PositionsMoved()
_SIDES = Side.BID, Side.ASK
_TYPES, _INDICATORS = by_byte(CorrectionType), by_byte(LiquidityIndicator)
_TYPE_AT, _INDICATOR_AT = map(
    ctd.ClearingTrade.layout.offset, ("correction_type", "liquidity_indicator")
)


@define(eq=False)
class Instrument:
    """A series, or with none the stock. Its trades count once this session lists it.

    Until then it has no `cloud`, and they are `waiting`.
    """

    series: Series | None
    underlying: str
    cloud: str = ""
    row: int = -1
    waiting: dict[Trade, None] = field(factory=dict)


class ClearedLedger(Ledger):
    def __init__(self, context: Context, catalogue: Catalogue, checks: NetPositions) -> None:
        super().__init__(context, catalogue, checks)
        self._context, self._catalogue = context, catalogue
        self._mpids = frozenset(context.config.mpids)
        self.trades = TradeBook(self._on_change)
        self.instruments: dict[str, Instrument] = {}  # by symbol
        self.awaits_record: Signal[Trade, str] = Signal()  # a fill's trade, and its cloud
        self.moved: Signal[list[int]] = Signal()  # rows, by records that no quote of ours led to
        self._moved: dict[int, None] = {}
        self.has_readers = False  # of the changes of position
        self._symbols: dict[int, str] = {}  # by row
        self._unlisted: defaultdict[str, list[Instrument]] = defaultdict(list)  # by underlying
        self._is_listing = False
        self._earlier: set[Trade] = set()  # of an earlier day, and changed today
        self._entered_by_hand: set[Trade] = set()
        self._before: tuple[Entry, ...] = ()  # what stood of the trade that changed last

    # Fills.

    def book(
        self, row: int, message: mei.Execution, context: MessageContext, copies: Copies, tag: object
    ) -> Execution:
        execution = super().book(row, message, context, copies, tag)
        series = execution.series
        symbol = self._symbols.get(row) or self._symbols.setdefault(row, series.symbol)
        self._add_fill(symbol, series.underlying, message, copies, execution)
        return execution

    def book_stock(
        self, message: mei.StockExecution, context: MessageContext, copies: Copies, tag: object
    ) -> StockExecution:
        execution = super().book_stock(message, context, copies, tag)
        self._add_fill(message.underlying, message.underlying, message, copies, execution)
        return execution

    def _add_fill(
        self,
        symbol: str,
        underlying: str,
        message: Fill,
        copies: Copies,
        execution: Execution | StockExecution,
    ) -> None:
        fill = fill_entry(symbol, underlying, message, copies)
        fill.execution = len(self.log) - 1
        instrument = self._instrument(fill)
        if not instrument.cloud:
            self._list(instrument, getattr(execution, "series", None), execution.cloud)
        self._move(instrument, fill, -1)  # its trade counts it, unless a record has come first
        if not (trade := self.trades.add_fill(fill)).is_confirmed:
            self.awaits_record.emit(trade, execution.cloud)

    # Records.

    def add_record(self, data: bytes, copy: tuple[str, int], replayed: bool) -> None:
        """Count a `ClearingTrade`, from any source, unless it has been. Raises `Unusable`.

        `copy` names the stream that it came on, and its place there.
        """
        record = read_record(data, (copy,), self._mpids)
        trade = self.trades.add_record(record)
        if trade is None:
            return
        if record.as_of and record.is_ours:
            self._earlier.add(trade)
        outbox = self._outbox
        if record.is_ordinary:
            if not replayed or outbox.is_heard(ClearingRecord):
                outbox.emit(self._record_event(record, data, replayed))
        elif record.is_ours or self._before != trade.standing:
            event = self._record_event(record, data, replayed)
            outbox.emit(event)
            execution = self.log[trade.fill.execution] if trade.fill else None
            outbox.emit(_amendment(trade, self._before, record, event, execution))
        if self.has_readers:
            outbox.emit(_MOVED)
        if not record.is_from_mei and (row := self.instruments[record.symbol].row) >= 0:
            if not self._moved:
                self._context.timers.after(0, self._tell_moved)
            self._moved[row] = None

    def _tell_moved(self) -> None:
        rows, self._moved = list(self._moved), {}
        self.moved.emit(rows)

    def _record_event(self, record: Entry, data: bytes, replayed: bool) -> ClearingRecord:
        instrument = self.instruments[record.symbol]
        assert record.action
        return ClearingRecord(  # by position, which is quicker
            instrument.series,
            record.underlying,
            _SIDES[record.sold],
            to_decimal(record.price),
            record.size,
            record.mpid,
            record.trade_id,
            record.action,
            _TYPES[data[_TYPE_AT]],
            record.number,
            record.execution_id,
            _INDICATORS[data[_INDICATOR_AT]],
            data,
            cloud=instrument.cloud,
            time=self._context.clock.moment(record.time),
            replayed=replayed,
        )

    # Positions.

    def _on_change(self, trade: Trade, before: tuple[Entry, ...], cause: Entry) -> None:
        self._before = before
        instrument = self.instruments.get(cause.symbol) or self._instrument(cause)
        if not instrument.cloud:
            instrument.waiting[trade] = None
            return
        for version in before:
            self._move(instrument, version, -1)
        for version in trade.standing:
            self._move(instrument, version, 1)

    def _move(self, instrument: Instrument, version: Entry, sign: int) -> None:
        size = -sign * version.size if version.sold else sign * version.size
        if instrument.series is None:
            self.stock[version.mpid, version.underlying] += size
        else:
            self._checks.move(instrument.row, size)
            self.by_mpid[version.mpid, instrument.row] += size

    # Series that are not listed: those of other clouds, and of one that has yet to load.

    def _instrument(self, entry: Entry) -> Instrument:
        instrument = self.instruments.get(entry.symbol)
        if instrument is None:
            series = None if entry.is_stock else _series_of(entry)
            instrument = self.instruments[entry.symbol] = Instrument(series, entry.underlying)
            if not self._look_up(instrument):
                self._unlisted[entry.underlying].append(instrument)
        return instrument

    def _look_up(self, instrument: Instrument) -> bool:
        catalogue, series = self._catalogue, instrument.series
        if instrument.cloud:
            return True
        if series is None:
            if (group := catalogue.groups.get(instrument.underlying)) is not None:
                self._list(instrument, None, catalogue.cloud_of(group))
        else:
            terms = series.root, series.expiry, series.is_call, to_units(series.strike)
            if (row := catalogue.find(*terms)) is not None:
                self._list(instrument, self._series(row), catalogue.cloud[row])
        return bool(instrument.cloud)

    def _list(self, instrument: Instrument, series: Series | None, cloud: str) -> None:
        instrument.series, instrument.cloud = series, cloud
        instrument.row = -1 if series is None else self._catalogue.row_of(series)
        for trade in instrument.waiting:
            for version in trade.standing:
                self._move(instrument, version, 1)
            self.trades.look_again(trade)
        if instrument.waiting:
            instrument.waiting.clear()
            self._outbox.emit(_MOVED)

    def on_series_listed(self) -> None:
        if self._unlisted and not self._is_listing:
            self._is_listing = True
            self._context.timers.after(0, self.count_listed)

    def count_listed(self, *_: object) -> None:
        self._is_listing = False
        for name in [name for name in self._unlisted if name in self._catalogue.groups]:
            self._unlisted[name] = [e for e in self._unlisted[name] if not self._look_up(e)]
            if not self._unlisted[name]:
                del self._unlisted[name]

    # What it cannot count.

    def _uncounted(self) -> tuple[set[Trade], set[Trade]]:
        groups = self._catalogue.groups
        listed = [e for name, each in self._unlisted.items() if name in groups for e in each]
        unlisted = {trade for each in listed for trade in each.waiting if trade.standing}
        new = TradeAction.NEW
        earlier = {t for t in self._earlier if not any(e.action is new for e in t.entries)}
        return unlisted - self._entered_by_hand, earlier - self._entered_by_hand

    def caveats(self) -> list[str]:
        texts = "name a series that is not listed", "of an earlier day were busted or corrected"
        counts = zip(map(len, self._uncounted()), texts, strict=True)
        return [f"{count} cleared trades {text}." for count, text in counts if count]

    def reconciled(self) -> None:
        self._entered_by_hand.update(*self._uncounted())


def _series_of(entry: Entry) -> Series:
    root, digits = entry.symbol[:6].rstrip(), entry.symbol[6:]
    expiry = datetime.date(2000 + int(digits[:2]), int(digits[2:4]), int(digits[4:6]))
    strike = to_decimal(10 * int(digits[7:]))
    return Series(entry.underlying, root, expiry, Right.from_byte(ord(digits[6])), strike)


def _amendment(
    trade: Trade,
    before: tuple[Entry, ...],
    record: Entry,
    event: ClearingRecord,
    execution: Execution | StockExecution | None,
) -> Bust | Correction:
    old = next((each for each in before if each not in trade.standing), None)
    is_withdrawn = record.action is TradeAction.CANCEL or not record.is_ours
    shown = old if old and is_withdrawn else record  # a cancel may not repeat the price and size
    net = sum(each.signed_size for each in trade.standing) - sum(e.signed_size for e in before)
    fields: dict[str, Any] = {
        name: getattr(event, name)
        for name in ("series", "underlying", "side", "trade_id", "cloud", "time", "replayed")
    }
    fields |= {
        "price": to_decimal(shown.price),
        "mpid": shown.mpid,
        "change": net if event.cloud else 0,
        "execution": execution,
        "record": event,
    }
    if record.is_bust:
        return Bust(size=shown.size, **fields)
    old_price: Decimal | None = to_decimal(old.price) if old else None
    size = 0 if is_withdrawn else record.size
    return Correction(size=size, old_price=old_price, old_size=old.size if old else 0, **fields)
