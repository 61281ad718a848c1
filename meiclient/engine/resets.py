"""Protection resets, which are sent only when asked for, and only when they cannot race."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from meiclient.engine.calls import Call, unanswered, unsent
from meiclient.engine.cancels import RETRY
from meiclient.engine.cloud import Straggler
from meiclient.engine.outbox import Ticket
from meiclient.model.errors import MeiError, NotSent, Refused, Rejected
from meiclient.model.events import ProtectionReset
from meiclient.model.refusals import RefusalReason
from meiclient.model.states import Protection, Scope
from meiclient.model.values.times import MS, from_epoch
from meiclient.wire import mei
from meiclient.wire.codes import Flag, ResetStatus

if TYPE_CHECKING:
    from meiclient.engine.engine import Engine
    from meiclient.engine.guard import Guard
    from meiclient.engine.port import Port
    from meiclient.engine.quoter import Quoter

_BUSY = (ResetStatus.IN_PROGRESS, ResetStatus.HALT_IN_PROGRESS)
_MANUAL = (ResetStatus.ARM2_UNDERLYING, ResetStatus.ARM2_FIRM, ResetStatus.KILL_SWITCH)


class Resets:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.in_flight: list[Reset] = []

    def start(self, guard: Guard, scope: Scope, *, if_permitted: bool = False) -> Ticket[None]:
        reset = Reset(guard, scope, if_permitted)
        obstacle = self.engine.holds.obstacle(guard.underlying)
        guard.wanted |= obstacle is not None  # so that it is reset when the hold is lifted
        if obstacle is None and (self.engine.closing or guard.cloud.quiet_port() is None):
            obstacle = guard.cloud.outage()
        if obstacle is not None:
            return self.engine.outbox.fail(reset.ticket, obstacle.error())
        for cancel in guard.cancels():
            cancel.merges = False
        guard.resets.append(reset)
        guard.refresh()
        reset.wait()
        return reset.ticket

    def take_over(self, what: str, quoter: Quoter, underlyings: list[str]) -> Ticket[None]:
        cancel = self.engine.cancels.start(what, [(quoter, u) for u in underlyings], Scope.ALL)
        cancel.what = ""
        resets = [self.start(quoter.guard(underlying), Scope.ALL) for underlying in underlyings]
        return self.engine.outbox.gather(what, [cancel, *resets])

    def discard(self, guard: Guard, scope: Scope, cause: str) -> None:
        """Drop the resets in a scope that have not been written."""
        for reset in list(guard.resets):
            if reset.port is None and reset.overlaps(scope):
                text = f"The reset of {guard.underlying} was dropped unsent, because of {cause}."
                reset.end(Refused(f"{text} Ask again if you mean it.", RefusalReason.PROTECTION))

    def supersede(self, guard: Guard, scope: Scope) -> None:
        """A cancel has come after these resets, so that their answers lift nothing."""
        self.discard(guard, scope, "a later mass cancel")
        for reset in guard.resets:
            reset.lifts_simple &= not scope.has_quotes
            reset.lifts_complex &= not scope.has_complex


class Reset(Call):
    """Waits for the cancels and the liquidity before it. Quotes behind it wait for its answer."""

    answers = (mei.QuoteProtectionResetResponse, mei.LiquidityProtectionResetResponse)

    def __init__(self, guard: Guard, scope: Scope, if_permitted: bool) -> None:
        self.engine = guard.engine
        self.guard = guard
        self.scope = scope
        self.ticket: Ticket[None] = Ticket("")
        self.lifts_simple = scope.has_quotes
        self.lifts_complex = scope.has_complex
        self.port: Port | None = None  # while it is in flight
        self._if_permitted = if_permitted
        self._what = f"the reset of {guard.underlying}"
        self._cancels = guard.cancels()
        patience = self.engine.config.session.request_timeout_ms * MS
        self._deadline = self.engine.timers.now() + patience
        self.engine.timers.at(self._deadline, self._expire)

    def overlaps(self, scope: Scope) -> bool:
        mine = self.scope
        return (mine.has_quotes and scope.has_quotes) or (mine.has_complex and scope.has_complex)

    def wait(self) -> None:
        self.guard.cloud.waiting.append(self._submit)
        self.guard.cloud.stirred = True

    def _submit(self) -> bool:
        guard, cloud = self.guard, self.guard.cloud
        if self.ticket.done:
            return True
        if guard.cancels() or any(reset.port for reset in guard.resets) or self.liquidity_out():
            return False
        port = cloud.quiet_port()
        if any(not cancel.confirmed and self.overlaps(cancel.scope) for cancel in self._cancels):
            text = f"The cancel before {self._what} was not confirmed, so the reset was not sent."
            self.end(Refused(text, RefusalReason.IN_DOUBT))
        elif port is None:
            self.end(cloud.outage().error())
        else:
            cloud.submit(self, port)
        return True

    def liquidity_out(self) -> bool:
        """If it overtook any, the reset would let in what a cancel or protection had shut out."""
        guard = self.guard
        quotes = guard.quoter.has_quotes_out(guard.cloud, guard.underlying)
        return quotes or self.engine.equotes.any_doomed(guard)

    def _expire(self) -> None:
        if self.port is None:
            text = f"Requests before {self._what} went unanswered, so it was not sent. Try again."
            self.end(NotSent(text))

    def request(self, port: Port, message_id: int) -> mei.Message | None:
        if self.ticket.done:
            return None
        guard = self.guard
        if any(reset.port for reset in guard.resets):
            self.wait()
            return None
        self.port = port
        self.engine.resets.in_flight.append(self)
        self.engine.outbox.note(f"Reset {guard.underlying} for {guard.quoter.mpid}")
        if not self.scope.has_complex:
            return mei.QuoteProtectionReset(message_id, *guard.pair)
        simple = Flag.YES if self.scope.has_quotes else Flag.NO
        return mei.LiquidityProtectionReset(message_id, *guard.pair, simple, Flag.YES)

    def _land(self) -> None:
        self.port = None
        self.engine.resets.in_flight.remove(self)

    def answered(self, port: Port, answer: Any) -> None:
        self._land()
        if isinstance(answer, mei.QuoteProtectionResetResponse):
            simple = complex = answer.status
        else:
            simple, complex = answer.simple_status, answer.complex_status
        if complex is ResetStatus.NOT_SUPPORTED:
            complex = ResetStatus.OK  # complex trading is off, so there is nothing to lift
        statuses = [simple] * self.scope.has_quotes + [complex] * self.scope.has_complex
        if self.scope.has_quotes and simple.ok:
            self._lift_simple(port)
        if self.scope.has_complex and complex.ok:
            self._lift_complex(port)
        failure = next((status for status in statuses if not status.ok), None)
        wanted = (self.lifts_simple, self.lifts_complex) == (
            self.scope.has_quotes,
            self.scope.has_complex,
        )
        if failure is None:
            if self.lifts_simple or self.lifts_complex:
                self.engine.outbox.emit(ProtectionReset(self.guard.underlying, self.guard.pair[0]))
            self.end(None)
        elif failure in _BUSY and wanted and self.engine.timers.now() + RETRY < self._deadline:
            # Only the half that is left: the other may be under a new protection by then.
            if self.scope is Scope.ALL and (simple.ok or complex.ok):
                self.scope = Scope.COMPLEX if simple.ok else Scope.SIMPLE
                self.lifts_simple, self.lifts_complex = not simple.ok, simple.ok
                self.guard.refresh()
            self.engine.timers.after(RETRY, self.wait)
        else:
            self._rejected(failure)
            if failure is ResetStatus.NOT_PERMITTED and port.on_backup and not self._if_permitted:
                port.check_backup()

    def _lift_simple(self, port: Port) -> None:
        guard, notices = self.guard, self.guard.simple_notices
        notices.reset_turn, notices.reset_port = self.engine.timers.turn(), port
        if self.lifts_simple:
            guard.quotes = guard.equotes = None
            notices.cancelled_by_us = False
            guard.state.suspect = False
            shared = self.engine.config.session.shared_clock
            guard.state.purged_at = max(min(notices.time, 1 << 62), 0) if shared else 0

    def _lift_complex(self, port: Port) -> None:
        notices = self.guard.complex_notices
        notices.reset_turn, notices.reset_port = self.engine.timers.turn(), port
        if self.lifts_complex:
            self.guard.complex, notices.cancelled_by_us = None, False

    def _rejected(self, status: ResetStatus) -> None:
        guard = self.guard
        if status in _MANUAL and self.lifts_simple:
            known = guard.quotes or Protection(None, from_epoch(self.engine.timers.wall()))
            guard.quotes = Protection(known.reason, known.since, needs_trading_operations=True)
        if status is ResetStatus.NOT_PERMITTED and self._if_permitted:
            self.end(None)
        else:
            self.end(Rejected(f"The exchange rejected {self._what}: {status.explanation}.", status))

    def cut_off(self, port: Port) -> None:
        self._land()
        mpid, underlying = self.guard.pair
        port.cloud.add_straggler(Straggler(port, mpid, {underlying}, is_reset=True))
        self.end(unanswered(port, self._what, "Reset again if you still mean to."))

    def stranded(self, port: Port) -> None:
        self.end(unsent(port, self._what))

    def end(self, error: MeiError | None) -> None:
        if self.ticket.done:
            return
        guard, outbox = self.guard, self.engine.outbox
        guard.resets.remove(self)
        if error and self.lifts_simple and not guard.quotes_await_reset:
            guard.quoter.table.discard(guard.state, True)
        guard.refresh()
        _ = outbox.fail(self.ticket, error) if error else outbox.succeed(self.ticket, None)
