"""The MIAX Order Feed: Emerald's MOR 1.1a, and MIAX Options' MOR 2.5b, which has its layouts."""

from typing import ClassVar

from meiclient.wire.codes import (
    OpenClose,
    OrderAction,
    OrderScope,
    OrderSide,
    OrderType,
    Origin,
    Routing,
    TimeInForce,
)
from meiclient.wire.feed import (
    SeriesUpdate,
    StrategyDefinition,
    SystemState,
    SystemTime,
    UnderlyingTradingStatus,
)
from meiclient.wire.fields import U32, U64, Mpid, NetPrice, Price, Zeros
from meiclient.wire.layout import Message, Unknown, declared_in, decoder, message
from meiclient.wire.mei import Leg

__all__ = [
    "MESSAGES",
    "ComplexOrder",
    "Leg",
    "Order",
    "OrderClose",
    "SeriesUpdate",
    "StrategyDefinition",
    "SystemState",
    "SystemTime",
    "UnderlyingTradingStatus",
    "Unknown",
    "decode",
]


@message("F")
class Order(Message):
    """MOR 4.5. The remaining size can rise as well as fall, from zero too."""

    nanoseconds: U32
    action: OrderAction
    product_id: U32
    order_id: U64
    side: OrderSide
    order_type: OrderType
    price: Price
    original_size: U32
    remaining_size: U32
    time_in_force: TimeInForce
    origin: Origin
    open_close: OpenClose
    routing: Routing
    attributed_id: Mpid
    customer_size: U32
    _reserved: ClassVar = Zeros(28)


@message("R")
class ComplexOrder(Message):
    """MOR 4.7. A positive price is a debit on a buy, and a credit on a sell."""

    nanoseconds: U32
    action: OrderAction
    strategy_id: U32
    order_id: U64
    side: OrderSide
    order_type: OrderType
    price: NetPrice
    original_size: U32
    remaining_size: U32
    time_in_force: TimeInForce
    origin: Origin
    attributed_id: Mpid
    _reserved: ClassVar = Zeros(28)


@message("x")
class OrderClose(Message):
    """MOR 4.8. The order was filled or cancelled, and may yet reopen."""

    nanoseconds: U32
    scope: OrderScope
    order_id: U64


MESSAGES = declared_in(globals())
decode = decoder(MESSAGES)
