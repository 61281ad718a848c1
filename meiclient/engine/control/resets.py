"""Protection resets, which are sent only when asked for, and only when they cannot race."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from meiclient.engine.base.blocker import Blocker
from meiclient.engine.base.context import Context
from meiclient.engine.base.futures import Future
from meiclient.engine.base.store import AuditEntry
from meiclient.engine.control.mass_cancel import RETRY, MassCancels
from meiclient.engine.liquidity.equotes.book import EQuotes
from meiclient.engine.liquidity.quotes import Quotes
from meiclient.engine.risk.holds import UNREAD, Holds
from meiclient.engine.risk.protection import ProtectionState, ProtectionStates
from meiclient.engine.transport.cloud import LostRequest
from meiclient.engine.transport.port import Port, PortRequest
from meiclient.engine.transport.requests import unanswered, unsent
from meiclient.model.errors import NotSent, Refused, Rejected
from meiclient.model.events import ProtectionReset
from meiclient.model.refusals import RefusalReason
from meiclient.model.states import Protection, Scope
from meiclient.model.values.times import MS
from meiclient.wire import mei
from meiclient.wire.codes import Flag, ResetStatus

_BUSY = (ResetStatus.IN_PROGRESS, ResetStatus.HALT_IN_PROGRESS)
_MANUAL = (ResetStatus.ARM2_UNDERLYING, ResetStatus.ARM2_FIRM, ResetStatus.KILL_SWITCH)


class Resets:
    def __init__(
        self,
        context: Context,
        states: ProtectionStates,
        holds: Holds,
        quotes: Quotes,
        equotes: EQuotes,
        cancels: MassCancels,
    ) -> None:
        self.context = context
        self.states = states
        self.cancels = cancels
        self._holds = holds
        self._quotes = quotes
        self._equotes = equotes
        self._pending: dict[ProtectionState, list[Reset]] = {}  # requested, and not yet over
        # The revives that reset it once their lift is stored, and whether quotes wait for each.
        self._planned: dict[ProtectionState, dict[object, bool]] = {}
        self.after_lift: dict[ProtectionState, Future[None]] = {}  # while it is the latest reset
        # With a `[firm]`: it fails where a reset would lift another process's protection.
        self.check_owner: Callable[[ProtectionState], Future[None]] | None = None

    def pending(self, state: ProtectionState) -> Sequence[Reset]:
        return self._pending.get(state, ())

    def is_in_flight(self, state: ProtectionState) -> bool:
        return any(reset.port for reset in self.pending(state))

    def start(
        self, state: ProtectionState, scope: Scope, *, if_permitted: bool = False, delay: int = 0
    ) -> Future[None]:
        """With a `delay`, it is part of a take-over that may wait so long for its lease."""
        blocker, cloud = self._holds.blocker(state.underlying), state.cloud
        state.wanted |= blocker is not None  # so that it is reset when the hold is lifted
        self.after_lift.pop(state, None)
        if not self._holds.were_read:
            blocker = blocker or Blocker(RefusalReason.STORAGE, UNREAD)
        if blocker is None and (self.context.run.closing or cloud.least_loaded_port() is None):
            blocker = cloud.outage()
        if blocker is not None:
            return self.context.outbox.fail(Future(""), blocker.error())
        reset = Reset(self, state, scope, if_permitted, delay)
        self._pending.setdefault(state, []).append(reset)
        self.refresh(state)
        if self.check_owner and not delay:
            reset.wait_for(self.check_owner(state))
        else:
            reset.wait()
        return reset.future

    def audit(
        self, state: ProtectionState, reset: Future[None], reason: str, user: str = ""
    ) -> None:
        """If a reset that has just begun succeeds, put it in the audit log with what it lifted."""
        is_ours = self.cancels.covering(state)  # as in a take-over, where the cause says nothing
        known = None if is_ours else state.quotes or state.equotes or state.complex
        subject = f"{state.underlying} for {state.mpid}" + f" ({known})" * bool(known)

        def write() -> None:
            if not reset.error:
                now = self.context.clock.now()
                self.context.storage.audit(AuditEntry(now, "reset", subject, reason, user))

        reset.then(write)

    def take_over(
        self,
        what: str,
        mpid: str,
        underlyings: Sequence[str],
        reason: str = "take_over by the program",
        user: str = "",
        *,
        delay: int = 0,
    ) -> Future[None]:
        targets = [(mpid, each) for each in underlyings]
        cancel = self.cancels.start(what, targets, Scope.ALL, delay=delay)
        cancel.what = ""
        resets = [self.start(self.states.get(*each), Scope.ALL, delay=delay) for each in targets]
        for name, reset in zip(underlyings, resets, strict=True):
            self.audit(self.states.get(mpid, name), reset, reason, user)
        return self.context.outbox.gather(what, [cancel, *resets])

    def plan(self, state: ProtectionState, revive: object, *, quotes_wait: bool) -> None:
        """Keep a revive's place in the order of calls. What drops a reset drops this too."""
        self._planned.setdefault(state, {})[revive] = quotes_wait
        for cancel in self.cancels.covering(state):
            cancel.merges = False
        self.refresh(state)

    def planned(self, state: ProtectionState) -> dict[object, bool]:
        return self._planned.get(state, {})

    def unplan(self, state: ProtectionState, revive: object) -> None:
        if self.planned(state).pop(revive, None) is not None:
            self.refresh(state)

    def drop_unsent(self, state: ProtectionState, scope: Scope, cause: str) -> None:
        if self._planned.pop(state, None):
            self.refresh(state)
        for reset in list(self.pending(state)):
            if reset.port is None and reset.overlaps(scope):
                reset.end(dropped(state, cause))

    def supersede(self, state: ProtectionState, scope: Scope) -> None:
        """A cancel has come after these resets, so that their answers lift nothing."""
        if state.resets_pending:
            self.drop_unsent(state, scope, "a later mass cancel")
            for reset in self.pending(state):
                reset.lifts_simple &= not scope.has_quotes
                reset.lifts_complex &= not scope.has_complex
            self.refresh(state)

    def has_liquidity_in_flight(self, state: ProtectionState) -> bool:
        """If it overtook any, a reset would let in what a cancel or protection had shut out."""
        quotes = self._quotes.has_any_in_flight(state.cloud, *state.pair)
        return quotes or self._equotes.any_purged_in_flight(state)

    def remove(self, reset: Reset, *, failed: bool) -> None:
        state, others = reset.state, self._pending[reset.state]
        others.remove(reset)
        if failed and reset.lifts_simple and not any(each.lifts_simple for each in others):
            state.table.withdraw_unsent(state.quoting)
        if not others:
            del self._pending[state]
        self.refresh(state)

    def refresh(self, state: ProtectionState) -> None:
        """Let the table see a change. Quotes that waited for a reset then go, or are refused."""
        resets, quoting = self.pending(state), state.quoting
        planned = self.planned(state)
        state.resets_pending = len(resets) + len(planned)
        is_reviving, being_lifted = any(planned.values()), self._holds.being_lifted
        (being_lifted.add if is_reviving else being_lifted.discard)(state.pair)
        was_waiting = quoting.awaiting_reset
        quoting.awaiting_reset = is_reviving or any(reset.lifts_simple for reset in resets)
        self.states.changed(state)
        if was_waiting and not quoting.awaiting_reset:
            state.table.resume(quoting)


