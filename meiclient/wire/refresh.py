"""The last value refresh of a feed's retransmission line, in SesM Unsequenced Data (AIS 3.2.2)."""

from typing import Annotated

from meiclient.wire.codes import RefreshKind
from meiclient.wire.fields import U64, Rest
from meiclient.wire.layout import Message, decoder, message


@message("R")
class RefreshRequest(Message):
    """It shares its type code with the response, so a server reads it by its own `decode`."""

    kind: RefreshKind


@message("R")
class RefreshResponse(Message):
    """One feed message, with the sequence number it had on the live feed."""

    sequence: U64
    message: Annotated[bytes, Rest()]


@message("E")
class RefreshEnd(Message):
    kind: RefreshKind


#: Reads what the server sends.
decode = decoder([RefreshResponse, RefreshEnd])
