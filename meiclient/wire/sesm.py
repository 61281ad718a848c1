"""SesM 1.1, the session layer under MEI and the feeds' retransmission lines.

A packet is a 2-byte length that does not count itself, a type byte, and a payload.
"""

import struct
from collections.abc import Iterator
from typing import Annotated, Final

import attrs

from meiclient.wire.codes import CloseReason, LoginStatus
from meiclient.wire.errors import WireError
from meiclient.wire.fields import U8, U64, Rest, Text
from meiclient.wire.layout import Message, declared_in, decoder, message
from meiclient.wire.layout import Unknown as Unknown

VERSION: Final = "1.1"
MAX_LENGTH: Final = 0xFFFF

#: The length and type byte that start every packet.
HEADER: Final = struct.Struct("<HB")
#: What precedes the message in the payload of a Sequenced Data packet.
SEQUENCE: Final = struct.Struct("<Q")


class Packet(Message):
    """A SesM packet. Its `layout` starts at the type byte, after the length."""

    __slots__ = ()

    def encode(self) -> bytes:
        """The whole packet, length included.

        Raises:
            WireError: A value does not fit its field, or the packet is too long.
        """
        body = self.layout.encode(self)
        return frame(body[0], body[1:])


@message("L")
class LoginRequest(Packet):
    """Session 0 is the current one. Sequence 1 replays the day, and 0 replays nothing."""

    version: Annotated[str, Text(5)]
    username: Annotated[str, Text(5)] = attrs.field(repr=False)
    computer_id: Annotated[str, Text(8)] = attrs.field(repr=False)
    application_protocol: Annotated[str, Text(8)]
    session: U8
    sequence: U64


@message("R")
class LoginResponse(Packet):
    status: LoginStatus
    session: U8
    highest_sequence: U64


@message("S")
class SequencedData(Packet):
    """An application message that a later login can have replayed."""

    sequence: U64
    message: Annotated[bytes, Rest()]


@message("U")
class UnsequencedData(Packet):
    """An application message that is never replayed. All requests are of this kind."""

    message: Annotated[bytes, Rest()]


@message("C")
class SynchronizationComplete(Packet):
    """The replay is over. It may not come when there was nothing to replay."""


@message("A")
class RetransmissionRequest(Packet):
    """Both ends of the range are included."""

    first: U64
    last: U64


@message("X")
class LogoutRequest(Packet):
    reason: CloseReason
    text: Annotated[str, Text()]


@message("G")
class GoodBye(Packet):
    reason: CloseReason
    text: Annotated[str, Text()]


@message("E")
class EndOfSession(Packet):
    """The session will send no more, so there is no point in reconnecting to it."""


@message("0")
class ServerHeartbeat(Packet):
    pass


@message("1")
class ClientHeartbeat(Packet):
    pass


@message("T")
class DebugText(Packet):
    """SesM's Test packet: to be ignored, and never sent."""

    text: Annotated[str, Text()]


PACKETS: Final = declared_in(globals())
_decode = decoder(PACKETS)

#: The type bytes of the two packets that a hot path picks out of `Framer.feed`.
SEQUENCED: Final = SequencedData.layout.code[0]
UNSEQUENCED: Final = UnsequencedData.layout.code[0]


def decode(kind: int, payload: bytes) -> Packet | Unknown:
    """The packet for a type byte and payload from `Framer.feed`.

    Raises:
        WireError: The payload is too short for its type.
    """
    packet = _decode(bytes((kind,)) + payload)
    assert isinstance(packet, Packet | Unknown)
    return packet


def frame(kind: int, payload: bytes) -> bytes:
    """The packet with this type byte and payload.

    Raises:
        WireError: The payload is too long for a packet.
    """
    if len(payload) >= MAX_LENGTH:
        raise WireError(f"a SesM payload holds {MAX_LENGTH - 1} bytes, not {len(payload)}")
    return HEADER.pack(len(payload) + 1, kind) + payload


def unsequenced(data: bytes) -> bytes:
    """An encoded message as an Unsequenced Data packet. Raises `WireError` if it is too long."""
    return frame(UNSEQUENCED, data)


def sequenced(sequence: int, data: bytes) -> bytes:
    """An encoded message as a Sequenced Data packet. Raises `WireError` if it does not fit."""
    try:
        return frame(SEQUENCED, SEQUENCE.pack(sequence) + data)
    except struct.error:
        raise WireError(f"{sequence!r} is not a SesM sequence number") from None


def split_sequenced(payload: bytes) -> tuple[int, bytes]:
    """The sequence number and the message in the payload of a Sequenced Data packet.

    Raises:
        WireError: The payload is too short to hold a sequence number.
    """
    if len(payload) < SEQUENCE.size:
        raise WireError(f"a sequence number needs {SEQUENCE.size} bytes, not {len(payload)}")
    return SEQUENCE.unpack_from(payload)[0], payload[SEQUENCE.size :]


def end_of_run(data: bytes, start: int, kind: int, length: int) -> int:
    """Where the whole packets from `start` stop having this type and length of payload."""
    size = HEADER.size + length
    count = (len(data) - start) // size
    for offset, byte in enumerate(HEADER.pack(length + 1, kind)):
        column = data[start + offset : start + count * size : size]
        count -= len(column.lstrip(bytes([byte])))
    return start + count * size


class Framer:
    """Cuts one direction of a TCP stream into packets, however the stream was split."""

    __slots__ = ("_data", "_start")

    def __init__(self) -> None:
        self._data = b""
        self._start = 0

    @property
    def pending(self) -> int:
        """How many bytes have been fed and not yet yielded."""
        return len(self._data) - self._start

    def feed(self, data: bytes | bytearray | memoryview) -> Iterator[tuple[int, bytes]]:
        """Take more of the stream, and iterate over the type byte and payload of whole packets.

        `data` is copied or kept at once. Packets that the caller does not iterate over come first
        from the next call.

        Raises:
            WireError: From the iterator, after the packets before it, at a length of zero. The
                stream cannot be followed beyond that, so every later call raises too.
        """
        self._data = self._data[self._start :] + data
        self._start = 0
        return self._packets()

    def _packets(self) -> Iterator[tuple[int, bytes]]:
        while True:
            # Read afresh each time: the caller may feed again while it holds this iterator.
            data, start = self._data, self._start
            if start + 2 > len(data):
                return
            length = data[start] | data[start + 1] << 8
            if not length:
                raise WireError("a SesM packet has length 0, which leaves no room for its type")
            end = start + 2 + length
            if end > len(data):
                return
            self._start = end
            yield data[start + 2], data[start + 3 : end]
