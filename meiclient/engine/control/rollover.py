"""The ends of a day and of an exchange session, which leave nothing on a cloud to cancel."""

from meiclient.engine.base.timers import NEVER
from meiclient.engine.control.resets import Resets
from meiclient.engine.liquidity.equotes.book import EQuotes
from meiclient.engine.risk.ownership import Ownership
from meiclient.engine.risk.protection import Notices, ProtectionState, ProtectionStates
from meiclient.engine.transport.cloud import Cloud
from meiclient.model.states import Scope


class Rollover:
    def __init__(
        self, states: ProtectionStates, ownership: Ownership, equotes: EQuotes, resets: Resets
    ) -> None:
        self._states = states
        self._ownership = ownership
        self._equotes = equotes
        self._resets = resets

    def empty_book(self, cloud: Cloud, cause: str, time: int = 0) -> None:
        for state in self._states.on(cloud):
            self.forget(state, cause, time)

    def forget(self, state: ProtectionState, cause: str, time: int = 0) -> None:
        """Nothing of this process's rests there, and nothing that is unsent may go."""
        quoting = state.quoting
        self._resets.drop_unsent(state, Scope.ALL, cause)
        state.table.drop_unsent(quoting)
        state.table.purge(quoting, NEVER, -1)
        state.table.finish_sweeps(quoting)
        quoting.purged_at, quoting.quoted = max(quoting.purged_at, min(time, NEVER)), False
        self._equotes.forget(state)
        self._ownership.release(state)

    def on_system_closed(self, cloud: Cloud, time: int) -> None:
        self.empty_book(cloud, "the end of system hours", time)

    def on_session_ended(self, cloud: Cloud) -> None:
        self.empty_book(cloud, "the end of the exchange's session")

    def on_new_session(self, cloud: Cloud) -> None:
        """It has no quotes, and protections that we know nothing about."""
        self.empty_book(cloud, "a new exchange session")
        for state in self._states.on(cloud):
            state.quoting.purged_at = 0
            state.quoting.protection_engaged = state.arm2 = False
            state.simple_notices, state.complex_notices = Notices(), Notices()
