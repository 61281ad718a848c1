# cython: language_level=3, annotation_typing=False, infer_types=True, wraparound=False
"""The headers of quote blocks and of their answers, a whole window at a time."""

from __future__ import annotations

from typing import TYPE_CHECKING

from meiclient.engine.core.meanings import Meaning
from meiclient.wire import mei, sesm
from meiclient.wire.codes import BlockStatus

if TYPE_CHECKING:
    from meiclient.engine.core.lane import Lane

_BLOCK, _ANSWER, _SESM = mei.BulkQuote.layout, mei.BulkQuoteResponse.layout, sesm.HEADER.size

# Where things are in a whole packet.
BLOCK_ID = _SESM + _BLOCK.offset("client_message_id")
BLOCK_TIME = _SESM + _BLOCK.offset("send_time")
BLOCK_COUNT = _SESM + _BLOCK.offset("count")
ANSWER_ID = _SESM + _ANSWER.offset("client_message_id")
ANSWER_STATUS = _SESM + _ANSWER.offset("status")
ANSWER_COUNT = _SESM + _ANSWER.offset("count")
ANSWER_TIME = _SESM + _ANSWER.offset("time")
ANSWER_RESULTS = _SESM + _ANSWER.size
RESULT_SIZE = _ANSWER.entry_struct.size
QUOTE_SIZE = _BLOCK.entry_struct.size

ANSWER_TYPE = int.from_bytes(bytes([sesm.UNSEQUENCED]) + _ANSWER.code, "little")
VALID = BlockStatus.ACCEPTED.byte
UNKNOWN = Meaning.UNKNOWN


class Packets:
    def __init__(self, lane: Lane, mpid: str) -> None:
        self.lane = lane
        self.head = bytearray(sesm.unsequenced(mei.BulkQuote(0, mpid, 0, ()).encode()))
        # What `read` last took: how many blocks, and the time of the last answer.
        self.count = self.time = 0

    def write(self, output: list[bytes], first_id: int, most: int, now: int, wall: int) -> int:
        """Append up to `most` blocks, with consecutive IDs. Returns how many."""
        count = 0
        self._put(BLOCK_TIME, 8, wall)
        while count < most and self.lane.backlog():
            entries = self.lane.pack(first_id + count, now)
            size = len(entries)
            if size:
                self._put(0, 2, len(self.head) - 2 + size)
                self._put(BLOCK_ID, 4, first_id + count)
                self._put(BLOCK_COUNT, 1, size // QUOTE_SIZE)
                output.append(b"".join((self.head, entries)))
                count += 1
        return count

    def read(self, data: bytes) -> int:
        """Apply the packets that `data` starts with, while they are plainly the answers due.

        Returns how many bytes that took. It stops after a block with a rejection, and leaves
        anything unusual for the framer and the router.
        """
        lane, start = self.lane, 0
        self.count = 0
        while lane.blocks and not lane.rejected and start + ANSWER_RESULTS <= len(data):
            block, first = lane.blocks[0], start + ANSWER_RESULTS
            end = first + RESULT_SIZE * data[start + ANSWER_COUNT]
            if (
                end > len(data)
                or end != start + 2 + _number(data, start, 2)
                or _number(data, start + 2, 3) != ANSWER_TYPE
                or _number(data, start + ANSWER_ID, 4) != block.message_id
                or data[start + ANSWER_STATUS] != VALID
                or data[start + ANSWER_TIME + 7]  # no time of day needs the last byte
            ):
                break
            self.time = _number(data, start + ANSWER_TIME, 7)
            lane.answer(data, first, end, self.time, UNKNOWN)
            self.count += 1
            start = end
        return start

    def _put(self, at: int, width: int, value: int) -> None:
        for byte in range(width):
            self.head[at + byte] = value >> 8 * byte & 0xFF


def _number(data: bytes, at: int, width: int) -> int:
    value = 0
    for byte in range(width):
        value = value << 8 | data[at + width - 1 - byte]
    return value
