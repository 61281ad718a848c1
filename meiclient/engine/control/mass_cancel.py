"""Mass cancels: written first, and repeated until the answer can be believed (promise 5)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from meiclient.engine.base.context import Context
from meiclient.engine.base.futures import Future
from meiclient.engine.base.signals import Signal
from meiclient.engine.base.timers import NEVER
from meiclient.engine.liquidity.equotes.book import EQuotes
from meiclient.engine.liquidity.quotes import Quotes
from meiclient.engine.reference.series import SeriesListing
from meiclient.engine.risk.completeness import Completeness
from meiclient.engine.risk.ownership import Ownership
from meiclient.engine.risk.protection import ProtectionState, ProtectionStates
from meiclient.engine.transport.cloud import Cloud
from meiclient.engine.transport.port import Port, PortRequest
from meiclient.model.cancel_report import CancelReport, CancelResult
from meiclient.model.reports import build_report, unconfirmed
from meiclient.model.states import Protection, Scope
from meiclient.model.values.times import MS
from meiclient.wire import mei
from meiclient.wire.codes import CancelStatus, Flag, SimpleCancel, SystemStatus, TriggerReason

if TYPE_CHECKING:
    from meiclient.engine.risk.leases import Leases

RETRY = 20 * MS  # after "still in progress"
_OTHER_PORT_AFTER = 250 * MS  # with no answer by then, another port is tried as well
_WRITTEN_TOGETHER = 100  # so that the first of thousands does not wait for the last to be made
_DONE = (CancelStatus.OK, CancelStatus.ALREADY_CANCELLED, CancelStatus.CLOSED)
_BUSY = (CancelStatus.IN_PROGRESS, CancelStatus.HALT_IN_PROGRESS)
_SIMPLE = {Scope.QUOTES: SimpleCancel.QUOTES_ONLY, Scope.COMPLEX: SimpleCancel.NONE}
_DETAILS = {
    CancelStatus.OK: "cancelled",
    CancelStatus.ALREADY_CANCELLED: "already cancelled",
    CancelStatus.CLOSED: "the exchange is closed, so nothing rests",
}


class MassCancels:
    def __init__(
        self,
        context: Context,
        listing: SeriesListing,
        states: ProtectionStates,
        completeness: Completeness,
        ownership: Ownership,
        quotes: Quotes,
        equotes: EQuotes,
    ) -> None:
        self.context = context
        self.timeout = context.config.session.cancel_timeout_ms * MS
        self._listing = listing
        self._states = states
        self._completeness = completeness
        self._ownership = ownership
        self._quotes = quotes
        self._equotes = equotes
        self.open: dict[tuple[Cloud, str, str | None], list[Cancel]] = {}
        self.resets_in_flight: dict[object, tuple[ProtectionState, Port]] = {}  # they keep this
        self.awaiting_lease: dict[Cancel, bool] = {}
        self.scope_blocked: Signal[ProtectionState, Scope] = Signal()

    def start(
        self,
        what: str,
        targets: Iterable[tuple[str, str | None]],
        scope: Scope,
        *,
        needs_lease: bool = True,
        delay: int = 0,
    ) -> Future[CancelReport]:
        """Cancel for each MPID and underlying, where `None` is every underlying.

        One that `needs_lease` spares what another process has taken from this one. `delay` is
        for a take-over: how long it may have to wait for its lease.
        """
        context, cancels, fresh = self.context, [], []
        leases = self._ownership.leases if needs_lease else None
        for mpid, underlying in self._narrowed(targets, leases) if leases else targets:
            for cloud in self._listing.clouds_for(underlying):
                others = self.open.setdefault((cloud, mpid, underlying), [])
                alike = (c for c in others if c.scope is scope and c.takes_over == bool(delay))
                cancel = next((c for c in alike if c.merges), None)
                if cancel is None:
                    cancel = Cancel(self, cloud, mpid, underlying, scope, leases, delay)
                    others.append(cancel)
                    if owner := leases and not delay and leases.taken_by(mpid, underlying):
                        cancel.finish(f"not sent, since {owner} has taken it over")
                    else:
                        fresh.append(cancel)
                        cancel.queue()
                elif not needs_lease:
                    cancel.leases = None
                    if self.awaiting_lease.pop(cancel, False):
                        cancel.queue()
                cancels.append(cancel)
                if not len(cancels) % _WRITTEN_TOGETHER:
                    context.work.send_cancels_now()
        context.work.send_cancels_now()  # ahead of the bookkeeping
        for cancel in fresh:
            for state in self._states.on(cancel.cloud, cancel.mpid, cancel.underlying):
                self._block_scope(cancel, state)
        context.outbox.note(what)

        future: Future[CancelReport] = Future(what)
        report = partial(self._report, future, cancels)
        context.outbox.gather("", [cancel.future for cancel in cancels]).then(report)
        context.timers.timeout(context.timers.now() + delay + self.timeout, report)
        if context.run.closed:
            self.give_up()
        return future

    def _narrowed(
        self, targets: Iterable[tuple[str, str | None]], leases: Leases
    ) -> Iterator[tuple[str, str | None]]:
        for mpid, underlying in targets:
            if underlying is None and any(pair[0] == mpid for pair in leases.taken):
                names = self._listing.catalogue.underlyings
                yield from ((mpid, name) for name in names if not leases.taken_by(mpid, name))
            else:
                yield mpid, underlying

    def on_lease_news(self, _fence: int = 0) -> None:
        cancels, self.awaiting_lease = self.awaiting_lease, {}
        for cancel in cancels:
            cancel.queue()

    def _report(self, future: Future[CancelReport], cancels: list[Cancel]) -> None:
        if not future.done:
            report = build_report([cancel.result() for cancel in cancels])
            if report.confirmed:
                self.context.outbox.succeed(future, report)
            else:
                self.context.outbox.fail(future, unconfirmed(report))

    def covering(self, state: ProtectionState) -> list[Cancel]:
        """Those that are not yet over."""
        if not self.open:
            return []
        key = state.cloud, state.mpid
        return self.open.get((*key, state.underlying), []) + self.open.get((*key, None), [])

    def all_open(self) -> list[Cancel]:
        return [cancel for cancels in self.open.values() for cancel in cancels]

    def give_up(self) -> None:
        for cancel in self.all_open():
            cancel.finish(cancel.result().detail)

    def cover(self, state: ProtectionState) -> None:
        """An underlying may have been listed since a cancel of everything was made."""
        for cancel in self.covering(state):
            self._block_scope(cancel, state)

    def _block_scope(self, cancel: Cancel, state: ProtectionState) -> None:
        """From the call on, nothing more goes out in its scope."""
        scope, protection = cancel.scope, cancel.protection
        if scope.has_quotes:
            state.table.drop_unsent(state.quoting)
            state.quotes = state.quotes or protection
            state.simple_notices.expect_ours()
        if scope.has_equotes:
            state.equotes = state.equotes or protection
        if scope.has_complex:
            state.complex = state.complex or protection
            state.complex_notices.expect_ours()
        self._equotes.drop_unsent(state, scope)
        self.scope_blocked.emit(state, scope)
        self._states.changed(state)

    def could_overtake_reset(self, cancel: Cancel, port: Port | None) -> bool:
        """Whether a reset is on its way that a copy of the cancel on this port could overtake."""
        cloud, mpid, underlying = cancel.cloud, cancel.mpid, cancel.underlying
        return cloud.has_lost_request(mpid, underlying, reset=True) or any(
            other is not port
            and (other.cloud, state.mpid) == (cloud, mpid)
            and underlying in (None, state.underlying)
            for state, other in self.resets_in_flight.values()
        )

    def has_liquidity_in_flight(self, cancel: Cancel) -> bool:
        where = cancel.cloud, cancel.mpid, cancel.underlying
        quotes = cancel.scope.has_quotes and self._quotes.has_any_in_flight(*where)
        return quotes or self._equotes.any_in_flight(*where, cancel.scope)

    def apply(self, cancel: Cancel, port: Port, statuses: list[CancelStatus]) -> None:
        """Take down what the exchange's last word on a cancel says is gone."""
        scope = cancel.scope
        simple = scope.has_quotes and statuses[0] in _DONE
        for state in self._states.on(cancel.cloud, cancel.mpid, cancel.underlying):
            quoting = state.quoting
            if simple:
                # Answers still to come are for quotes that are gone too, however they are stamped.
                quoting.purged_at, quoting.quoted = NEVER, False
                state.table.purge(quoting, NEVER, port.in_order_port)
                if state.pair in self._ownership.orphans:
                    self._completeness.orphan_cancelled(state)
            elif scope.has_quotes:
                state.table.withdraw_all(quoting)  # the exchange would not, so try them one by one
            if not statuses[0].ok:
                state.simple_notices.expected = False
            if simple and scope.has_equotes:
                self._equotes.purge(state, Scope.SIMPLE, port)
            if scope.has_complex and statuses[-1] in _DONE:
                self._equotes.purge(state, Scope.COMPLEX, port)
            if scope is Scope.ALL and cancel.status in _DONE:
                self._ownership.release(state)


