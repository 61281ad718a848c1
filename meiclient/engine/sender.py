"""One MPID's quote blocks on one full-service port, from the write to the answer."""

from __future__ import annotations

from collections import deque
from functools import partial
from typing import TYPE_CHECKING

from meiclient.engine.cloud import Straggler
from meiclient.engine.core.lane import Lane
from meiclient.engine.core.meanings import Meaning
from meiclient.engine.core.packets import Packets
from meiclient.engine.timers import NEVER
from meiclient.model.refusals import Obstacle, RefusalReason
from meiclient.wire import mei
from meiclient.wire.codes import BlockStatus, QuoteStatus

if TYPE_CHECKING:
    from meiclient.engine.core.records import Side
    from meiclient.engine.port import Port, Stamp
    from meiclient.engine.quoter import Quoter

_ANSWER = mei.BulkQuoteResponse.layout
_RESULT_SIZE = _ANSWER.entry_struct.size
_VALID = BlockStatus.ACCEPTED.byte


class Sender:
    def __init__(self, quoter: Quoter, port: Port) -> None:
        self.quoter = quoter
        self.port = port
        self.lane = Lane(quoter.table, port.number)
        self.blocks: deque[tuple[int, Stamp]] = deque()  # in flight, by Client Message ID
        self._packets = Packets(self.lane, quoter.mpid)
        port.senders.append(self)

    def send(self, most: int) -> None:
        """Write up to so many blocks."""
        port, ids = self.port, self.port.cloud.ids
        (first_id, most), stamp = ids.offer(most), port.stamp()
        count = self._packets.write(port.output, first_id, most, stamp[0], port.timers.wall())
        ids.used(count)
        port.window_used += count
        for message_id in range(first_id, first_id + count):
            self.blocks.append((message_id, stamp))
        if self.quoter.table.refused:
            self.quoter.report()
            port.engine.breakers.check_rate()

    def take_answers(self, data: bytes) -> int:
        """The quick way, which skips the framer and the router. Returns the bytes taken."""
        taken = self._packets.read(data)
        if taken:
            for _ in range(count := self._packets.count):
                stamp = self.blocks.popleft()[1]
            self._answered(count, stamp, self._packets.time, None)
        return taken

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
