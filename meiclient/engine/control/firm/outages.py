"""Takes liquidity down while the lease cannot be renewed, and lets it back afterwards."""

from meiclient.engine.base.context import Context
from meiclient.engine.base.futures import Future
from meiclient.engine.control.firm.follower import FirmFollower
from meiclient.engine.control.mass_cancel import MassCancels
from meiclient.engine.control.resets import Resets
from meiclient.engine.risk.leases import Leases
from meiclient.engine.risk.ownership import Ownership
from meiclient.engine.risk.protection import ProtectionState
from meiclient.model.states import Protection, Scope
from meiclient.wire.codes import TriggerReason


class Outages:
    """A mass cancel is sure to be in time. Only the protection that it engages is reset."""

    def __init__(
        self,
        context: Context,
        leases: Leases,
        ownership: Ownership,
        cancels: MassCancels,
        resets: Resets,
        follower: FirmFollower,
    ) -> None:
        self._context = context
        self._leases = leases
        self._ownership = ownership
        self._cancels = cancels
        self._resets = resets
        self._follower = follower
        self._to_reset: dict[ProtectionState, Scope] = {}
        self._resetting: dict[ProtectionState, Scope] = {}
        self._refreshing: Future[None] | None = None

    def withdraw(self) -> None:
        leases = self._leases
        states = [state for state in self._ownership.claims if state.pair in leases.held]
        if leases.continues or not states:
            return
        scopes = {state: _unprotected(state) for state in states} | self._resetting
        self._cancels.start("cancel for an outage", [state.pair for state in scopes], Scope.ALL)
        self._to_reset |= {state: scope for state, scope in scopes.items() if scope}

    def on_cancel(self, state: ProtectionState, _scope: Scope) -> None:
        """Another cancel has come since, which is not for the end of an outage to undo."""
        self._to_reset.pop(state, None)

    def on_protection(self, state: ProtectionState, protection: Protection) -> None:
        if protection.reason not in (TriggerReason.FIRM_CANCEL, None):
            self._to_reset.pop(state, None)

    def on_lost(self, state: ProtectionState, _owner: str) -> None:
        self._to_reset.pop(state, None)

    def recover(self) -> None:
        """The holds that were placed meanwhile are read first."""
        if self._refreshing is None or self._refreshing.done:
            refreshing = self._refreshing = self._follower.refresh()
            refreshing.then(lambda: None if refreshing.error else self._end())

    def _end(self) -> None:
        if self._leases.end_outage():
            states, self._to_reset = self._to_reset, {}
            for state, scope in states.items():
                self._reset(state, scope)

    def _reset(self, state: ProtectionState, scope: Scope) -> None:
        self._resetting[state] = scope
        reset = self._resets.start(state, scope)
        reset.then(lambda: self._resetting.pop(state, None))
        reset.then(lambda: self._warn(state, reset.error) if reset.error else None)

    def _warn(self, state: ProtectionState, error: Exception) -> None:
        text = f"{state.underlying} was not reset after the outage: {error}"
        self._context.outbox.warn("reset after an outage", text)


def _unprotected(state: ProtectionState) -> Scope | None:
    if state.quotes or state.equotes:
        return None if state.complex else Scope.COMPLEX
    return Scope.SIMPLE if state.complex else Scope.ALL
