"""Opening a session (promise 1), and closing it: when asked (promise 11), or at midnight (14)."""

from typing import Any

from meiclient.engine.base.context import Context
from meiclient.engine.base.futures import Future
from meiclient.engine.base.signals import Signal
from meiclient.engine.control.mass_cancel import MassCancels
from meiclient.engine.control.resets import Resets
from meiclient.engine.control.rollover import Rollover
from meiclient.engine.liquidity.equotes.book import EQuotes
from meiclient.engine.risk.ownership import Ownership
from meiclient.engine.risk.protection import ProtectionStates
from meiclient.engine.transport.drop import Drop
from meiclient.engine.transport.port import Port
from meiclient.engine.transport.sesm_session import SesmSession, State
from meiclient.model.cancel_report import CancelResult
from meiclient.model.errors import LoginRejected, MeiError, NotSent, OutcomeUnknown
from meiclient.model.reports import build_report, unconfirmed
from meiclient.model.states import DisconnectReason, Scope
from meiclient.model.values.times import MS, SECOND

_LOGOUT = SECOND  # for the exchange to send its last fills and hang up


class Lifecycle:
    def __init__(
        self,
        context: Context,
        ports: list[Port],
        drops: list[Drop],
        states: ProtectionStates,
        ownership: Ownership,
        equotes: EQuotes,
        cancels: MassCancels,
        resets: Resets,
        rollover: Rollover,
    ) -> None:
        self._context = context
        self._ports = ports
        self._logins: list[SesmSession] = [*ports, *drops]
        self._states = states
        self._ownership = ownership
        self._equotes = equotes
        self._cancels = cancels
        self._resets = resets
        self._rollover = rollover
        self._error: MeiError | None = None
        self.opened: Future[None] = Future("")
        self.closed: Future[None] = Future("")
        self.longest_close = cancels.timeout + 2 * _LOGOUT
        self.has_opened: Signal[[]] = Signal()
        self.aborted: Signal[[]] = Signal()

    # Opening.

    def open(self, stored: Future[None], timeout: float, *, require_all: bool) -> Future[None]:
        """`stored` settles when the store and the drops have answered. It can open without."""
        context = self._context
        for port in self._ports:
            port.dial()

        def check() -> bool:
            is_ready = stored.done and not any(port.cloud.ids.is_reserving for port in self._ports)
            return is_ready and self._check_open(require_all, None)

        context.work.watchers.append(check)
        stored.then(context.work.invalidate_permissions)
        context.timers.after(int(timeout * SECOND), lambda: self._check_open(require_all, timeout))
        self._watch_day()
        context.work.invalidate_permissions()
        return self.opened

    def _check_open(self, require_all: bool, timeout: float | None) -> bool:
        ports, outbox = self._ports, self._context.outbox
        if self.opened.done:
            return True
        missing = [port for port in ports if not port.up]
        ended = [port for port in missing if port.state is State.ENDED]
        # A port that has failed once is not waited for, unless it is back and replaying.
        trying = [port for port in missing if port.problem is None or port.logged_in]
        any_replay = any(port.replay for port in ports)
        enough = any(port.up and (port.replay or not any_replay) for port in ports)
        if not missing or (not require_all and enough and (timeout is not None or not trying)):
            self._context.run.opened = True
            self.has_opened.emit()
            outbox.succeed(self.opened, None)
        elif timeout is not None or (ended and (require_all or len(ended) == len(ports))):
            outbox.fail(self.opened, _failure(ended or missing, timeout))
        return self.opened.done

    # Closing of its own accord.

    def _watch_day(self) -> None:
        """The wall clock can jump, so no timer for the whole day would do."""
        if not self._context.run.closing:
            wait = min(max(self._context.clock.time_left(), MS), SECOND)
            self._context.timers.after(wait, self._watch_day)

    def check_day(self) -> None:
        """Close at midnight, so that nothing learnt on one day is used on the next."""
        context = self._context
        if context.run.closing or context.clock.time_left() > 0:
            return
        for port in self._logins:
            port.retry = False
            if not port.logged_in:
                port.log_out()
        for cloud in dict.fromkeys(port.cloud for port in self._ports):
            # Nothing rests overnight, except perhaps at a simulator with a date of its own.
            if not (context.config.trading_date or any(port.logged_in for port in cloud.ports)):
                self._rollover.empty_book(cloud, "the end of the day")
        error = context.clock.day_ended()
        context.outbox.warn("day", str(error))
        self.fail(error)

    def fail(self, failure: Exception) -> None:
        """Close, and give this error to whoever waits for the opening or the closing."""
        context = self._context
        context.run.failure = context.run.failure or failure
        context.outbox.fail(self.opened, failure)
        self.close()
        context.outbox.note(f"The session is closing: {failure!r}")

    # Closing.

    def close(self) -> Future[None]:
        """Cancel what this session put up, and log out. Fails with `CancelUnconfirmed`."""
        context = self._context
        if context.run.closing:
            return self.closed
        context.run.closing = True
        context.timers.after(self.longest_close, self.give_up)  # come what may
        parts: list[Future[Any]] = []
        if quoted := [state.pair for state in self._states if state.quoting.quoted]:
            parts.append(self._cancels.start("cancel on exit", quoted, Scope.QUOTES))
            parts[0].what = ""  # the close reports its failure
        context.work.invalidate_permissions()
        parts += [self._equotes.cancel(order) for order in list(self._equotes.open)]
        # Cancels that the user made and never awaited must be answered too.
        cancels = self._cancels.all_open()
        for state in self._states:
            self._resets.drop_unsent(state, Scope.ALL, "the session closing")
            if not state.quoting.quoted:  # or its cancel has done this
                state.table.drop_unsent(state.quoting)
        answered = context.outbox.gather("", [*parts, *(cancel.future for cancel in cancels)])
        context.timers.after(self._cancels.timeout, lambda: context.outbox.succeed(answered, None))
        answered.then(lambda: self._log_out([cancel.result() for cancel in cancels]))
        return self.closed

    def _log_out(self, results: list[CancelResult]) -> None:
        context = self._context
        busy = {order.pair for order in self._equotes.open}
        results += [
            CancelResult(each.cloud.name, *each.pair, False, None, "an eQuote may still be open")
            for each in sorted(busy, key=lambda state: state.pair)
        ]
        ownership = self._ownership
        clear = [each for each in ownership.claims if not (each.quoting.quoted or each in busy)]
        ownership.release(*(each for each in clear if each.pair not in ownership.orphans))
        report = build_report(results)
        if not report.confirmed:
            self._error = unconfirmed(report)
            context.outbox.warn("exit", str(self._error))
        for port in self._logins:
            port.log_out()
        context.work.watchers.append(self._check_closed)
        context.timers.after(_LOGOUT, lambda: self.abort("the session was closed"))
        context.work.invalidate_permissions()

    def give_up(self) -> None:
        if not self._context.run.closed:
            text = "Closing failed, so quotes may still rest. Cancel by hand."
            self._error = OutcomeUnknown(text)
            self.abort("closing failed")

    @property
    def quotes_may_rest(self) -> bool:
        """Whether closing has yet to confirm its cancels, or could not."""
        return not self.closed.done or self._error is not None

    def _check_closed(self) -> bool:
        if all(port.state is State.ENDED for port in self._logins):
            self.abort("the session was closed")
        return self.closed.done

    def abort(self, why: str) -> None:
        """Drop every connection now, and leave no request waiting."""
        run, outbox = self._context.run, self._context.outbox
        if run.closed:
            return
        run.closing = run.closed = self._context.work.ports_changed = True
        try:
            self._drop_everything(why)
        finally:
            outbox.fail(self.opened, NotSent(f"The session did not open: {why}."))
            if run.failure and self._error:
                run.failure.add_note(f"And then: {self._error}")
            outbox.finish(self.closed, run.failure or self._error)

    def _drop_everything(self, why: str) -> None:
        for port in self._logins:
            port.leaving, port.retry = True, False
            port.drop(DisconnectReason.LOGGED_OUT, why)
        for state in self._states:
            self._resets.drop_unsent(state, Scope.ALL, why)
        self._cancels.give_up()
        self._equotes.give_up()
        self.aborted.emit()
        self._context.work.invalidate_permissions()


def _failure(ports: list[Port], timeout: float | None) -> MeiError:
    def describe(port: Port) -> str:
        problem = "it is still replaying" if port.logged_in else port.problem or "no answer"
        return f"port {port.name} at {port.address}: {problem}"

    problems = "; ".join(map(describe, ports[:5]))
    for port in ports:
        if port.login_status is not None and not port.login_status.ok:
            return LoginRejected(f"Could not log in on {problems}.", port.login_status)
    when = "" if timeout is None else f" within {timeout:g} s"
    return NotSent(f"The session did not open{when}: {problems}.")
