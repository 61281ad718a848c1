"""The ledger of a session that has a Clearing Trade Drop (promise 16).

A record moves a position and makes events. It puts no size back on a quote, and feeds no breaker.
"""

import datetime
from collections import Counter, defaultdict
from decimal import Decimal
from functools import lru_cache
from typing import Any

from meiclient.engine.base.context import Context
from meiclient.engine.base.signals import Signal
from meiclient.engine.risk.double_entries import DoubleEntries
from meiclient.engine.risk.ledger import Copies, Ledger, NetPositions
from meiclient.engine.transport.inbound import MessageContext
from meiclient.model.catalogue import Catalogue
from meiclient.model.clearing_events import Bust, ClearingRecord, Correction, PositionsMoved
from meiclient.model.events import Execution, StockExecution
from meiclient.model.series import Series
from meiclient.model.trades import Entry, Trade, TradeBook, fill_entry, read_record
from meiclient.model.values.prices import to_decimal
from meiclient.wire import ctd, mei
from meiclient.wire.codes import Right, Side
from meiclient.wire.codes.base import by_byte
from meiclient.wire.codes.clearing import CorrectionType, LiquidityIndicator, TradeAction

_MOVED = PositionsMoved()
_STOCK = -1  # in place of a row
_SIDES = Side.BID, Side.ASK
_TYPES, _INDICATORS = by_byte(CorrectionType), by_byte(LiquidityIndicator)
_TYPE_AT, _INDICATOR_AT = map(
    ctd.ClearingTrade.layout.offset, ("correction_type", "liquidity_indicator")
)


