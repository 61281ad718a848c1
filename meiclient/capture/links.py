"""From a captured frame down to its TCP segment or UDP datagram."""

import functools
import ipaddress
import struct
from typing import NamedTuple

from meiclient.capture import wrappings
from meiclient.capture.problems import Skip
from meiclient.capture.wrappings import Wrapping

#: For each link type: where its EtherType is, if it has one, and where its payload starts.
_LINKS: dict[int, tuple[int | None, int]] = {
    1: (12, 14),  # Ethernet
    113: (14, 16),  # Linux cooked capture (SLL)
    276: (0, 20),  # SLL2
    0: (None, 4),  # BSD and macOS loopback
    108: (None, 4),  # OpenBSD loopback
    101: (None, 0),  # raw IP
    228: (None, 0),  # raw IPv4
    229: (None, 0),  # raw IPv6
}
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_IP_TYPES = (b"\x08\x00", b"\x86\xdd")
_TCP, _UDP = 6, 17
_IPV6_FRAGMENT = 44
_IPV6_OPTIONS = (0, 43, 60)

_IPV4 = struct.Struct(">BxH2xHxB2x4s4s")
_IPV6 = struct.Struct(">4xHBx16s16s")
_TCP_HEADER = struct.Struct(">HHI4xBB6x")
_UDP_HEADER = struct.Struct(">HHH2x")

FIN, SYN, ACK = 0x01, 0x02, 0x10


class Segment(NamedTuple):
    """A TCP segment, or with no `sequence` a UDP datagram. Addresses are like `10.0.0.1:9001`."""

    source: str
    destination: str
    data: bytes
    #: How many more bytes it had than were captured.
    snapped: int
    sequence: int | None = None
    flags: int = 0


def unwrap(link_type: int, frame: bytes) -> Segment | Skip | Wrapping:
    """What a frame carries, or why that is of no use."""
    if link_type not in _LINKS:
        return wrappings.of_link(link_type)
    type_at, at = _LINKS[link_type]
    if type_at is not None:
        while frame[type_at : type_at + 2] in _VLAN_TYPES:
            type_at, at = at + 2, at + 4
        if frame[type_at : type_at + 2] not in _IP_TYPES:
            return wrappings.of_ethernet(frame[type_at : type_at + 2]) or Skip.NOT_TCP_OR_UDP
    try:
        return _ip(frame, at)
    except (struct.error, IndexError):
        return Skip.SNAPPED


def _ip(frame: bytes, at: int) -> Segment | Skip | Wrapping:
    # The IP length, not the frame's, says where the data ends: Ethernet pads short frames. It is
    # 0 in what a host captures before its network card cuts it into segments.
    if frame[at] >> 4 == 4:
        first, length, fragment, protocol, source, target = _IPV4.unpack_from(frame, at)
        end = at + length if length else len(frame)
        if first & 0x0F < 5:
            return Skip.BAD_FRAME
        if fragment & 0x3FFF:
            return Skip.FRAGMENT
        at += 4 * (first & 0x0F)
    elif frame[at] >> 4 == 6:
        length, protocol, source, target = _IPV6.unpack_from(frame, at)
        at += _IPV6.size
        end = at + length if length else len(frame)
        while protocol in _IPV6_OPTIONS:
            protocol, at = frame[at], at + 8 + 8 * frame[at + 1]
        if protocol == _IPV6_FRAGMENT:
            return Skip.FRAGMENT
    else:
        return Skip.BAD_FRAME

    sequence, flags = None, 0
    if protocol == _TCP:
        source_port, target_port, sequence, words, flags = _TCP_HEADER.unpack_from(frame, at)
        start = at + 4 * (words >> 4)
        if words >> 4 < 5:
            return Skip.BAD_FRAME
    elif protocol == _UDP:
        source_port, target_port, length = _UDP_HEADER.unpack_from(frame, at)
        start, end = at + _UDP_HEADER.size, min(end, at + length)
    else:
        return wrappings.of_ip(protocol, frame[at:end]) or Skip.NOT_TCP_OR_UDP
    if start > end:
        return Skip.BAD_FRAME
    data = frame[start:end]
    if protocol == _UDP and (tunnel := wrappings.of_udp(target_port, data)):
        return tunnel
    addresses = _address(source, source_port), _address(target, target_port)
    return Segment(*addresses, data, end - start - len(data), sequence, flags)


@functools.lru_cache(maxsize=1024)
def _address(host: bytes, port: int) -> str:
    address = ipaddress.ip_address(host)
    return f"{address}:{port}" if address.version == 4 else f"[{address}]:{port}"
