"""Captures made by hand, with none of the journal's code."""

import io
import struct

import attrs

from meiclient.capture import Reader
from meiclient.wire import mei, sesm
from tests.wire.vectors import example

#: 09:30 exchange time on 15 January 2027, and 123,456 microseconds.
OPEN = 1_800_023_400_123_456_000
FIRM, EXCHANGE = (bytes([10, 0, 0, 1]), 40000), (bytes([10, 0, 0, 2]), 9001)
FIN, SYN, ACK = 0x01, 0x02, 0x10


def message(code, **changes):
    """The MEI message of the reference vector, with some fields changed."""
    return attrs.evolve(mei.decode(example("mei", code)), **changes)


def fills(count):
    """That many sequenced packets, each an execution whose ID is its sequence number."""
    return [sesm.sequenced(n, message("EN", execution_id=n).encode()) for n in range(1, count + 1)]


def ip(protocol, payload, source, target, fragment=0):
    head = struct.pack(">BxHHHBBH", 0x45, 20 + len(payload), 1, fragment, 64, protocol, 0)
    return head + source + target + payload


def tcp(sequence, data=b"", flags=ACK, source=EXCHANGE, target=FIRM):
    head = struct.pack(
        ">HHIIBBHHH", source[1], target[1], sequence % 2**32, 0, 0x80, flags, 9, 0, 0
    )
    return ip(6, head + b"\1" * 12 + data, source[0], target[0])


def udp(data, group=1):
    head = struct.pack(">HHHH", 5000, 5001, 8 + len(data), 0)
    return ip(17, head + data, EXCHANGE[0], bytes([239, 0, 0, group]))


def segments(stream, size, start=1000):
    return [tcp(start + at, stream[at : at + size]) for at in range(0, len(stream), size)]


def pcap(frames, link_type=101, order="<", nanoseconds=False, step=1000):
    magic, tick = (0xA1B23C4D, 1) if nanoseconds else (0xA1B2C3D4, 1000)
    parts = [struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, 65535, link_type)]
    for index, frame in enumerate(frames):
        seconds, rest = divmod(OPEN + index * step, 10**9)
        parts += [struct.pack(order + "IIII", seconds, rest // tick, len(frame), len(frame)), frame]
    return b"".join(parts)


def block(order, kind, body):
    body += bytes(-len(body) % 4)
    length = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + length + body + length


def section(order):
    return block(order, 0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))


def pcapng(frames, order="<"):
    """Frames alternate between raw IP in microseconds, and Ethernet in offset nanoseconds."""
    options = struct.pack(order + "HHB3xHHqI", 9, 1, 9, 14, 8, 1000, 0)
    parts = [
        section(order),
        block(order, 1, struct.pack(order + "HHI", 101, 0, 0)),
        block(order, 0xBAD, b"a block of another tool's"),
        block(order, 1, struct.pack(order + "HHI", 1, 0, 0) + options),
    ]
    for index, frame in enumerate(frames):
        time = OPEN + index * 1000
        ticks, data = (time - 10**12, ethernet(frame)) if index % 2 else (time // 1000, frame)
        head = struct.pack(order + "5I", index % 2, *divmod(ticks, 2**32), len(data), len(data))
        parts.append(block(order, 6, head + data))
    return b"".join(parts)


def ethernet(packet, tags=b""):
    return bytes(12) + tags + b"\x08\x00" + packet + b"\xff" * 4  # with a frame check sequence


def read(*files, feed=None):
    reader = Reader([io.BytesIO(data) for data in files], feed=feed)
    return list(reader), reader.skipped


def sequences(records):
    return [record.sequence if record.type == "Execution" else record.message for record in records]
