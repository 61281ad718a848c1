# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: wraparound=False, initializedcheck=False
"""One MPID's quote blocks on one port: packing them, and applying their answers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from meiclient.engine.core.queues import Rank
from meiclient.engine.core.records import Pegged, Status
from meiclient.wire import mei, sesm
from meiclient.wire.codes import BlockStatus, QuoteStatus

if TYPE_CHECKING:
    from meiclient.engine.core.records import Block, Entry, SideState
    from meiclient.engine.core.risk import PendingFills
    from meiclient.engine.core.table import Table

BLOCK = 50  # quotes (MEI 4.1.1)

# Where things are in a whole packet.
_BLOCK = mei.BulkQuote.layout
BLOCK_ID = sesm.HEADER.size + _BLOCK.offset("client_message_id")
BLOCK_TIME = sesm.HEADER.size + _BLOCK.offset("send_time")
BLOCK_COUNT = sesm.HEADER.size + _BLOCK.offset("count")
BLOCK_QUOTES = sesm.HEADER.size + _BLOCK.size
QUOTE_SIZE = _BLOCK.entry_struct.size
RESULT_SIZE = mei.BulkQuoteResponse.layout.entry_struct.size
PAD = -BLOCK_QUOTES & 3  # before the packet, so that its quotes start on a whole word

# What a quote's status means for the table.
UNKNOWN = 0  # it may or may not rest
ACCEPTED = 1
TEST = 2
REJECTED = 3
NOTHING_RESTS = 4  # a rejection, but one that gives a withdrawal what it wanted
_SPECIAL = {
    QuoteStatus.ACCEPTED: ACCEPTED,
    QuoteStatus.TEST: TEST,
    QuoteStatus.UNDER_PROTECTION: NOTHING_RESTS,
    QuoteStatus.SINGLE_SIDE_PROTECTION: NOTHING_RESTS,
    QuoteStatus.INVALID_PRODUCT: NOTHING_RESTS,
    QuoteStatus.CLOSED: NOTHING_RESTS,
}
_STATUSES = [QuoteStatus.from_byte(code) for code in range(256)]
_MEANINGS = bytes([_SPECIAL.get(each, REJECTED) if each.known else UNKNOWN for each in _STATUSES])

IDLE = Status.IDLE
PARKED = Status.PARKED
QUOTING = Status.QUOTING
UNSENT = Pegged.UNSENT
SENT = Pegged.SENT
RESTED = Pegged.RESTED
WITHDRAWAL = Rank.WITHDRAWAL


class BlockWriter:
    """`rejected` collects each side that the exchange rejects, with its status and the time."""

    def __init__(self, table: Table, mpid: str, cloud: int, port: int) -> None:
        self.table = table
        self.checks = self.table.checks
        self.counters = self.table.counters
        self.mpid = mpid
        self.cloud = cloud
        self.port = port
        self.queues = self.table.queues
        self.meanings = _MEANINGS
        self.rejected: list[tuple[SideState, QuoteStatus, int]] = []
        head = sesm.unsequenced(mei.BulkQuote(0, mpid, 0, ()).encode())
        self.buffer = bytearray(bytes(PAD) + head + bytes(QUOTE_SIZE * BLOCK))
        self.packet = memoryview(self.buffer)[PAD:]
        self.words = memoryview(self.buffer)[PAD + BLOCK_QUOTES :].cast("I")

    def urgency(self) -> int:
        """0 if nothing can go. Otherwise 1, plus the `Rank` of what would go next."""
        side = self._next(False)
        return 0 if side is None else 1 + (side.rank if side.wanted_size else WITHDRAWAL)

    def _next(self, by_age: bool) -> SideState | None:
        """Quotes that a cancel has dropped are left for its sweep, so as not to delay its answer.

        Nothing more urgent waits for that, nor a side whose turn has come by age.
        """
        while (first := self.queues.first(self.port, by_age)) >= 0:
            side: SideState = self.table.sides[first]
            if side.generation == side.underlying.generation:
                return side
            if side.wanted_size:
                if not (side.rank or by_age) or self.table.sweep_credit <= 0:
                    break
                self.table.sweep_credit -= 1
            self.table.catch_up(side)
        return None

    def pack(
        self, block: Block, now: int, wall: int, with_quotes: bool, by_age: bool
    ) -> bytes | None:
        """Fill a block from the queues. Returns its packet, unless it came out empty."""
        block.length = 0
        while block.length < BLOCK:
            side = self._next(by_age)
            if side is None or (side.wanted_size and not with_quotes):
                break
            other = self.table.sides[side.index ^ 1]
            # The exchange would cancel a quote that this crosses, so that moves first (MEI 1.4).
            gap = side.wanted_price - other.sent_price
            crosses = (
                side.wanted_size and other.sent_size and (gap <= 0 if side.index & 1 else gap >= 0)
            )
            self._advance(block, other if crosses and other.status > PARKED else side, now)
        if not block.length:
            return None
        self.counters.blocks += 1
        self.counters.quotes += block.length
        size = BLOCK_QUOTES + QUOTE_SIZE * block.length
        self._put(0, 2, size - 2)
        self._put(BLOCK_ID, 4, block.message_id)
        self._put(BLOCK_TIME, 8, wall)
        self._put(BLOCK_COUNT, 1, block.length)
        return bytes(self.buffer[PAD : PAD + size])

    def _put(self, at: int, width: int, value: int) -> None:
        for byte in range(width):
            self.packet[at + byte] = value >> 8 * byte & 0xFF

    def _advance(self, block: Block, side: SideState, now: int) -> None:
        """Take a side's next step towards what is wanted, which adds at most one entry."""
        table, checks, state = self.table, self.checks, side.underlying
        price, size = side.wanted_price, side.wanted_size
        is_known = state.permission == checks.permissions and state.blocker is None
        if size == 0:
            self._send(block, side)
        elif state.awaiting_reset:
            table.park(side)
        # Things may have changed while it queued.
        elif not (
            (is_known or table.is_permitted(state))
            and checks.admits(state.risk, side.index, price, size, now)
        ):
            table.refuse(side, price, size, -1, side.flush_id)
        elif state.awaiting_store:
            table.park(side)
        elif not checks.has_room(state.risk, side.index, 0):
            if not self._make_room(block, side):
                table.refuse(side, price, size, -1, side.flush_id)
        elif side.wanted_post_only != side.sent_post_only and table.is_standing(side):
            self._withdraw_first(block, side)  # a replacement cannot change it (MEI 4.1.1)
        elif not checks.spend(state.risk, now):
            table.refuse(side, price, size, -1, side.flush_id)
        else:
            best = -price if side.index & 1 else price
            exposed = side.resting_size or side.in_flight_size or side.doubt
            side.best_exposed_price = max(best, side.best_exposed_price) if exposed else best
            side.sent_post_only = side.wanted_post_only
            state.quoted = True
            state.in_flight += 1
            self._send(block, side)

    def _make_room(self, block: Block, side: SideState) -> bool:
        """Old and new could both fill, which is too much. Withdraw, and await the answer."""
        if not side.in_flight or side.sent_size:
            if side.made_room or not self.table.clearable(side):
                return False
            self._withdraw_first(block, side)
        side.made_room = 1
        self.table.park(side)
        return True

    def _send(self, block: Block, side: SideState) -> None:
        """The entry takes over the wanted quote's exposure, and its place in the flush's count."""
        self._add(block, side, side.wanted_price, side.wanted_size, side.by_user)
        self.table.park(side)
        side.status, side.made_room = IDLE, 0

    def _withdraw_first(self, block: Block, side: SideState) -> None:
        self._add(block, side, 0, 0, 0)
        self.counters.unsettled[side.flush_id] += 1

    def _add(self, block: Block, side: SideState, price: int, size: int, by_user: int) -> None:
        at = block.length
        block.length = at + 1
        entry = block.entries[at]
        entry.side, entry.price, entry.size, entry.left = side, price, size, size
        entry.dead, entry.by_user, entry.flush_id = False, by_user, side.flush_id

        side.sent_price, side.sent_size, side.traded = price, size, 0
        side.sent_ref = 64 * block.message_id + at
        side.in_flight += 1
        if side.pegged == UNSENT and size:
            side.pegged = SENT
        side.in_flight_size += size

        # `mei.BulkQuote`'s entry, as four little-endian words: Product ID (4 bytes), Post Only
        # (1), price (4), size (4), "B" or "A" (1), reserved (2).
        self.words[4 * at] = self.checks.product[side.index >> 1]
        self.words[4 * at + 1] = side.sent_post_only | (price & 0xFFFFFF) << 8
        self.words[4 * at + 2] = price >> 24 | size << 8
        self.words[4 * at + 3] = 0x4100 if side.index & 1 else 0x4200

    def answer(self, block: Block, data: bytes, start: int, end: int, time: int) -> None:
        """Apply a block's statuses. What became of any entries beyond `end` is unknown."""
        for at in range(block.length):
            entry = block.entries[at]
            side = self._complete(entry)
            status = data[start + RESULT_SIZE * at] if start + RESULT_SIZE * at < end else 0
            meaning = self.meanings[status]
            if meaning == ACCEPTED or (meaning == NOTHING_RESTS and not entry.size):
                self.counters.accepted += entry.by_user
                self._accept(entry, side, 64 * block.message_id + at, time)
            else:
                self._fail(entry, side, meaning, _STATUSES[status], time)
            if block.in_doubt or side.status != IDLE:
                self._follow_up(block, side)

    def reject(self, block: Block, status: BlockStatus) -> None:
        """A rejected block carries blank statuses, which would read as success (MEI 4.1.2)."""
        for at in range(block.length):
            entry = block.entries[at]
            side = self._complete(entry)
            self._fail(entry, side, REJECTED if status.known else UNKNOWN, status, 0)
            self._follow_up(block, side)

    def _complete(self, entry: Entry) -> SideState:
        side = entry.side
        if side.generation != side.underlying.generation:
            self.table.catch_up(side)
        side.in_flight -= 1
        side.underlying.risk.changes += 1
        self.counters.unsettled[entry.flush_id] -= 1
        if entry.size:
            side.in_flight_size -= entry.left
            side.underlying.in_flight -= 1
        return side

    def _follow_up(self, block: Block, side: SideState) -> None:
        side.doubt |= block.in_doubt and side.resting_size > 0
        if side.status == QUOTING:
            self.table.rank(side)  # against what is now known to rest
        elif side.made_room and not side.in_flight and side.status == PARKED:
            self.table.enqueue(side)
            self.counters.needs_python = True  # it may have gone to another port

    def _accept(self, entry: Entry, side: SideState, ref: int, time: int) -> None:
        if side.lost_in_flight:
            side.withdraw_again = 1  # the update lost in flight could still arrive after this
        else:
            self.table.remove_resting(side, self.port)
            if entry.size:
                self._rest(entry, side, ref, time)

    def _rest(self, entry: Entry, side: SideState, ref: int, time: int) -> None:
        side.resting_price, side.resting_size = entry.price, entry.left
        side.resting_ref, side.resting_time, side.resting_port = ref, time, self.port
        if not side.in_flight:
            side.best_exposed_price = -entry.price if side.index & 1 else entry.price
        if side.pegged == SENT:
            side.pegged = RESTED
        # What took it down may have been heard of first, through another port.
        checks, row = self.checks, side.index >> 1
        delisted = time <= checks.last_inactive and time <= checks.inactive_at.get(row, 0)
        if entry.dead or time <= side.underlying.purged_at or delisted:
            self.table.mark_cancelled(side, -1)
        elif side.underlying.protection_engaged or not checks.active[row]:
            side.doubt = 1

    def _fail(self, entry: Entry, side: SideState, meaning: int, status: Any, time: int) -> None:
        self.counters.needs_python = True
        if meaning == TEST:
            self.counters.test += entry.by_user
        else:
            self.table.refused.add(side, -1, entry.price, entry.size, status, 0)
            self.rejected.append((side, status, time))
        if meaning == UNKNOWN:
            self._put_in_doubt(entry, side)
        else:
            self.checks.exposure[side.index] -= entry.left
        if not side.in_flight:  # or a newer update will decide
            side.sent_price, side.sent_size = side.resting_price, side.resting_size
            side.sent_ref = side.resting_ref
            if not side.doubt:
                side.best_exposed_price = -side.sent_price if side.index & 1 else side.sent_price
            if not entry.size:
                side.doubt |= side.resting_size > 0
            elif side.status == IDLE:
                # Whether or not the exchange took the old quote down, its price is stale.
                self.table.withdraw(side, entry.flush_id, 0)
        if side.pegged > UNSENT:
            self.table.withdraw(side, entry.flush_id, 0)

    def _put_in_doubt(self, entry: Entry, side: SideState) -> None:
        """The old quote may rest or have filled, and so may this one."""
        if side.resting_port != self.port:
            self._count_again(side, self.table.pending_fills[side.resting_port])
        if entry.size and not side.resting_size:
            side.resting_price = entry.price
        side.resting_size += entry.left
        side.resting_time, side.resting_port, side.doubt = 0, self.port, 1

    def _count_again(self, side: SideState, pending: PendingFills) -> None:
        self.checks.exposure[side.index] += side.resting_size
        pending.add(side.index, side.resting_size)

    # When the port goes down.

    def lose(self, block: Block) -> list[SideState]:
        """The connection has ended with this block unanswered. Returns its sides."""
        sides = []
        for at in range(block.length):
            entry = block.entries[at]
            side = self._complete(entry)
            self._put_in_doubt(entry, side)
            side.lost_in_flight += 1
            side.withdraw_again = entry.size == 0
            self.counters.unknown += entry.by_user
            sides.append(side)
        return sides

    # `sides` are those of `Table.sides_on`, for its cloud.

    def doubt_resting(self, sides: list[SideState]) -> None:
        """Put all that rests through this port in doubt."""
        for side in sides:
            if side.resting_size and side.resting_port == self.port:
                side.doubt = 1

    def drop_queued(self, sides: list[SideState], why: Any) -> None:
        """Unsent liquidity ends with its connection. Withdrawals move to another port."""
        unsent = []
        for side in sides:
            if side.status != IDLE and side.port == self.port:
                self.table.park(side)
                unsent.append(side)
        for side in unsent:
            if side.wanted_size:
                self.checks.deny(why, 0)
                self.table.refuse(side, side.wanted_price, side.wanted_size, -1, side.flush_id)
            else:
                self.table.withdraw(side, side.flush_id, side.by_user)

    def end_pegs(self, sides: list[SideState]) -> None:
        """Withdraw those that are in doubt, since they may well rest, as soon as a port is up."""
        for side in sides:
            if side.pegged and side.doubt:
                self.table.withdraw(side, self.counters.flush_id, 0)

    def hold_for_unread_fills(self, pending: PendingFills) -> None:
        """Count what is in doubt here once more, for fills that the port will not be replaying."""
        for side in self.table.sides_on(self.cloud):
            if side.doubt and side.resting_port == self.port:
                self._count_again(side, pending)
