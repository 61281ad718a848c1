"""MACH 1.2, the session layer of the multicast feeds. A datagram holds one or more packets."""

import enum
import struct
from collections.abc import Iterator
from typing import Final

import attrs

from meiclient.wire.errors import WireError

#: Sequence, length (which counts this header), type, session.
HEADER: Final = struct.Struct("<QHBB")


class PacketType(enum.IntEnum):
    #: Carries the last data packet's sequence, so it reveals a lost tail.
    HEARTBEAT = 0
    START_OF_SESSION = 1
    END_OF_SESSION = 2
    DATA = 3


@attrs.frozen
class Packet:
    """`kind` equals a `PacketType`, unless a later version has added one."""

    sequence: int
    kind: int
    session: int
    message: bytes = b""

    def encode(self) -> bytes:
        """The packet's bytes. Raises `WireError` if a value does not fit its field."""
        return frame(self.sequence, self.kind, self.session, self.message)


def frame(sequence: int, kind: int, session: int, message: bytes = b"") -> bytes:
    """One packet's bytes. Raises `WireError` if a value does not fit its field."""
    try:
        return HEADER.pack(sequence, HEADER.size + len(message), kind, session) + message
    except struct.error as error:
        raise WireError(f"a value does not fit a MACH header: {error}") from None


def split(datagram: bytes) -> Iterator[tuple[int, int, int, bytes]]:
    """The sequence, type, session and message of each packet, without building objects.

    Raises:
        WireError: After the packets before it, at one whose length is impossible.
    """
    start, size = 0, len(datagram)
    while start < size:
        if size - start < HEADER.size:
            raise WireError(f"a MACH header needs {HEADER.size} bytes, but has {size - start}")
        sequence, length, kind, session = HEADER.unpack_from(datagram, start)
        if not HEADER.size <= length <= size - start:
            raise WireError(f"a MACH packet claims {length} of the {size - start} bytes left")
        yield sequence, kind, session, datagram[start + HEADER.size : start + length]
        start += length


def decode(datagram: bytes) -> list[Packet]:
    """Every packet of a datagram. Raises `WireError` if a length is impossible."""
    return [Packet(*packet) for packet in split(datagram)]
