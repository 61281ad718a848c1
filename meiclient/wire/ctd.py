"""The Clearing Trade Drop, CTD 1.2. It runs on SesM, and the firm sends no message of its own."""

from typing import Annotated, ClassVar, Final

from meiclient.wire.codes import SystemStatus, TradeSide
from meiclient.wire.codes.clearing import (
    ClearedLiquidity,
    CorrectionType,
    FeeType,
    LiquidityIndicator,
    RiskEvent,
    TradeAction,
    TradeType,
)
from meiclient.wire.fields import U8, U32, U64, DayTime, Mpid, Price, Text, Underlying, Zeros
from meiclient.wire.layout import Message, Route, declared_in, decoder, message

PROTOCOL: Final = "CTD1.2"

_Letter = Annotated[str, Text(1)]  # a code that nothing here acts on, kept as it comes


@message("S", Route.SEQUENCED)
class SystemState(Message):
    """`CLOSED` says that no more messages will come."""

    time: DayTime
    version: Annotated[str, Text(8)]
    session: U32
    status: SystemStatus


@message("T", Route.SEQUENCED)
class ClearingTrade(Message):
    """One side of one version of a trade. `price` and `size` are in full, not differences.

    Dates are YYYYMMDD. `as_of_date` is 0 unless the trade is of an earlier day. A stock leg has
    the Product ID 0 and a blank `right`.
    """

    processing_time: DayTime
    trade_time: DayTime
    as_of_date: U32
    action: TradeAction
    trade_type: TradeType
    trade_id: U32
    execution_id: U64
    correction: U8
    transaction_id: U32
    reference_trade_time: DayTime
    reference_trade_id: U32
    reference_correction: U8
    correction_type: CorrectionType
    event_id: U32
    strategy_id: U32
    _reserved_1: ClassVar = Zeros(12)

    product_id: U32
    underlying: Underlying
    underlying_type: _Letter
    root: Annotated[str, Text(6)]
    expiry: U32
    strike: Price
    right: _Letter
    _reserved_2: ClassVar = Zeros(8)

    side: TradeSide
    price: Price
    size: U32
    condition: _Letter
    _reserved_3: ClassVar = Zeros(8)

    class_fee_type: FeeType
    posting_increment: _Letter
    execution_exchange: _Letter
    routed_order_quantity: U32
    market_maker_role: _Letter
    traded_with_directed_mm: _Letter
    market_state: _Letter
    auction_type: _Letter
    directed_status: _Letter
    strategy_state: _Letter
    strategy_auction_type: _Letter
    stock_execution_destination: _Letter
    contra_liquidity_type: ClearedLiquidity
    _reserved_4: ClassVar = Zeros(12)

    mpid: Mpid
    order_date: U32
    fix_order_id: Annotated[str, Text(30)]
    client_message_id: U32
    quote_index: U8
    open_close_indicator: _Letter
    liquidity: ClearedLiquidity
    mm_priority_indicator: _Letter
    liquidity_indicator: LiquidityIndicator
    liquidity_timer_role: _Letter
    time_in_force: _Letter
    billing_mpid: Mpid
    leg_reference_id: Annotated[str, Text(5)]
    strategy_timer_role: _Letter
    stock_short_sell_indicator: _Letter
    _reserved_5: ClassVar = Zeros(4)

    clearing_mpid: Mpid
    member_type: _Letter
    origin: _Letter
    clearing_number: U32
    cmta: U32
    multi_account: Annotated[str, Text(5)]
    account_id: Annotated[str, Text(10)]
    supplementary_id: Annotated[str, Text(13)]
    allocation_id: Annotated[str, Text(4)]
    billing_clearing_number: U32
    order_capacity: _Letter
    _reserved_6: ClassVar = Zeros(7)

    contra_mpid: Mpid
    contra_member_type: _Letter
    contra_origin: _Letter
    contra_clearing_number: U32
    contra_cmta: U32
    contra_time_in_force: _Letter
    contra_liquidity_timer_role: _Letter
    contra_strategy_timer_role: _Letter
    contra_order_capacity: _Letter
    _reserved_7: ClassVar = Zeros(12)


@message("R", Route.EITHER)
class RiskNotification(Message):
    """From the Risk Protection Monitor for orders, which is not ARM."""

    processing_time: DayTime
    mpid_group_id: Annotated[str, Text(32)]
    metric_id: Annotated[str, Text(32)]
    route_id: Annotated[str, Text(32)]
    metric_type: _Letter
    protection_type: _Letter
    kind: RiskEvent
    event_id: U32
    configured_counting_period: U32
    configured_max_quantity: U32
    current_quantity: U32
    max_peak_quantity: U32
    percentage_level: U8
    _reserved: ClassVar = Zeros(32)


MESSAGES = declared_in(globals())
decode = decoder(MESSAGES)
