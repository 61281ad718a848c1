"""The frames in a pcap or pcapng file."""

import struct
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from meiclient.capture import pcapng, wrappings
from meiclient.capture.expansion import Expansion
from meiclient.capture.problems import CaptureError, Skip
from meiclient.capture.source import CutOff, Source, Stream
from meiclient.capture.times import SECOND

#: Four times tcpdump's largest snap length.
_MAX_FRAME = 1 << 20
#: For pcapng's blocks of names, secrets and the like, which are skipped.
_MAX_BLOCK = 1 << 24
_MAX_INTERFACES = 1 << 14
#: In a row. Zeros read as such records, and are what a crash leaves at the end of a file.
_MAX_EMPTY = 1000
_MAX_TIME = 2**63 - 1

#: The byte order and the nanoseconds in a tick, by a pcap file's first bytes.
_PCAP = {
    struct.pack(order + "I", magic): (order, tick)
    for order in "<>"
    for magic, tick in ((0xA1B2C3D4, 1000), (0xA1B23C4D, 1))
}
_SECTION = struct.pack(">I", pcapng.SECTION)
_ORDERS = {struct.pack(order + "I", pcapng.BYTE_ORDER_MAGIC): order for order in "<>"}
_PACKET_BLOCKS = (pcapng.PACKET, pcapng.OLD_PACKET, pcapng.SIMPLE_PACKET)
_READ_BLOCKS = (*_PACKET_BLOCKS, pcapng.INTERFACE, pcapng.SECTION)


class Frame(NamedTuple):
    time: int
    link_type: int
    data: bytes
    #: In a journal, the port's name or `pcapng.NOTES_INTERFACE`. Otherwise empty.
    name: str = ""


class _Interface(NamedTuple):
    link_type: int
    name: str
    ticks_per_second: int
    offset_seconds: int


def frames(
    stream: Stream, skipped: Counter[Skip], expansion: Expansion | None = None
) -> Iterator[Frame]:
    """Every whole frame. A file that ends inside a record is counted, and is no error.

    A caller that counts the messages in the frames against the file's size passes `expansion`.

    Raises:
        CaptureError: After the frames before it, where the file stops making sense or passes a
            limit.
    """
    expansion = expansion or Expansion()
    source = Source(stream, expansion)
    try:
        magic = _magic(source)
        if magic == _SECTION:
            yield from _pcapng(source, expansion)
        else:
            yield from _pcap(source, expansion, *_PCAP[magic])
    except CutOff:
        skipped[Skip.CUT_OFF] += 1


def _magic(source: Source) -> bytes:
    magic = source.peek(4)
    if not any(known.startswith(magic) for known in (_SECTION, *_PCAP)):
        raise CaptureError(f"it is {wrappings.describe_file(source.peek(wrappings.HEAD_SIZE))}")
    return source.take(4)


def _pcap(source: Source, expansion: Expansion, order: str, tick: int) -> Iterator[Frame]:
    # The link type's upper bits only describe a frame check sequence.
    link_type = struct.unpack(order + "16xI", source.take(20))[0] & 0xFFFF
    header = struct.Struct(order + "IIII")
    empty = 0
    while not source.at_end():
        start = source.position
        seconds, ticks, length, _ = header.unpack(source.take(header.size))
        if length > _MAX_FRAME:
            raise _damaged(start, f"claims a length of {length:,} bytes")
        empty = 0 if length else empty + 1
        if empty > _MAX_EMPTY:
            first = start - _MAX_EMPTY * header.size
            raise _damaged(first, f"starts a run of over {_MAX_EMPTY:,} empty ones")
        expansion.add_record(length)
        yield Frame(seconds * SECOND + ticks * tick, link_type, source.take(length))