class ClearedLedger(Ledger):
    """A trade counts once this session lists its series, or for a stock leg its underlying.

    Attributes:
        listed: The row of each symbol whose trades count, or -1 for a stock.
    """

    def __init__(self, context: Context, catalogue: Catalogue, checks: NetPositions) -> None:
        super().__init__(context, catalogue, checks)
        self._context, self._catalogue = context, catalogue
        self._mpids = frozenset(context.config.mpids)
        self.trades = TradeBook(self._on_change)
        self.listed: dict[str, int] = {}
        self.awaits_record: Signal[Trade, str] = Signal()  # a fill's trade, and its cloud
        self.moved: Signal[list[int]] = Signal()  # rows, by records that no quote of ours led to
        self._moved: dict[int, None] = {}
        self.has_readers = False  # of the changes of position
        self._symbols: dict[int, str] = {}  # by row
        self._filled: Counter[int] = Counter()  # the net of MEI's fills, by row
        self._recent_series = lru_cache(1 << 14)(catalogue.series)
        # By underlying, the places in the book's log of the entries that do not count yet.
        self._unlisted: defaultdict[str, list[int]] = defaultdict(list)
        self._doubles = DoubleEntries(context.outbox, self._series, self._beyond_fills)
        self._is_listing = self._is_heard = False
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
        self._filled[row] += execution.signed_size
        self._add_fill(row, fill_entry(symbol, series.underlying, message, copies), execution)
        return execution

    def book_stock(
        self, message: mei.StockExecution, context: MessageContext, copies: Copies, tag: object
    ) -> StockExecution:
        execution = super().book_stock(message, context, copies, tag)
        name = message.underlying
        self._add_fill(_STOCK, fill_entry(name, name, message, copies), execution)
        return execution

    def _add_fill(self, row: int, fill: Entry, execution: Execution | StockExecution) -> None:
        fill.execution = len(self.log) - 1
        if fill.symbol not in self.listed:
            self.listed[fill.symbol] = row
            if fill.underlying in self._unlisted:
                self.count_listed()
        self._move(row, fill, -1)  # its trade counts it, unless a record has come first
        if not (trade := self.trades.add_fill(fill)).is_confirmed:
            self.awaits_record.emit(trade, execution.cloud)

    # Records.

    def expect_records(self) -> None:
        """Call it before each batch. An event is half of a record's cost, so one may be spared."""
        self._is_heard = self._outbox.is_heard(ClearingRecord)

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
        outbox, row = self._outbox, self.listed.get(record.symbol)
        if record.is_ordinary:
            if self._is_heard:
                outbox.emit(self._record_event(row, record, data, replayed))
        elif record.is_ours or self._before != trade.standing:
            event = self._record_event(row, record, data, replayed)
            outbox.emit(event)
            execution = self.log[trade.fill.execution] if trade.fill else None
            outbox.emit(_amendment(trade, self._before, record, event, execution))
        if self.has_readers:
            outbox.emit(_MOVED)
        if row is None or row == _STOCK:
            return
        if not record.is_from_mei:
            self._doubles.note_change(row, _net(trade.standing) - _net(self._before))
            if not self._moved:
                self._context.timers.after(0, self._tell_moved)
            self._moved[row] = None
        # The fill of a live record may be just behind it.
        if row in self._doubles.adjusted and (replayed or not record.is_from_mei):
            self._doubles.warn(row)

    def _tell_moved(self) -> None:
        rows, self._moved = list(self._moved), {}
        self.moved.emit(rows)

    def _record_event(
        self, row: int | None, record: Entry, data: bytes, replayed: bool
    ) -> ClearingRecord:
        assert record.action
        return ClearingRecord(  # by position, which is quicker
            self.series_of(row, record),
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
            cloud=self.cloud_of(row, record),
            time=self._context.clock.moment(record.time),
            replayed=replayed,
        )

    def series_of(self, row: int | None, entry: Entry) -> Series | None:
        if row is not None:
            return None if row == _STOCK else self._recent_series(row)
        if entry.is_stock:
            return None
        root, expiry, is_call, strike = _terms(entry.symbol)
        right = Right.CALL if is_call else Right.PUT
        return Series(entry.underlying, root, expiry, right, to_decimal(strike))

    def cloud_of(self, row: int | None, entry: Entry) -> str:
        """It is empty for what is not listed."""
        catalogue = self._catalogue
        if row == _STOCK:
            group = catalogue.groups.get(entry.underlying)
            return "" if group is None else catalogue.cloud_of(group)
        return "" if row is None else catalogue.cloud[row]

    # Positions.

    def _on_change(self, trade: Trade, before: tuple[Entry, ...], cause: Entry) -> None:
        self._before = before
        row = self.listed.get(cause.symbol)
        if row is None:
            row = self._look_up(cause)
            if row is None or cause.underlying in self._unlisted:
                self._unlisted[cause.underlying].append(len(self.trades.log) - 1)
                if row is not None:
                    self.count_listed()
                return
        for version in before:
            self._move(row, version, -1)
        for version in trade.standing:
            self._move(row, version, 1)

    def _move(self, row: int, version: Entry, sign: int) -> None:
        size = -sign * version.size if version.sold else sign * version.size
        if row == _STOCK:
            self.stock[version.mpid, version.underlying] += size
        else:
            self._checks.move(row, size)
            key = version.mpid, row
            self.by_mpid[key] = self.by_mpid.get(key, 0) + size

    def adjust(self, row: int, contracts: int, id: str) -> None:
        count = len(self.adjustments)
        super().adjust(row, contracts, id)
        if len(self.adjustments) > count:
            self._doubles.note_adjustment(row, contracts)

    def _beyond_fills(self, row: int) -> int:
        return sum(self.by_mpid[mpid, row] for mpid in self._mpids) - self._filled[row]

    # Series that are not listed: those of other clouds, and of one that has yet to load.

    def _look_up(self, entry: Entry) -> int | None:
        symbol, catalogue = entry.symbol, self._catalogue
        if entry.underlying not in catalogue.groups:
            return None
        row = _STOCK if symbol == entry.underlying else catalogue.find(*_terms(symbol))
        if row is not None:
            self.listed[symbol] = row
        return row

    def on_series_listed(self) -> None:
        if self._unlisted and not self._is_listing:
            self._is_listing = True
            self._context.timers.after(0, self.count_listed)

    def count_listed(self, *_: object) -> None:
        """They are logged again in the order in which they came, which a cursor relies on."""
        self._is_listing = False
        book, counted = self.trades, set[Trade]()
        places = [place for name in self._waiting() for place in self._unlisted.pop(name)]
        for place in sorted(places):
            trade, cause = book.log[place], book.causes[place]
            row = self.listed.get(cause.symbol)
            if row is None and (row := self._look_up(cause)) is None:
                self._unlisted[cause.underlying].append(place)
                continue
            if trade not in counted:
                counted.add(trade)
                for version in trade.standing:
                    self._move(row, version, 1)
            book.look_again(trade, cause)
        self.wake_readers()

    def _waiting(self) -> set[str]:
        """The underlyings that are listed, and have trades in series that were not."""
        return self._unlisted.keys() & self._catalogue.groups.keys()

    def wake_readers(self) -> None:
        if self.has_readers:
            self._outbox.emit(_MOVED)

    # What it cannot count.

    def _uncounted(self) -> tuple[set[Trade], set[Trade]]:
        waiting = (self.trades.log[at] for name in self._waiting() for at in self._unlisted[name])
        unlisted = {trade for trade in waiting if trade.standing}
        earlier = {trade for trade in self._earlier if trade.lacks_first_version}
        return unlisted - self._entered_by_hand, earlier - self._entered_by_hand

    def caveats(self) -> list[str]:
        texts = "name a series that is not listed", "of an earlier day were busted or corrected"
        counts = zip(map(len, self._uncounted()), texts, strict=True)
        doubles = self._doubles.caveats(self._doubles.adjusted)
        return [f"{count} cleared trades {text}." for count, text in counts if count] + doubles

    def reconciled(self) -> None:
        self._entered_by_hand.update(*self._uncounted())
        self._doubles.adjusted.clear()


def _terms(symbol: str) -> tuple[str, datetime.date, bool, int]:
    """As `Catalogue.find` takes them."""
    return symbol[:6].rstrip(), _expiry(symbol[6:12]), symbol[12] == "C", 10 * int(symbol[13:])


@lru_cache(1 << 12)
def _expiry(digits: str) -> datetime.date:
    return datetime.date(2000 + int(digits[:2]), int(digits[2:4]), int(digits[4:]))


def _net(versions: tuple[Entry, ...]) -> int:
    return sum([each.signed_size for each in versions])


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
    fields: dict[str, Any] = {
        name: getattr(event, name)
        for name in ("series", "underlying", "side", "trade_id", "cloud", "time", "replayed")
    }
    fields |= {
        "price": to_decimal(shown.price),
        "mpid": shown.mpid,
        "change": _net(trade.standing) - _net(before) if event.cloud else 0,
        "execution": execution,
        "record": event,
    }
    if record.is_bust:
        return Bust(size=shown.size, **fields)
    old_price: Decimal | None = to_decimal(old.price) if old else None
    size = 0 if is_withdrawn else record.size
    return Correction(size=size, old_price=old_price, old_size=old.size if old else 0, **fields)
