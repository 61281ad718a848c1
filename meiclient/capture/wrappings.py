"""What a file or a frame may be wrapped in and is not read, so that it can be named."""

import re
from typing import NamedTuple

from meiclient.capture.problems import Skip

#: How many of a file's first bytes `describe_file` needs. Tar's mark is the farthest in.
HEAD_SIZE = 262

_UNPACK = "{}, which is not read. Unpack it first: {} FILE"
_CONVERT = "{}, which is not read. Convert it first: editcap -F pcapng FILE NEW_FILE"
_FILES = {
    rb".{257}ustar": _UNPACK.format("a tar archive", "tar -xf"),
    rb"PK\x03\x04": _UNPACK.format("a zip archive", "unzip"),
    rb"7z\xbc\xaf": _UNPACK.format("a 7z archive", "7z x"),
    rb"Rar!\x1a": _UNPACK.format("a RAR archive", "unrar x"),
    # pzstd starts with a frame that is to be skipped.
    rb"(P\*M\x18.{8})?\(\xb5/\xfd": _UNPACK.format("compressed with zstd", "zstd -d"),
    rb"\xfd7zXZ\0": _UNPACK.format("compressed with xz", "xz -d"),
    rb"\]\0\0": _UNPACK.format("compressed with LZMA", "xz -d"),
    rb"BZh[1-9]": _UNPACK.format("compressed with bzip2", "bzip2 -d"),
    rb'\x04"M\x18|\x02!L\x18': _UNPACK.format("compressed with lz4", "lz4 -d"),
    rb"LZIP": _UNPACK.format("compressed with lzip", "lzip -d"),
    rb"\x89LZO": _UNPACK.format("compressed with lzop", "lzop -d"),
    rb"\x1f\x9d": _UNPACK.format("a .Z file", "gzip -d"),
    rb"\x1f\x8b": _UNPACK.format("gzip inside gzip", "gzip -d"),
    rb"snoop\0": _CONVERT.format("a snoop capture"),
    rb"GMBU": _CONVERT.format("a Network Monitor capture"),
    rb"\xa1\xb2\xcd4|4\xcd\xb2\xa1": _CONVERT.format("a modified pcap file"),
}

_LINK_TYPES = {
    9: "PPP",
    104: "Cisco HDLC",
    105: "802.11",
    127: "802.11 radiotap",
    192: "PPI",
    197: "ERF",
    239: "NFLOG",
    258: "PKTAP",
}
_ETHER_TYPES = {
    b"\x88\x47": "MPLS",
    b"\x88\x48": "MPLS",
    b"\x88\x64": "PPPoE",
    b"\x88\xe5": "MACsec",
    b"\x88\xe7": "MAC-in-MAC",
    b"\x89\x26": "VN-Tag",
    b"\x89\x4f": "NSH",
    b"\xd2\x8b": "an Arista timestamp header",
}
_GRE = 47
_IP_PROTOCOLS = {
    4: "IP-in-IP",
    41: "IP-in-IP",
    _GRE: "GRE",
    50: "IPsec",
    51: "IPsec",
    97: "EtherIP",
    115: "L2TP",
    137: "MPLS",
}
_ERSPAN_TYPES = (b"\x88\xbe", b"\x22\xeb")
_INNER_FRAME = rb".{12}(\x08\x00|\x86\xdd|\x81\x00)"
#: A feed may use any port, so the datagram has to start as the tunnel's do too.
_UDP_PORTS = {
    port: (name, re.compile(start, re.DOTALL))
    for name, ports, start in (
        ("VXLAN", (4789, 8472), rb"[\x08\x88].{6}\0" + _INNER_FRAME),
        ("Geneve", (6081,), rb"[\0-\x3f].\x65\x58.{3}\0(.{4}){0,63}" + _INNER_FRAME),
        ("TZSP", (37008,), rb"\x01\0\0\x01.{1,255}?" + _INNER_FRAME),
    )
    for port in ports
}


class Wrapping(NamedTuple):
    """Why a frame is skipped, and the name of what it is wrapped in."""

    cause: Skip
    name: str

    @property
    def advice(self) -> str:
        if self.cause is Skip.LINK_TYPE:
            return "Capture on an Ethernet interface, or with tcpdump -i any"
        if self.name in ("IPsec", "MACsec"):
            return "Capture where the traffic is not encrypted"
        return "Cut off the outer headers with editcap -C, or capture on the host itself"


def describe_file(head: bytes) -> str:
    """What a file is that starts so and is neither pcap nor pcapng, and what to do with it."""
    for start, description in _FILES.items():
        if re.match(start, head, re.DOTALL):
            return description
    return "not a pcap or pcapng file"


def of_link(link_type: int) -> Wrapping:
    known = f" ({_LINK_TYPES[link_type]})" if link_type in _LINK_TYPES else ""
    return Wrapping(Skip.LINK_TYPE, f"link type {link_type}{known}")


def of_ethernet(ether_type: bytes) -> Wrapping | None:
    return _tunnel(_ETHER_TYPES.get(ether_type))


def of_ip(protocol: int, payload: bytes) -> Wrapping | None:
    if protocol == _GRE and payload[2:4] in _ERSPAN_TYPES:
        return _tunnel("ERSPAN")
    return _tunnel(_IP_PROTOCOLS.get(protocol))


def of_udp(port: int, payload: bytes) -> Wrapping | None:
    if port not in _UDP_PORTS:
        return None
    name, start = _UDP_PORTS[port]
    return _tunnel(name) if start.match(payload) else None


def _tunnel(name: str | None) -> Wrapping | None:
    return Wrapping(Skip.WRAPPED, name) if name else None
