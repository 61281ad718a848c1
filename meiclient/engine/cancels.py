"""Mass cancels: written first, and repeated until the answer can be believed (promise 5)."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from meiclient.engine.calls import Call
from meiclient.engine.outbox import Ticket
from meiclient.engine.timers import NEVER
from meiclient.model.reports import CancelReport, CancelResult, build_report, unconfirmed
from meiclient.model.states import Protection, Scope
from meiclient.model.values.times import MS, from_epoch
from meiclient.wire import mei
from meiclient.wire.codes import CancelStatus, Flag, SimpleCancel, SystemStatus, TriggerReason

if TYPE_CHECKING:
    from meiclient.engine.cloud import Cloud
    from meiclient.engine.engine import Engine
    from meiclient.engine.guard import Guard
    from meiclient.engine.port import Port
    from meiclient.engine.quoter import Quoter

RETRY = 20 * MS  # after "still in progress"
_HEDGE = 250 * MS  # with no answer by then, another port is tried as well
_DONE = (CancelStatus.OK, CancelStatus.ALREADY_CANCELLED, CancelStatus.CLOSED)
_BUSY = (CancelStatus.IN_PROGRESS, CancelStatus.HALT_IN_PROGRESS)
_SIMPLE = {Scope.QUOTES: SimpleCancel.QUOTES_ONLY, Scope.COMPLEX: SimpleCancel.NONE}


class Cancels:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.open: dict[tuple[Cloud, str, str | None], list[Cancel]] = {}

    def start(
        self, what: str, targets: Iterable[tuple[Quoter, str | None]], scope: Scope
    ) -> Ticket[CancelReport]:
        """Cancel for each MPID and underlying, where `None` is every underlying."""
        engine, cancels, fresh = self.engine, [], []
        for quoter, underlying in targets:
            for cloud in engine.market.clouds_for(underlying):
                others = self.open.setdefault((cloud, quoter.mpid, underlying), [])
                cancel = next((c for c in others if c.scope is scope and c.merges), None)
                if cancel is None:
                    cancel = Cancel(cloud, quoter, underlying, scope)
                    others.append(cancel)
                    fresh.append(cancel)
                    cancel.queue()
                cancels.append(cancel)
        engine.hurry()  # to the wire, ahead of the bookkeeping
        for cancel in fresh:
            for guard in cancel.guards():
                cancel.shut_out(guard)
        engine.outbox.note(what)

        ticket: Ticket[CancelReport] = Ticket(what)
        report = partial(self._report, ticket, cancels)
        engine.outbox.gather("", [cancel.ticket for cancel in cancels]).then(report)
        engine.timers.after(engine.cancel_timeout, report)
        if engine.closed:
            self.give_up()
        return ticket

    def _report(self, ticket: Ticket[CancelReport], cancels: list[Cancel]) -> None:
        if not ticket.done:
            report = build_report([cancel.result() for cancel in cancels])
            if report.confirmed:
                self.engine.outbox.succeed(ticket, report)
            else:
                self.engine.outbox.fail(ticket, unconfirmed(report))

    def covering(self, cloud: Cloud, mpid: str, underlying: str) -> list[Cancel]:
        return self.open.get((cloud, mpid, underlying), []) + self.open.get((cloud, mpid, None), [])

    def give_up(self) -> None:
        for cancels in list(self.open.values()):
            for cancel in list(cancels):
                cancel.finish(cancel.result().detail)


class Cancel:
    """One MPID's cancel on one cloud. It outlives its connection, and its caller's deadline."""

    def __init__(self, cloud: Cloud, quoter: Quoter, underlying: str | None, scope: Scope) -> None:
        self.engine = cloud.engine
        self.cloud = cloud
        self.quoter = quoter
        self.underlying = underlying
        self.scope = scope
        self.ticket: Ticket[None] = Ticket("")
        self.merges = True  # until a reset is asked for behind it
        self.ports: list[Port] = []  # on which it is unanswered
        self.status: CancelStatus | None = None
        self.confirmed = False
        self.detail = "sent, and not answered"
        self._queued = False
        self._rechecked = False  # a backup that refused it has been asked to prove itself
        self._deadline = self.engine.timers.now() + self.engine.cancel_timeout

    def guards(self) -> list[Guard]:
        return self.quoter.guards_on(self.cloud, self.underlying)

    def shut_out(self, guard: Guard) -> None:
        """From the call on, nothing more goes out in its scope."""
        engine, scope, protection = self.engine, self.scope, self._protection
        if scope.has_quotes:
            guard.discard_quotes()
            guard.quotes = guard.quotes or protection
            guard.simple_notices.expect_ours()
        if scope.has_equotes:
            guard.equotes = guard.equotes or protection
        if scope.has_complex:
            guard.complex = guard.complex or protection
            guard.complex_notices.expect_ours()
        engine.equotes.discard(guard, scope)
        engine.resets.supersede(guard, scope)
        guard.refresh()

    @cached_property
    def _protection(self) -> Protection:
        return Protection(TriggerReason.FIRM_CANCEL, from_epoch(self.engine.timers.wall()))

    def queue(self) -> None:
        if not (self._queued or self.ticket.done):
            self._queued = self.cloud.stirred = True
            self.cloud.cancels.append(self)

    def write(self) -> bool:
        """False if no port can take it yet."""
        port = None if self.ticket.done else self.cloud.cancel_port(avoid=self.ports)
        if port is None:
            self._queued = not (self.ticket.done or self.ports)
            return not self._queued
        self._queued = False
        self.ports.append(port)
        port.write(_Attempt(self, port), self.cloud.ids.take_now())
        self.engine.timers.after(_HEDGE, self._hedge)
        return True

    def _hedge(self) -> None:
        if self.ports:
            self.queue()

    def resets_out(self, port: Port | None) -> bool:
        """Whether a reset that a cancel on this port could overtake is on its way."""
        mpid, underlying = self.quoter.mpid, self.underlying
        return self.cloud.has_straggler(mpid, underlying, reset=True) or any(
            reset.port is not port and underlying in (None, reset.guard.underlying)
            for reset in self.engine.resets.in_flight
            if reset.guard.quoter is self.quoter and reset.guard.cloud is self.cloud
        )

    def liquidity_out(self) -> bool:
        quotes = self.scope.has_quotes and self.quoter.has_quotes_out(self.cloud, self.underlying)
        return quotes or self.engine.equotes.any_out(self)

    def answered(self, attempt: _Attempt, port: Port, statuses: list[CancelStatus]) -> None:
        self.ports.remove(port)
        if self.ticket.done:
            self._close()
            return
        self.status = next((status for status in statuses if status not in _DONE), statuses[0])
        # "Already cancelled" may not engage protection, which would leave the door open.
        unguarded = attempt.behind_liquidity and CancelStatus.ALREADY_CANCELLED in statuses
        # A backup in backup mode might say either, of a market that is open.
        closed = self.status is CancelStatus.CLOSED and self.cloud.status is not SystemStatus.CLOSED
        from_standby = port.on_backup and (closed or self.status is CancelStatus.NOT_PERMITTED)
        if (
            any(status in _BUSY for status in statuses)
            and self.engine.timers.now() < self._deadline
        ):
            self.detail = self.status.explanation
            self.engine.timers.after(RETRY, self.queue)
        elif from_standby and not self._rechecked:
            self._rechecked, self.detail = True, self.status.explanation
            port.check_backup()
            self.cloud.waiting.append(partial(self._repeat_when_checked, port))
        elif from_standby and not port.settings.probe_backup:
            self.finish(self.status.explanation)
        elif attempt.ahead_of_reset or unguarded:
            self.detail = "answered, but it may have overtaken requests that are still unanswered"
            self.cloud.waiting.append(partial(self._repeat_when_clear, unguarded))
        else:
            self._conclude(port, statuses)

    def _repeat_when_checked(self, port: Port) -> bool:
        if not port.probing:
            self.queue()
        return not port.probing

    def _repeat_when_clear(self, of_liquidity: bool) -> bool:
        if not self.ticket.done and (
            self.resets_out(None) or (of_liquidity and self.liquidity_out())
        ):
            return False
        self.queue()
        return True

    def _conclude(self, port: Port, statuses: list[CancelStatus]) -> None:
        scope, table = self.scope, self.quoter.table
        simple = scope.has_quotes and statuses[0] in _DONE
        for guard in self.guards():
            if simple:
                # Answers still to come are for quotes that are gone too, however they are stamped.
                guard.state.purged_at = NEVER
                table.purge_group(guard.state, NEVER, True, port.witness)
                guard.state.quoted = False
                if guard.orphaned:
                    self.engine.positions.orphan_cancelled(self.cloud)
            elif scope.has_quotes:
                table.pull(guard.state)  # the exchange would not, so try them one by one
            if not statuses[0].ok:
                guard.simple_notices.owed = False
            if simple and scope.has_equotes:
                self.engine.equotes.purge(guard, Scope.SIMPLE, port)
            if scope.has_complex and statuses[-1] in _DONE:
                self.engine.equotes.purge(guard, Scope.COMPLEX, port)
            if scope is Scope.ALL and self.status in _DONE:
                guard.release()
        self.confirmed = self.status in _DONE
        assert self.status is not None
        self.finish(_DETAILS.get(self.status, self.status.explanation))

    def finish(self, detail: str) -> None:
        self.detail, self.merges = detail, False
        self._close()
        self.engine.outbox.succeed(self.ticket, None)

    def cut_off(self, port: Port) -> None:
        self.ports.remove(port)
        self.queue()
        if self.ticket.done:
            self._close()

    def _close(self) -> None:
        """Resets wait for this, or a copy still on its way would undo what follows them."""
        key = self.cloud, self.quoter.mpid, self.underlying
        others = self.engine.cancels.open.get(key, [])
        if not self.ports and self in others:
            others.remove(self)
            if not others:
                del self.engine.cancels.open[key]

    def result(self) -> CancelResult:
        detail = self.detail
        if self._queued and not (self.ticket.done or self.ports):
            down = "; ".join(f"{p.name}: {p.problem}" for p in self.cloud.ports if p.problem)
            detail = f"no port could take it ({down or 'none is ready'})"
        return CancelResult(
            self.cloud.name, self.quoter.mpid, self.underlying, self.confirmed, self.status, detail
        )


_DETAILS = {
    CancelStatus.OK: "cancelled",
    CancelStatus.ALREADY_CANCELLED: "already cancelled",
    CancelStatus.CLOSED: "the exchange is closed, so nothing rests",
}


class _Attempt(Call):
    answers = (mei.MassLiquidityCancelResponse, mei.MassQuoteCancelResponse)
    windowed = False

    def __init__(self, cancel: Cancel, port: Port) -> None:
        self.cancel = cancel
        self.ahead_of_reset = cancel.resets_out(port)
        self.behind_liquidity = cancel.liquidity_out()

    def request(self, port: Port, message_id: int) -> mei.Message:
        cancel, scope = self.cancel, self.cancel.scope
        head = message_id, cancel.quoter.mpid, port.timers.wall(), cancel.underlying or ""
        if scope is Scope.SIMPLE and not port.is_priority:
            return mei.MassQuoteCancel(*head)
        complex = Flag.YES if scope.has_complex else Flag.NO
        return mei.MassLiquidityCancel(*head, _SIMPLE.get(scope, SimpleCancel.ALL), complex)

    def answered(self, port: Port, answer: Any) -> None:
        scope = self.cancel.scope
        if isinstance(answer, mei.MassQuoteCancelResponse):
            statuses = [answer.status]
        else:
            statuses = [answer.simple_status] * scope.has_quotes
            # Where complex trading is off, nothing complex rests.
            is_off = answer.complex_status is CancelStatus.NOT_SUPPORTED
            statuses += [CancelStatus.OK if is_off else answer.complex_status] * scope.has_complex
        self.cancel.answered(self, port, statuses)

    def cut_off(self, port: Port) -> None:
        self.cancel.cut_off(port)

    stranded = cut_off
