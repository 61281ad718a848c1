# cython: language_level=3, annotation_typing=False, infer_types=True, wraparound=False
"""A connection's bytes as a journal's packet blocks, with one made-up TCP segment in each.

Blocks are appended to a list in pieces, so that one join copies a whole batch.
"""

from __future__ import annotations

from meiclient.capture import writer

_FIN, _SYN, _ACK, _DATA = writer.FIN, writer.SYN, writer.ACK, writer.PUSH | writer.ACK
_MAX_PAYLOAD = writer.MAX_PAYLOAD
# Without a window scale, Wireshark would mark every burst of over 64 KB as a full window.
_WINDOW_SCALE = bytes((1, 3, 3, 14))
#: Sends and receives come in few lengths. The headers of this many are kept.
_LENGTHS_KEPT = 512


class Direction:
    """One direction of a TCP connection."""

    def __init__(self, headers: writer.Headers, sequence: int) -> None:
        #: The other direction, whose bytes this one acknowledges.
        self.peer = self
        self._sequence = sequence & 0xFFFFFFFF
        self._headers = headers
        self._pack = headers.pack
        self._by_length: dict[int, tuple[bytes, bytes, bytes, bytes]] = {}

    def carry(self, blocks: list[bytes], time: int, data: bytes) -> None:
        """Append some of the stream's bytes. This runs for every send and receive."""
        length = len(data)
        if length > _MAX_PAYLOAD:
            for at in range(0, length, _MAX_PAYLOAD):
                self.carry(blocks, time, data[at : at + _MAX_PAYLOAD])
            return
        parts = self._by_length.get(length)
        if parts is None:
            if len(self._by_length) >= _LENGTHS_KEPT:
                self._by_length.clear()
            parts = self._by_length[length] = self._headers.parts(length, _DATA)
        start, middle, end, tail = parts
        blocks.append(self._pack(start, time, middle, self._sequence, self.peer._sequence, end))
        blocks.append(data)
        blocks.append(tail)
        self._sequence = (self._sequence + length) & 0xFFFFFFFF

    def control(self, blocks: list[bytes], time: int, flags: int) -> None:
        """Append a segment without data. A SYN or a FIN takes one sequence number."""
        option = _WINDOW_SCALE if flags & _SYN else b""
        start, middle, end, tail = self._headers.parts(len(option), flags)
        ack = self.peer._sequence if flags & _ACK else 0
        blocks.append(self._pack(start, time, middle, self._sequence, ack, end) + option + tail)
        if flags & (_SYN | _FIN):
            self._sequence = (self._sequence + 1) & 0xFFFFFFFF


class Connection:
    """Both directions of one TCP connection."""

    def __init__(
        self, interface: int, local: writer.Address, remote: writer.Address, start: int
    ) -> None:
        """`start` is the first sequence number, which tells two uses of an address pair apart."""
        self.outward = Direction(writer.Headers(interface, local, remote), start)
        self.inward = Direction(writer.Headers(interface, remote, local), start)
        self.outward.peer, self.inward.peer = self.inward, self.outward

    def opened(self, blocks: list[bytes], time: int) -> None:
        self.outward.control(blocks, time, _SYN)
        self.inward.control(blocks, time, _SYN | _ACK)
        self.outward.control(blocks, time, _ACK)

    def closed(self, blocks: list[bytes], time: int) -> None:
        # A FIN each way also lets a reader see that the last bytes of either are missing.
        self.outward.control(blocks, time, _FIN | _ACK)
        self.inward.control(blocks, time, _FIN | _ACK)
