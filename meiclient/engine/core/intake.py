# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: wraparound=False, initializedcheck=False
"""From the quote calls to the table: round, check, and drop what would change nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING

from meiclient.engine.core.records import Status
from meiclient.model.refusals import RefusalReason

if TYPE_CHECKING:
    from meiclient.engine.core.records import SideState
    from meiclient.engine.core.table import Table

IDLE = Status.IDLE  # named again here to become a C integer


class QuoteIntake:
    """Takes one MPID's quotes. A size of 0 withdraws a side, and -1 leaves it as it is.

    Refusals go to the table's `refused`. `siblings` are the other MPIDs' tables.
    """

    def __init__(self, table: Table, siblings: list[Table]) -> None:
        self.table = table
        self.checks = self.table.checks
        self.counters = self.table.counters
        self.siblings = siblings
        # The terms of the call in progress.
        self.post_only = False
        self.refill = True
        self.min_move = 0
        self.now = 0
        self.at = 0
        self.flush_id = 0
        self.is_move = False  # of a peg, whose size is what is left of its quote

    def begin(self, post_only: bool, refill: bool, now: int) -> None:
        self.post_only, self.refill, self.min_move = post_only, refill, 0
        self.now, self.at, self.flush_id, self.is_move = now, 0, self.counters.flush_id, False

    def begin_moves(self, flush_id: int, now: int) -> None:
        self.now, self.at, self.flush_id, self.is_move = now, -1, flush_id, True

    def many(
        self,
        rows: memoryview,
        bids: memoryview,
        bid_sizes: memoryview,
        asks: memoryview,
        ask_sizes: memoryview,
        min_moves: memoryview,
        start: int,
        stop: int,
    ) -> None:
        """One slice of a call, on the terms given to `begin`. Bids round down, and asks up.

        `min_moves` has a value for each row, or one for them all.
        """
        checks, has_each = self.checks, len(min_moves) > 1
        for at in range(start, stop):
            row, bid, ask, bid_size = rows[at], bids[at], asks[at], bid_sizes[at]
            bid -= bid % checks.tick(row, bid)
            tick = checks.tick(row, ask)
            ask += tick - 1
            ask -= ask % tick
            self.at, self.min_move = at, min_moves[at if has_each else 0]
            self.one(row, bid, bid_size if bid else min(bid_size, 0), ask, ask_sizes[at])

    def withdraw(self, rows: memoryview, bids: bool, asks: bool) -> None:
        table = self.table
        for at in range(len(rows)):
            if 2 * rows[at] >= len(table.sides) or table.sides[2 * rows[at]] is None:
                continue
            if bids:
                table.withdraw(table.side(2 * rows[at]), self.counters.flush_id, 1)
            if asks:
                table.withdraw(table.side(2 * rows[at] + 1), self.counters.flush_id, 1)

    def one(self, row: int, bid: int, bid_size: int, ask: int, ask_size: int) -> None:
        buy = self.table.side(2 * row)
        sell = self.table.sides[2 * row + 1]
        if not self.is_move:
            buy.underlying.touched = self.now
        # A side that is left out still has a price, which the other must stay clear of.
        top = bid if bid_size > 0 else self._wanted(buy) if bid_size else 0
        bottom = ask if ask_size > 0 else self._wanted(sell) if ask_size else 0
        crossed = 0 < bottom <= top
        if crossed and ((bid_size < 0 and buy.pegged) or (ask_size < 0 and sell.pegged)):
            self.table.pegs[buy.underlying].catch_up(buy if bid_size < 0 else sell)
            top = bid if bid_size > 0 else self._wanted(buy)
            bottom = ask if ask_size > 0 else self._wanted(sell)
            crossed = 0 < bottom <= top
        if self.min_move and not crossed:
            top = self._steadied(buy, top, bid_size)
            bottom = self._steadied(sell, bottom, ask_size)
            if not 0 < bottom <= top:
                bid, ask = top, bottom
        self._side(buy, sell, bid, bid_size, bottom if crossed else 0)
        self._side(sell, buy, ask, ask_size, top if crossed else 0)

    def move_aside(self, side: SideState, price: int, size: int, post_only: bool) -> None:
        """Move a pegged side in the middle of a call for its other side."""
        was_post_only, was_move = self.post_only, self.is_move
        self.post_only, self.is_move = post_only, True
        self._side(side, self.table.sides[side.index ^ 1], price, size, 0)
        self.post_only, self.is_move = was_post_only, was_move

    def _wanted(self, side: SideState) -> int:
        if side.status != IDLE:
            return side.wanted_price
        return side.sent_price if self.table.is_standing(side) else 0

    def _steadied(self, side: SideState, price: int, size: int) -> int:
        """The price that already stands, if the new one is too near it to be worth sending."""
        old, risk = side.sent_price, side.underlying.risk
        if size <= 0 or abs(price - old) >= self.min_move or not self._stands(side, size):
            return price
        return old if self.checks.admits(risk, side.index, old, size, self.now) else price

    def _stands(self, side: SideState, size: int) -> bool:
        """Whether the newest quote sent is as good as sending one again at its price."""
        return (
            side.sent_size == (size + side.traded if self.is_move else size)
            and side.sent_post_only == self.post_only
            and not (side.traded and self.refill and not self.is_move)
            and not (side.doubt and not side.in_flight)
            and not side.underlying.awaiting_reset  # a cancel may be ahead of the reset
        )

    def _side(self, side: SideState, other: SideState, price: int, size: int, crosses: int) -> None:
        table = self.table
        if size == 0:
            table.withdraw(side, self.flush_id, 1)
        elif size > 0:
            if not self.is_move:
                side.pegged = 0
            stands = price == side.sent_price and self._stands(side, size)
            admitted = self._is_clear(side, other, price, crosses)
            # Nobody waits on a move, so its limits are left to the write, unless it calls that off.
            if admitted and (not self.is_move or (stands and side.status != IDLE)):
                admitted = self.checks.admits(
                    side.underlying.risk, side.index, price, size, self.now
                ) and self._has_room(side, size, stands)
            if not admitted:
                table.refuse(side, price, size, self.at, self.flush_id)
            elif stands:
                table.dequeue(side)
                side.wanted_price, side.wanted_size = price, size
            else:
                table.want(side, price, size, self.post_only, self.flush_id)

    def _is_clear(self, side: SideState, other: SideState, price: int, crosses: int) -> bool:
        """All the checks but the limits."""
        checks, state = self.checks, side.underlying
        is_known = state.permission == checks.permissions and state.blocker is None
        if not (is_known or self.table.is_permitted(state)):
            return False
        if crosses:
            return checks.deny(RefusalReason.CROSSED, crosses)
        if side.single_side_protected:
            return checks.deny(RefusalReason.SINGLE_SIDE_PROTECTION, 0)
        if side.lost_in_flight or other.lost_in_flight:
            return checks.deny(RefusalReason.IN_DOUBT, 0)
        return not self.siblings or self.clears_siblings(side.index, price)

    def _has_room(self, side: SideState, size: int, stands: bool) -> bool:
        checks, risk = self.checks, side.underlying.risk
        if stands:
            size = min(size, side.resting_size + side.in_flight_size)
        change = size if side.status == IDLE else size - side.wanted_size
        if size == 0 or checks.has_room(risk, side.index, change):
            return True
        # It may fit once the quote that it replaces is gone, which is then withdrawn first.
        return checks.has_room(risk, side.index, change - self.table.clearable(side))

    def clears_siblings(self, index: int, price: int) -> bool:
        """It must not trade with another MPID's quote, which the exchange would let happen."""
        sign = -1 if index & 1 else 1
        for sibling in self.siblings:
            if index >= len(sibling.sides) or sibling.sides[index] is None:
                continue
            other = sibling.side(index ^ 1)
            exposed = other.resting_size or other.in_flight_size or other.doubt
            if exposed and sign * price + other.best_exposed_price >= 0:
                found = abs(other.best_exposed_price)
                return self.checks.deny(RefusalReason.SIBLING_CROSSED, found)
            is_wanted = other.status != IDLE and other.wanted_size
            if is_wanted and sign * (price - other.wanted_price) >= 0:
                return self.checks.deny(RefusalReason.SIBLING_CROSSED, other.wanted_price)
        return True
