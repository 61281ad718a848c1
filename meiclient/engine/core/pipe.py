# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: wraparound=False, initializedcheck=False
"""One port from bytes read to bytes written: framing, answers to blocks, the window and IDs.

It applies packets strictly in order, and stops at any that is not its own. It must not skip
ahead, because an answer is the proof that every fill before it has been booked.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from meiclient.engine.core.queues import Rank
from meiclient.engine.core.records import Block
from meiclient.wire import mei, sesm
from meiclient.wire.codes import BlockStatus

if TYPE_CHECKING:
    from meiclient.engine.core.blocks import BlockWriter
    from meiclient.engine.core.records import Counters, Entry, MessageIdCounter, SideState
    from meiclient.engine.core.risk import PendingFills


class Stop:
    """Why `read` has stopped."""

    DRAINED = 0
    PACKET = 1  # for `take_packet`
    REJECTIONS = 2  # in a writer's `rejected`, to be acted on before any later packet
    BROKEN = 3  # a packet of length 0, beyond which the stream cannot be followed


class Sending:
    """Which blocks `fill_window` is to send. Each is the urgency that a block must pass."""

    ALL = 0
    RETREATS = 1  # and withdrawals
    WITHDRAWALS = 1 + Rank.HIGHEST


ALL = Sending.ALL
WITHDRAWALS = Sending.WITHDRAWALS
BLOCK = mei.MAX_QUOTES
BY_AGE_EVERY = 10  # blocks

DRAINED = Stop.DRAINED
PACKET = Stop.PACKET
REJECTIONS = Stop.REJECTIONS
BROKEN = Stop.BROKEN

# Where things are in a whole packet.
_ANSWER = mei.BulkQuoteResponse.layout
HEADER = sesm.HEADER.size
ANSWER_ID = HEADER + _ANSWER.offset("client_message_id")
ANSWER_STATUS = HEADER + _ANSWER.offset("status")
ANSWER_COUNT = HEADER + _ANSWER.offset("count")
ANSWER_TIME = HEADER + _ANSWER.offset("time")
ANSWER_RESULTS = HEADER + _ANSWER.size
RESULT_SIZE = _ANSWER.entry_struct.size
ANSWER_TYPE = int.from_bytes(bytes([sesm.UNSEQUENCED]) + _ANSWER.code, "little")
VALID = BlockStatus.ACCEPTED.byte
NEVER = 1 << 62


class Pipe:
    """Its port adds a `BlockWriter` for each MPID to `writers`, and other packets to `output`.

    Attributes:
        is_quoting: Quote blocks are all that the port has to send, so `turn` may send them.
        fence: From this time on it sends no block, since the process's lease may have ended.
        delivered: All that the exchange had for this port by this event number has been read.
        late: With `late_fills`, the event number and watermark of each answer, which then
            proves that only after a delay.
    """

    def __init__(
        self,
        counters: Counters,
        ids: MessageIdCounter,
        pending_fills: PendingFills,
        next_event: Callable[[], int],
        window: int,
        late_fills: bool,
    ) -> None:
        self.counters = counters
        self.ids = ids
        self.pending_fills = pending_fills
        self.next_event = next_event
        self.window = window
        self.late_fills = late_fills
        self.writers: list[BlockWriter] = []
        self.up = self.is_quoting = False
        self.purge_pending = False  # the exchange may take down what it accepts, with no notice
        self.data = b""
        self.start = 0
        self.output: list[bytes] = []  # whole packets
        self.window_used = 0
        self.blocks: list[Block] = []  # in flight, and so in the order of their answers
        self.spare: list[Block] = []
        self.next_writer = self.next_by_age = 0
        self.longest_backlog = self.blocks_sent = 0  # both since there last was no backlog
        self.blocks_by_risk = 0  # since the last by age
        self.has_rejections = False
        self.last_heard = self.last_sent = 0
        self.delivered = 0
        self.fence = NEVER
        self.late: list[tuple[int, int]] = []

    def turn(self, data: bytes, now: int, wall: int) -> bool:
        """Read, and refill the window. False if that leaves work for the rest of the engine."""
        counters = self.counters
        self.receive(data, now)
        if self.read() != DRAINED or counters.needs_python or not self.is_quoting:
            return False
        self.fill_window(now, wall, ALL)
        is_low = self.ids.left() < self.ids.low_water
        return not (counters.needs_python or is_low or counters.is_flush_due())

    # Reading.

    def receive(self, data: bytes, now: int) -> None:
        self.data = self.data[self.start :] + data if self.start < len(self.data) else data
        self.start, self.last_heard = 0, now

    def read(self) -> int:
        """Apply the answers to blocks that come next. Returns a `Stop`."""
        while not self.has_rejections:
            start = self.start
            if start + 2 > len(self.data):
                return DRAINED
            end = start + 2 + self._number(start, 2)
            if end == start + 2:
                return BROKEN
            if end > len(self.data):
                return DRAINED
            is_answer = start + ANSWER_RESULTS <= end and self._number(start + 2, 3) == ANSWER_TYPE
            if not (is_answer and self._answer(start, end)):
                return PACKET
            self.start = end
        return REJECTIONS

    def take_packet(self) -> tuple[int, bytes]:
        """The type and the payload of the packet at which `read` has stopped."""
        start = self.start
        self.start = start + 2 + self._number(start, 2)
        return self.data[start + 2], self.data[start + HEADER : self.start]

    def _answer(self, start: int, end: int) -> bool:
        """False if no block is waiting for it."""
        message_id, place = self._number(start + ANSWER_ID, 4), 0
        while place < len(self.blocks):
            block = self.blocks[place]
            if block.message_id == message_id:
                break
            place += 1
        else:
            return False
        for _ in range(place):
            self._apply(VALID, 0, 0, 0)  # MEI answers in order, so their answers are lost
        is_absurd = self.data[start + ANSWER_TIME + 7]  # no time of day needs the last byte
        time = NEVER if is_absurd else self._number(start + ANSWER_TIME, 7)
        first = start + ANSWER_RESULTS
        end = min(end, first + RESULT_SIZE * self.data[start + ANSWER_COUNT])
        self._apply(self.data[start + ANSWER_STATUS], first, end, time)
        return True

    def _apply(self, status: int, first: int, end: int, time: int) -> None:
        block = self.blocks.pop(0)
        writer = self.writers[block.writer]
        if status == VALID:
            writer.answer(block, self.data, first, end, time)
        else:
            writer.reject(block, BlockStatus.from_byte(status))
        self.has_rejections |= len(writer.rejected) > 0
        self.window_used -= 1
        self.answered(block.sent_at, block.event_seq, block.watermark)
        self.spare.append(block)

    def answered(self, sent_at: int, event_seq: int, watermark: int) -> None:
        """The port delivers in order, so an answer shows that all before its request has come."""
        self.counters.time_answer(self.last_heard - sent_at)
        if self.late_fills:
            self.late.append((event_seq, watermark))
            self.counters.needs_python = True
        elif self.up:
            self.delivered = event_seq
            self.pending_fills.release(watermark)

    def _number(self, at: int, width: int) -> int:
        value = 0
        for byte in range(width):
            value = value << 8 | self.data[at + width - 1 - byte]
        return value

    # Writing.

    def fill_window(self, now: int, wall: int, sending: int) -> None:
        """Send blocks, from whichever MPID has the most urgent side."""
        event_seq = 0
        while self._has_backlog() and self.window_used < self.window and now < self.fence:
            # Without IDs to spare, quotes wait for the store. Withdrawals wait for nothing.
            with_quotes = self.ids.left() > self.ids.margin
            number, by_age = self._choose_writer(WITHDRAWALS), False
            if number < 0 and with_quotes and sending != WITHDRAWALS:
                by_age = self._is_oldest_due()
                number = self._next_in_turn() if by_age else self._choose_writer(sending)
            if number < 0:
                break
            writer = self.writers[number]
            block = self.spare.pop() if self.spare else Block(BLOCK)
            block.message_id, block.watermark = self.ids.peek(), self.pending_fills.watermark
            packet = writer.pack(block, now, wall, with_quotes, by_age)
            self.blocks_by_risk = 0 if by_age else self.blocks_by_risk + 1
            if packet is None:
                self.spare.append(block)
                continue
            event_seq = event_seq or self.next_event()
            block.writer, block.sent_at, block.event_seq = number, now, event_seq
            block.in_doubt = self.purge_pending
            self.ids.take()
            self.blocks.append(block)
            self.output.append(packet)
            self.window_used += 1
            self.blocks_sent += 1
            self.next_writer, self.last_sent = number + 1, now

    def _has_backlog(self) -> bool:
        backlog = 0
        for writer in self.writers:
            backlog += writer.queues.length[writer.port]
        if backlog:
            self.longest_backlog = max(self.longest_backlog, backlog)
        else:
            self.longest_backlog = self.blocks_sent = 0
        return backlog > 0

    def _is_oldest_due(self) -> bool:
        """One burst goes strictly by risk. Only a port that keeps being given more can starve."""
        burst = self.longest_backlog // BLOCK + len(self.writers)
        return self.blocks_sent >= burst and self.blocks_by_risk >= BY_AGE_EVERY - 1

    def _next_in_turn(self) -> int:
        """The next writer with a backlog, of which there is one."""
        while True:
            self.next_by_age = (self.next_by_age + 1) % len(self.writers)
            writer = self.writers[self.next_by_age]
            if writer.queues.length[writer.port]:
                return self.next_by_age

    def _choose_writer(self, least: int) -> int:
        """The next of the most urgent, if that is above `least`. Or -1."""
        chosen, count = -1, len(self.writers)
        for step in range(count):
            number = (self.next_writer + step) % count
            writer = self.writers[number]
            urgency = writer.urgency()
            if urgency > least:
                chosen, least = number, urgency
        return chosen

    def take_output(self) -> list[bytes]:
        output, self.output = self.output, []
        return output

    # Blocks in flight.

    def oldest_block(self) -> int:
        """When it was sent, or `NEVER`."""
        block = self.blocks[0] if self.blocks else None
        return NEVER if block is None else block.sent_at

    def has_blocks_of(self, mpid: str) -> bool:
        for block in self.blocks:
            writer = self.writers[block.writer]
            if writer.mpid == mpid:
                return True
        return False

    def _find(self, side: SideState, ref: int) -> Entry | None:
        for block in self.blocks:
            if block.message_id == ref >> 6 and ref & 63 < block.length:
                entry = block.entries[ref & 63]
                return entry if entry.side is side else None
        return None

    def fill(self, side: SideState, ref: int, size: int) -> None:
        """Take a fill off the quote that it names, if that is still unanswered here."""
        entry = self._find(side, ref)
        if entry is not None:
            size = min(size, entry.left)
            entry.left -= size
            side.in_flight_size -= size
            self.pending_fills.checks.exposure[side.index] -= size

    def cancel(self, side: SideState, ref: int) -> None:
        """Note the end of a quote, if it is still unanswered here."""
        entry = self._find(side, ref)
        if entry is not None:
            entry.dead = True
            if side.sent_ref == ref:
                side.sent_price = 0  # so that the same quote, wanted again, is sent

    def expect_purge(self, pending: bool) -> None:
        """While one is pending, all that rests through this port is in doubt, and all that will."""
        self.purge_pending = pending
        if pending:
            for block in self.blocks:
                block.in_doubt = True
            for writer in self.writers:
                writer.doubt_resting(writer.table.sides_on(writer.cloud))

    def close(self) -> None:
        """The connection has ended. Its blocks stay, until `lose_blocks`."""
        self.data, self.start, self.output = b"", 0, []
        self.up = self.is_quoting = self.has_rejections = False
        self.window_used, self.late = 0, []

    def lose_blocks(self, writer: BlockWriter) -> list[SideState]:
        """Put one MPID's blocks in doubt. Returns their sides."""
        sides, others = [], []
        for block in self.blocks:
            if self.writers[block.writer] is writer:
                sides += writer.lose(block)
            else:
                others.append(block)
        self.blocks = others
        return sides
