"""The Aggregate Risk Manager (ARM), and ARM², which counts how often ARM trips."""

from typing import ClassVar

from meiclient.wire.codes import Arm2State, ArmAction, ArmSource, ArmStatus
from meiclient.wire.fields import U16, U32, DayTime, Mpid, Spaces, Underlying
from meiclient.wire.layout import Message, Route, message


@message("AS", Route.FIRM)
class ArmUpdate(Message):
    """MEI 3.2. A blank underlying sets the MPID's default."""

    client_message_id: U32
    mpid: Mpid
    action: ArmAction
    underlying: Underlying
    percent: U32
    period_ms: U16


@message("AA", Route.UNSEQUENCED)
class ArmUpdateResponse(Message):
    """MEI 3.3."""

    client_message_id: U32
    mpid: Mpid
    underlying: Underlying
    status: ArmStatus


@message("AN", Route.SEQUENCED)
class ArmSettings(Message):
    """MEI 4.2.5. A blank underlying is the MPID's default; with a blank MPID, the exchange's."""

    time: DayTime
    mpid: Mpid
    underlying: Underlying
    percent: U32
    period_ms: U16
    action: ArmAction
    source: ArmSource


@message("2S", Route.FIRM)
class Arm2Update(Message):
    """MEI 3.4."""

    client_message_id: U32
    mpid: Mpid
    action: ArmAction
    underlying: Underlying
    triggers: U32
    period_ms: U32


@message("2R", Route.UNSEQUENCED)
class Arm2UpdateResponse(Message):
    """MEI 3.5."""

    client_message_id: U32
    mpid: Mpid
    underlying: Underlying
    status: ArmStatus


@message("A2", Route.SEQUENCED)
class Arm2Settings(Message):
    """MEI 4.2.6."""

    time: DayTime
    mpid: Mpid
    action: ArmAction
    underlying: Underlying
    triggers: U32
    period_ms: U32
    _reserved: ClassVar = Spaces(16)


@message("UP", Route.SEQUENCED)
class Arm2UnderlyingProtection(Message):
    """MEI 4.2.10."""

    time: DayTime
    mpid: Mpid
    underlying: Underlying
    state: Arm2State
    triggers: U32
    period_ms: U32
    _reserved: ClassVar = Spaces(16)


@message("FP", Route.SEQUENCED)
class Arm2FirmProtection(Message):
    """MEI 4.2.11."""

    time: DayTime
    triggers: U32
    period_ms: U32
    state: Arm2State
    _reserved: ClassVar = Spaces(16)
