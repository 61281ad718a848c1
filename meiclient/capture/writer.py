"""The blocks of a journal: pcapng, with made-up IP and TCP headers around the real bytes.

The file is big-endian, as pcapng allows, so that one `pack` makes all three headers.
"""

import ipaddress
import struct

from meiclient.capture import pcapng

Address = tuple[str, int]

_TCP, _UDP = 6, 17
_FIN, _SYN, _PUSH, _ACK = 0x01, 0x02, 0x08, 0x10
_LOOPBACK, _SYSLOG = bytes((127, 0, 0, 1)), 514
_MAX_PAYLOAD = 65_000  # an IP packet's length has 16 bits
# Without a window scale, Wireshark would mark every burst of over 64 KB as a full window.
_WINDOW_SCALE = bytes((1, 3, 3, 14))

_BLOCK = ">IIIQII"  # type, length, interface, time, captured length, original length
_BLOCK_OVERHEAD = 32
# Either IP header is three constant parts around two numbers.
_IPV4 = "2sH6sH8s"  # total length, checksum
_IPV6 = "2sH0sH34s"  # flow label, payload length
_TCP_HEADER = "IIIBBH4x"  # ports, sequence, acknowledgement, size, flags, window; no checksum
_TRAILERS = [struct.Struct(f">{padding}xI") for padding in range(4)]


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
    payload = pcapng.NOTE_PREFIX + _utf8(text, _MAX_PAYLOAD)
    size = 28 + len(payload)
    start, middle, end, partial_sum = _ipv4(_UDP, _LOOPBACK * 2)
    ip = struct.pack(">" + _IPV4, start, size, middle, -(partial_sum + size) % 0xFFFF, end)
    udp = struct.pack(">HHHH", _SYSLOG, _SYSLOG, size - 20, 0)
    head = struct.pack(">IQII", 0, time, size, size)
    return _block(pcapng.PACKET, head + ip + udp + payload + bytes(-size % 4))


class Direction:
    """One direction of a TCP connection, as packet blocks."""

    #: The other direction, whose bytes this one acknowledges.
    peer: "Direction"

    def __init__(self, interface: int, source: Address, target: Address, sequence: int) -> None:
        self._interface = interface
        self._sequence = sequence
        self._ports = (source[1] & 0xFFFF) << 16 | target[1] & 0xFFFF
        hosts = _packed(source[0]), _packed(target[0])
        self._v4 = len(hosts[0]) == len(hosts[1]) == 4
        self._ip = _ipv4(_TCP, b"".join(hosts)) if self._v4 else _ipv6(_TCP, hosts)
        self._headers = 40 if self._v4 else 60
        self._pack = struct.Struct(_BLOCK + (_IPV4 if self._v4 else _IPV6) + _TCP_HEADER).pack

    def segment(self, time: int, data: bytes, flags: int = _PUSH | _ACK) -> bytes:
        """The block for some of the stream's bytes. This runs for every send and receive."""
        length = len(data)
        if length > _MAX_PAYLOAD:
            starts = range(0, length, _MAX_PAYLOAD)
            return b"".join([self.segment(time, data[at : at + _MAX_PAYLOAD]) for at in starts])
        sequence = self._sequence
        self._sequence = (sequence + length) & 0xFFFFFFFF
        size = self._headers + length
        padding = -size % 4
        total = _BLOCK_OVERHEAD + size + padding
        start, middle, end, partial_sum = self._ip
        one, two = (size, -(partial_sum + size) % 0xFFFF) if self._v4 else (0, size - 40)
        ack = self.peer._sequence if flags & _ACK else 0
        head = self._pack(
            pcapng.PACKET, total, self._interface, time, size, size,
            start, one, middle, two, end,
            self._ports, sequence, ack, 0x60 if flags & _SYN else 0x50, flags, 0xFFFF,
        )  # fmt: skip
        return b"".join((head, data, _TRAILERS[padding].pack(total)))

    def control(self, time: int, flags: int) -> bytes:
        """The block for a SYN or a FIN, each of which takes one sequence number."""
        following = (self._sequence + 1) & 0xFFFFFFFF
        block = self.segment(time, _WINDOW_SCALE if flags & _SYN else b"", flags)
        self._sequence = following
        return block


class Connection:
    """Both directions of one TCP connection."""

    def __init__(self, interface: int, local: Address, remote: Address, start: int) -> None:
        """`start` is the first sequence number, which tells two uses of an address pair apart."""
        start &= 0xFFFFFFFF
        self.outward = Direction(interface, local, remote, start)
        self.inward = Direction(interface, remote, local, start)
        self.outward.peer, self.inward.peer = self.inward, self.outward

    def opened(self, time: int) -> bytes:
        hello = self.outward.control(time, _SYN) + self.inward.control(time, _SYN | _ACK)
        return hello + self.outward.segment(time, b"", _ACK)

    def closed(self, time: int) -> bytes:
        # A FIN each way also lets a reader see that the last bytes of either are missing.
        return self.outward.control(time, _FIN | _ACK) + self.inward.control(time, _FIN | _ACK)


def _ipv4(protocol: int, hosts: bytes) -> tuple[bytes, bytes, bytes, int]:
    """The three constant parts of a header, and their share of its checksum."""
    start, middle = b"\x45\0", bytes((0, 0, 0x40, 0, 64, protocol))
    return start, middle, hosts, sum(struct.unpack(">8H", start + middle + hosts))


def _ipv6(protocol: int, hosts: tuple[bytes, bytes]) -> tuple[bytes, bytes, bytes, int]:
    mapped = b"".join(host.rjust(6, b"\xff").rjust(16, b"\0") for host in hosts)
    return b"\x60\0", b"", bytes((protocol, 64)) + mapped, 0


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
