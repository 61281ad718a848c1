"""The notices that a protection is engaged, and the resets that lift it."""

from typing import ClassVar

from meiclient.wire.codes import (
    Flag,
    ResetSide,
    ResetStatus,
    SecurityScope,
    Side,
    SingleSideResetStatus,
    TriggerReason,
)
from meiclient.wire.fields import U8, U32, DayTime, Mpid, Spaces, Underlying
from meiclient.wire.layout import Message, Route, message


@message("QP", Route.UNSEQUENCED)
class QuoteProtectionTrigger(Message):
    """MEI 4.2.7. The quotes that it purged get no cancel notifications."""

    time: DayTime
    mpid: Mpid
    underlying: Underlying
    reason: TriggerReason


@message("QC", Route.UNSEQUENCED)
class ComplexProtectionTrigger(Message):
    """MEI 4.2.8."""

    time: DayTime
    mpid: Mpid
    underlying: Underlying
    reason: TriggerReason


@message("QX", Route.SEQUENCED)
class SingleSideTrigger(Message):
    """MEI 4.2.9. The last two fields name the quote or eQuote that set it off."""

    time: DayTime
    mpid: Mpid
    scope: SecurityScope
    security_id: U32
    side: Side
    client_message_id: U32
    quote_index: U8
    _reserved: ClassVar = Spaces(4)


@message("PX", Route.FIRM)
class QuoteProtectionReset(Message):
    """MEI 4.1.11."""

    client_message_id: U32
    mpid: Mpid
    underlying: Underlying


@message("PR", Route.UNSEQUENCED)
class QuoteProtectionResetResponse(Message):
    """MEI 4.1.12."""

    client_message_id: U32
    mpid: Mpid
    status: ResetStatus


@message("PC", Route.FIRM)
class LiquidityProtectionReset(Message):
    """MEI 4.1.13."""

    client_message_id: U32
    mpid: Mpid
    underlying: Underlying
    simple: Flag
    complex: Flag
    _reserved: ClassVar = Spaces(8)


@message("PK", Route.UNSEQUENCED)
class LiquidityProtectionResetResponse(Message):
    """MEI 4.1.14."""

    client_message_id: U32
    mpid: Mpid
    simple_status: ResetStatus
    complex_status: ResetStatus


@message("SS", Route.FIRM)
class SingleSideReset(Message):
    """MEI 4.1.15. A `security_id` of 0, with side `BOTH`, resets everything in the scope."""

    client_message_id: U32
    mpid: Mpid
    scope: SecurityScope
    security_id: U32
    side: ResetSide
    _reserved: ClassVar = Spaces(4)


@message("SR", Route.UNSEQUENCED)
class SingleSideResetResponse(Message):
    """MEI 4.1.16."""

    client_message_id: U32
    mpid: Mpid
    _reserved: ClassVar = Spaces(4)
    status: SingleSideResetStatus
