# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: wraparound=False, initializedcheck=False
"""From the quote calls to the table: round, check, and drop what would change nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING

from meiclient.model.refusals import RefusalReason

if TYPE_CHECKING:
    from meiclient.engine.core.records import Side
    from meiclient.engine.core.table import Table


class Wishes:
    """Takes one MPID's quotes. A size of 0 withdraws a side, and -1 leaves it as it is.

    Refusals go to the table's `refused`.
    """

    def __init__(self, table: Table, siblings: list[Table]) -> None:
        self.table = table
        self.gate = table.gate
        self.siblings = siblings
        # The terms of the call in progress.
        self.post_only = False
        self.refill = True
        self.min_move = 0
        self.now = 0
        self.index = 0

    def one(
        self,
        row: int,
        bid: int,
        bid_size: int,
        ask: int,
        ask_size: int,
        post_only: bool,
        refill: bool,
        now: int,
    ) -> int:
        """Returns a price that is off its tick, having changed nothing, or else 0."""
        if bid % self.gate.tick(row, bid):
            return bid
        if ask % self.gate.tick(row, ask):
            return ask
        self._begin(post_only, refill, 0, now)
        self._series(row, bid, bid_size, ask, ask_size)
        return 0

    def many(
        self,
        rows: memoryview,
        bids: memoryview,
        bid_sizes: memoryview,
        asks: memoryview,
        ask_sizes: memoryview,
        post_only: bool,
        refill: bool,
        min_move: int,
        now: int,
    ) -> None:
        """Bids round down to the tick, and asks up."""
        self._begin(post_only, refill, min_move, now)
        gate = self.gate
        for index in range(len(rows)):
            row, bid, ask, bid_size = rows[index], bids[index], asks[index], bid_sizes[index]
            bid -= bid % gate.tick(row, bid)
            tick = gate.tick(row, ask)
            ask += tick - 1
            ask -= ask % tick
            self.index = index
            self._series(row, bid, bid_size if bid else min(bid_size, 0), ask, ask_sizes[index])

    def withdraw(self, rows: memoryview, bids: bool, asks: bool) -> None:
        table = self.table
        for at in range(len(rows)):
            if bids:
                table.withdraw(table.side(2 * rows[at]), table.tally.epoch, 1)
            if asks:
                table.withdraw(table.side(2 * rows[at] + 1), table.tally.epoch, 1)

    def _begin(self, post_only: bool, refill: bool, min_move: int, now: int) -> None:
        self.post_only, self.refill, self.min_move = post_only, refill, min_move
        self.now, self.index = now, 0

    def _series(self, row: int, bid: int, bid_size: int, ask: int, ask_size: int) -> None:
        buy = self.table.side(2 * row)
        sell, group = self.table.sides[2 * row + 1], self.table.groups[buy.group]
        group.touched = self.now
        # A side that is left out still has a price, which the other must stay clear of.
        top = bid if bid_size > 0 else self._wanted(buy) if bid_size else 0
        bottom = ask if ask_size > 0 else self._wanted(sell) if ask_size else 0
        crossed = 0 < bottom <= top
        if self.min_move and not crossed:
            top = self._steadied(buy, top, bid_size)
            bottom = self._steadied(sell, bottom, ask_size)
            if not 0 < bottom <= top:
                bid, ask = top, bottom
        self._side(buy, bid, bid_size, bottom if crossed else 0)
        self._side(sell, ask, ask_size, top if crossed else 0)

    def _wanted(self, side: Side) -> int:
        if side.pending:
            return side.want_price
        return side.sent_price if self.table.is_standing(side) else 0

    def _steadied(self, side: Side, price: int, size: int) -> int:
        """The price that already stands, if the new one is too near it to be worth sending."""
        old = side.sent_price
        if size <= 0 or abs(price - old) >= self.min_move or not self._stands(side, size):
            return price
        return old if self.gate.admits(side.index, old, size, self.now) else price

    def _stands(self, side: Side, size: int) -> bool:
        """Whether the newest quote sent is as good as sending one again at its price."""
        group = self.table.groups[side.group]
        return (
            side.sent_size == size
            and side.sent_post_only == self.post_only
            and not (side.traded and self.refill)
            and not (side.doubt and not side.flying)
            and not group.held  # a cancel may be ahead of the reset
        )

    def _side(self, side: Side, price: int, size: int, crosses: int) -> None:
        table = self.table
        if size <= 0:
            if size == 0:
                table.withdraw(side, table.tally.epoch, 1)
            return
        stands = price == side.sent_price and self._stands(side, size)
        if not (self._admits(side, price, size, crosses) and self._has_room(side, size, stands)):
            table.refuse(side, price, size, self.index)
        elif stands:
            table.settle(side)
            side.want_price, side.want_size = price, size
        else:
            table.wish(side, price, size, self.post_only, table.tally.epoch)

    def _admits(self, side: Side, price: int, size: int, crosses: int) -> bool:
        gate, other = self.gate, self.table.sides[side.index ^ 1]
        group = self.table.groups[side.group]
        if not (group.open or self.table.is_open(side)):
            return False
        if crosses:
            return gate.deny(RefusalReason.CROSSED, crosses)
        if side.blocked:
            return gate.deny(RefusalReason.SINGLE_SIDE_PROTECTION, 0)
        if side.cut or other.cut:
            return gate.deny(RefusalReason.IN_DOUBT, 0)
        if self.siblings and not self.clears_siblings(side.index, price):
            return False
        return gate.admits(side.index, price, size, self.now)

    def _has_room(self, side: Side, size: int, stands: bool) -> bool:
        if stands:
            size = min(size, side.rest_size + side.flying_size)
        change = size - side.want_size if side.pending else size
        if size == 0 or self.gate.has_room(side.index, change):
            return True
        # It may fit once the quote that it replaces is gone. The lane then withdraws that first.
        return self.gate.has_room(side.index, change - self.table.clearable(side))

    def clears_siblings(self, index: int, price: int) -> bool:
        """It must not trade with another MPID's quote, which the exchange would let happen."""
        sign = -1 if index & 1 else 1
        for sibling in self.siblings:
            other = sibling.sides[index ^ 1] if index < len(sibling.sides) else None
            if other is None:
                continue
            exposed = other.rest_size or other.flying_size or other.doubt
            if exposed and sign * price + other.reach >= 0:
                return self.gate.deny(RefusalReason.SIBLING_CROSSED, abs(other.reach))
            if other.pending and other.want_size and sign * (price - other.want_price) >= 0:
                return self.gate.deny(RefusalReason.SIBLING_CROSSED, other.want_price)
        return True
