"""When the runner may lift a protection. The session itself never does (promise 6)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain
from typing import Literal

import attrs

from meiclient.client.requests import Request
from meiclient.client.session import Session
from meiclient.client.views.slices import sliced
from meiclient.engine.front.basics import Pair
from meiclient.engine.front.queries import Protections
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
_RESTART = "run `meiclient reset`, or restart with --take-over"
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
        self._driver = session._runtime.driver
        self._clock = clock
        self._policy = policy
        pairs = [(mpid, name) for mpid in session.config.mpids for name in underlyings]
        self._counts = dict.fromkeys(pairs, 0)  # of re-entries, for every pair that it follows
        self._outages: dict[Pair, _Outage] = {}
        self._dropped: set[Pair] = set()  # a port of theirs has, since their last reset

    def _protections(self, pair: Pair) -> Protections:
        with self._driver.lock:
            return self._driver.queries.protections(*pair)

    def start(self, pairs: Sequence[Pair]) -> None:
        """Nobody here saw the cause of a protection that is older than the run."""
        for pair in pairs:
            if hold := self._driver.holds.explain(pair[1]):
                self._warn("hold", hold)
            state = self._protections(pair)
            if state.quotes or state.orphaned:
                self._stay_out(pair, None)

    def on_event(self, event: events.Event) -> None:
        match event:
            case events.ProtectionTriggered() | events.ComplexProtectionTriggered():
                for pair in self._matching(event.mpid, event.underlying):
                    self._on_notice(pair, event)
            case events.ProtectionReset():
                for pair in self._matching(event.mpid, event.underlying):
                    if not self._protections(pair).quotes:
                        self._outages.pop(pair, None)
                        self._dropped.discard(pair)
                    elif pair in self._outages:
                        self._outages[pair].lifting = False
            case events.QuoteRejected():
                for pair in self._matching(event.mpid, event.series.underlying):
                    self._on_rejection(pair)
            case events.Disconnected() if event.cloud:  # a drop has none, and purges nothing
                self._on_disconnect(event.cloud)
            case events.Connected():
                for pair, outage in list(self._outages.items()):
                    if "reconnect" in outage.causes and self._cloud(pair) == event.cloud:
                        self._stay_out(pair, "reconnect")
            case events.UnderlyingStatusChanged():
                for mpid in self._session.config.mpids:
                    for pair in self._matching(mpid, event.underlying):
                        # After an outage this is a halt's only trace: notices are not replayed.
                        if event.status is UnderlyingStatus.HALTED:
                            self._stay_out(pair, "halt")
                        self._review(pair)

    def _matching(self, mpid: str, underlying: str) -> Iterable[Pair]:
        if underlying:
            return [(mpid, underlying)] if (mpid, underlying) in self._counts else []
        return (pair for pair in self._every_pair() if pair[0] == mpid)

    def _every_pair(self) -> Iterable[Pair]:
        return chain.from_iterable(sliced(self._driver, list(self._counts)))

    def _cloud(self, pair: Pair) -> str:
        return self._driver.queries.cloud_of(pair[1])

    def _on_notice(
        self, pair: Pair, notice: events.ProtectionTriggered | events.ComplexProtectionTriggered
    ) -> None:
        outage = self._outages.get(pair)
        if outage and outage.lifting and notice.reason in _CANCELS:
            if "reconnect" in outage.causes and notice.reason is TriggerReason.FIRM_CANCEL:
                return  # of our own take-over
            if not outage.barred:
                # Our reset would lift this cancel. Another drops it if unsent, or else undoes it.
                outage.barred = True
                self._session.mpid(pair[0]).mass_cancel(pair[1])
        # With nothing engaged, the notice is from before the last reset.
        state = self._protections(pair)
        if state.quotes if isinstance(notice, events.ProtectionTriggered) else state.complex:
            self._stay_out(pair, _CAUSES.get(notice.reason))

    def _on_rejection(self, pair: Pair) -> None:
        if pair not in self._outages and (protection := self._protections(pair).quotes):
            reason = protection.reason
            unseen: Cause | None = "reconnect" if pair in self._dropped else None
            self._stay_out(pair, unseen if reason is None else _CAUSES.get(reason))

    def _on_disconnect(self, cloud: str) -> None:
        if self._driver.lifecycle.closing:
            return
        purged = not self._driver.ports.is_reachable(cloud)
        for pair in self._every_pair():
            if self._cloud(pair) == cloud and self._protections(pair).wanted:
                self._dropped.add(pair)
                if purged:
                    self._stay_out(pair, "reconnect")

    def _stay_out(self, pair: Pair, cause: Cause | None) -> None:
        outage = self._outages.setdefault(pair, _Outage())
        if cause is None:
            outage.barred = True
        else:
            outage.causes.add(cause)
        outage.due = self._clock.elapsed + self._policy.cool_down
        self._clock.after(self._policy.cool_down, partial(self._review, pair))
        self._review(pair)

    def _review(self, pair: Pair) -> None:
        outage, (mpid, name) = self._outages.get(pair), pair
        if outage is None or outage.resetting or self._driver.lifecycle.closing:
            return
        view = self._session.mpid(mpid)
        underlying = view.underlyings[name]
        if underlying.hold or not self._driver.ports.is_reachable(underlying.cloud):
            return
        if (firm := self._driver.firm) and firm.outage and self._protections(pair).cancelled_by_us:
            return  # the session resets its own cancel when the server is back
        if advice := self._objection(pair, outage):
            self._advise(pair, outage, advice)
        elif underlying.phase is not Phase.HALTED and self._clock.elapsed + 1e-6 >= outage.due:
            outage.resetting = outage.lifting = True
            self._counts[pair] += 1
            if "reconnect" in outage.causes:  # what rests is in doubt, so cancel it first
                request = view.take_over(name)
            else:
                scope = Scope.ALL if "halt" in outage.causes else Scope.SIMPLE
                request = view.reset_protection(name, scope)
            request.on_done(partial(self._on_answer, pair, outage))

    def _objection(self, pair: Pair, outage: _Outage) -> str | None:
        """What a person must do, if the policy does not go this far."""
        state = self._protections(pair)
        if state.arm2 or (state.quotes and state.quotes.needs_trading_operations):
            outage.barred = True
            return f"have MIAX Trading Operations lift it, and {_RESTART}"
        # A cancel of what is already protected may get no notice.
        if outage.barred or state.cancelled_by_us:
            return _RESTART
        if not outage.causes.issubset(self._policy.after):
            allowing = ",".join(sorted(outage.causes.union(self._policy.after)))
            return f"{_RESTART}. With --reenter {allowing} the runner does this itself"
        if self._counts[pair] >= self._policy.max_count:
            return f"{_RESTART}: it has used its reentry.max_count of {self._policy.max_count}"
        return None

    def _advise(self, pair: Pair, outage: _Outage, advice: str) -> None:
        if self.advising and advice != outage.advice:
            outage.advice = advice
            state = self._protections(pair)
            if protection := state.quotes or state.complex:
                why = f"is under protection ({protection})"
            else:
                why = "was left by a process that died" if state.orphaned else "was disconnected"
            self._warn(advice, f"{pair[1]} {why}. To quote again, {advice}.")

    def _warn(self, kind: str, text: str) -> None:
        with self._session._runtime as driver:
            driver.commands.warn(("reentry", kind), text)

    def _on_answer(self, pair: Pair, outage: _Outage, request: Request[None]) -> None:
        outage.resetting = False
        try:
            request.result()
        except MeiError:  # which the session has reported. What failed once is left to a person.
            outage.barred = True
            self._clock.after(0, partial(self._review, pair))
