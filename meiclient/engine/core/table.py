# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: wraparound=False, initializedcheck=False
"""The quote table: for each side, what is wanted, what is in flight and what rests."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from meiclient.engine.core.queues import SendQueues, rank_of
from meiclient.engine.core.records import (
    Pegged,
    RefusalLog,
    SideState,
    Status,
    Sweep,
    UnderlyingState,
)

if TYPE_CHECKING:
    from meiclient.engine.core.records import Counters, Route
    from meiclient.engine.core.risk import PendingFills, RiskChecks

STRIPE = 50  # neighbouring series share a port, so that a short chain still fills its blocks
SWEEP_CREDIT = 20_000  # series, which take a few milliseconds
CENT = 100
MOST_SWEEPS = 8  # that may be left for later, on one underlying

# Named again here to become C integers.
IDLE = Status.IDLE
PARKED = Status.PARKED
WITHDRAWING = Status.WITHDRAWING
QUOTING = Status.QUOTING
RESTED = Pegged.RESTED


class Table:
    """One MPID's sides on every cloud, and the queues in which they wait for a port.

    `routes` has an entry for each cloud, and `pending_fills` for each port. `ask` says what
    blocks an underlying, and its answer is kept until the permissions change.
    """

    def __init__(
        self,
        checks: RiskChecks,
        counters: Counters,
        routes: list[Route],
        pending_fills: list[PendingFills],
        late_fills: bool,
    ) -> None:
        self.checks = checks
        self.counters = counters
        self.routes = routes
        self.pending_fills = pending_fills
        self.late_fills = late_fills  # a port may deliver a fill after a later answer
        self.ask: Callable[[int], Any] | None = None
        self.refused = RefusalLog()
        self.sides: list[Any] = []  # `None` for a series that has never been used
        self.underlyings: list[UnderlyingState] = []
        self.pegs: dict[UnderlyingState, Any] = {}  # the `PegBook` of each that has had a peg
        self.queues = SendQueues(len(pending_fills))
        self.swept_at_once = 100  # series. A larger underlying is left for `sweep_some`.
        self.sweep_credit = SWEEP_CREDIT  # and so are small ones, when there are many
        self.unswept: list[UnderlyingState] = []

    def side(self, index: int) -> SideState:
        """The one way in from outside. Both sides of its series are then up to date."""
        side: SideState | None = self.sides[index] if index < len(self.sides) else None
        if side is None:
            return self._add_series(index)
        if side.generation != side.underlying.generation:
            self.catch_up(side)
        return side

    def _add_series(self, index: int) -> SideState:
        if index >= len(self.sides):
            self.sides += [None] * (2 * self.checks.rows - len(self.sides))
            self.queues.reserve(len(self.sides))
        state = self.underlying(self.checks.underlying[index >> 1])
        bid, ask = SideState(index & ~1, state), SideState(index | 1, state)
        self.sides[index & ~1], self.sides[index | 1] = bid, ask
        state.rows.append(index >> 1)
        return ask if index & 1 else bid

    def underlying(self, number: int) -> UnderlyingState:
        while len(self.underlyings) <= number:
            self.underlyings.append(UnderlyingState(self.checks.underlyings[len(self.underlyings)]))
        return self.underlyings[number]

    def sides_of(self, state: UnderlyingState) -> list[SideState]:
        """Those that have ever been used."""
        self.finish_sweeps(state)
        found = []
        for row in state.rows:
            found.append(self.sides[2 * row])
            found.append(self.sides[2 * row + 1])
        return found

    def sides_on(self, cloud: int) -> list[SideState]:
        """The same for a cloud."""
        self.sweep_some(len(self.sides))
        found = []
        for index in range(len(self.sides)):
            if self.checks.cloud[index >> 1] == cloud and self.sides[index] is not None:
                found.append(self.sides[index])
        return found

    def is_permitted(self, state: UnderlyingState) -> bool:
        """A check, like those of `RiskChecks`."""
        if state.permission != self.checks.permissions:
            assert self.ask is not None
            state.permission = self.checks.permissions  # first, since asking may change it again
            try:
                state.blocker = self.ask(state.risk.number)
            except BaseException:  # such as Ctrl-C, after which the old answer must not stand
                state.permission = -1
                raise
        return state.blocker is None or self.checks.deny(state.blocker, 0)

    def is_standing(self, side: SideState) -> bool:
        """Whether a quote may rest once all that is in flight has been answered."""
        if side.in_flight:
            return side.sent_size > 0
        return side.resting_size > 0 or side.doubt > 0

    def clearable(self, side: SideState) -> int:
        """The exposure that a withdrawal's answer would end."""
        size = side.in_flight_size + self.checks.releasable[side.index]
        return size + side.resting_size if self._route(side).has(side.resting_port) else size

    def _route(self, side: SideState) -> Route:
        return self.routes[self.checks.cloud[side.index >> 1]]

    def read(self, indices: memoryview, into: memoryview) -> None:
        """For each of some sides, four cells: the price that rests, its size, doubt and peg."""
        for at in range(len(indices)):
            if indices[at] < len(self.sides) and self.sides[indices[at]] is not None:
                side = self.side(indices[at])
                into[4 * at] = side.resting_price
                into[4 * at + 1] = side.resting_size
                into[4 * at + 2] = side.doubt
                into[4 * at + 3] = side.pegged

    def mark_two_sided(self, rows: memoryview, widest: memoryview, into: memoryview) -> None:
        """Set the flag of each row whose sides both rest, not in doubt and no further apart."""
        sides = self.sides
        count = len(sides)
        for at in range(len(rows)):
            index = 2 * rows[at]
            if index < count and sides[index] is not None:
                bid, ask = sides[index], sides[index + 1]
                if bid.generation != bid.underlying.generation:
                    self.catch_up(bid)
                is_firm = (
                    bid.resting_size > 0 and ask.resting_size > 0 and not (bid.doubt or ask.doubt)
                )
                if is_firm and ask.resting_price - bid.resting_price <= widest[at]:
                    into[at] = 1

    # What is wanted.

    def want(self, side: SideState, price: int, size: int, post_only: int, flush_id: int) -> None:
        """Want a side sent. It keeps its age in the queue, and its oldest flush ID."""
        if side.status == IDLE:
            self.checks.exposure[side.index] += size
            self.counters.unsettled[flush_id] += 1
            side.status, side.flush_id = PARKED, flush_id
        else:
            self.checks.exposure[side.index] += size - side.wanted_size
            if (side.wanted_size == 0) != (size == 0):
                self.park(side)
        side.wanted_price, side.wanted_size, side.wanted_post_only = price, size, post_only
        side.by_user, side.withdraw_again = 1, 0
        if side.status == PARKED:
            self.enqueue(side)
        elif size:
            self.rank(side)

    def dequeue(self, side: SideState) -> None:
        """What is wanted of the side, if anything, no longer needs sending."""
        if side.status != IDLE:
            self.park(side)
            side.status, side.made_room = IDLE, 0
            self.checks.exposure[side.index] -= side.wanted_size
            self.counters.unsettled[side.flush_id] -= 1

    def drop_wanted(self, side: SideState) -> None:
        self.dequeue(side)
        side.wanted_price = side.wanted_size = side.pegged = 0

    def withdraw(self, side: SideState, flush_id: int, by_user: int) -> None:
        if not self.is_standing(side):
            self.drop_wanted(side)
            side.sent_size = 0  # if it had traded out, the same quote is now a new one
        elif not self._route(side).count or (side.withdraw_again and side.lost_in_flight):
            self.drop_wanted(side)
            side.withdraw_again = 1
            self.counters.unknown += by_user
        else:
            self.want(side, 0, 0, 0, flush_id)
            side.by_user, side.pegged = by_user, 0

    def refuse(self, side: SideState, price: int, size: int, at: int, flush_id: int) -> None:
        """Report the check that failed, and take the old quote down: no stale price may stay."""
        self.refused.add(side, at, price, size, self.checks.reason, self.checks.found)
        self.counters.needs_python = True
        self.withdraw(side, flush_id, 0)

    def enqueue(self, side: SideState) -> None:
        other = self.sides[side.index ^ 1]
        if not (side.in_flight or other.in_flight) and other.status <= PARKED:
            # A series changes port only while nothing of its own could be overtaken.
            route = self._route(side)
            choice = (side.index >> 1) // STRIPE % route.count if route.count > 1 else 0
            side.port = route.ports[choice]
            other.port = side.port
        side.status = QUOTING if side.wanted_size else WITHDRAWING
        self.queues.add(side.port, side.index, side.status == WITHDRAWING)
        if side.wanted_size:
            self.rank(side)

    def rank(self, side: SideState) -> None:
        """Place a queued quote by what it takes out of the market's reach, if it retreats."""
        size, rank = max(side.resting_size, min(side.in_flight_size, side.sent_size)), 0
        away = side.best_exposed_price + (
            side.wanted_price if side.index & 1 else -side.wanted_price
        )
        if size and (away > 0 or side.wanted_size < size):
            rank = rank_of(max(away, 0) // CENT * size)
        if rank != side.rank:
            self.queues.change_rank(side.port, side.index, side.rank, rank)
            side.rank = rank

    def park(self, side: SideState) -> None:
        """Take it out of its queue, if it is in one."""
        if side.status > PARKED:
            side.status = PARKED
            self.queues.remove(side.port, side.index)
            if side.rank:
                self.queues.change_rank(side.port, side.index, side.rank, 0)
                side.rank = 0

    def resume(self, state: UnderlyingState) -> None:
        """Queue the sides that were parked."""
        for side in self.sides_of(state):
            if side.status == PARKED:
                self.enqueue(side)

    def withdraw_unsent(self, state: UnderlyingState) -> None:
        """Drop all its unsent liquidity, and withdraw what that was to replace."""
        for side in self.sides_of(state):
            if side.status != IDLE and side.wanted_size:
                self.counters.discarded += 1
                self.withdraw(side, side.flush_id, 0)

    def withdraw_all(self, state: UnderlyingState) -> None:
        """Withdraw all that stands, unless a new quote is to replace it."""
        for side in self.sides_of(state):
            if side.status == IDLE:
                self.withdraw(side, self.counters.flush_id, 0)

    def withdraw_unfit(self, rows: memoryview, now: int, collar: bool) -> int:
        """Refuse what stands on some rows but no longer passes the limits. Returns how much."""
        count = 0
        for at in range(len(rows)):
            if 2 * rows[at] < len(self.sides) and self.sides[2 * rows[at]] is not None:
                count += self._withdraw_if_unfit(self.side(2 * rows[at]), now, collar)
                count += self._withdraw_if_unfit(self.side(2 * rows[at] + 1), now, collar)
        return count

    def _withdraw_if_unfit(self, side: SideState, now: int, collar: bool) -> bool:
        if side.status != IDLE or not self.is_standing(side):  # the write checks what is queued
            return False
        checks, risk, index = self.checks, side.underlying.risk, side.index
        price = side.sent_price if side.in_flight else side.resting_price
        size = side.sent_size if side.in_flight else side.resting_size
        if side.doubt:  # a replacement that was cut off may rest instead
            price = max(price, side.sent_price)
        if collar:
            fits = checks.admits(risk, index, price, size, now)
        else:
            fits = checks.admits_size(risk, index, size) and checks.admits_value(risk, price, size)
        if fits and checks.has_room(risk, index, -checks.releasable[index]):
            return False
        self.refuse(side, price, size, -1, self.counters.flush_id)
        return True

    def repeat_withdrawals(self, sides: list[SideState]) -> None:
        """Queue those that an outage held back or cut off."""
        for side in sides:
            if side.withdraw_again and self._route(side).count and self.is_standing(side):
                self.want(side, 0, 0, 0, self.counters.flush_id)
                side.by_user, side.withdraw_again = 0, side.lost_in_flight > 0

    def any_standing(self, state: UnderlyingState) -> bool:
        self.finish_sweeps(state)
        for row in state.rows:
            for index in range(2 * row, 2 * row + 2):
                side = self.sides[index]
                if side.status != IDLE or self.is_standing(side):
                    return True
        return False

    # What rests. `in_order_port` is the port that says so, if all earlier fills have come
    # through it, and otherwise -1.

    def remove_resting(self, side: SideState, in_order_port: int) -> None:
        if in_order_port == side.resting_port and not self.late_fills:
            self.checks.exposure[side.index] -= side.resting_size
        elif side.resting_size:
            pending = self.pending_fills[side.resting_port]
            pending.add(side.index, side.resting_size)
        side.resting_size = side.doubt = side.withdraw_again = 0

    def mark_cancelled(self, side: SideState, in_order_port: int) -> None:
        """The exchange has taken a side down. Nothing is to replace it but a newer quote."""
        self.remove_resting(side, in_order_port)
        side.resting_ref = 0
        side.underlying.risk.changes += 1
        if side.pegged == RESTED:  # a move that is queued or in flight would bring it back
            self.withdraw(side, self.counters.flush_id, 0)
        if not side.in_flight:
            side.sent_size = side.traded = 0
            if side.status == IDLE or not side.wanted_size:
                self.drop_wanted(side)

    def fill(self, side: SideState, ref: int, size: int) -> None:
        """Take a fill off the quote that it names, if that is the one resting."""
        if ref == side.sent_ref:
            side.traded = min(side.traded + size, side.sent_size)
        if ref == side.resting_ref:
            size = min(size, side.resting_size)
            side.resting_size -= size
            side.underlying.risk.changes += 1
            self.checks.exposure[side.index] -= size

    def cancel_if_acked_by(
        self, side: SideState, time: int, certain: bool, in_order_port: int
    ) -> None:
        """`certain` says that nothing can have been accepted since the time of the purge.

        If the times say otherwise, one of the two is wrong, and the side is in doubt.
        """
        if not (side.resting_size or side.doubt):
            if certain or side.resting_time <= time:
                self.mark_cancelled(side, in_order_port)
        elif side.resting_time <= time and (certain or side.resting_time):
            self.mark_cancelled(side, in_order_port)
        elif certain:
            side.doubt = 1

    def purge_if_acked_by(self, state: UnderlyingState, time: int, in_order_port: int) -> bool:
        """For a purge that may be older than the last reset. Returns whether it took any down."""
        any_rested = False
        for side in self.sides_of(state):
            if side.resting_size or side.doubt or side.sent_size:
                rested = side.resting_size > 0
                self.cancel_if_acked_by(side, time, False, in_order_port)
                any_rested |= rested and not side.resting_size
        return any_rested

    # A mass cancel takes the same time however many sides it covers, by leaving them for later.

    def drop_unsent(self, state: UnderlyingState) -> None:
        """Drop all its unsent liquidity. A purge is to see to what that was to replace."""
        self._add_sweep(state, Sweep(False, 0, -1))

    def purge(self, state: UnderlyingState, time: int, in_order_port: int) -> None:
        """The exchange has purged the underlying, and accepted nothing since."""
        self._add_sweep(state, Sweep(True, time, in_order_port))

    def _add_sweep(self, state: UnderlyingState, sweep: Sweep) -> None:
        state.sweeps.append(sweep)
        state.risk.changes += 1
        state.generation, state.swept = (state.generation + 1) & 255, 0
        count = len(state.rows)
        if count <= min(self.swept_at_once, self.sweep_credit):
            self.sweep_credit -= count
            self.finish_sweeps(state)
        elif len(state.sweeps) > MOST_SWEEPS:
            self.finish_sweeps(state)
        elif len(state.sweeps) == 1:
            self.unswept.append(state)
            self.counters.needs_python = True

    def catch_up(self, side: SideState) -> None:
        """Give both sides of its series the sweeps that they have missed."""
        state, bid, ask = side.underlying, self.sides[side.index & ~1], self.sides[side.index | 1]
        count = len(state.sweeps)
        first = count - ((state.generation - side.generation) & 255)
        bid.generation = ask.generation = state.generation
        for number in range(first, count):
            self._sweep(bid, state.sweeps[number])
            self._sweep(ask, state.sweeps[number])

    def _sweep(self, side: SideState, sweep: Sweep) -> None:
        if sweep.purges:
            if side.resting_size or side.doubt or side.sent_size:
                self.cancel_if_acked_by(side, sweep.time, True, sweep.in_order_port)
        elif side.status != IDLE and side.wanted_size:
            self.counters.discarded += 1
            self.drop_wanted(side)
        else:
            side.pegged = 0

    def finish_sweeps(self, state: UnderlyingState) -> None:
        if state.sweeps:
            self._sweep_rows(state, len(state.rows))

    def sweep_some(self, most: int) -> None:
        """Bring about so many series up to date."""
        self.sweep_credit = SWEEP_CREDIT
        while self.unswept and most > 0:
            state = self.unswept[len(self.unswept) - 1]
            most -= self._sweep_rows(state, most)
            if not state.sweeps:
                self.unswept.pop()

    def _sweep_rows(self, state: UnderlyingState, most: int) -> int:
        rows, start = state.rows, state.swept
        state.swept = min(start + most, len(rows)) if state.sweeps else start
        for at in range(start, state.swept):
            self.side(2 * rows[at])
        if state.swept == len(rows):
            state.sweeps = []
        return state.swept - start
