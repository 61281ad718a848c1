"""The blocks of a journal: pcapng, with made-up IP and TCP headers around the real bytes.

The file is big-endian, as pcapng allows, so that one `pack` makes all three headers.
"""

import ipaddress
import struct

from meiclient.capture import pcapng

Address = tuple[str, int]

_TCP, _UDP = 6, 17
_FIN, _SYN, _PUSH, _ACK = 0x01, 0x02, 0x08, 0x10
_SYSLOG = ("127.0.0.1", 514)
_MAX_PAYLOAD = 65_000  # an IP packet's length has 16 bits
# Without a window scale, Wireshark would mark every burst of over 64 KB as a full window.
_WINDOW_SCALE = bytes((1, 3, 3, 14))

_BLOCK = ">IIIQII"  # type, length, interface, time, captured length, original length
_BLOCK_OVERHEAD = 32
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
    header = struct.pack(">HHHH", _SYSLOG[1], _SYSLOG[1], 8 + len(payload), 0)
    return _Packets(0, _SYSLOG[0], _SYSLOG[0], _UDP, "").block(time, header + payload)


class Connection:
    """Both directions of one TCP connection, as packet blocks."""

    def __init__(self, interface: int, local: Address, remote: Address, time: int) -> None:
        # As in real TCP, a start taken from the clock tells two uses of one address pair apart.
        start = time & 0xFFFFFFFF
        self._out = _Direction(interface, local, remote, start)
        self._in = _Direction(interface, remote, local, start)

    def opened(self, time: int) -> bytes:
        out, back = self._out, self._in
        return (
            out.control(time, _SYN, 0, _WINDOW_SCALE)
            + back.control(time, _SYN | _ACK, out.sequence, _WINDOW_SCALE)
            + out.control(time, _ACK, back.sequence)
        )

    def sent(self, time: int, data: bytes) -> bytes:
        return self._out.data(time, data, self._in.sequence)

    def received(self, time: int, data: bytes) -> bytes:
        return self._in.data(time, data, self._out.sequence)

    def closed(self, time: int) -> bytes:
        # A FIN each way also lets a reader see that the last bytes of either are missing.
        out, back = self._out, self._in
        return out.control(time, _FIN | _ACK, back.sequence) + back.control(
            time, _FIN | _ACK, out.sequence
        )


class _Direction:
    def __init__(self, interface: int, source: Address, target: Address, sequence: int) -> None:
        self.sequence = sequence
        self._ports = (source[1] & 0xFFFF) << 16 | target[1] & 0xFFFF
        # Ports, sequence, acknowledgement, header length, flags, window, and no checksum.
        self._block = _Packets(interface, source[0], target[0], _TCP, "IIIBBH4x").block

    def data(self, time: int, data: bytes, ack: int) -> bytes:
        if len(data) > _MAX_PAYLOAD:
            starts = range(0, len(data), _MAX_PAYLOAD)
            return b"".join([self.data(time, data[at : at + _MAX_PAYLOAD], ack) for at in starts])
        sequence = self.sequence
        self.sequence = (sequence + len(data)) & 0xFFFFFFFF
        return self._block(time, data, self._ports, sequence, ack, 0x50, _PUSH | _ACK, 0xFFFF)

    def control(self, time: int, flags: int, ack: int, options: bytes = b"") -> bytes:
        sequence = self.sequence
        if flags & (_SYN | _FIN):
            self.sequence = (sequence + 1) & 0xFFFFFFFF
        length = 0x50 + 4 * len(options)
        return self._block(time, options, self._ports, sequence, ack, length, flags, 0xFFFF)


class _Packets:
    """Packet blocks from one host to another, with a transport header of the given format."""

    def __init__(
        self, interface: int, source: str, target: str, protocol: int, transport: str
    ) -> None:
        first, second = _packed(source), _packed(target)
        self._interface = interface
        self._v4 = len(first) == len(second) == 4
        if self._v4:
            layout = "2sH6sH8s"  # the two numbers are the total length and the checksum
            self._parts = (b"\x45\0", bytes((0, 0, 0x40, 0, 64, protocol)), first + second)
            self._sum = sum(struct.unpack(">8H", b"".join(self._parts)))
        else:
            layout = "2sH0sH34s"  # the two numbers are the flow label and the payload's length
            mapped = b"".join(each.rjust(6, b"\xff").rjust(16, b"\0") for each in (first, second))
            self._parts = (b"\x60\0", b"", bytes((protocol, 64)) + mapped)
        self._headers = struct.calcsize(f">{layout}{transport}")
        self._pack = struct.Struct(_BLOCK + layout + transport).pack

    def block(self, time: int, payload: bytes, *transport: int) -> bytes:
        size = self._headers + len(payload)
        padding = -size % 4
        total = _BLOCK_OVERHEAD + size + padding
        start, middle, end = self._parts
        one, two = (size, -(self._sum + size) % 0xFFFF) if self._v4 else (0, size - 40)
        block = (pcapng.PACKET, total, self._interface, time, size, size)
        head = self._pack(*block, start, one, middle, two, end, *transport)
        return b"".join((head, payload, _TRAILERS[padding].pack(total)))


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