class Cancel:
    """One MPID's cancel on one cloud. It outlives its connection, and its caller's deadline."""

    def __init__(
        self,
        cancels: MassCancels,
        cloud: Cloud,
        mpid: str,
        underlying: str | None,
        scope: Scope,
        leases: Leases | None,
        delay: int,
    ) -> None:
        self._cancels = cancels
        self._context = cancels.context
        self.cloud = cloud
        self.mpid = mpid
        self.underlying = underlying
        self.scope = scope
        self.leases = leases  # if it must not hit another owner
        self.takes_over = bool(delay)
        self.future: Future[None] = Future("")
        self.closed: Future[None] = Future("")  # and no copy of it is on its way either
        self.merges = True  # until a reset is asked for behind it
        self.ports: list[Port] = []  # on which it is unanswered
        self.status: CancelStatus | None = None
        self.confirmed = False
        self.detail = "sent, and not answered"
        self._queued = False
        self._rechecked = False  # a backup that refused it has been asked to prove itself
        self._deadline = self._context.timers.now() + delay + cancels.timeout

    @cached_property
    def protection(self) -> Protection:
        return Protection(TriggerReason.FIRM_CANCEL, self._context.clock.now())

    def queue(self) -> None:
        if not (self._queued or self.future.done):
            self._queued = self.cloud.dirty = True
            self.cloud.cancels.append(self._write)

    def _write(self) -> bool:
        """False if no port can take it yet."""
        if self._awaits_lease:  # out of the queue, where thousands would be polled
            self._queued, self._cancels.awaiting_lease[self] = False, True
            return True
        port = None if self.future.done else self.cloud.cancel_port(avoid=self.ports)
        if port is None:
            self._queued = not (self.future.done or self.ports)
            return not self._queued
        self._queued = False
        self.ports.append(port)
        ahead_of_reset = self._cancels.could_overtake_reset(self, port)
        port.write(_Attempt(self, ahead_of_reset, self._cancels.has_liquidity_in_flight(self)))
        self._context.timers.after(_OTHER_PORT_AFTER, self._retry_on_other_port)
        return True

    @property
    def _awaits_lease(self) -> bool:
        leases = None if self.future.done else self.leases
        return bool(leases and leases.must_ask_first(self.mpid, self.underlying, self.takes_over))

    def _retry_on_other_port(self) -> None:
        if self.ports:
            self.queue()

    def on_answer(self, attempt: _Attempt, port: Port, statuses: list[CancelStatus]) -> None:
        self.ports.remove(port)
        if self.future.done:
            self._close()
            return
        timers = self._context.timers
        status = self.status = next((each for each in statuses if each not in _DONE), statuses[0])
        # "Already cancelled" may not engage protection, which would leave the door open.
        unprotected = attempt.behind_liquidity and CancelStatus.ALREADY_CANCELLED in statuses
        # A backup in backup mode might say either, of a market that is open.
        closed = status is CancelStatus.CLOSED and self.cloud.status is not SystemStatus.CLOSED
        from_standby = port.on_backup and (closed or status is CancelStatus.NOT_PERMITTED)
        if any(each in _BUSY for each in statuses) and timers.now() < self._deadline:
            self.detail = status.explanation
            timers.after(RETRY, self.queue)
        elif from_standby and not self._rechecked:
            self._rechecked, self.detail = True, status.explanation
            port.check_backup()
            self.cloud.retry(partial(self._repeat_when_checked, port))
        elif from_standby and not port.settings.probe_backup:
            self.finish(status.explanation)
        elif attempt.ahead_of_reset or unprotected:
            self.detail = "answered, but it may have overtaken requests that are still unanswered"
            self.cloud.retry(partial(self._repeat_when_clear, unprotected))
        else:
            self._cancels.apply(self, port, statuses)
            self.confirmed = status in _DONE
            self.finish(_DETAILS.get(status, status.explanation))

    def _repeat_when_checked(self, port: Port) -> bool:
        if port.probing:
            return False
        self.queue()
        return True

    def _repeat_when_clear(self, of_liquidity: bool) -> bool:
        cancels = self._cancels
        if not self.future.done and (
            cancels.could_overtake_reset(self, None)
            or (of_liquidity and cancels.has_liquidity_in_flight(self))
        ):
            return False
        self.queue()
        return True

    def finish(self, detail: str) -> None:
        self.detail, self.merges = detail, False
        self._close()
        self._context.outbox.succeed(self.future, None)

    def on_lost(self, port: Port) -> None:
        self.ports.remove(port)
        self.queue()
        if self.future.done:
            self._close()

    def _close(self) -> None:
        """Resets wait for this, or a copy still on its way would undo what follows them."""
        key = self.cloud, self.mpid, self.underlying
        others = self._cancels.open.get(key, [])
        if not self.ports and self in others:
            others.remove(self)
            if not others:
                del self._cancels.open[key]
            self._context.outbox.succeed(self.closed, None)

    def result(self) -> CancelResult:
        detail = self.detail
        if self._awaits_lease and not self.ports:
            detail = "not sent, since the firm's server has yet to say who owns it"
        elif self._queued and not (self.future.done or self.ports):
            detail = f"no port could take it ({self.cloud.problems() or 'none is ready'})"
        where = self.cloud.name, self.mpid, self.underlying
        return CancelResult(*where, self.confirmed, self.status, detail)


