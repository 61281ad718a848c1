"""The Administrative Information Subscriber feed, AIS 1.0a: the calls for liquidity."""

from typing import ClassVar

from meiclient.wire.codes import AuctionKind, Side
from meiclient.wire.feed import (
    SeriesUpdate,
    StrategyDefinition,
    SystemState,
    SystemTime,
    UnderlyingTradingStatus,
)
from meiclient.wire.fields import I32, U32, Mpid, NetPrice, Price, Zeros
from meiclient.wire.layout import Message, Unknown, declared_in, decoder, message
from meiclient.wire.mei import Leg

__all__ = [
    "MESSAGES",
    "ComplexLiquidityEvent",
    "Leg",
    "LiquidityEvent",
    "SeriesUpdate",
    "StrategyDefinition",
    "SystemState",
    "SystemTime",
    "UnderlyingTradingStatus",
    "Unknown",
    "decode",
]


@message("L")
class LiquidityEvent(Message):
    """AIS 4.5. Appendix C says which sizes each kind fills in; the others are 0."""

    nanoseconds: U32
    product_id: U32
    kind: AuctionKind
    event_id: U32
    price: Price
    side: Side
    matched_size: U32
    route_size: U32
    imbalance_size: U32
    must_fill_size: U32
    attributed_id: Mpid
    _reserved: ClassVar = Zeros(8)


@message("l")
class ComplexLiquidityEvent(Message):
    """AIS 4.6. A negative imbalance is an excess on the other side."""

    nanoseconds: U32
    strategy_id: U32
    kind: AuctionKind
    event_id: U32
    side: Side
    price: NetPrice
    matched_size: U32
    imbalance_size: I32
    attributed_id: Mpid
    _reserved: ClassVar = Zeros(8)


MESSAGES = declared_in(globals())
decode = decoder(MESSAGES)
