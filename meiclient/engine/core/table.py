# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""The quote table: for each side, what is wanted, what is in flight and what rests."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from meiclient.engine.core.columns import INT8, INT32, INT64, Column, column, grow, roomy

if TYPE_CHECKING:
    from meiclient.engine.core.gate import Gate, Retired
    from meiclient.model.refusals import Obstacle, RefusalReason

    Level = tuple[int, int]
    # The index in the call, the side, the reason, the price, the size, the offending value.
    Refusal = tuple[int, int, RefusalReason | Obstacle, int, int, int]

EPOCHS = 256
STRIPE = 50  # neighbouring series share a port, so that a short chain still fills its blocks

_SIDE_COLUMNS = """want_price want_size want_post_only pending by_user stepped epoch queue ahead
    behind sent_price sent_size sent_post_only sent_ref traded flying flying_size rest_price
    rest_size rest_ref rest_time rest_lane reach doubt cut owed blocked"""
_GROUP_COLUMNS = "verdict held suspect purged_at group_flying touched quoted"


class Tally:
    """Counts for `flush`. An epoch holds what was wanted between two calls of it."""

    def __init__(self) -> None:
        self.epoch = 0
        self.unsettled = column(INT64, EPOCHS)
        self.accepted = 0
        self.test = 0
        self.unknown = 0
        self.discarded = 0
        self.blocks = 0
        self.quotes = 0

    def is_settled(self, epoch: int) -> bool:
        return self.unsettled[epoch] == 0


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
        self.rows = 0
        self.refused: list[Refusal] = []
        self.obstacles: dict[int, Obstacle] = {}

        # The wish. A size of 0 is a withdrawal.
        self.want_price = column(INT32)
        self.want_size = column(INT32)
        self.want_post_only = column(INT8)
        self.pending = column(INT8)  # it has yet to be sent
        self.by_user = column(INT8)  # not a withdrawal that the session decided on
        self.stepped = column(INT8)  # the old quote was withdrawn to make room for it
        self.epoch = column(INT8)

        # Queues are doubly linked lists, two to a lane: withdrawals, then the rest. Links and
        # queue numbers are stored plus one, so that 0 is none. A wish in no queue is parked.
        self.queue = column(INT32)
        self.ahead = column(INT32)
        self.behind = column(INT32)
        self.first = column(INT32, 2 * len(retired) + 1)
        self.last = column(INT32, 2 * len(retired) + 1)
        self.lane = column(INT32)  # by row

        # The newest quote sent, and the count and size of all that are unanswered.
        self.sent_price = column(INT32)
        self.sent_size = column(INT32)
        self.sent_post_only = column(INT8)
        self.sent_ref = column(INT64)
        self.traded = column(INT8)
        self.flying = column(INT32)
        self.flying_size = column(INT32)

        # What rests. In doubt, the size is the most that could.
        self.rest_price = column(INT32)
        self.rest_size = column(INT32)
        self.rest_ref = column(INT64)
        self.rest_time = column(INT64)  # when it was acknowledged. 0: never.
        self.rest_lane = column(INT32)
        self.reach = column(INT32)  # the keenest price resting or in flight; negated for an ask
        self.doubt = column(INT8)
        self.cut = column(INT8)  # updates lost with their connection, which may yet arrive
        self.owed = column(INT8)  # a withdrawal to repeat when it can be relied on
        self.blocked = column(INT8)  # by single side protection

        # By group.
        self.verdict = column(INT8)  # `ask` has been asked
        self.held = column(INT8)  # wishes wait for a reset's answer
        self.suspect = column(INT8)  # protection is engaged, so an acceptance is a surprise
        self.purged_at = column(INT64)  # quotes acknowledged up to this time are gone
        self.group_flying = column(INT64)  # new liquidity only
        self.touched = column(INT64)  # when its owner last quoted it
        self.quoted = column(INT8)  # liquidity has been sent since the last confirmed cancel

    def fit(self) -> None:
        """Make room for every series that the gate knows. Each entry to the table needs this."""
        if self.rows != self.gate.rows:
            self.rows = self.gate.rows
            if self.rows >= len(self.lane):
                grow(self, "lane", roomy(self.rows))
                grow(self, _SIDE_COLUMNS, 2 * roomy(self.rows))
            if self.gate.groups >= len(self.held):
                grow(self, _GROUP_COLUMNS, roomy(self.gate.groups))

    def is_open(self, group: int) -> bool:
        """A check, like the gate's."""
        if self.verdict[group] == 1:
            return True
        if not self.verdict[group]:
            obstacle = self.ask(group)
            self.verdict[group] = 1 if obstacle is None else 2
            if obstacle is not None:
                self.obstacles[group] = obstacle
        return self.verdict[group] == 1 or self.gate.deny(self.obstacles[group], 0)

    def forget(self) -> None:
        for group in range(len(self.verdict)):
            self.verdict[group] = 0

    def is_standing(self, side: int) -> bool:
        """Whether a quote may rest once all that is in flight has been answered."""
        if self.flying[side]:
            return self.sent_size[side] > 0
        return self.rest_size[side] > 0 or self.doubt[side] > 0

    def may_trade(self, side: int) -> bool:
        return self.rest_size[side] > 0 or self.flying_size[side] > 0 or self.doubt[side] > 0

    def clearable(self, side: int) -> int:
        """The exposure that a withdrawal's answer would end."""
        size = self.flying_size[side] + self.gate.draining[side]
        if self.rest_size[side] and self.rest_lane[side] in self._lanes(side):
            size += self.rest_size[side]
        return size

    def read(self, side: int) -> tuple[Level, Level, Level, bool, bool]:
        """What rests, is wanted and was last sent; whether that is in flight; and any doubt."""
        self.fit()
        return (
            (self.rest_price[side], self.rest_size[side]),
            (self.want_price[side], self.want_size[side]),
            (self.sent_price[side], self.sent_size[side]),
            self.flying[side] > 0,
            self.doubt[side] > 0,
        )

    def _lanes(self, side: int) -> list[int]:
        return self.routes[self.gate.cloud[side >> 1]]

    # Wishes.

    def wish(self, side: int, price: int, size: int, post_only: bool, epoch: int) -> None:
        """Want a side sent. It keeps its place in the queue, and its oldest epoch."""
        if self.pending[side]:
            self.gate.exposure[side] -= self.want_size[side]
            if (self.want_size[side] == 0) != (size == 0):
                self.unlink(side)
        else:
            self.pending[side] = 1
            self.epoch[side] = epoch
            self.tally.unsettled[epoch] += 1
        self.gate.exposure[side] += size
        self.want_price[side] = price
        self.want_size[side] = size
        self.want_post_only[side] = post_only
        self.by_user[side] = 1
        self.owed[side] = 0
        if not self.queue[side]:
            self.enqueue(side)

    def settle(self, side: int) -> None:
        """The side's wish, if it has one, no longer needs sending."""
        if self.pending[side]:
            self.unlink(side)
            self.pending[side] = self.stepped[side] = 0
            self.gate.exposure[side] -= self.want_size[side]
            self.tally.unsettled[self.epoch[side]] -= 1

    def abandon(self, side: int) -> None:
        self.settle(side)
        self.want_price[side] = self.want_size[side] = 0

    def withdraw(self, side: int, epoch: int, by_user: bool) -> None:
        if not self.is_standing(side):
            self.abandon(side)
            self.sent_size[side] = 0  # if it had traded out, the same quote is now a new one
        elif not self._lanes(side) or (self.owed[side] and self.cut[side]):
            self.abandon(side)
            self.owed[side] = 1
            self.tally.unknown += by_user
        else:
            self.wish(side, 0, 0, False, epoch)
            self.by_user[side] = by_user

    def refuse(self, side: int, price: int, size: int, index: int) -> None:
        """Report the check that failed, and take the old quote down: no stale price may stay."""
        self.refused.append((index, side, self.gate.reason, price, size, self.gate.found))
        self.withdraw(side, self.tally.epoch, False)

    def enqueue(self, side: int) -> None:
        row = side >> 1
        if not (self.flying[side] or self.flying[side ^ 1] or self.queue[side ^ 1]):
            # A series changes port only while nothing of its own could be overtaken.
            lanes = self._lanes(side)
            self.lane[row] = lanes[row // STRIPE % len(lanes) if len(lanes) > 1 else 0]
        queue = 2 * self.lane[row] + (2 if self.want_size[side] else 1)
        last = self.last[queue]
        self.queue[side] = queue
        self.ahead[side] = last
        self.behind[side] = 0
        self.last[queue] = side + 1
        if last:
            self.behind[last - 1] = side + 1
        else:
            self.first[queue] = side + 1

    def unlink(self, side: int) -> None:
        queue = self.queue[side]
        if queue:
            ahead, behind = self.ahead[side], self.behind[side]
            self.queue[side] = 0
            if ahead:
                self.behind[ahead - 1] = behind
            else:
                self.first[queue] = behind
            if behind:
                self.ahead[behind - 1] = ahead
            else:
                self.last[queue] = ahead

    def resume(self, rows: Column) -> None:
        """Queue the wishes that were parked while a reset was out."""
        self.fit()
        for index in range(2 * len(rows)):
            side = 2 * rows[index >> 1] + (index & 1)
            if self.pending[side] and not self.queue[side]:
                self.enqueue(side)

    def discard(self, rows: Column, withdraw: bool) -> None:
        """Drop all unsent liquidity on some series, and perhaps withdraw what it was to replace."""
        self.fit()
        for index in range(2 * len(rows)):
            side = 2 * rows[index >> 1] + (index & 1)
            if self.pending[side] and self.want_size[side]:
                self.tally.discarded += 1
                if withdraw:
                    self.withdraw(side, self.epoch[side], False)
                else:
                    self.abandon(side)

    def pull(self, rows: Column) -> None:
        """Withdraw all that stands on some series, unless a new quote is to replace it."""
        self.fit()
        for index in range(2 * len(rows)):
            side = 2 * rows[index >> 1] + (index & 1)
            if not self.pending[side]:
                self.withdraw(side, self.tally.epoch, False)

    def repeat_withdrawals(self) -> None:
        """Queue those that an outage held back or cut off."""
        self.fit()
        for side in range(2 * self.rows):
            if self.owed[side] and self._lanes(side) and self.is_standing(side):
                self.wish(side, 0, 0, False, self.tally.epoch)
                self.by_user[side] = 0
                self.owed[side] = self.cut[side] > 0

    # What rests.

    def vacate(self, side: int, via: int) -> None:
        """What rested is gone, by the word of the lane `via`, or of another port if that is -1."""
        size = self.rest_size[side]
        if via == self.rest_lane[side] and not self.late_fills:
            self.gate.exposure[side] -= size  # its fills came first, through the same port
        elif size:
            retired = self.retired[self.rest_lane[side]]
            retired.add(side, size)
        self.rest_size[side] = self.doubt[side] = self.owed[side] = 0

    def clear(self, side: int, via: int) -> None:
        """The exchange has taken a side down. Nothing is to replace it but a newer wish."""
        self.vacate(side, via)
        self.rest_ref[side] = 0
        if not self.flying[side]:
            self.sent_size[side] = self.traded[side] = 0
            if not (self.pending[side] and self.want_size[side]):
                self.abandon(side)

    def fill(self, side: int, ref: int, size: int) -> None:
        """Take a fill off the quote that it names, if that is the one resting."""
        self.fit()
        if ref == self.sent_ref[side]:
            self.traded[side] = 1
        if ref == self.rest_ref[side]:
            size = min(size, self.rest_size[side])
            self.rest_size[side] -= size
            self.gate.exposure[side] -= size

    def purge(self, side: int, time: int, certain: bool, via: int) -> None:
        """Clear a side if it was acknowledged by the time of a purge.

        `certain` says that nothing can have been accepted since. If the times say otherwise, one
        of the two is wrong, and the side is in doubt.
        """
        self.fit()
        if not (self.rest_size[side] or self.doubt[side]):
            if certain or self.rest_time[side] <= time:
                self.clear(side, via)
        elif self.rest_time[side] <= time and (certain or self.rest_time[side]):
            self.clear(side, via)
        elif certain:
            self.doubt[side] = 1

    def purge_rows(self, rows: Column, time: int, certain: bool, via: int) -> int:
        """Purge both sides of some series. Returns how many quotes that took down."""
        self.fit()
        count = 0
        for index in range(2 * len(rows)):
            side = 2 * rows[index >> 1] + (index & 1)
            if self.rest_size[side] or self.doubt[side] or self.sent_size[side]:
                rested = self.rest_size[side] > 0
                self.purge(side, time, certain, via)
                count += rested and not self.rest_size[side]
        return count

    def unblock(self, rows: Column) -> None:
        self.fit()
        for index in range(2 * len(rows)):
            self.blocked[2 * rows[index >> 1] + (index & 1)] = 0

    def any_standing(self, rows: Column) -> bool:
        self.fit()
        for index in range(2 * len(rows)):
            side = 2 * rows[index >> 1] + (index & 1)
            if self.is_standing(side) or self.pending[side]:
                return True
        return False
