"""Opening a session (promise 1) and closing it (promise 11)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from meiclient.engine.link import State
from meiclient.engine.outbox import Ticket
from meiclient.model.errors import LoginRejected, MeiError, NotSent, OutcomeUnknown
from meiclient.model.reports import CancelResult, build_report, unconfirmed
from meiclient.model.states import DisconnectReason, Scope
from meiclient.model.values.times import MS, SECOND

if TYPE_CHECKING:
    from meiclient.engine.engine import Engine
    from meiclient.engine.port import Port

_LOGOUT = SECOND  # for the exchange to send its last fills and hang up


class Lifecycle:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.opened: Ticket[None] = Ticket("")
        self.closed: Ticket[None] = Ticket("")
        self.longest_close = engine.cancel_timeout + 2 * _LOGOUT
        self.failure: Exception | None = None  # why it is closing of its own accord
        self._error: MeiError | None = None

    def open(self, timeout: float, *, require_all: bool) -> Ticket[None]:
        engine = self.engine
        for cloud in engine.clouds.values():
            if cloud.ports:
                cloud.ids.reserve()
        for port in engine.ports:
            port.dial()
        engine.watchers.append(lambda: self._check_open(require_all, None))
        engine.timers.after(int(timeout * SECOND), lambda: self._check_open(require_all, timeout))
        self._watch_day()
        engine.reconsider()
        return self.opened

    def _watch_day(self) -> None:
        """The wall clock can jump, so no timer for the whole day would do."""
        if not self.engine.closing:
            wait = min(max(self.engine.clock.time_left(), MS), SECOND)
            self.engine.timers.after(wait, self._watch_day)

    def check_day(self) -> None:
        """Close at midnight, so that nothing learnt on one day is used on the next (promise 14)."""
        engine = self.engine
        if engine.closing or engine.clock.time_left() > 0:
            return
        for port in engine.ports:
            port.retry = False
            if not port.logged_in:
                port.log_out()
        for cloud in engine.clouds.values():
            # Nothing rests overnight, except perhaps at a simulator with a date of its own.
            if not (engine.config.trading_date or any(port.logged_in for port in cloud.ports)):
                engine.protections.empty_book(cloud, "the end of the day")
        error = engine.clock.day_ended()
        engine.outbox.warn("day", str(error))
        self.fail(error)

    def fail(self, failure: Exception) -> None:
        """Close, and give this error to whoever waits for the opening or the closing."""
        self.failure = self.failure or failure
        self.engine.outbox.fail(self.opened, failure)
        self.close()
        self.engine.outbox.note(f"The session is closing: {failure!r}")

    def _check_open(self, require_all: bool, timeout: float | None) -> bool:
        ports, outbox = self.engine.ports, self.engine.outbox
        missing = [port for port in ports if not port.up]
        ended = [port for port in missing if port.state is State.ENDED]
        # A port that has failed once is not waited for, unless it is back and replaying.
        trying = [port for port in missing if port.problem is None or port.logged_in]
        enough = any(port.up and (port.replay or not _any_replay(ports)) for port in ports)
        if not missing or (not require_all and enough and (timeout is not None or not trying)):
            outbox.succeed(self.opened, None)
        elif timeout is not None or (ended and (require_all or len(ended) == len(ports))):
            outbox.fail(self.opened, _failure(ended or missing, timeout))
        return self.opened.done

    def close(self) -> Ticket[None]:
        """Cancel what this session put up, and log out. Fails with `CancelUnconfirmed`."""
        engine = self.engine
        if engine.closing:
            return self.closed
        engine.closing = True
        engine.timers.after(self.longest_close, self.give_up)  # come what may
        guards = [guard for quoter in engine.quoters.values() for guard in quoter.guards.values()]
        quoted = [(g.quoter, g.underlying) for g in guards if g.state.quoted]
        parts: list[Ticket[Any]] = []
        if quoted:
            parts.append(engine.cancels.start("cancel on exit", quoted, Scope.QUOTES))
            parts[0].what = ""  # the close reports its failure
        engine.reconsider()
        parts += [engine.equotes.cancel(order) for order in list(engine.equotes.open)]
        # Cancels that the user made and never awaited are owed their answers too.
        owed = [cancel for cancels in engine.cancels.open.values() for cancel in cancels]
        for guard in guards:
            engine.resets.discard(guard, Scope.ALL, "the session closing")
            guard.discard_quotes()
        everything = engine.outbox.gather("", [*parts, *(cancel.ticket for cancel in owed)])
        done = False

        def leave() -> None:
            nonlocal done
            if not done:
                done = True
                self._log_out([cancel.result() for cancel in owed])

        engine.timers.after(engine.cancel_timeout, leave)
        everything.then(leave)
        return self.closed

    def _log_out(self, results: list[CancelResult]) -> None:
        engine = self.engine
        busy = {order.guard for order in engine.equotes.open}
        results += [
            CancelResult(g.cloud.name, *g.pair, False, None, "an eQuote may still be open")
            for g in sorted(busy, key=lambda guard: guard.pair)
        ]
        for quoter in engine.quoters.values():
            for guard in quoter.guards.values():
                if not (guard.state.quoted or guard in busy or guard.orphaned):
                    guard.release()
        report = build_report(results)
        if not report.confirmed:
            self._error = unconfirmed(report)
            engine.outbox.warn("exit", str(self._error))
        for port in engine.ports:
            port.log_out()
        engine.watchers.append(self._check_closed)
        engine.timers.after(_LOGOUT, lambda: self.abort("the session was closed"))
        engine.reconsider()

    def give_up(self) -> None:
        if not self.engine.closed:
            text = "Closing failed, so quotes may still rest. Cancel by hand."
            self._error = OutcomeUnknown(text)
            self.abort("closing failed")

    @property
    def quotes_may_rest(self) -> bool:
        """Whether closing has yet to confirm its cancels, or could not."""
        return not self.closed.done or self._error is not None

    def _check_closed(self) -> bool:
        if all(port.state is State.ENDED for port in self.engine.ports):
            self.abort("the session was closed")
        return self.closed.done

    def abort(self, why: str) -> None:
        """Drop every connection now, and leave no request waiting."""
        engine, outbox = self.engine, self.engine.outbox
        if engine.closed:
            return
        engine.closing = engine.closed = engine.ports_changed = True
        try:
            self._drop_everything(why)
        finally:
            outbox.fail(self.opened, NotSent(f"The session did not open: {why}."))
            if self.failure and self._error:
                self.failure.add_note(f"And then: {self._error}")
            error = self.failure or self._error
            _ = outbox.fail(self.closed, error) if error else outbox.succeed(self.closed, None)

    def _drop_everything(self, why: str) -> None:
        engine = self.engine
        for port in engine.ports:
            port.leaving, port.retry = True, False
            port.drop(DisconnectReason.LOGGED_OUT, why)
        for quoter in engine.quoters.values():
            for guard in quoter.guards.values():
                engine.resets.discard(guard, Scope.ALL, why)
        engine.cancels.give_up()
        engine.equotes.give_up()
        engine.flushes.check()
        engine.reconsider()


def _any_replay(ports: list[Port]) -> bool:
    return any(port.replay for port in ports)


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
