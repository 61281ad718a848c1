"""ToM: the ticks go to the core, and objects are made only for those who ask."""

from array import array

from meiclient.feeds.core import cells
from meiclient.feeds.core.runs import skip
from meiclient.feeds.core.tops import Ticks
from meiclient.feeds.reader import Reader, moment
from meiclient.feeds.venue import Outlet, Venue
from meiclient.model.feed_config import FeedConfig
from meiclient.model.feed_state import FeedState
from meiclient.model.market_data import BestPrice, LastSale, Sale, TopOfMarket
from meiclient.model.values.prices import to_decimal
from meiclient.model.values.times import SECOND
from meiclient.wire import mach, tom
from meiclient.wire.codes import QuoteCondition
from meiclient.wire.layout import Message

# A quiet series on a live channel still has a good price, so all references are renewed this
# often. Each counts as new until the renewal that the next heartbeat, a second later, will bring.
_RENEWAL = SECOND // 2
_LEASE = _RENEWAL + SECOND

_QUOTES = (tom.CompactSide, tom.WideSide, tom.CompactBidAsk, tom.WideBidAsk)
_QUOTE_CODES = {each.layout.code for each in tom.MESSAGES if issubclass(each, _QUOTES)}
_PRODUCT_AT = tom.CompactBidAsk.layout.offset("product_id")  # the same in all


def top_of_market(venue: Venue, row: int, *, stale: bool) -> TopOfMarket:
    start = row * cells.WIDTH
    values = memoryview(venue.tops.cells)[start : start + cells.WIDTH].tolist()
    if row >= venue.tops.rows:
        values = [0] * cells.WIDTH
    price, size, trade_id, condition = values[cells.LAST : cells.LAST + 4]
    return TopOfMarket(
        venue.catalogue.series(row),
        _best(*values[cells.BID : cells.BID + 4]),
        _best(*values[cells.ASK : cells.ASK + 4]),
        LastSale(to_decimal(price), size, trade_id, chr(condition)) if size else None,
        moment(values[cells.TIME]),
        stale,
    )


def _best(price: int, size: int, customer_size: int, condition: int) -> BestPrice | None:
    if not size:
        return None
    return BestPrice(to_decimal(price), size, customer_size, QuoteCondition.from_byte(condition))


class TomReader(Reader):
    decode = staticmethod(tom.decode)

    def __init__(
        self, name: str, cloud: str, config: FeedConfig, venue: Venue, outlet: Outlet
    ) -> None:
        super().__init__(name, cloud, config, venue, outlet)
        self._ticks = Ticks(venue.tops, self.rows)
        self._renewed: int | None = None  # None: the collar has no reference from here

    def list_series(self, product_id: int, row: int) -> None:
        self.venue.tops.make_room(row)
        super().list_series(product_id, row)

    def forget_books(self) -> None:
        super().forget_books()
        self._ticks.second = self.second
        for row in self.rows.values():
            self._ticks.clear(row)

    def apply(self, run: bytes, start: int, arrived: int, recovered: bool) -> None:
        ticks = self._ticks
        # Most datagrams hold only quotes, and end here.
        if not self.testing and (start := ticks.apply(run, start, False)) == len(run):
            return
        quiet_sales = not self.outlet.wants(Sale)
        while True:
            if not self.testing:
                start = ticks.apply(run, start, quiet_sales)
            if start == len(run):
                return
            end = skip(run, start, 1)
            self.apply_message(run[start + mach.HEADER.size : end])
            start = end

    def apply_refreshed(self, message: bytes) -> None:
        if self.testing or not message or not self._ticks.tick(message, 0, len(message)):
            self.apply_message(message)

    def distrust(self, data: bytes) -> None:
        if data[:1] in _QUOTE_CODES and not self.testing:
            product_id = data[_PRODUCT_AT : _PRODUCT_AT + 4]
            if len(product_id) < 4:
                rows = list(self.rows.values())
            else:
                rows = [self.rows.get(int.from_bytes(product_id, "little"), -1)]
            for row in rows:
                if row >= 0:
                    self._ticks.clear(row)

    def handle(self, message: Message, data: bytes) -> None:
        match message:
            case tom.Trade() | tom.TradeCancel():
                row = self.row_of(message.product_id)
                self._ticks.tick(data, 0, len(data))
                self._report_sale(row, message)
            case tom.CompactSide() | tom.WideSide() | tom.CompactBidAsk() | tom.WideBidAsk():
                self.row_of(message.product_id)  # raises: the core takes all other quotes
            case _:
                super().handle(message, data)
                self._ticks.second = self.second

    def _report_sale(self, row: int, trade: tom.Trade | tom.TradeCancel) -> None:
        sale = Sale(
            self.venue.catalogue.series(row),
            to_decimal(trade.price),
            trade.size,
            trade.trade_id,
            trade.condition,
            corrects=trade.reference_trade_id or None if isinstance(trade, tom.Trade) else None,
            cancelled=isinstance(trade, tom.TradeCancel),
            time=moment(self.second + trade.nanoseconds),
        )
        self.emit(sale)

    def flush(self, state: FeedState, heard: int, now: int) -> None:
        ticks = self._ticks
        if self.config.collar_reference:
            self._update_references(state, heard)
        pending = self.pending
        if ticks.changes or pending.later or (pending.sent_stale and state is FeedState.LIVE):
            self._send_tops(stale=state is not FeedState.LIVE)
            ticks.forget_changes()

    def _send_tops(self, *, stale: bool) -> None:
        if self.outlet.wants(TopOfMarket):
            changed = memoryview(self._ticks.changed)[: self._ticks.changes]
            for row in self.pending.take(changed, stale=stale):
                self.emit(top_of_market(self.venue, row, stale=stale))
        elif self.pending.later or self.pending.sent_stale:
            self.pending.clear()

    def _update_references(self, state: FeedState, heard: int) -> None:
        changed = memoryview(self._ticks.changed)[: self._ticks.changes]
        if state in (FeedState.SYNCING, FeedState.STALE):
            if self._renewed is not None:
                self._renewed = None
                self._set_references(memoryview(array("q", [*changed, *self.rows.values()])))
            return
        if self._renewed is None or (state is FeedState.LIVE and heard - self._renewed >= _RENEWAL):
            self._renewed = heard
            self._set_references(memoryview(array("q", self.rows.values())))
        self._set_references(changed)

    def _set_references(self, rows: memoryview) -> None:
        if self.outlet.set_references and rows:
            prices = memoryview(array("q", [-1]) * len(rows))
            if self._renewed is not None:
                self.venue.tops.middles(rows, prices)
            self.outlet.set_references(rows, prices, (self._renewed or 0) + _LEASE)
