# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""From the quote calls to the table: round, check, and drop what would change nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING

from meiclient.model.refusals import RefusalReason

if TYPE_CHECKING:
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
        table.fit()
        for index in range(len(rows)):
            if bids:
                table.withdraw(2 * rows[index], table.tally.epoch, True)
            if asks:
                table.withdraw(2 * rows[index] + 1, table.tally.epoch, True)

    def _begin(self, post_only: bool, refill: bool, min_move: int, now: int) -> None:
        self.table.fit()
        self.post_only = post_only
        self.refill = refill
        self.min_move = min_move
        self.now = now
        self.index = 0

    def _series(self, row: int, bid: int, bid_size: int, ask: int, ask_size: int) -> None:
        table = self.table
        table.touched[self.gate.group[row]] = self.now
        # A side that is left out still has a price, which the other must stay clear of.
        top = bid if bid_size > 0 else self._wanted(2 * row) if bid_size else 0
        bottom = ask if ask_size > 0 else self._wanted(2 * row + 1) if ask_size else 0
        crossed = 0 < bottom <= top
        if self.min_move and not crossed:
            top = self._steadied(2 * row, top, bid_size)
            bottom = self._steadied(2 * row + 1, bottom, ask_size)
            if not 0 < bottom <= top:
                bid, ask = top, bottom
        self._side(2 * row, bid, bid_size, bottom if crossed else 0)
        self._side(2 * row + 1, ask, ask_size, top if crossed else 0)

    def _wanted(self, side: int) -> int:
        table = self.table
        if table.pending[side]:
            return table.want_price[side]
        return table.sent_price[side] if table.is_standing(side) else 0

    def _steadied(self, side: int, price: int, size: int) -> int:
        """The price that already stands, if the new one is too near it to be worth sending."""
        old = self.table.sent_price[side]
        if size <= 0 or abs(price - old) >= self.min_move or not self._stands(side, old, size):
            return price
        return old if self.gate.admits(side, old, size, self.now) else price

    def _stands(self, side: int, price: int, size: int) -> bool:
        """Whether the newest quote sent is this one, and as good as sending it again."""
        table = self.table
        return (
            table.sent_price[side] == price
            and table.sent_size[side] == size
            and table.sent_post_only[side] == self.post_only
            and not (table.traded[side] and self.refill)
            and not (table.doubt[side] and not table.flying[side])
            and not table.held[self.gate.group[side >> 1]]  # a cancel may be ahead of the reset
        )

    def _side(self, side: int, price: int, size: int, crosses: int) -> None:
        table = self.table
        if size <= 0:
            if size == 0:
                table.withdraw(side, table.tally.epoch, True)
            return
        stands = self._stands(side, price, size)
        if not (self._admits(side, price, size, crosses) and self._has_room(side, size, stands)):
            table.refuse(side, price, size, self.index)
        elif stands:
            table.settle(side)
            table.want_price[side] = price
            table.want_size[side] = size
        else:
            table.wish(side, price, size, self.post_only, table.tally.epoch)

    def _admits(self, side: int, price: int, size: int, crosses: int) -> bool:
        table, gate = self.table, self.gate
        if not table.is_open(gate.group[side >> 1]):
            return False
        if crosses:
            return gate.deny(RefusalReason.CROSSED, crosses)
        if table.blocked[side]:
            return gate.deny(RefusalReason.SINGLE_SIDE_PROTECTION, 0)
        if table.cut[side] or table.cut[side ^ 1]:
            return gate.deny(RefusalReason.IN_DOUBT, 0)
        if self.siblings and not self.clears_siblings(side, price):
            return False
        return gate.admits(side, price, size, self.now)

    def _has_room(self, side: int, size: int, stands: bool) -> bool:
        table = self.table
        if stands:
            size = min(size, table.rest_size[side] + table.flying_size[side])
        change = size - table.want_size[side] if table.pending[side] else size
        if size == 0 or self.gate.has_room(side, change):
            return True
        # It may fit once the quote that it replaces is gone. The lane then withdraws that first.
        return self.gate.has_room(side, change - table.clearable(side))

    def clears_siblings(self, side: int, price: int) -> bool:
        """It must not trade with another MPID's quote, which the exchange would let happen."""
        other = side ^ 1
        sign = -1 if side & 1 else 1
        for sibling in self.siblings:
            sibling.fit()
            if sibling.may_trade(other) and sign * price + sibling.reach[other] >= 0:
                return self.gate.deny(RefusalReason.SIBLING_CROSSED, abs(sibling.reach[other]))
            wanted = sibling.want_price[other]
            if sibling.pending[other] and wanted and sign * (price - wanted) >= 0:
                return self.gate.deny(RefusalReason.SIBLING_CROSSED, wanted)
        return True
