"""Finds the SesM packets in a stream that may start anywhere, have holes, or not be SesM."""

import re
from collections import Counter
from collections.abc import Generator, Iterator

from meiclient.capture.problems import Skip
from meiclient.wire import WireError, mei, sesm

_LAYOUTS = {cls.layout.code: cls.layout for cls in mei.MESSAGES}
_CODES = b"|".join(_LAYOUTS)
#: What follows the length of a data packet, or of a login. A lookahead, as they may overlap.
_SIGNATURE = re.compile(rb"(?=(?:U|S.{8})(%s)|L1\.\d  )" % _CODES, re.DOTALL)
_LONGEST_SIGNATURE = 13
_KINDS = {cls.layout.code[0] for cls in sesm.PACKETS}


class PacketFinder:
    """SesM has no marker between packets, so after a break one has to be recognised.

    A data packet whose length is exactly that of its MEI message is proof of a boundary. A
    heartbeat's three bytes are not, since they also occur inside messages: until there is proof,
    such packets are believed only where they fill a segment from its first byte.
    """

    def __init__(self, skipped: Counter[Skip], *, at_start: bool) -> None:
        self._skipped = skipped
        self._at_start = at_start
        self._framer: sesm.Framer | None = None
        self._tail = b""  # unread, and possibly the start of a signature
        self._passed = 0  # not yet known to be either partial packets or another protocol
        self._is_sesm = False

    def feed(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        """The type and payload of each packet that `data` completes."""
        if not self._framer:
            data = yield from self._hunt(data)
        if self._framer:
            try:
                yield from self._framer.feed(data)
            except WireError:
                self._skipped[Skip.MALFORMED] += 1
                self.interrupt()

    def interrupt(self) -> None:
        """The stream breaks here, or ends."""
        self._passed += len(self._tail) + (self._framer.pending if self._framer else 0)
        self._framer, self._tail, self._at_start = None, b"", False
        self._count_passed()

    def _hunt(self, segment: bytes) -> Generator[tuple[int, bytes], None, bytes]:
        """Yield what can be believed, and return the data from the boundary on if there is one."""
        data = self._tail + segment
        if self._at_start:
            if len(data) < sesm.HEADER.size:
                self._tail = data
                return b""
            self._at_start = False
            # A session opens with a login, its answer or a GoodBye, and all of them are short.
            if data[0] and not data[1] and data[2] in _KINDS:
                return self._lock(data, 0)

        boundary = _boundary(data)
        start = len(self._tail)
        if packets := _whole_packets(data[start:boundary]):
            self._passed += start
            self._is_sesm, self._tail = True, b""
            yield from packets
            data = data[boundary:] if boundary is not None else b""
            boundary = None if boundary is None else 0
        if boundary is not None:
            return self._lock(data, boundary)
        self._tail = data[-_LONGEST_SIGNATURE:]
        self._passed += len(data) - len(self._tail)
        return b""

    def _lock(self, data: bytes, boundary: int) -> bytes:
        self._framer, self._tail, self._is_sesm = sesm.Framer(), b"", True
        self._passed += boundary
        self._count_passed()
        return data[boundary:]

    def _count_passed(self) -> None:
        if self._passed:
            self._skipped[Skip.PARTIAL if self._is_sesm else Skip.NOT_SESM] += self._passed
            self._passed = 0


def _boundary(data: bytes) -> int | None:
    for match in _SIGNATURE.finditer(data, 2):
        start = match.start() - 2
        length = int.from_bytes(data[start : start + 2], "little")
        if match[1]:
            layout = _LAYOUTS[match[1]]
            spare = length - (match.start(1) - match.start()) - layout.size
        else:
            layout = sesm.LoginRequest.layout
            spare = length - layout.size
        step = layout.entry.size if layout.entry else 0
        if spare == 0 or (step and spare in range(0, step * mei.MAX_QUOTES + 1, step)):
            return start
    return None


def _whole_packets(data: bytes) -> list[tuple[int, bytes]]:
    """The packets in `data` if it is nothing but well-formed ones, and otherwise none."""
    framer, packets = sesm.Framer(), []
    try:
        for kind, payload in framer.feed(data):
            if kind not in _KINDS or sesm.decode(kind, payload).encode()[3:] != payload:
                return []
            packets.append((kind, payload))
    except WireError:
        return []
    return [] if framer.pending else packets
