"""Mass cancels, and the answers to them."""

from typing import ClassVar

from meiclient.wire.codes import CancelStatus, Flag, SimpleCancel
from meiclient.wire.fields import U32, EpochTime, Mpid, Spaces, Underlying, Zeros
from meiclient.wire.layout import Message, Route, message


@message("xq", Route.FIRM)
class MassQuoteCancel(Message):
    """MEI 4.1.7. A blank underlying means all. A priority port does not take this one."""

    client_message_id: U32
    mpid: Mpid
    send_time: EpochTime
    underlying: Underlying
    _reserved: ClassVar = Zeros(4)


@message("XR", Route.UNSEQUENCED)
class MassQuoteCancelResponse(Message):
    """MEI 4.1.8."""

    client_message_id: U32
    mpid: Mpid
    status: CancelStatus


@message("xk", Route.FIRM)
class MassLiquidityCancel(Message):
    """MEI 4.1.9. A blank underlying means all."""

    client_message_id: U32
    mpid: Mpid
    send_time: EpochTime
    underlying: Underlying
    simple: SimpleCancel
    complex: Flag
    _reserved: ClassVar = Spaces(8)


@message("XP", Route.UNSEQUENCED)
class MassLiquidityCancelResponse(Message):
    """MEI 4.1.10."""

    client_message_id: U32
    mpid: Mpid
    simple_status: CancelStatus
    complex_status: CancelStatus