def dropped(state: ProtectionState, cause: str) -> Refused:
    text = f"The reset of {state.underlying} was dropped unsent, because of {cause}."
    return Refused(f"{text} Ask again if you mean it.", RefusalReason.PROTECTION)


class Reset(PortRequest):
    """Waits for the cancels and the liquidity before it. Quotes behind it wait for its answer."""

    answers = (mei.QuoteProtectionResetResponse, mei.LiquidityProtectionResetResponse)

    def __init__(
        self, resets: Resets, state: ProtectionState, scope: Scope, if_permitted: bool, delay: int
    ) -> None:
        self._resets = resets
        self._context = context = resets.context
        self.state = state
        self.scope = scope
        self.future: Future[None] = Future("")
        self.lifts_simple = scope.has_quotes
        self.lifts_complex = scope.has_complex
        self.port: Port | None = None  # while it is in flight
        self._if_permitted = if_permitted
        self._what = f"the reset of {state.underlying}"
        self._cancels = resets.cancels.covering(state)
        for cancel in self._cancels:
            cancel.merges = False
        patience = delay + context.config.session.request_timeout_ms * MS
        self._deadline = context.timers.now() + patience
        context.timers.timeout(self._deadline, self._expire)

    def overlaps(self, scope: Scope) -> bool:
        mine = self.scope
        return (mine.has_quotes and scope.has_quotes) or (mine.has_complex and scope.has_complex)

    def wait(self) -> None:
        self.state.cloud.retry(self._submit)

    def wait_for(self, permission: Future[None]) -> None:
        def go_on() -> None:
            if (error := permission.error) is None:
                self.wait()
            else:
                self.end(None if self._if_permitted else error)

        permission.then(go_on)

    def _submit(self) -> bool:
        resets, state = self._resets, self.state
        if self.future.done:
            return True
        if cancels := resets.cancels.covering(state):
            cancels[0].closed.then(self.wait)  # there may be thousands, so they are not polled
            return True
        if resets.is_in_flight(state) or resets.has_liquidity_in_flight(state):
            return False
        port = state.cloud.least_loaded_port()
        if any(not cancel.confirmed and self.overlaps(cancel.scope) for cancel in self._cancels):
            text = f"The cancel before {self._what} was not confirmed, so the reset was not sent."
            self.end(Refused(text, RefusalReason.IN_DOUBT))
        elif port is None:
            self.end(state.cloud.outage().error())
        else:
            state.cloud.submit(self, port)
        return True

    def _expire(self) -> None:
        if self.port is None:
            text = f"Requests before {self._what} went unanswered, so it was not sent. Try again."
            self.end(NotSent(text))

    def build(self, port: Port, message_id: int) -> mei.Message | None:
        state = self.state
        if self.future.done:
            return None
        if self._resets.is_in_flight(state):
            self.wait()
            return None
        self.port = port
        self._resets.states.finish_sweeps(state.number)  # so that its answer frees their room
        self._resets.cancels.resets_in_flight[self] = state, port
        self._context.outbox.note(f"Reset {state.underlying} for {state.mpid}")
        if not self.scope.has_complex:
            return mei.QuoteProtectionReset(message_id, *state.pair)
        simple = Flag.YES if self.scope.has_quotes else Flag.NO
        return mei.LiquidityProtectionReset(message_id, *state.pair, simple, Flag.YES)

    def _complete(self) -> None:
        self.port = None
        del self._resets.cancels.resets_in_flight[self]

    def on_answer(self, port: Port, answer: Any) -> None:
        self._complete()
        scope, timers = self.scope, self._context.timers
        if isinstance(answer, mei.QuoteProtectionResetResponse):
            simple = complex = answer.status
        else:
            simple, complex = answer.simple_status, answer.complex_status
        if complex is ResetStatus.NOT_SUPPORTED:
            complex = ResetStatus.OK  # complex trading is off, so there is nothing to lift
        statuses = [simple] * scope.has_quotes + [complex] * scope.has_complex
        if scope.has_quotes and simple.ok:
            self._lift_simple(port)
        if scope.has_complex and complex.ok:
            self._lift_complex(port)
        failure = next((status for status in statuses if not status.ok), None)
        wanted = (self.lifts_simple, self.lifts_complex) == (scope.has_quotes, scope.has_complex)
        if failure is None:
            if self.lifts_simple or self.lifts_complex:
                self._context.outbox.emit(ProtectionReset(self.state.underlying, self.state.mpid))
            self.end(None)
        elif failure in _BUSY and wanted and timers.now() + RETRY < self._deadline:
            # Only the half that is left: the other may be under a new protection by then.
            if scope is Scope.ALL and (simple.ok or complex.ok):
                self.scope = Scope.COMPLEX if simple.ok else Scope.SIMPLE
                self.lifts_simple, self.lifts_complex = not simple.ok, simple.ok
                self._resets.refresh(self.state)
            timers.after(RETRY, self.wait)
        else:
            self._rejected(failure)
            if failure is ResetStatus.NOT_PERMITTED and port.on_backup and not self._if_permitted:
                port.check_backup()

    def _lift_simple(self, port: Port) -> None:
        state, notices = self.state, self.state.simple_notices
        notices.reset_event, notices.reset_port = self._context.timers.next_event(), port
        if self.lifts_simple:
            state.quotes = state.equotes = None
            notices.cancelled_by_us = state.quoting.protection_engaged = False
            shared = self._context.config.session.shared_clock
            state.quoting.purged_at = max(min(notices.time, 1 << 62), 0) if shared else 0

    def _lift_complex(self, port: Port) -> None:
        notices = self.state.complex_notices
        notices.reset_event, notices.reset_port = self._context.timers.next_event(), port
        if self.lifts_complex:
            self.state.complex, notices.cancelled_by_us = None, False

    def _rejected(self, status: ResetStatus) -> None:
        state = self.state
        if status in _MANUAL and self.lifts_simple:
            known = state.quotes or Protection(None, self._context.clock.now())
            state.quotes = Protection(known.reason, known.since, needs_trading_operations=True)
        if status is ResetStatus.NOT_PERMITTED and self._if_permitted:
            self.end(None)
        else:
            self.end(Rejected(f"The exchange rejected {self._what}: {status.explanation}.", status))

    def on_lost(self, port: Port) -> None:
        self._complete()
        mpid, underlying = self.state.pair
        port.cloud.add_lost_request(LostRequest(port, mpid, {underlying}, is_reset=True))
        self.end(unanswered(port, self._what, "Reset again if you still mean to."))

    def on_unsent(self, port: Port) -> None:
        self.end(unsent(port, self._what))

    def end(self, error: Exception | None) -> None:
        if not self.future.done:
            self._resets.remove(self, failed=error is not None)
            self._context.outbox.finish(self.future, error)
