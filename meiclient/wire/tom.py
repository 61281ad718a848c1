"""Emerald's Top of Market feed, ToM 1.3: the best bid and offer, and trades.

A compact message has prices in cents. A one-sided update leaves the other side as it was.
`customer_size` is the part of the size that Priority Customers hold.
"""

from typing import Annotated

import attrs

from meiclient.wire.codes import QuoteCondition
from meiclient.wire.feed import SeriesUpdate, SystemState, SystemTime, UnderlyingTradingStatus
from meiclient.wire.fields import U8, U16, U32, Cents, Price, Text
from meiclient.wire.layout import Message, Unknown, declared_in, decoder, message

__all__ = [
    "MESSAGES",
    "CompactAsk",
    "CompactBid",
    "CompactBidAsk",
    "CompactCustomerAsk",
    "CompactCustomerBid",
    "CompactSide",
    "SeriesUpdate",
    "SystemState",
    "SystemTime",
    "Trade",
    "TradeCancel",
    "UnderlyingTradingStatus",
    "Unknown",
    "WideAsk",
    "WideBid",
    "WideBidAsk",
    "WideCustomerAsk",
    "WideCustomerBid",
    "WideSide",
    "decode",
]


@attrs.frozen
class CompactSide(Message):
    """The table that the four compact one-sided updates share."""

    nanoseconds: U32
    product_id: U32
    price_cents: Cents
    size: U16
    customer_size: U16
    condition: QuoteCondition


@attrs.frozen
class WideSide(Message):
    """The table that the four wide one-sided updates share."""

    nanoseconds: U32
    product_id: U32
    price: Price
    size: U32
    customer_size: U32
    condition: QuoteCondition


@message("B")
class CompactBid(CompactSide):
    """A new best bid."""


@message("O")
class CompactAsk(CompactSide):
    """A new best offer."""


@message("h")
class CompactCustomerBid(CompactSide):
    """A new best bid, set by a Priority Customer."""


@message("i")
class CompactCustomerAsk(CompactSide):
    """A new best offer, set by a Priority Customer."""


@message("W")
class WideBid(WideSide):
    """A new best bid."""


@message("A")
class WideAsk(WideSide):
    """A new best offer."""


@message("j")
class WideCustomerBid(WideSide):
    """A new best bid, set by a Priority Customer."""


@message("k")
class WideCustomerAsk(WideSide):
    """A new best offer, set by a Priority Customer."""


@message("d")
class CompactBidAsk(Message):
    nanoseconds: U32
    product_id: U32
    bid_price_cents: Cents
    bid_size: U16
    bid_customer_size: U16
    bid_condition: QuoteCondition
    ask_price_cents: Cents
    ask_size: U16
    ask_customer_size: U16
    ask_condition: QuoteCondition


@message("D")
class WideBidAsk(Message):
    nanoseconds: U32
    product_id: U32
    bid_price: Price
    bid_size: U32
    bid_customer_size: U32
    bid_condition: QuoteCondition
    ask_price: Price
    ask_size: U32
    ask_customer_size: U32
    ask_condition: QuoteCondition


@message("T")
class Trade(Message):
    """A last sale, or a correction of the one it refers to. `condition` is OPRA's letter."""

    nanoseconds: U32
    product_id: U32
    trade_id: U32
    correction: U8
    reference_trade_id: U32
    reference_correction: U8
    price: Price
    size: U32
    condition: Annotated[str, Text(1)]


@message("X")
class TradeCancel(Message):
    nanoseconds: U32
    product_id: U32
    trade_id: U32
    correction: U8
    price: Price
    size: U32
    condition: Annotated[str, Text(1)]


MESSAGES = declared_in(globals())
decode = decoder(MESSAGES)
