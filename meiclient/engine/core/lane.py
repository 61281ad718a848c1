# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: wraparound=False, initializedcheck=False
"""One MPID's quote blocks on one port: packing them, and applying their answers."""

from __future__ import annotations

from typing import TYPE_CHECKING

from meiclient.engine.core.columns import column
from meiclient.engine.core.meanings import MEANINGS, Meaning
from meiclient.engine.core.records import Block

if TYPE_CHECKING:
    from meiclient.engine.core.gate import Retired
    from meiclient.engine.core.records import Entry, Side
    from meiclient.engine.core.table import Table
    from meiclient.model.refusals import Obstacle

BLOCK = 50  # quotes (MEI 4.1.1)
ANSWER_BYTES = 9  # a status, then an engine sequence number (MEI 4.1.2)

# Named again here to become C integers.
UNKNOWN = Meaning.UNKNOWN
ACCEPTED = Meaning.ACCEPTED
TEST = Meaning.TEST
NOTHING_RESTS = Meaning.NOTHING_RESTS


class Lane:
    def __init__(self, table: Table, number: int) -> None:
        self.table = table
        self.gate = table.gate
        self.tally = self.table.tally
        self.number = number
        self.withdrawals = self.table.queues[2 * number]
        self.quotes = self.table.queues[2 * number + 1]
        self.blocks: list[Block] = []  # in flight, and so in the order of their answers
        self.spare: list[Block] = []
        self.purge_pending = False  # the exchange may take down what it accepts, with no notice
        self.meanings = MEANINGS
        self.rejected: list[tuple[int, int, int, int]] = []  # side, status, price, size
        self.words = column("I", 4 * BLOCK)
        self.packed = memoryview(self.words).cast("B")

    def backlog(self) -> int:
        """2 if a withdrawal is waiting, 1 if only new liquidity is, and 0 if nothing."""
        return 2 if self.withdrawals.first >= 0 else 1 if self.quotes.first >= 0 else 0

    def pack(self, message_id: int, now: int) -> memoryview:
        """The entries of the next block, valid until the next call. There may be none."""
        table = self.table
        block = self.spare.pop() if self.spare else Block(BLOCK)
        block.message_id, block.length, block.in_doubt = message_id, 0, self.purge_pending
        while block.length < BLOCK:
            first = self.withdrawals.first if self.withdrawals.first >= 0 else self.quotes.first
            if first < 0:
                break
            side, other = table.sides[first], table.sides[first ^ 1]
            # The exchange would cancel a quote that this crosses, so that moves first (MEI 1.4).
            gap = side.want_price - other.sent_price
            crosses = side.want_size and other.sent_size and (gap <= 0 if first & 1 else gap >= 0)
            self._advance(block, other if crosses and other.queue >= 0 else side, now)
        if block.length:
            self.blocks.append(block)
            self.tally.blocks += 1
            self.tally.quotes += block.length
        else:
            self.spare.append(block)
        return self.packed[: 16 * block.length]

    def _advance(self, block: Block, side: Side, now: int) -> None:
        """Take a side's next step towards its wish, which adds at most one entry."""
        table, gate, group = self.table, self.gate, self.table.groups[side.group]
        price, size = side.want_price, side.want_size
        if size == 0:
            self._send_wish(block, side)
        elif group.held:
            table.unlink(side)
        # Things may have changed while it queued.
        elif not (
            (group.open or table.is_open(side)) and gate.admits(side.index, price, size, now)
        ):
            table.refuse(side, price, size, -1)
        elif not gate.has_room(side.index, 0):
            if not self._make_room(block, side):
                table.refuse(side, price, size, -1)
        elif side.want_post_only != side.sent_post_only and table.is_standing(side):
            self._withdraw_first(block, side)  # a replacement cannot change it (MEI 4.1.1)
        elif not gate.spend(side.group, now):
            table.refuse(side, price, size, -1)
        else:
            reach = -price if side.index & 1 else price
            exposed = side.rest_size or side.flying_size or side.doubt
            side.reach = max(reach, side.reach) if exposed else reach
            side.sent_post_only = side.want_post_only
            group.quoted = True
            group.flying += 1
            self._send_wish(block, side)

    def _make_room(self, block: Block, side: Side) -> bool:
        """Old and new could both fill, which is too much. Withdraw, and await the answer."""
        if not side.flying or side.sent_size:
            if side.stepped or not self.table.clearable(side):
                return False
            self._withdraw_first(block, side)
        side.stepped = 1
        self.table.unlink(side)
        return True

    def _send_wish(self, block: Block, side: Side) -> None:
        """The entry takes over the wish's exposure, and its place in the tally."""
        self._add(block, side, side.want_price, side.want_size, side.by_user)
        self.table.unlink(side)
        side.pending = side.stepped = 0

    def _withdraw_first(self, block: Block, side: Side) -> None:
        self._add(block, side, 0, 0, 0)
        self.tally.unsettled[side.epoch] += 1

    def _add(self, block: Block, side: Side, price: int, size: int, by_user: int) -> None:
        at = block.length
        block.length = at + 1
        entry = block.entries[at]
        entry.side, entry.price, entry.size, entry.left = side, price, size, size
        entry.dead, entry.by_user, entry.epoch = False, by_user, side.epoch

        side.sent_price, side.sent_size, side.traded = price, size, 0
        side.sent_ref = 64 * block.message_id + at
        side.flying += 1
        side.flying_size += size

        # `mei.BulkQuote`'s entry, as four little-endian words: Product ID (4 bytes), Post Only
        # (1), price (4), size (4), "B" or "A" (1), reserved (2).
        self.words[4 * at] = self.gate.product[side.index >> 1]
        self.words[4 * at + 1] = side.sent_post_only | (price & 0xFFFFFF) << 8
        self.words[4 * at + 2] = price >> 24 | size << 8
        self.words[4 * at + 3] = 0x4100 if side.index & 1 else 0x4200

    def answer(self, data: bytes, start: int, end: int, time: int, missing: int) -> None:
        """Apply the oldest block's statuses. Entries beyond `end` have the meaning `missing`."""
        block = self.blocks.pop(0)
        for at in range(block.length):
            entry = block.entries[at]
            side = self._land(entry)
            status = data[start + ANSWER_BYTES * at] if start + ANSWER_BYTES * at < end else -1
            meaning = missing if status < 0 else self.meanings[status]
            if meaning == ACCEPTED or (meaning == NOTHING_RESTS and not entry.size):
                self.tally.accepted += entry.by_user
                self._accept(entry, side, 64 * block.message_id + at, time)
            else:
                self._fail(entry, side, status, meaning)
            if side.stepped and not side.flying and side.queue < 0:
                self.table.enqueue(side)
        for at in range(block.length if block.in_doubt else 0):
            entry = block.entries[at]
            entry.side.doubt |= entry.side.rest_size > 0
        self.spare.append(block)

    def _land(self, entry: Entry) -> Side:
        side = entry.side
        side.flying -= 1
        self.tally.unsettled[entry.epoch] -= 1
        if entry.size:
            side.flying_size -= entry.left
            group = self.table.groups[side.group]
            group.flying -= 1
        return side

    def _accept(self, entry: Entry, side: Side, ref: int, time: int) -> None:
        if side.cut:
            side.owed = 1  # the update that was cut off could still land on top of this
            return
        self.table.vacate(side, self.number)
        if not entry.size:
            return
        side.rest_price, side.rest_size = entry.price, entry.left
        side.rest_ref, side.rest_time, side.rest_lane = ref, time, self.number
        if not side.flying:
            side.reach = -entry.price if side.index & 1 else entry.price
        # What took it down may have been heard of first, through another port.
        row, group = side.index >> 1, self.table.groups[side.group]
        if entry.dead or time <= group.purged_at or time <= self.gate.inactive_at[row]:
            self.table.clear(side, -1)
        elif group.suspect or not self.gate.active[row]:
            side.doubt = 1

    def _fail(self, entry: Entry, side: Side, status: int, meaning: int) -> None:
        if meaning == TEST:
            self.tally.test += entry.by_user
        else:
            self.rejected.append((side.index, status, entry.price, entry.size))
        if meaning == UNKNOWN:
            self._put_in_doubt(entry, side)
        else:
            self.gate.exposure[side.index] -= entry.left
        if side.flying:
            return  # a newer update will decide
        side.sent_price, side.sent_size = side.rest_price, side.rest_size
        side.sent_ref = side.rest_ref
        if not entry.size:
            side.doubt |= side.rest_size > 0
        elif not side.pending:
            # Whether or not the exchange took the old quote down, its price is stale.
            self.table.withdraw(side, entry.epoch, 0)

    def _put_in_doubt(self, entry: Entry, side: Side) -> None:
        """The old quote may rest or have filled, and so may this one."""
        if side.rest_lane != self.number:
            self._count_again(side, self.table.retired[side.rest_lane])
        if entry.size and not side.rest_size:
            side.rest_price = entry.price
        side.rest_size += entry.left
        side.rest_time, side.rest_lane, side.doubt = 0, self.number, 1

    def _count_again(self, side: Side, retired: Retired) -> None:
        self.gate.exposure[side.index] += side.rest_size
        retired.add(side.index, side.rest_size)

    def _find(self, side: Side, ref: int) -> Entry | None:
        for block in self.blocks:
            if block.message_id == ref >> 6 and ref & 63 < block.length:
                entry = block.entries[ref & 63]
                return entry if entry.side is side else None
        return None

    def fill(self, side: Side, ref: int, size: int) -> None:
        """Take a fill off the quote that it names, if that is still unanswered here."""
        entry = self._find(side, ref)
        if entry is not None:
            size = min(size, entry.left)
            entry.left -= size
            side.flying_size -= size
            self.gate.exposure[side.index] -= size

    def cancel(self, side: Side, ref: int) -> None:
        """Note the end of a quote, if it is still unanswered here."""
        entry = self._find(side, ref)
        if entry is not None:
            entry.dead = True
            if side.sent_ref == ref:
                side.sent_price = 0  # so that the same quote, wanted again, is sent

    def drop(self, why: Obstacle) -> list[Side]:
        """The port is down, and out of the routes. Returns the sides that were in flight."""
        cut: list[Side] = []
        for block in self.blocks:
            for entry in block.entries[: block.length]:
                side = self._land(entry)
                self._put_in_doubt(entry, side)
                side.cut += 1
                side.owed = entry.size == 0
                self.tally.unknown += entry.by_user
                cut.append(side)
        self.blocks = []
        unsent: list[Side] = []
        for side in self.table.sides:
            if side is not None and side.rest_size and side.rest_lane == self.number:
                side.doubt = 1
            if side is not None and side.pending and side.lane == self.number:
                self.table.unlink(side)
                unsent.append(side)
        # Unsent liquidity ends with its connection. Withdrawals move to another port.
        for side in unsent:
            if side.want_size:
                self.gate.deny(why, 0)
                self.table.refuse(side, side.want_price, side.want_size, -1)
            else:
                self.table.withdraw(side, side.epoch, side.by_user)
        return cut

    def expect_purge(self, pending: bool) -> None:
        """While one is pending, all that rests through this port is in doubt, and all that will."""
        self.purge_pending = pending
        if pending:
            for block in self.blocks:
                block.in_doubt = True
            for side in self.table.sides:
                if side is not None and side.rest_size and side.rest_lane == self.number:
                    side.doubt = 1

    def strand(self, retired: Retired) -> None:
        """Count what is in doubt here once more, for fills that the port will not be replaying."""
        for side in self.table.sides:
            if side is not None and side.doubt and side.rest_lane == self.number:
                self._count_again(side, retired)
