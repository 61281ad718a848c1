"""The blocks of a journal: big-endian pcapng, with made-up headers around the real bytes.

What is done for every send and receive is in `segments`, which is compiled.
"""

import ipaddress
import struct

from meiclient.capture import pcapng

Address = tuple[str, int]

MAX_PAYLOAD = 65_000  # an IP packet's length has 16 bits
FIN, SYN, PUSH, ACK = 0x01, 0x02, 0x08, 0x10
_TCP, _UDP = 6, 17
_BLOCK_OVERHEAD = 32
_LOOPBACK, _SYSLOG = bytes((127, 0, 0, 1)), 514


def section() -> bytes:
    """The start of a file: its section header, and interface 0, which carries the notes."""
    application = f"{pcapng.JOURNAL_APPLICATION}{pcapng.JOURNAL_VERSION}".encode()
    head = struct.pack(">IHHq", pcapng.BYTE_ORDER_MAGIC, 1, 0, -1)
    options = _options({pcapng.SECTION_APPLICATION: application})
    return _block(pcapng.SECTION, head + options) + interface(pcapng.NOTES_INTERFACE)


def interface(name: str) -> bytes:
    """The block that gives the next interface number to a name."""
    options = {pcapng.INTERFACE_NAME: _utf8(name, 255), pcapng.INTERFACE_RESOLUTION: b"\x09"}
    return _block(
        pcapng.INTERFACE, struct.pack(">HHI", pcapng.LINK_RAW_IP, 0, 0) + _options(options)
    )


def note(time: int, text: str) -> bytes:
    """A note, as a syslog datagram: Wireshark shows those as text in its packet list."""
    payload = pcapng.NOTE_PREFIX + _utf8(text, MAX_PAYLOAD)
    size = 28 + len(payload)
    udp = struct.pack(">HHHH", _SYSLOG, _SYSLOG, size - 20, 0)
    head = struct.pack(">IQII", 0, time, size, size)
    ip = _ipv4(_UDP, _LOOPBACK * 2, size)
    return _block(pcapng.PACKET, head + ip + udp + payload + bytes(-size % 4))


class Headers:
    """The headers of one direction's blocks, but for the time and the two sequence numbers."""

    def __init__(self, interface: int, source: Address, target: Address) -> None:
        self._interface = interface
        self._ports = struct.pack(">HH", source[1] & 0xFFFF, target[1] & 0xFFFF)
        hosts = _packed(source[0]), _packed(target[0])
        self._v4 = len(hosts[0]) == len(hosts[1]) == 4
        mapped = (host.rjust(6, b"\xff").rjust(16, b"\0") for host in hosts)
        self._hosts = b"".join(hosts if self._v4 else mapped)
        #: Makes a block's head of its start, time, middle, sequence, acknowledgement and end.
        self.pack = struct.Struct(f">12sQ{32 if self._v4 else 52}sII8s").pack

    def parts(self, length: int, flags: int) -> tuple[bytes, bytes, bytes, bytes]:
        """The start, middle and end of the head for so many bytes, and what follows the bytes."""
        if self._v4:
            ip = _ipv4(_TCP, self._hosts, 40 + length)
        else:
            ip = struct.pack(">IHBB", 6 << 28, 20 + length, _TCP, 64) + self._hosts
        size = len(ip) + 20 + length
        padding = -size % 4
        total = _BLOCK_OVERHEAD + size + padding
        return (
            struct.pack(">III", pcapng.PACKET, total, self._interface),
            struct.pack(">II", size, size) + ip + self._ports,
            struct.pack(">BBH4x", 0x60 if flags & SYN else 0x50, flags, 0xFFFF),  # no checksum
            total.to_bytes(padding + 4, "big"),
        )


def _ipv4(protocol: int, hosts: bytes, size: int) -> bytes:
    start = struct.pack(">HHIBB", 0x4500, size, 0x4000, 64, protocol)
    checksum = -sum(struct.unpack(">9H", start + hosts)) % 0xFFFF
    return start + struct.pack(">H", checksum) + hosts


def _packed(host: str) -> bytes:
    try:
        return ipaddress.ip_address(host).packed
    except ValueError:
        return bytes(4)  # a host name: the interface's name still says which port this is


def _utf8(text: str, limit: int) -> bytes:
    return text[:limit].encode(errors="backslashreplace")[:limit]


def _options(options: dict[int, bytes]) -> bytes:
    return b"".join(
        struct.pack(">HH", code, len(value)) + value + bytes(-len(value) % 4)
        for code, value in (*options.items(), (pcapng.END_OF_OPTIONS, b""))
    )


def _block(kind: int, body: bytes) -> bytes:
    length = struct.pack(">I", 12 + len(body))
    return struct.pack(">I", kind) + length + body + length
