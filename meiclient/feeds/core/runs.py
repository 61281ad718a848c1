# cython: language_level=3, annotation_typing=False, infer_types=True, wraparound=False
"""Walking MACH packets without building objects.

A *run* is the usual datagram: whole data packets of one session, in consecutive sequence.
"""

from meiclient.wire import mach

# A header is the sequence (8 bytes), the length (2), the type and the session.
HEADER = mach.HEADER.size
LENGTH, KIND, SESSION = 8, 10, 11
DATA = int(mach.PacketType.DATA)


def run_length(data: bytes, session: int) -> int:
    """How many packets a datagram has if it is a run of this session, and otherwise 0."""
    size = len(data)
    start = count = 0
    while start < size:
        if size - start < HEADER:
            return 0
        length = data[start + LENGTH] | data[start + LENGTH + 1] << 8
        if length < HEADER or length > size - start or data[start + KIND] != DATA:
            return 0
        if data[start + SESSION] != session or not session:
            return 0
        # Two bytes of the sequence are enough: a datagram cannot span 65,536 messages.
        if data[start] | data[start + 1] << 8 != ((data[0] | data[1] << 8) + count) & 0xFFFF:
            return 0
        start += length
        count += 1
    return count


def first_sequence(run: bytes) -> int:
    """0, which no message has, if it is so large that arithmetic on it could wrap."""
    if run[7] >= 0x40:
        return 0
    sequence = 0
    for index in range(7, -1, -1):
        sequence = sequence << 8 | run[index]
    return sequence


def skip(run: bytes, start: int, count: int) -> int:
    """The offset of the packet that is `count` after the one at `start`."""
    for _ in range(count):
        start += run[start + LENGTH] | run[start + LENGTH + 1] << 8
    return start
