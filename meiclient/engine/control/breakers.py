"""The limits that act instead of refusing: the breakers, and the dead-man switch."""

from collections import deque
from collections.abc import Sequence
from functools import partial
from itertools import takewhile

from attrs import frozen

from meiclient.engine.base.context import Context
from meiclient.engine.control.kill_switch import KillSwitch
from meiclient.engine.control.mass_cancel import MassCancels
from meiclient.engine.core.records import UnderlyingRisk
from meiclient.engine.core.risk import RiskChecks
from meiclient.engine.risk.holds import Holds
from meiclient.engine.risk.limits import LimitBook
from meiclient.engine.risk.ownership import Ownership
from meiclient.engine.risk.protection import ProtectionState, ProtectionStates
from meiclient.model.catalogue import Catalogue
from meiclient.model.events import LimitTripped
from meiclient.model.states import Scope
from meiclient.model.values.times import MS, SECOND

_CANCELS_IN_A_TURN = 100


class Breakers:
    def __init__(
        self,
        context: Context,
        catalogue: Catalogue,
        checks: RiskChecks,
        limits: LimitBook,
        holds: Holds,
        ownership: Ownership,
        kill_switch: KillSwitch,
    ) -> None:
        self._context = context
        self._catalogue = catalogue
        self._checks = checks
        self._limits = limits
        self._holds = holds
        self._ownership = ownership
        self._kill_switch = kill_switch
        self._fills: dict[int, deque[tuple[int, int]]] = {}  # by underlying: time and size
        self._filled: dict[int, int] = {}
        self._heard: dict[int, int] = {}  # when the last of those came, by our own clock

    def count_fill(self, row: int, time: int, contracts: int) -> None:
        number, size = self._catalogue.group[row], abs(contracts)
        limits = self._limits.by_underlying[number]
        if limits.max_filled_contracts is None or limits.fill_interval_ms is None:
            return
        fills = self._fills.setdefault(number, deque())
        fills.append((time, size))
        total = self._filled.get(number, 0) + size
        while fills[0][0] <= time - limits.fill_interval_ms * MS:
            total -= fills.popleft()[1]
        self._filled[number], self._heard[number] = total, self._context.timers.now()
        if total > limits.max_filled_contracts:
            found = f"{total} contracts filled within {limits.fill_interval_ms} ms"
            self._kill(number, "max_filled_contracts", found)

    def rates(self, number: int) -> dict[str, int]:
        """How much an underlying has used of each limit on a rate. Only one that is set counts."""
        limits, now, found = self._limits.by_underlying[number], self._context.timers.now(), {}
        if limits.max_filled_contracts is not None:
            fills, total = self._fills.get(number, deque()), self._filled.get(number, 0)
            if fills:
                left = (limits.fill_interval_ms or 0) * MS - (now - self._heard[number])
                old = takewhile(lambda fill: fill[0] <= fills[-1][0] - left, fills)
                total -= sum(size for _, size in old)
            found["max_filled_contracts"] = total
        if limits.max_messages_per_second is not None:
            risk = self._checks.underlyings[number]  # its count is as of its latest message
            found["max_messages_per_second"] = risk.rate if now < risk.bucket_end + SECOND else 0
        return found

    def check_position(self, row: int, _time: int, contracts: int) -> None:
        """After a fill. One that reduces a position never trips it, so there is a way back."""
        number = self._catalogue.group[row]
        limits, gross = self._limits.by_underlying[number], self._checks.underlyings[number].gross
        limit, position = limits.max_underlying_position, self._checks.position[row]
        acts = limits.max_underlying_position_action == "kill" and limit is not None
        if acts and gross >= (limit or 0) and abs(position) > abs(position - contracts):
            self._kill(number, "max_underlying_position", f"{gross} contracts held", "reached")

    def check_rate(self) -> None:
        """Act on the underlyings whose rate the risk checks have just refused."""
        if self._checks.tripped:
            tripped = self._checks.tripped.copy()
            self._checks.tripped.clear()
            self._context.in_slices(tripped, self._kill_for_rate)

    def _kill_for_rate(self, tripped: Sequence[UnderlyingRisk]) -> None:
        for risk in tripped:
            risk.tripped = False
            found = f"{risk.max_rate + 1} messages within a second"
            self._kill(risk.number, "max_messages_per_second", found)

    def _kill(self, number: int, limit: str, found: str, verb: str = "passed") -> None:
        """A port may hear the fills of another owner, which has its own breakers."""
        trip = partial(self._trip, number, limit, found, verb)
        if leases := self._ownership.leases:
            leases.as_owner(self._catalogue.underlyings[number], trip)
        else:
            trip()

    def _trip(self, number: int, limit: str, found: str, verb: str) -> None:
        underlying = self._catalogue.underlyings[number]
        if self._holds.covering(underlying) is None:
            value = getattr(self._limits.by_underlying[number], limit)
            reason = f"{found} {verb} {limit} = {value}"
            self._kill_switch.trip(reason, underlying)
            _tell(self._context, underlying, limit, f"{underlying} is on hold: {reason}.")