def _pcapng(source: Source, expansion: Expansion) -> Iterator[Frame]:
    interfaces: list[_Interface] = []
    journal = False
    time = 0
    for start, order, kind, body in _blocks(source):
        expansion.add_record(len(body) if kind in _READ_BLOCKS else 0)
        try:
            if kind in _PACKET_BLOCKS:
                if kind == pcapng.SIMPLE_PACKET:  # it has no time, so it keeps the last one
                    interface = interfaces[0]
                    data = body[4 : 4 + struct.unpack_from(order + "I", body)[0]]
                else:
                    layout = "IIII" if kind == pcapng.PACKET else "H2xIII"
                    index, high, low, length = struct.unpack_from(order + layout, body)
                    interface, data = interfaces[index], body[20 : 20 + length]
                    time = (high << 32 | low) * SECOND // interface.ticks_per_second
                    time += interface.offset_seconds * SECOND
                    if len(data) < length:
                        raise _damaged(start, f"claims a frame of {length:,} bytes")
                    if not 0 <= time <= _MAX_TIME:
                        raise _damaged(start, "has an impossible time")
                yield Frame(time, interface.link_type, data, interface.name)
            elif kind == pcapng.INTERFACE:
                if len(interfaces) == _MAX_INTERFACES:
                    raise _damaged(start, f"declares an interface beyond {_MAX_INTERFACES:,}")
                interfaces.append(_interface(order, body, journal=journal))
            elif kind == pcapng.SECTION:
                interfaces, journal = [], _is_journal(order, body)
        except struct.error:
            raise _damaged(start, "is too short for its type") from None
        except IndexError:
            raise _damaged(start, "names an interface that was not declared") from None


def _blocks(source: Source) -> Iterator[tuple[int, str, int, bytes]]:
    """The position, byte order, type and body of each block. The first type is already taken."""
    head, order = _SECTION + source.take(8), "<"
    while True:
        start = source.position - 12
        if head.startswith(_SECTION):
            if head[8:] not in _ORDERS:
                raise _damaged(start, "starts a section without a byte order")
            order = _ORDERS[head[8:]]
        kind, length = struct.unpack_from(order + "II", head)
        if length % 4 or not 12 <= length <= (_MAX_FRAME if kind in _PACKET_BLOCKS else _MAX_BLOCK):
            raise _damaged(start, f"claims a length of {length:,} bytes")
        rest = head[8:] + source.take(length - 12)
        if rest[-4:] != head[4:8]:
            raise _damaged(start, "does not end where it says")
        yield start, order, kind, rest[:-4]
        if source.at_end():
            return
        head = source.take(12)


def _is_journal(order: str, body: bytes) -> bool:
    (major,) = struct.unpack_from(order + "4xH", body)
    if major != 1:
        raise CaptureError(f"it is pcapng version {major}, and only version 1 can be read")
    application = _options(order, body[16:]).get(pcapng.SECTION_APPLICATION, b"").decode("latin-1")
    if not application.startswith(pcapng.JOURNAL_APPLICATION):
        return False
    version = application.removeprefix(pcapng.JOURNAL_APPLICATION)
    if version != str(pcapng.JOURNAL_VERSION):
        raise CaptureError(
            f"it is a journal of format {version[:10]!a}, and this meiclient reads format"
            f" {pcapng.JOURNAL_VERSION}. Upgrade meiclient"
        )
    return True


def _interface(order: str, body: bytes, *, journal: bool) -> _Interface:
    (link_type,) = struct.unpack_from(order + "H6x", body)
    options = _options(order, body[8:])
    (resolution,) = struct.unpack("B", options.get(pcapng.INTERFACE_RESOLUTION, b"\x06"))
    (offset,) = struct.unpack(order + "q", options.get(pcapng.INTERFACE_OFFSET, bytes(8)))
    name = options.get(pcapng.INTERFACE_NAME, b"")[:255] if journal else b""
    ticks = 2 ** (resolution & 0x7F) if resolution & 0x80 else 10**resolution
    return _Interface(link_type, name.decode(errors="replace"), ticks, offset)


def _options(order: str, data: bytes) -> dict[int, bytes]:
    options, at = {}, 0
    while at + 4 <= len(data):
        code, length = struct.unpack_from(order + "HH", data, at)
        if code == pcapng.END_OF_OPTIONS:
            break
        options[code] = data[at + 4 : at + 4 + length]
        at += 4 + length + -length % 4
    return options


def _damaged(start: int, fault: str) -> CaptureError:
    return CaptureError(f"it is damaged: the record at byte {start:,} {fault}")
