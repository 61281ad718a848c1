"""One MPID's quote blocks on one full-service port: their headers, out and back."""

from __future__ import annotations

import struct
from collections import deque
from functools import partial
from typing import TYPE_CHECKING

from meiclient.engine.cloud import Straggler
from meiclient.engine.core.lane import Lane
from meiclient.engine.core.meanings import Meaning
from meiclient.engine.timers import NEVER
from meiclient.model.refusals import Obstacle, RefusalReason
from meiclient.wire import mei, sesm
from meiclient.wire.codes import BlockStatus, QuoteStatus

if TYPE_CHECKING:
    from meiclient.engine.core.records import Side
    from meiclient.engine.port import Port, Stamp
    from meiclient.engine.quoter import Quoter

_BLOCK = mei.BulkQuote.layout
_ANSWER = mei.BulkQuoteResponse.layout
_RESULT_SIZE = _ANSWER.entry_struct.size
_VALID = BlockStatus.ACCEPTED.byte
# Each with SesM's header in front.
_BLOCK_HEAD = struct.Struct(sesm.HEADER.format + _BLOCK.struct.format.lstrip("<"))
_ANSWER_HEAD = struct.Struct(sesm.HEADER.format + _ANSWER.struct.format.lstrip("<"))


class Sender:
    def __init__(self, quoter: Quoter, port: Port) -> None:
        self.quoter = quoter
        self.port = port
        self.lane = Lane(quoter.table, port.number)
        self.blocks: deque[tuple[int, Stamp]] = deque()  # in flight, by Client Message ID
        self._mpid = quoter.mpid.encode().ljust(4)
        port.senders.append(self)

    def send(self, most: int) -> None:
        """Write up to so many blocks."""
        port, lane, mpid = self.port, self.lane, self._mpid
        stamp, wall, take_id = port.stamp(), port.timers.wall(), port.cloud.ids.take
        while most:
            message_id = take_id()
            entries = lane.pack(message_id, stamp[0])
            if size := len(entries):
                length, kind = 1 + _BLOCK.size + size, sesm.UNSEQUENCED
                head = _BLOCK_HEAD.pack(
                    length, kind, _BLOCK.code, message_id, mpid, wall, size >> 4
                )
                port.output.append(head + entries)
                self.blocks.append((message_id, stamp))
                port.window_used += 1
            most = most - 1 if lane.backlog() else 0
        if self.quoter.table.refused:
            self.quoter.report()
            port.engine.breakers.check_rate()

    def take_answers(self, data: bytes) -> int:
        """Apply the packets at the start of `data`, for as long as they are the next answers due.

        This is the quick way, which skips the framer and the router. Returns the bytes taken.
        """
        blocks, lane, size = self.blocks, self.lane, len(data)
        start = count = 0
        while blocks and (first := start + _ANSWER_HEAD.size) <= size and not lane.rejected:
            length, kind, code, id, _, status, results, _, at = _ANSWER_HEAD.unpack_from(
                data, start
            )
            end = first + results * _RESULT_SIZE
            expected = id == blocks[0][0] and kind == sesm.UNSEQUENCED and code == _ANSWER.code
            if not (
                expected and status == _VALID and end == start + 2 + length <= size and at < NEVER
            ):
                break
            lane.answer(data, first, end, at, Meaning.UNKNOWN)
            stamp, time, start, count = blocks.popleft()[1], at, end, count + 1
        if count:
            self._answered(count, stamp, time, None)
        return start

    def answer(self, message: bytes) -> bool:
        """Apply any answer to a block. False if it is to none of these."""
        _, message_id, _, status, results, _, time = _ANSWER.struct.unpack_from(message)
        if all(message_id != each for each, _ in self.blocks):
            return False
        while self.blocks[0][0] != message_id:
            self._apply(b"", 0, Meaning.UNKNOWN, None)  # MEI answers in order, so it is lost
        if status == _VALID:
            message = message[: _ANSWER.size + results * _RESULT_SIZE]
            self._apply(message, min(time, NEVER), Meaning.UNKNOWN, None)
        else:
            # A rejected block carries blank statuses, which would read as success (MEI 4.1.2).
            block = BlockStatus.from_byte(status)
            self._apply(b"", 0, Meaning.REJECTED if block.known else Meaning.UNKNOWN, block)
        return True

    def _apply(self, message: bytes, time: int, missing: int, block: BlockStatus | None) -> None:
        self.lane.answer(message, _ANSWER.size, len(message), time, missing)
        self._answered(1, self.blocks.popleft()[1], time, block)

    def _answered(self, count: int, stamp: Stamp, time: int, block: BlockStatus | None) -> None:
        self.port.answered(count, stamp)
        if self.lane.rejected:
            rejected, self.lane.rejected = self.lane.rejected, []
            engine = self.port.engine
            engine.rejections.rejected(self.quoter.mpid, rejected, block)
            for side, status, _, _ in rejected:
                if status == QuoteStatus.UNDER_PROTECTION.byte:
                    engine.protections.infer(self.quoter, self.port, side, time)
                elif status == QuoteStatus.SINGLE_SIDE_PROTECTION.byte:
                    self.quoter.table.side(side).blocked = 1

    def drop(self) -> None:
        port, quoter = self.port, self.quoter
        text = f"Port {port.name} went down before this quote was sent. Quote it again."
        self.blocks.clear()
        cut = self.lane.drop(Obstacle(RefusalReason.NOT_CONNECTED, text))
        if cut:
            catalogue = port.engine.catalogue
            names = {catalogue.underlyings[side.group] for side in cut}
            uncut = partial(self._uncut, cut)
            port.cloud.add_straggler(Straggler(port, quoter.mpid, names, on_end=uncut))
        quoter.table.repeat_withdrawals()
        if quoter.table.refused:
            quoter.report()

    def _uncut(self, sides: list[Side]) -> None:
        for side in sides:
            side.cut -= 1
        self.quoter.table.repeat_withdrawals()
