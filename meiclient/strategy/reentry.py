"""When the runner may lift a protection. The session itself never does (promise 6)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Literal

import attrs

from meiclient.client.requests import Request
from meiclient.client.session import Session
from meiclient.engine.cloud import Cloud
from meiclient.engine.guard import Guard
from meiclient.model import events
from meiclient.model.errors import MeiError
from meiclient.model.parsing import fields
from meiclient.model.states import Phase, Scope
from meiclient.strategy.clock import LONGEST, Clock
from meiclient.strategy.parameters import typed
from meiclient.wire.codes import TriggerReason, UnderlyingStatus

Cause = Literal["arm", "halt", "reconnect"]

_CAUSES: dict[TriggerReason, Cause] = {TriggerReason.ARM: "arm", TriggerReason.HALT: "halt"}
_CANCELS = (TriggerReason.FIRM_CANCEL, TriggerReason.EXCHANGE_CANCEL)
_RESTART = "restart with --take-over"
_seconds = fields.check(lambda seconds: 0 <= seconds <= LONGEST, f"0 to {LONGEST:,} seconds")


@attrs.frozen(kw_only=True, field_transformer=typed)
class Reentry:
    """By default there is none.

    Attributes:
        after: What it may follow: "arm", "halt" or "reconnect".
        cool_down: Seconds to stay out, from the latest such happening.
        max_count: How many times in a run each MPID may re-enter each underlying.
    """

    after: tuple[Cause, ...] = ()
    cool_down: float = attrs.field(default=5.0, validator=_seconds)
    max_count: int = attrs.field(default=3, validator=fields.whole(0, 10**9))


@attrs.define
class _Outage:
    """Why one MPID is out of one underlying. It lasts until a reset."""

    causes: set[Cause] = attrs.Factory(set)
    barred: bool = False  # somebody meant it, and a later halt or trip does not undo that
    due: float = 0.0
    resetting: bool = False
    lifting: bool = False  # the same, but in step with the events: until `ProtectionReset`
    advice: str = ""


class Doorman:
    """Follows the events, and applies a `Reentry`."""

    def __init__(
        self, session: Session, clock: Clock, underlyings: Sequence[str], policy: Reentry
    ) -> None:
        self.advising = True  # whether to log what a person must do, where it stays out
        self._session = session
        self._engine = engine = session._runtime.engine
        self._clock = clock
        self._policy = policy
        with engine.lock:
            guards = [each.guard(name) for each in engine.quoters.values() for name in underlyings]
        self._guards = {guard.pair: guard for guard in guards}
        self._outages: dict[Guard, _Outage] = {}
        self._dropped: set[Guard] = set()  # a port of theirs has, since their last reset
        self._counts = dict.fromkeys(guards, 0)

    def start(self) -> None:
        """Nobody here saw the cause of a protection that is older than the run."""
        for guard in self._guards.values():
            if hold := self._engine.holds.obstacle(guard.underlying):
                self._warn("hold", hold.message)
            if guard.quotes or guard.orphaned:
                self._stay_out(guard, None)

    def on_event(self, event: events.Event) -> None:
        match event:
            case events.ProtectionTriggered() | events.ComplexProtectionTriggered():
                for guard in self._matching(event.mpid, event.underlying):
                    self._on_notice(guard, event)
            case events.ProtectionReset():
                for guard in self._matching(event.mpid, event.underlying):
                    if not guard.quotes:
                        self._outages.pop(guard, None)
                        self._dropped.discard(guard)
                    elif guard in self._outages:
                        self._outages[guard].lifting = False
            case events.QuoteRejected():
                for guard in self._matching(event.mpid, event.series.underlying):
                    self._on_rejection(guard)
            case events.Disconnected():
                self._on_disconnect(event.cloud)
            case events.Connected():
                for guard, outage in list(self._outages.items()):
                    if "reconnect" in outage.causes and guard.cloud.name == event.cloud:
                        self._stay_out(guard, "reconnect")
            case events.UnderlyingStatusChanged():
                for mpid in self._engine.quoters:
                    for guard in self._matching(mpid, event.underlying):
                        # After an outage this is a halt's only trace: notices are not replayed.
                        if event.status is UnderlyingStatus.HALTED:
                            self._stay_out(guard, "halt")
                        self._review(guard)

    def _matching(self, mpid: str, underlying: str) -> list[Guard]:
        if underlying:
            return [self._guards[mpid, underlying]] if (mpid, underlying) in self._guards else []
        return [guard for guard in self._guards.values() if guard.pair[0] == mpid]

    def _on_notice(
        self, guard: Guard, notice: events.ProtectionTriggered | events.ComplexProtectionTriggered
    ) -> None:
        outage = self._outages.get(guard)
        if outage and outage.lifting and notice.reason in _CANCELS:
            if "reconnect" in outage.causes and notice.reason is TriggerReason.FIRM_CANCEL:
                return  # of our own take-over
            if not outage.barred:
                # Our reset would lift this cancel. Another drops it if unsent, or else undoes it.
                outage.barred = True
                self._session.mpid(guard.pair[0]).mass_cancel(guard.underlying)
        # With nothing engaged, the notice is from before the last reset.
        if guard.quotes if isinstance(notice, events.ProtectionTriggered) else guard.complex:
            self._stay_out(guard, _CAUSES.get(notice.reason))

    def _on_rejection(self, guard: Guard) -> None:
        if guard.quotes and guard not in self._outages:
            reason = guard.quotes.reason
            unseen: Cause | None = "reconnect" if guard in self._dropped else None
            self._stay_out(guard, unseen if reason is None else _CAUSES.get(reason))

    def _on_disconnect(self, cloud: str) -> None:
        if self._engine.closing:
            return
        purged = not _is_reachable(self._engine.clouds[cloud])
        for guard in self._guards.values():
            if guard.wanted and guard.cloud.name == cloud:
                self._dropped.add(guard)
                if purged:
                    self._stay_out(guard, "reconnect")

    def _stay_out(self, guard: Guard, cause: Cause | None) -> None:
        outage = self._outages.setdefault(guard, _Outage())
        if cause is None:
            outage.barred = True
        else:
            outage.causes.add(cause)
        outage.due = self._clock.elapsed + self._policy.cool_down
        self._clock.after(self._policy.cool_down, partial(self._review, guard))
        self._review(guard)

    def _review(self, guard: Guard) -> None:
        outage, (mpid, name) = self._outages.get(guard), guard.pair
        if outage is None or outage.resetting or self._engine.closing:
            return
        view = self._session.mpid(mpid)
        underlying = view.underlyings[name]
        if underlying.hold or not _is_reachable(guard.cloud):
            return
        if advice := self._objection(guard, outage):
            self._advise(guard, outage, advice)
        elif underlying.phase is not Phase.HALTED and self._clock.elapsed + 1e-6 >= outage.due:
            outage.resetting = outage.lifting = True
            self._counts[guard] += 1
            if "reconnect" in outage.causes:  # what rests is in doubt, so cancel it first
                request = view.take_over(name)
            else:
                scope = Scope.ALL if "halt" in outage.causes else Scope.SIMPLE
                request = view.reset_protection(name, scope)
            request.on_done(partial(self._on_answer, guard, outage))

    def _objection(self, guard: Guard, outage: _Outage) -> str | None:
        """What a person must do, if the policy does not reach this far."""
        if guard.arm2 or (guard.quotes and guard.quotes.needs_trading_operations):
            outage.barred = True
            return f"have MIAX Trading Operations lift it, and {_RESTART}"
        # A cancel of what is already protected may get no notice.
        cancelled = guard.simple_notices.cancelled_by_us or guard.complex_notices.cancelled_by_us
        if outage.barred or cancelled:
            return _RESTART
        if not outage.causes.issubset(self._policy.after):
            allowing = ",".join(sorted(outage.causes.union(self._policy.after)))
            return f"{_RESTART}. With --reenter {allowing} the runner does this itself"
        if self._counts[guard] >= self._policy.max_count:
            return f"{_RESTART}: it has used its reentry.max_count of {self._policy.max_count}"
        return None

    def _advise(self, guard: Guard, outage: _Outage, advice: str) -> None:
        if self.advising and advice != outage.advice:
            outage.advice = advice
            if protection := guard.quotes or guard.complex:
                state = f"is under protection ({protection})"
            else:
                state = "was left by a process that died" if guard.orphaned else "was disconnected"
            self._warn(advice, f"{guard.underlying} {state}. To quote again, {advice}.")

    def _warn(self, kind: str, text: str) -> None:
        with self._session._runtime as engine:
            engine.outbox.warn(("reentry", kind), text)

    def _on_answer(self, guard: Guard, outage: _Outage, request: Request[None]) -> None:
        outage.resetting = False
        try:
            request.result()
        except MeiError:  # which the session has reported. What failed once is left to a person.
            outage.barred = True
            self._clock.after(0, partial(self._review, guard))


def _is_reachable(cloud: Cloud) -> bool:
    """A priority port takes no quotes, and does not hold off a purge (MEI 1.4)."""
    return any(port.up and port.kind != "priority" for port in cloud.ports)
