"""What is listed, and the state of the market."""

from typing import Annotated, ClassVar

from meiclient.wire.codes import (
    Activity,
    EventReason,
    Flag,
    Increment,
    OpeningMarket,
    Right,
    SeriesStatus,
    Side,
    SystemStatus,
    UnderlyingStatus,
    UpdateReason,
)
from meiclient.wire.fields import (
    U8,
    U16,
    U32,
    Count,
    DayTime,
    Multiplier,
    Price,
    Text,
    Underlying,
    Zeros,
)
from meiclient.wire.layout import Entry, Message, Route, entry, message


@message("SU", Route.SEQUENCED)
class SeriesUpdate(Message):
    """MEI 3.1. `expiry` is YYYYMMDD, and the two times of day are HH:MM:SS."""

    time: DayTime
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


@entry
class Leg(Entry):
    """One leg of a complex strategy. Product ID 0 is the stock."""

    product_id: U32
    ratio: U16
    side: Side
    _reserved: ClassVar = Zeros(8)


@message("SC", Route.SEQUENCED)
class StrategyDefinition(Message):
    """MEI 4.2.12. From MEI 2.2c on, only the feeds carry these."""

    time: DayTime
    strategy_id: U32
    underlying: Underlying
    active: Activity
    _reserved: ClassVar = Zeros(1)
    reason: UpdateReason
    _reserved_too: ClassVar = Zeros(10)
    _count: ClassVar = Count.STATED
    legs: tuple[Leg, ...]


@message("SN", Route.SEQUENCED)
class SystemState(Message):
    """MEI 4.2.1."""

    time: DayTime
    version: Annotated[str, Text(8)]
    session: U8
    status: SystemStatus


@message("TN", Route.SEQUENCED)
class SeriesTradingStatus(Message):
    """MEI 4.2.2."""

    time: DayTime
    product_id: U32
    status: SeriesStatus
    expected_time: DayTime


@message("UN", Route.SEQUENCED)
class UnderlyingTradingStatus(Message):
    """MEI 4.2.3. For a halt, `expected_time` is 0."""

    time: DayTime
    underlying: Underlying
    status: UnderlyingStatus
    reason: EventReason
    expected_time: DayTime


@message("QW", Route.SEQUENCED)
class OpeningQuoteWidth(Message):
    """MEI 3.6. One row of a table: it holds from `low_price` up to the next row's."""

    time: DayTime
    increment: Increment
    low_price: Price
    max_width: Price
    long_term_multiplier: Multiplier


@message("QN", Route.SEQUENCED)
class QuoteWidthRelief(Message):
    """MEI 4.2.4. A blank underlying means the whole exchange."""

    time: DayTime
    underlying: Underlying
    multiplier: Multiplier
