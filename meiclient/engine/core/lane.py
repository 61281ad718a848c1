# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""One MPID's quote blocks on one port: packing them, and applying their answers."""

from __future__ import annotations

from typing import TYPE_CHECKING

from meiclient.engine.core.columns import INT8, INT32, INT64, column
from meiclient.engine.core.meanings import MEANINGS, Meaning
from meiclient.model.refusals import Obstacle

if TYPE_CHECKING:
    from meiclient.engine.core.gate import Retired
    from meiclient.engine.core.table import Table

BLOCK = 50  # quotes (MEI 4.1.1)
WINDOW = 4  # blocks (MEI 1.4)
ANSWER_BYTES = 9  # a status, then an engine sequence number (MEI 4.1.2)

# Named again here to become C integers.
UNKNOWN = Meaning.UNKNOWN
ACCEPTED = Meaning.ACCEPTED
TEST = Meaning.TEST
NOTHING_RESTS = Meaning.NOTHING_RESTS


class Lane:
    """Blocks are answered in the order sent, so those in flight are a ring of `WINDOW` slots."""

    def __init__(self, table: Table, number: int) -> None:
        self.table = table
        self.gate = table.gate
        self.number = number
        self.meanings = MEANINGS
        self.rejected: list[tuple[int, int, int, int]] = []  # side, status, price, size
        self.words = column("I", 4 * BLOCK)
        self.packed = memoryview(self.words).cast("B")

        self.oldest = 0
        self.blocks = 0
        self.block_id = column(INT64, WINDOW)
        self.block_length = column(INT32, WINDOW)

        # By entry, `BLOCK` to a slot.
        self.side = column(INT32, WINDOW * BLOCK)
        self.price = column(INT32, WINDOW * BLOCK)
        self.size = column(INT32, WINDOW * BLOCK)
        self.left = column(INT32, WINDOW * BLOCK)  # a fill can come before the answer
        self.dead = column(INT8, WINDOW * BLOCK)  # and so can a cancel
        self.by_user = column(INT8, WINDOW * BLOCK)
        self.epoch = column(INT8, WINDOW * BLOCK)

    def backlog(self) -> int:
        """2 if a withdrawal is waiting, 1 if only new liquidity is, and 0 if nothing."""
        if self.table.first[2 * self.number + 1]:
            return 2
        return 1 if self.table.first[2 * self.number + 2] else 0

    def pack(self, message_id: int, now: int) -> memoryview:
        """The entries of the next block, valid until the next call. There may be none."""
        table = self.table
        assert self.blocks < WINDOW
        slot = (self.oldest + self.blocks) % WINDOW
        self.block_id[slot] = message_id
        self.block_length[slot] = 0
        while self.block_length[slot] < BLOCK:
            side = (table.first[2 * self.number + 1] or table.first[2 * self.number + 2]) - 1
            if side < 0:
                break
            self._advance(slot, side ^ 1 if self._would_hit_own_quote(side) else side, now)
        if self.block_length[slot]:
            self.blocks += 1
            table.tally.blocks += 1
            table.tally.quotes += self.block_length[slot]
        return self.packed[: 16 * self.block_length[slot]]

    def _would_hit_own_quote(self, side: int) -> bool:
        """The exchange would cancel the other side, so that must move first (MEI 1.4)."""
        table = self.table
        other = side ^ 1
        if not (table.queue[other] and table.sent_size[other] and table.want_size[side]):
            return False
        gap = table.want_price[side] - table.sent_price[other]
        return gap <= 0 if side & 1 else gap >= 0

    def _advance(self, slot: int, side: int, now: int) -> None:
        """Take a side's next step towards its wish, which adds at most one entry."""
        table, gate = self.table, self.gate
        price, size = table.want_price[side], table.want_size[side]
        group = gate.group[side >> 1]
        if size == 0:
            self._add(slot, side, 0, 0, table.by_user[side] > 0)
            table.settle(side)
            return
        if table.held[group]:
            table.unlink(side)
            return
        # Things may have changed while it queued.
        if not (table.is_open(group) and gate.admits(side, price, size, now)):
            table.refuse(side, price, size, -1)
        elif not gate.has_room(side, 0):
            if not self._make_room(slot, side):
                table.refuse(side, price, size, -1)
        elif table.want_post_only[side] != table.sent_post_only[side] and table.is_standing(side):
            self._add(slot, side, 0, 0, False)  # a replacement cannot change it (MEI 4.1.1)
        elif not gate.spend(group, now):
            table.refuse(side, price, size, -1)
        else:
            table.sent_post_only[side] = table.want_post_only[side]
            table.quoted[group] = 1
            table.group_flying[group] += 1
            self._add(slot, side, price, size, True)
            table.settle(side)

    def _make_room(self, slot: int, side: int) -> bool:
        """Old and new could both fill, which is too much. Withdraw, and await the answer."""
        table = self.table
        if not table.flying[side] or table.sent_size[side]:
            if table.stepped[side] or not table.clearable(side):
                return False
            self._add(slot, side, 0, 0, False)
        table.stepped[side] = 1
        table.unlink(side)
        return True

    def _add(self, slot: int, side: int, price: int, size: int, by_user: bool) -> None:
        table = self.table
        index = self.block_length[slot]
        self.block_length[slot] = index + 1

        # `mei.BulkQuote`'s entry, as four little-endian words: Product ID (4 bytes), Post Only
        # (1), price (4), size (4), "B" or "A" (1), reserved (2).
        self.words[4 * index] = self.gate.product[side >> 1]
        self.words[4 * index + 1] = table.sent_post_only[side] | (price & 0xFFFFFF) << 8
        self.words[4 * index + 2] = price >> 24 | size << 8
        self.words[4 * index + 3] = 0x4100 if side & 1 else 0x4200

        entry = slot * BLOCK + index
        self.side[entry] = side
        self.price[entry] = price
        self.size[entry] = self.left[entry] = size
        self.dead[entry] = 0
        self.by_user[entry] = by_user
        self.epoch[entry] = table.epoch[side]
        table.tally.unsettled[table.epoch[side]] += 1

        if size:
            reach = -price if side & 1 else price
            table.reach[side] = max(reach, table.reach[side]) if table.may_trade(side) else reach
        table.sent_price[side] = price
        table.sent_size[side] = size
        table.sent_ref[side] = 64 * self.block_id[slot] + index
        table.traded[side] = 0
        table.flying[side] += 1
        table.flying_size[side] += size
        self.gate.exposure[side] += size

    def answer(self, data: bytes, start: int, end: int, time: int, missing: int) -> None:
        """Apply the oldest block's statuses. Entries beyond `end` have the meaning `missing`."""
        table = self.table
        start, end = max(start, 0), min(end, len(data))  # the one index that is from the wire
        slot = self.oldest
        self.oldest = (slot + 1) % WINDOW
        self.blocks -= 1
        for index in range(self.block_length[slot]):
            entry = slot * BLOCK + index
            side = self._land(entry)
            at = start + ANSWER_BYTES * index
            status = data[at] if at < end else -1
            meaning = self.meanings[status] if at < end else missing
            if meaning == ACCEPTED or (meaning == NOTHING_RESTS and not self.size[entry]):
                table.tally.accepted += self.by_user[entry]
                self._accept(entry, side, 64 * self.block_id[slot] + index, time)
            else:
                self._fail(entry, side, status, meaning)
            table.tally.unsettled[self.epoch[entry]] -= 1
            if table.stepped[side] and not (table.flying[side] or table.queue[side]):
                table.enqueue(side)

    def _land(self, entry: int) -> int:
        table = self.table
        side = self.side[entry]
        table.flying[side] -= 1
        if self.size[entry]:
            table.flying_size[side] -= self.left[entry]
            table.group_flying[self.gate.group[side >> 1]] -= 1
        return side

    def _accept(self, entry: int, side: int, ref: int, time: int) -> None:
        table, gate = self.table, self.gate
        if table.cut[side]:
            table.owed[side] = 1  # the update that was cut off could still land on top of this
            return
        table.vacate(side, self.number)
        if not self.size[entry]:
            return
        table.rest_price[side] = self.price[entry]
        table.rest_size[side] = self.left[entry]
        table.rest_ref[side] = ref
        table.rest_time[side] = time
        table.rest_lane[side] = self.number
        if not table.flying[side]:
            table.reach[side] = -self.price[entry] if side & 1 else self.price[entry]
        # What took it down may have been heard of first, through another port.
        row = side >> 1
        group = gate.group[row]
        if self.dead[entry] or time <= table.purged_at[group] or time <= gate.inactive_at[row]:
            table.clear(side, -1)
        elif table.suspect[group] or not gate.active[row]:
            table.doubt[side] = 1

    def _fail(self, entry: int, side: int, status: int, meaning: int) -> None:
        table = self.table
        if meaning == TEST:
            table.tally.test += self.by_user[entry]
        else:
            self.rejected.append((side, status, self.price[entry], self.size[entry]))
        if meaning == UNKNOWN:
            self._put_in_doubt(entry, side)
        else:
            self.gate.exposure[side] -= self.left[entry]
        if table.flying[side]:
            return  # a newer update will decide
        table.sent_price[side] = table.rest_price[side]
        table.sent_size[side] = table.rest_size[side]
        table.sent_ref[side] = table.rest_ref[side]
        if not self.size[entry]:
            table.doubt[side] |= table.rest_size[side] > 0
        elif not table.pending[side]:
            # Whether or not the exchange took the old quote down, its price is stale.
            table.withdraw(side, self.epoch[entry], False)

    def _put_in_doubt(self, entry: int, side: int) -> None:
        """The old quote may rest or have filled, and so may this one."""
        table = self.table
        if table.rest_lane[side] != self.number:
            self._count_again(side, table.retired[table.rest_lane[side]])
        if self.size[entry] and not table.rest_size[side]:
            table.rest_price[side] = self.price[entry]
        table.rest_size[side] += self.left[entry]
        table.rest_time[side] = 0
        table.rest_lane[side] = self.number
        table.doubt[side] = 1

    def _count_again(self, side: int, retired: Retired) -> None:
        self.gate.exposure[side] += self.table.rest_size[side]
        retired.add(side, self.table.rest_size[side])

    def _find(self, side: int, ref: int) -> int:
        for block in range(self.blocks):
            slot = (self.oldest + block) % WINDOW
            if self.block_id[slot] == ref >> 6 and ref & 63 < self.block_length[slot]:
                entry = slot * BLOCK + (ref & 63)
                return entry if self.side[entry] == side else -1
        return -1

    def fill(self, side: int, ref: int, size: int) -> None:
        """Take a fill off the quote that it names, if that is still unanswered here."""
        entry = self._find(side, ref)
        if entry >= 0:
            size = min(size, self.left[entry])
            self.left[entry] -= size
            self.table.flying_size[side] -= size
            self.gate.exposure[side] -= size

    def cancel(self, side: int, ref: int) -> None:
        """Note the end of a quote, if it is still unanswered here."""
        entry = self._find(side, ref)
        if entry >= 0:
            self.dead[entry] = 1
            if self.table.sent_ref[side] == ref:
                self.table.sent_price[side] = 0  # so that the same quote, wanted again, is sent

    def drop(self, why: Obstacle) -> list[int]:
        """The port is down, and out of the routes. Returns the sides that were in flight."""
        table = self.table
        table.fit()
        cut: list[int] = []
        for block in range(self.blocks):
            slot = (self.oldest + block) % WINDOW
            for entry in range(slot * BLOCK, slot * BLOCK + self.block_length[slot]):
                side = self._land(entry)
                self._put_in_doubt(entry, side)
                table.cut[side] += 1
                table.owed[side] = self.size[entry] == 0
                table.tally.unknown += self.by_user[entry]
                table.tally.unsettled[self.epoch[entry]] -= 1
                cut.append(side)
        self.blocks = 0
        for side in range(2 * table.rows):
            if table.rest_size[side] and table.rest_lane[side] == self.number:
                table.doubt[side] = 1
        for row in range(table.rows):
            if table.lane[row] == self.number and (
                table.pending[2 * row] or table.pending[2 * row + 1]
            ):
                self._reroute(row, why)
        return cut

    def _reroute(self, row: int, why: Obstacle) -> None:
        """Unsent liquidity ends with its connection. Withdrawals move to another port."""
        table = self.table
        had_bid, had_ask = table.pending[2 * row], table.pending[2 * row + 1]
        table.unlink(2 * row)
        table.unlink(2 * row + 1)
        for side in range(2 * row + 1 - had_bid, 2 * row + 1 + had_ask):
            if table.want_size[side]:
                self.gate.deny(why, 0)
                table.refuse(side, table.want_price[side], table.want_size[side], -1)
            else:
                table.withdraw(side, table.epoch[side], table.by_user[side] > 0)

    def strand(self, retired: Retired) -> None:
        """Count what is in doubt here once more, for fills that the port will not be replaying."""
        table = self.table
        for side in range(2 * table.rows):
            if table.doubt[side] and table.rest_lane[side] == self.number:
                self._count_again(side, retired)
