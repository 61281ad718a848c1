"""MOR: the book of open orders."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

from meiclient.feeds.reader import Reader, moment
from meiclient.feeds.venue import Outlet, Venue
from meiclient.model.complex import ComplexStrategy
from meiclient.model.feed_config import FeedConfig
from meiclient.model.market_data import Order, OrderBook, PriceLevel
from meiclient.model.values.prices import to_decimal
from meiclient.wire import mor
from meiclient.wire.codes import OrderSide, OrderType, Origin, Side
from meiclient.wire.errors import Unusable
from meiclient.wire.layout import Message

#: A series' catalogue row, or a complex strategy.
Instrument = int | ComplexStrategy

_BOOK_CODES = {each.layout.code for each in (mor.Order, mor.ComplexOrder, mor.OrderClose)}


class _Open(NamedTuple):
    instrument: Instrument
    message: mor.Order | mor.ComplexOrder
    time: int


class MorReader(Reader):
    """Keeps each open order's last message, and builds levels only when they are asked for."""

    decode = staticmethod(mor.decode)

    def __init__(
        self, name: str, cloud: str, config: FeedConfig, venue: Venue, outlet: Outlet
    ) -> None:
        super().__init__(name, cloud, config, venue, outlet)
        self._orders: dict[int, _Open] = {}  # simple and complex share their IDs (MOR 4.8)
        self.books: dict[Instrument, dict[int, _Open]] = {}
        self._spoilt = False  # an order or a close of this session could not be read

    def restart(self, session: int) -> None:
        super().restart(session)
        self._spoilt = False

    def distrust(self, data: bytes) -> None:
        self._spoilt = self._spoilt or (data[:1] in _BOOK_CODES and not self.testing)

    def forget_books(self) -> None:
        super().forget_books()
        self._orders.clear()
        self.books.clear()

    def handle(self, message: Message, data: bytes) -> None:
        match message:
            case mor.Order():
                self._open(self.row_of(message.product_id), message)
            case mor.ComplexOrder():
                self._open(self.strategy_of(message.strategy_id), message)
            case mor.OrderClose(nanoseconds, _, order_id):
                order = self._remove(order_id)
                if order and self.outlet.wants(Order):
                    closed = order._replace(time=self.second + nanoseconds)
                    self.emit(self._describe(closed, closed=True))
            case _:
                super().handle(message, data)

    def _open(self, instrument: Instrument, message: mor.Order | mor.ComplexOrder) -> None:
        for code in (message.action, message.side):
            if not code.known:
                raise Unusable(f"an order has {code.explanation}")
        number, order = (
            message.order_id,
            _Open(instrument, message, self.second + message.nanoseconds),
        )
        if (old := self._orders.get(number)) and old.instrument != instrument:
            self._remove(number)
        self._orders[number] = self.books.setdefault(instrument, {})[number] = order
        if self.outlet.wants(Order):
            self.emit(self._describe(order))

    def _remove(self, order_id: int) -> _Open | None:
        if order := self._orders.pop(order_id, None):
            book = self.books[order.instrument]
            del book[order_id]
            if not book:
                del self.books[order.instrument]
        return order

    def book(self, instrument: Instrument, *, stale: bool) -> OrderBook:
        # An order that has been routed away is open with no size, and may come back (MOR 4.5).
        held = self.books.get(instrument, {}).values()
        orders = [self._describe(order) for order in held if order.message.remaining_size]
        stale = stale or self._spoilt
        return OrderBook(_levels(orders, Side.BID), _levels(orders, Side.ASK), stale)

    def _describe(self, order: _Open, *, closed: bool = False) -> Order:
        instrument, message, time = order
        simple = message if isinstance(message, mor.Order) else None
        size = 0 if closed else message.remaining_size
        customer_size = size if message.origin is Origin.PRIORITY_CUSTOMER else 0
        if simple and message.origin is Origin.DERIVED:
            customer_size = min(simple.customer_size, size)
        series = self.venue.catalogue.series
        return Order(
            instrument=series(instrument) if isinstance(instrument, int) else instrument,
            order_id=message.order_id,
            side=Side.BID if message.side is OrderSide.BUY else Side.ASK,
            price=None if message.order_type is OrderType.MARKET else to_decimal(message.price),
            size=size,
            original_size=message.original_size,
            customer_size=customer_size,
            origin=message.origin,
            time_in_force=message.time_in_force,
            open_close=simple.open_close if simple else None,
            routing=simple.routing if simple else None,
            attributed_id=message.attributed_id or None,
            closed=closed,
            feed=self.feed,
            time=moment(time),
        )


def _levels(orders: Iterable[Order], side: Side) -> tuple[PriceLevel, ...]:
    def rank(order: Order) -> tuple[bool, object]:
        price = order.price or 0
        return order.price is not None, -price if side is Side.BID else price

    ranked = sorted((order for order in orders if order.side is side), key=rank)
    levels = (tuple(level) for _, level in itertools.groupby(ranked, rank))
    return tuple(
        PriceLevel(
            level[0].price,
            sum(order.size for order in level),
            sum(order.customer_size for order in level),
            level,
        )
        for level in levels
    )
