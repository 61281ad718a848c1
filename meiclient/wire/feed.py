"""The messages that AIS, MOR and ToM have in common. Each feed's module offers them too.

A feed message carries only the `nanoseconds` of its time; the seconds are the last `SystemTime`'s.
"""

from typing import Annotated, ClassVar

from meiclient.wire.codes import (
    Activity,
    EventReason,
    Flag,
    Increment,
    OpeningMarket,
    Right,
    SystemStatus,
    UnderlyingStatus,
    UpdateReason,
)
from meiclient.wire.fields import U32, Count, Price, Text, Underlying, Zeros
from meiclient.wire.layout import Message, message
from meiclient.wire.mei import Leg


@message("1")
class SystemTime(Message):
    """AIS 4.1. Seconds since the Unix epoch, sent only for a second that has other messages."""

    seconds: U32


@message("P")
class SeriesUpdate(Message):
    """AIS 4.2. `expiry` is YYYYMMDD, and the two times of day are HH:MM:SS."""

    nanoseconds: U32
    product_id: U32
    underlying: Underlying
    root: Annotated[str, Text(6)]
    expiry: Annotated[str, Text(8)]
    strike: Price
    right: Right
    opening_time: Annotated[str, Text(8)]
    closing_time: Annotated[str, Text(8)]
    closing_only: Flag
    long_term: Flag
    active: Activity
    posting_increment: Increment
    acceptance_increment: Increment
    opening_market: OpeningMarket
    priority_width: Price
    _reserved: ClassVar = Zeros(8)


@message("S")
class SystemState(Message):
    """MOR 4.3."""

    nanoseconds: U32
    version: Annotated[str, Text(8)]
    session: U32
    status: SystemStatus


@message("H")
class UnderlyingTradingStatus(Message):
    """AIS 4.7. For a halt, the expected time is 0."""

    nanoseconds: U32
    underlying: Underlying
    status: UnderlyingStatus
    reason: EventReason
    expected_seconds: U32
    expected_nanoseconds: U32


@message("C")
class StrategyDefinition(Message):
    """MOR 4.6. ToM does not carry it."""

    nanoseconds: U32
    strategy_id: U32
    underlying: Underlying
    active: Activity
    _reserved: ClassVar = Zeros(1)
    reason: UpdateReason
    _reserved_too: ClassVar = Zeros(10)
    _count: ClassVar = Count.STATED
    legs: tuple[Leg, ...]
