"""The one answer to "may this MPID add liquidity on this underlying?"."""

from collections.abc import Callable

from meiclient.engine.base.blocker import Blocker
from meiclient.engine.base.context import Context
from meiclient.engine.core.risk import RiskChecks
from meiclient.engine.risk.completeness import Completeness
from meiclient.engine.risk.holds import UNREAD, Holds
from meiclient.engine.risk.limits import LimitBook
from meiclient.engine.risk.ownership import Ownership
from meiclient.engine.risk.protection import ProtectionState, ProtectionStates
from meiclient.model.refusals import RefusalReason
from meiclient.model.states import Protection
from meiclient.model.values.symbols import printable


class Permission:
    def __init__(
        self,
        context: Context,
        checks: RiskChecks,
        states: ProtectionStates,
        holds: Holds,
        limits: LimitBook,
        completeness: Completeness,
        ownership: Ownership,
    ) -> None:
        self._context = context
        self._checks = checks
        self._states = states
        self._holds = holds
        self._limits = limits
        self._completeness = completeness
        self._ownership = ownership
        self._storage_problems = {"store": UNREAD}
        self.firm_blocker: Callable[[ProtectionState], Blocker | None] | None = None

    def invalidate(self) -> None:
        self._checks.permissions += 1
        self._states.all_changed()

    def set_storage_problem(self, source: str, problem: str | None) -> None:
        if problem != self._storage_problems.get(source):
            self._storage_problems.pop(source, None)
            self._storage_problems |= {source: problem} if problem else {}
            self._context.work.invalidate_permissions()

    def ask(self, state: ProtectionState) -> Blocker | None:
        """`for_quotes`, on behalf of a quote. With nothing in the way, it makes the claim."""
        state.wanted = True
        return self.for_quotes(state) or self._ownership.claim(state)

    def for_quotes(self, state: ProtectionState) -> Blocker | None:
        """Behind a reset they wait, and are not refused."""
        if blocker := self._common(state, True):
            return blocker
        if state.arm2 or state.cloud.firm_protection:
            return self._protected(state, state.quotes, arm2=True)
        is_protected = state.quotes and not state.quoting.awaiting_reset
        return self._protected(state, state.quotes) if is_protected else None

    def for_equotes(self, state: ProtectionState, *, complex: bool) -> Blocker | None:
        """It too claims the underlying."""
        protection = state.complex if complex else state.equotes
        return (
            self._common(state, False)
            or (self._protected(state, protection) if protection else None)
            or self._ownership.claim(state)
        )

    def _common(self, state: ProtectionState, quotes: bool) -> Blocker | None:
        waits = quotes and state.pair in self._holds.being_lifted  # and is asked again afterwards
        leases = self._ownership.leases
        return (
            (None if waits else self._holds.blocker(state.underlying))
            or (leases.blocker(state, quotes=quotes) if leases else None)
            or state.cloud.blocker(quotes=quotes)
            or self._storage()
            or self._limits.blocker(state.number)
            or self._unread_fills(state)
            or (self.firm_blocker(state) if self.firm_blocker else None)
            or self._orphans(state, quotes)
        )

    def _storage(self) -> Blocker | None:
        problem = next(iter(self._storage_problems.values()), None)
        return Blocker(RefusalReason.STORAGE, problem) if problem else None

    def _unread_fills(self, state: ProtectionState) -> Blocker | None:
        """A limit refuses when it lacks an input (promise 12)."""
        risk = state.quoting.risk
        is_limited = risk.max_position >= 0 or risk.max_gross >= 0
        if not (is_limited and (unread := self._completeness.unread_ports(state.cloud))):
            return None
        text = (
            f"Position limits cannot be checked: fills on {', '.join(unread)} have not been "
            "read. See positions.caveats; enter any, and call positions.reconciled()."
        )
        return Blocker(RefusalReason.POSITION_UNKNOWN, text)

    def _orphans(self, state: ProtectionState, quotes: bool) -> Blocker | None:
        """Another MPID's count too, since the limits sum over them all."""
        orphans, name = self._ownership.orphans, printable(state.underlying)
        for each in self._states.of(state.underlying) if orphans else ():
            is_being_reset = quotes and each is state and state.quoting.awaiting_reset
            if each.pair in orphans and not is_being_reset:
                text = (
                    f"A process died while it was quoting {name}, so what rests there is unknown. "
                    f"Call {self._states.call('take_over', each)}."
                )
                return Blocker(RefusalReason.IN_DOUBT, text)
        return None

    def _protected(
        self, state: ProtectionState, protection: Protection | None, *, arm2: bool = False
    ) -> Blocker:
        call = self._states.call("reset_protection", state)
        if arm2 or (protection and protection.needs_trading_operations):
            call = f"MIAX Trading Operations to lift it, then {call}"
        name, cause = printable(state.underlying), "ARM²" if arm2 else protection
        text = f"{name} is under protection ({cause}). Call {call} to quote again."
        return Blocker(RefusalReason.PROTECTION, text)