class _Attempt(PortRequest):
    answers = (mei.MassLiquidityCancelResponse, mei.MassQuoteCancelResponse)
    windowed = False

    def __init__(self, cancel: Cancel, ahead_of_reset: bool, behind_liquidity: bool) -> None:
        self.cancel = cancel
        self.ahead_of_reset = ahead_of_reset
        self.behind_liquidity = behind_liquidity

    def build(self, port: Port, message_id: int) -> mei.Message:
        cancel, scope = self.cancel, self.cancel.scope
        head = message_id, cancel.mpid, port.timers.wall(), cancel.underlying or ""
        if scope is Scope.SIMPLE and not port.is_priority:
            return mei.MassQuoteCancel(*head)
        complex = Flag.YES if scope.has_complex else Flag.NO
        return mei.MassLiquidityCancel(*head, _SIMPLE.get(scope, SimpleCancel.ALL), complex)

    def on_answer(self, port: Port, answer: Any) -> None:
        scope = self.cancel.scope
        if isinstance(answer, mei.MassQuoteCancelResponse):
            statuses = [answer.status]
        else:
            statuses = [answer.simple_status] * scope.has_quotes
            # Where complex trading is off, nothing complex rests.
            is_off = answer.complex_status is CancelStatus.NOT_SUPPORTED
            statuses += [CancelStatus.OK if is_off else answer.complex_status] * scope.has_complex
        self.cancel.on_answer(self, port, statuses)

    def on_lost(self, port: Port) -> None:
        self.cancel.on_lost(port)

    on_unsent = on_lost
