"""Emerald's Complex Top of Market feed, cToM 1.0: each strategy's best bid and offer, and trades.

Prices are net, so they have a sign and 0 is one: an empty side has the size 0. A compact message
has prices in cents. A one-sided update leaves the other side as it was.

Each update also has an older form, with the same type code and no `customer_size`. Only its
length tells it apart.
"""

from typing import Annotated, ClassVar

import attrs

from meiclient.wire.codes import ComplexCondition
from meiclient.wire.feed import (
    SeriesUpdate,
    StrategyDefinition,
    SystemState,
    SystemTime,
    UnderlyingTradingStatus,
)
from meiclient.wire.fields import U16, U32, NetCents, NetPrice, Spaces, Text
from meiclient.wire.layout import Message, Unknown, declared_in, decoder, message

__all__ = [
    "MESSAGES",
    "OLDER",
    "CompactAsk",
    "CompactBid",
    "CompactBidAsk",
    "OlderCompactAsk",
    "OlderCompactBid",
    "OlderCompactBidAsk",
    "OlderWideAsk",
    "OlderWideBid",
    "OlderWideBidAsk",
    "SeriesUpdate",
    "StrategyDefinition",
    "SystemState",
    "SystemTime",
    "Trade",
    "UnderlyingTradingStatus",
    "Unknown",
    "Update",
    "WideAsk",
    "WideBid",
    "WideBidAsk",
    "decode",
]


@attrs.frozen(eq=False, repr=False)  # or its subclasses would show and compare only these fields
class Update(Message):
    """How every change to the top of market starts."""

    nanoseconds: U32
    strategy_id: U32


@attrs.frozen
class _CompactSide(Update):
    price_cents: NetCents
    size: U16
    customer_size: U16
    condition: ComplexCondition


@attrs.frozen
class _WideSide(Update):
    price: NetPrice
    size: U32
    customer_size: U32
    condition: ComplexCondition


@message("b")
class CompactBid(_CompactSide):
    """A new best bid."""


@message("o")
class CompactAsk(_CompactSide):
    """A new best offer."""


@message("e")
class WideBid(_WideSide):
    """A new best bid."""


@message("f")
class WideAsk(_WideSide):
    """A new best offer."""


@message("m")
class CompactBidAsk(Update):
    bid_price_cents: NetCents
    bid_size: U16
    bid_customer_size: U16
    bid_condition: ComplexCondition
    ask_price_cents: NetCents
    ask_size: U16
    ask_customer_size: U16
    ask_condition: ComplexCondition


@message("w")
class WideBidAsk(Update):
    bid_price: NetPrice
    bid_size: U32
    bid_customer_size: U32
    bid_condition: ComplexCondition
    ask_price: NetPrice
    ask_size: U32
    ask_customer_size: U32
    ask_condition: ComplexCondition


@message("t")
class Trade(Message):
    """A last sale. `size` counts strategies."""

    nanoseconds: U32
    strategy_id: U32
    trade_id: U32
    price: NetPrice
    size: U32
    condition: Annotated[str, Text(1)]
    _reserved: ClassVar = Spaces(16)


MESSAGES = declared_in(globals())


@attrs.frozen
class _OlderCompactSide(Update):
    price_cents: NetCents
    size: U16
    condition: ComplexCondition


@attrs.frozen
class _OlderWideSide(Update):
    price: NetPrice
    size: U32
    condition: ComplexCondition


@message("b")
class OlderCompactBid(_OlderCompactSide):
    """A new best bid."""


@message("o")
class OlderCompactAsk(_OlderCompactSide):
    """A new best offer."""


@message("e")
class OlderWideBid(_OlderWideSide):
    """A new best bid."""


@message("f")
class OlderWideAsk(_OlderWideSide):
    """A new best offer."""


@message("m")
class OlderCompactBidAsk(Update):
    bid_price_cents: NetCents
    bid_size: U16
    bid_condition: ComplexCondition
    ask_price_cents: NetCents
    ask_size: U16
    ask_condition: ComplexCondition


@message("w")
class OlderWideBidAsk(Update):
    bid_price: NetPrice
    bid_size: U32
    bid_condition: ComplexCondition
    ask_price: NetPrice
    ask_size: U32
    ask_condition: ComplexCondition


OLDER = tuple(each for each in declared_in(globals()) if each not in MESSAGES)
decode = decoder(MESSAGES, older=OLDER)
