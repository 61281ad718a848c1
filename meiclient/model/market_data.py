"""What ToM, cToM and MOR show. These events come only to a stream that asks for them by type."""

import datetime
from decimal import Decimal

from attrs import frozen

from meiclient.model.complex import ComplexStrategy
from meiclient.model.events import MarketData
from meiclient.model.series import Series
from meiclient.wire.codes import (
    ComplexCondition,
    OpenClose,
    Origin,
    QuoteCondition,
    Routing,
    Side,
    TimeInForce,
)


@frozen
class BestPrice:
    """One side of the top of market. Priority Customers hold `customer_size` of the size."""

    price: Decimal
    size: int
    customer_size: int
    condition: QuoteCondition | ComplexCondition


@frozen
class LastSale:
    """`condition` is the feed's letter, which for a series is OPRA's."""

    price: Decimal
    size: int
    trade_id: int
    condition: str


@frozen
class TopOfMarket(MarketData):
    """A series' best bid and offer and last sale, each `None` if there is none or it is unknown.

    A stream that falls behind keeps only the newest of these for each series.

    Attributes:
        time: That of the last change.
        stale: The channel was not live, so the market may have moved.
    """

    series: Series
    bid: BestPrice | None
    ask: BestPrice | None
    last: LastSale | None
    time: datetime.datetime | None
    stale: bool

    @property
    def _subject(self) -> Series:
        """Tells a stream which older event this one replaces."""
        return self.series


@frozen
class Sale(MarketData):
    """Any firm's trade. It `corrects` an earlier Trade ID, or is `cancelled`, or is new."""

    series: Series
    price: Decimal
    size: int
    trade_id: int
    condition: str
    corrects: int | None
    cancelled: bool
    time: datetime.datetime | None


@frozen
class ComplexTopOfMarket(MarketData):
    """As `TopOfMarket`, for a complex strategy's own book. A net price can be 0 or negative.

    Attributes:
        condition: The last that the feed gave, even for an empty book. `None` if it gave none.
    """

    strategy: ComplexStrategy
    bid: BestPrice | None
    ask: BestPrice | None
    last: LastSale | None
    condition: ComplexCondition | None
    time: datetime.datetime | None
    stale: bool

    @property
    def _subject(self) -> ComplexStrategy:
        return self.strategy


@frozen
class ComplexSale(MarketData):
    """Any firm's trade of `size` strategies at a net price. cToM never corrects or cancels one."""

    strategy: ComplexStrategy
    price: Decimal
    size: int
    trade_id: int
    condition: str
    time: datetime.datetime | None


@frozen(kw_only=True)
class Order(MarketData):
    """An order as it now stands (MOR 4.5, 4.7). One that is `closed` may yet open again.

    Attributes:
        price: `None` for a market order.
        size: What is open, which can rise as well as fall.
        customer_size: The part of that which is for Priority Customers.
        open_close, routing: `None` for a complex order.
    """

    instrument: Series | ComplexStrategy
    order_id: int
    side: Side
    price: Decimal | None
    size: int
    original_size: int
    customer_size: int
    origin: Origin
    time_in_force: TimeInForce
    open_close: OpenClose | None
    routing: Routing | None
    attributed_id: str | None
    closed: bool
    feed: str
    time: datetime.datetime | None


@frozen
class PriceLevel:
    """The open orders at one price, oldest first. Market orders have the price `None`."""

    price: Decimal | None
    size: int
    customer_size: int
    orders: tuple[Order, ...]


@frozen
class OrderBook:
    """An instrument's open orders, best level first. Quotes and eQuotes are not on MOR.

    Attributes:
        stale: The channel was not live, or has lost messages, so orders may be missing.
    """

    bids: tuple[PriceLevel, ...]
    asks: tuple[PriceLevel, ...]
    stale: bool
