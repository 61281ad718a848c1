"""The two ends of a quote or eQuote: it trades, or the exchange cancels it."""

from typing import ClassVar

from meiclient.wire.codes import (
    CancelReason,
    LiquidityType,
    ShortSale,
    Side,
    TradeSide,
    TradeStatus,
)
from meiclient.wire.fields import U8, U32, U64, DayTime, Mpid, Price, Underlying, Zeros
from meiclient.wire.layout import Message, Route, message


@message("EN", Route.SEQUENCED)
class Execution(Message):
    """MEI 4.2.14. A complex trade sends one for each option leg."""

    time: DayTime
    mpid: Mpid
    product_id: U32
    liquidity: LiquidityType
    client_message_id: U32
    quote_index: U8
    event_id: U32
    trade_id: U32
    execution_id: U64
    _reserved: ClassVar = Zeros(1)
    status: TradeStatus
    price: Price
    side: TradeSide
    size: U32


@message("ST", Route.SEQUENCED)
class StockExecution(Message):
    """MEI 4.2.15. The stock leg of a complex trade; `size` is in shares."""

    time: DayTime
    mpid: Mpid
    underlying: Underlying
    liquidity: LiquidityType
    client_message_id: U32
    event_id: U32
    trade_id: U32
    execution_id: U64
    status: TradeStatus
    price: Price
    side: TradeSide
    short_sale: ShortSale
    size: U32
    _reserved: ClassVar = Zeros(16)


@message("XN", Route.EITHER)
class CancelNotification(Message):
    """MEI 4.2.13. Sequenced for an eQuote; for a quote it is not, and `size` is 0.

    `security_id` is a Strategy ID for a complex eQuote, and otherwise a Product ID.
    """

    time: DayTime
    mpid: Mpid
    security_id: U32
    liquidity: LiquidityType
    client_message_id: U32
    quote_index: U8
    side: Side
    size: U32
    engine_sequence: U64
    reason: CancelReason