@frozen(eq=False)
class _Watch:
    """A timer whose watch has been replaced does nothing."""

    patience: int | str | None


class DeadMan:
    def __init__(
        self, context: Context, states: ProtectionStates, limits: LimitBook, cancels: MassCancels
    ) -> None:
        self._context = context
        self._states = states
        self._limits = limits
        self._cancels = cancels
        self._watched: dict[ProtectionState, _Watch] = {}
        self._overdue: list[tuple[ProtectionState, int]] = []  # with their dead_man_ms
        self.alive_at = 0

    def watch(self, state: ProtectionState) -> None:
        if state not in self._watched:
            self._start(state)

    def limits_changed(self, underlying: str) -> None:
        for mpid in self._context.config.mpids:
            state = self._states.get(mpid, underlying)
            watch, limits = self._watched.get(state), self._limits.by_underlying[state.number]
            if watch and watch.patience != limits.dead_man_ms:
                self._start(state)

    def _start(self, state: ProtectionState) -> None:
        patience = self._limits.by_underlying[state.number].dead_man_ms
        watch = self._watched[state] = _Watch(patience)
        if isinstance(patience, int):
            self._context.timers.after(patience * MS, partial(self._check, state, patience, watch))

    def _check(self, state: ProtectionState, patience: int, watch: _Watch) -> None:
        if self._watched[state] is not watch:
            return
        timers = self._context.timers
        now, due = timers.now(), self._due(state, patience)
        if due <= now:
            # A look that is early does no harm, and idle underlyings then share their turns.
            due = now + patience * MS - now % (patience * MS // 2)
            if self._must_cancel(state, patience):
                if not self._overdue:
                    timers.after(0, self._cancel_overdue)
                self._overdue.append((state, patience))
        timers.at(due, partial(self._check, state, patience, watch))

    def _due(self, state: ProtectionState, patience: int) -> int:
        return max(state.quoting.touched, self.alive_at) + patience * MS

    def _must_cancel(self, state: ProtectionState, patience: int) -> bool:
        context = self._context
        is_going = context.run.closing or self._cancels.covering(state)
        is_due = self._due(state, patience) <= context.timers.now()
        return is_due and not is_going and state.table.any_standing(state.quoting)

    def _cancel_overdue(self) -> None:
        """When a program hangs, every underlying is due at once."""
        overdue, self._overdue = self._overdue, []
        self._context.in_slices(overdue, self._cancel, _CANCELS_IN_A_TURN)

    def _cancel(self, overdue: Sequence[tuple[ProtectionState, int]]) -> None:
        for state, patience in overdue:
            if self._must_cancel(state, patience):
                name, call = state.underlying, self._states.call("reset_protection", state)
                self._cancels.start(f"mass_cancel {name}", [state.pair], Scope.QUOTES)
                text = (
                    f"{name} was cancelled: it was not quoted, nor alive() called, for "
                    f"dead_man_ms = {patience}. Call {call} to go on."
                )
                _tell(self._context, name, "dead_man_ms", text)


def _tell(context: Context, underlying: str, limit: str, message: str) -> None:
    context.outbox.emit(LimitTripped(underlying, limit, message))
    context.outbox.warn(limit, message)
    context.outbox.note(message)
