# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: wraparound=False, initializedcheck=False
"""The quote table: for each side, what is wanted, what is in flight and what rests."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from meiclient.engine.core.records import Group, Queue, Side

if TYPE_CHECKING:
    from meiclient.engine.core.gate import Gate, Retired
    from meiclient.engine.core.records import Tally
    from meiclient.model.refusals import Obstacle, RefusalReason

    # The index in the call, the side, the reason, the price, the size, the offending value.
    Refusal = tuple[int, int, RefusalReason | Obstacle, int, int, int]

STRIPE = 50  # neighbouring series share a port, so that a short chain still fills its blocks


class Table:
    """One MPID's sides on every cloud, and the queues in which they wait for a port.

    `routes` has the lanes that are up on each cloud, and `retired` has an entry for each lane.
    `ask` says what stands in the way of an underlying; its answers are kept until `forget`.
    """

    def __init__(
        self,
        gate: Gate,
        tally: Tally,
        routes: list[list[int]],
        retired: list[Retired],
        ask: Callable[[int], Obstacle | None],
        late_fills: bool,
    ) -> None:
        self.gate = gate
        self.tally = tally
        self.routes = routes
        self.retired = retired
        self.ask = ask
        self.late_fills = late_fills  # a port may deliver a fill after a later answer
        self.refused: list[Refusal] = []
        self.sides: list[Any] = []  # `None` for a series that has never been used
        self.groups: list[Group] = []
        self.queues = [Queue() for _ in range(2 * len(retired))]  # each lane's withdrawals first

    def side(self, index: int) -> Side:
        side: Side | None = self.sides[index] if index < len(self.sides) else None
        return self._add_series(index) if side is None else side

    def _add_series(self, index: int) -> Side:
        self.sides += [None] * (2 * self.gate.rows - len(self.sides))
        number = self.gate.group[index >> 1]
        pair = [Side(index & ~1, number), Side(index | 1, number)]
        self.sides[index & ~1], self.sides[index | 1] = pair
        self.group(number).sides.extend(pair)
        return pair[index & 1]

    def other(self, side: Side) -> Side:
        other: Side = self.sides[side.index ^ 1]
        return other

    def group(self, number: int) -> Group:
        while len(self.groups) <= number:
            self.groups.append(Group())
        return self.groups[number]

    def is_open(self, side: Side) -> bool:
        """A check, like the gate's."""
        group = self.groups[side.group]
        if not group.open and group.obstacle is None:
            group.obstacle = self.ask(side.group)
            group.open = group.obstacle is None
        return group.obstacle is None or self.gate.deny(group.obstacle, 0)

    def forget(self) -> None:
        for group in self.groups:
            group.forget()

    def is_standing(self, side: Side) -> bool:
        """Whether a quote may rest once all that is in flight has been answered."""
        if side.flying:
            return side.sent_size > 0
        return side.rest_size > 0 or side.doubt > 0

    def clearable(self, side: Side) -> int:
        """The exposure that a withdrawal's answer would end."""
        size = side.flying_size + self.gate.draining[side.index]
        return size + side.rest_size if side.rest_lane in self._lanes(side) else size

    def _lanes(self, side: Side) -> list[int]:
        return self.routes[self.gate.cloud[side.index >> 1]]

    def read(self, indices: memoryview, into: memoryview) -> None:
        """For each of some sides, three cells: the price that rests, its size, and any doubt."""
        for at in range(len(indices)):
            side = self.sides[indices[at]] if indices[at] < len(self.sides) else None
            if side is not None:
                into[3 * at] = side.rest_price
                into[3 * at + 1] = side.rest_size
                into[3 * at + 2] = side.doubt

    # Wishes.

    def wish(self, side: Side, price: int, size: int, post_only: int, epoch: int) -> None:
        """Want a side sent. It keeps its place in the queue, and its oldest epoch."""
        if side.pending:
            self.gate.exposure[side.index] += size - side.want_size
            if (side.want_size == 0) != (size == 0):
                self.unlink(side)
        else:
            self.gate.exposure[side.index] += size
            self.tally.unsettled[epoch] += 1
            side.pending, side.epoch = 1, epoch
        side.want_price, side.want_size, side.want_post_only = price, size, post_only
        side.by_user, side.owed = 1, 0
        if side.queue < 0:
            self.enqueue(side)

    def settle(self, side: Side) -> None:
        """The side's wish, if it has one, no longer needs sending."""
        if side.pending:
            self.unlink(side)
            side.pending = side.stepped = 0
            self.gate.exposure[side.index] -= side.want_size
            self.tally.unsettled[side.epoch] -= 1

    def abandon(self, side: Side) -> None:
        self.settle(side)
        side.want_price = side.want_size = 0

    def withdraw(self, side: Side, epoch: int, by_user: int) -> None:
        if not self.is_standing(side):
            self.abandon(side)
            side.sent_size = 0  # if it had traded out, the same quote is now a new one
        elif not self._lanes(side) or (side.owed and side.cut):
            self.abandon(side)
            side.owed = 1
            self.tally.unknown += by_user
        else:
            self.wish(side, 0, 0, 0, epoch)
            side.by_user = by_user

    def refuse(self, side: Side, price: int, size: int, at: int) -> None:
        """Report the check that failed, and take the old quote down: no stale price may stay."""
        self.refused.append((at, side.index, self.gate.reason, price, size, self.gate.found))
        self.withdraw(side, self.tally.epoch, 0)

    def enqueue(self, side: Side) -> None:
        other = self.other(side)
        if not (side.flying or other.flying) and other.queue < 0:
            # A series changes port only while nothing of its own could be overtaken.
            lanes = self._lanes(side)
            choice = (side.index >> 1) // STRIPE % len(lanes) if len(lanes) > 1 else 0
            side.lane = lanes[choice]
            other.lane = side.lane
        side.queue = 2 * side.lane + (side.want_size > 0)
        queue = self.queues[side.queue]
        side.ahead, side.behind = queue.last, -1
        queue.last = side.index
        if side.ahead < 0:
            queue.first = side.index
        else:
            ahead = self.sides[side.ahead]
            ahead.behind = side.index

    def unlink(self, side: Side) -> None:
        if side.queue < 0:
            return
        queue = self.queues[side.queue]
        side.queue = -1
        if side.ahead < 0:
            queue.first = side.behind
        else:
            ahead = self.sides[side.ahead]
            ahead.behind = side.behind
        if side.behind < 0:
            queue.last = side.ahead
        else:
            behind = self.sides[side.behind]
            behind.ahead = side.ahead

    def resume(self, group: Group) -> None:
        """Queue the wishes that were parked while a reset was out."""
        for side in group.sides:
            if side.pending and side.queue < 0:
                self.enqueue(side)

    def discard(self, group: Group, withdraw: bool) -> None:
        """Drop all its unsent liquidity, and perhaps withdraw what that was to replace."""
        for side in group.sides:
            if side.pending and side.want_size:
                self.tally.discarded += 1
                if withdraw:
                    self.withdraw(side, side.epoch, 0)
                else:
                    self.abandon(side)

    def pull(self, group: Group) -> None:
        """Withdraw all that stands, unless a new quote is to replace it."""
        for side in group.sides:
            if not side.pending:
                self.withdraw(side, self.tally.epoch, 0)

    def repeat_withdrawals(self) -> None:
        """Queue those that an outage held back or cut off."""
        for side in self.sides:
            if side is not None and side.owed and self._lanes(side) and self.is_standing(side):
                self.wish(side, 0, 0, 0, self.tally.epoch)
                side.by_user, side.owed = 0, side.cut > 0

    # What rests.

    def vacate(self, side: Side, via: int) -> None:
        """What rested is gone, by the word of the lane `via`, or of another port if that is -1."""
        if via == side.rest_lane and not self.late_fills:
            self.gate.exposure[side.index] -= side.rest_size  # its fills came first, on that port
        elif side.rest_size:
            retired = self.retired[side.rest_lane]
            retired.add(side.index, side.rest_size)
        side.rest_size = side.doubt = side.owed = 0

    def clear(self, side: Side, via: int) -> None:
        """The exchange has taken a side down. Nothing is to replace it but a newer wish."""
        self.vacate(side, via)
        side.rest_ref = 0
        if not side.flying:
            side.sent_size = side.traded = 0
            if not (side.pending and side.want_size):
                self.abandon(side)

    def fill(self, side: Side, ref: int, size: int) -> None:
        """Take a fill off the quote that it names, if that is the one resting."""
        if ref == side.sent_ref:
            side.traded = 1
        if ref == side.rest_ref:
            size = min(size, side.rest_size)
            side.rest_size -= size
            self.gate.exposure[side.index] -= size

    def purge(self, side: Side, time: int, certain: bool, via: int) -> None:
        """Clear a side if it was acknowledged by the time of a purge.

        `certain` says that nothing can have been accepted since. If the times say otherwise, one
        of the two is wrong, and the side is in doubt.
        """
        if not (side.rest_size or side.doubt):
            if certain or side.rest_time <= time:
                self.clear(side, via)
        elif side.rest_time <= time and (certain or side.rest_time):
            self.clear(side, via)
        elif certain:
            side.doubt = 1

    def purge_group(self, group: Group, time: int, certain: bool, via: int) -> bool:
        """Returns whether that took any quote down."""
        any_rested = False
        for side in group.sides:
            if side.rest_size or side.doubt or side.sent_size:
                rested = side.rest_size > 0
                self.purge(side, time, certain, via)
                any_rested |= rested and not side.rest_size
        return any_rested

    def any_standing(self, group: Group) -> bool:
        for side in group.sides:  # noqa: SIM110 - Cython allows no generator here
            if side.pending or self.is_standing(side):
                return True
        return False
