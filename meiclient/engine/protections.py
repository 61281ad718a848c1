"""Learns of protections, from notices and rejections, and clears what each one takes down.

While a protection is engaged the exchange accepts nothing, and our quotes and resets never
overlap. So a notice that is known to follow the last reset ends every quote there is. One that
may be older, having come late on another port, ends only those acknowledged by its time.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from meiclient.engine.guard import Guard, Notices
from meiclient.engine.timers import NEVER
from meiclient.model import events
from meiclient.model.states import Protection, Scope
from meiclient.wire import mei
from meiclient.wire.codes import Arm2State, TriggerReason

if TYPE_CHECKING:
    from meiclient.engine.cloud import Cloud
    from meiclient.engine.engine import Engine
    from meiclient.engine.port import Port
    from meiclient.engine.quoter import Quoter
    from meiclient.engine.router import Arrival

# What becomes of eQuotes (MEI 4.1.11). A firm's cancel may or may not have covered them.
_ENDS_EQUOTES = (TriggerReason.EXCHANGE_CANCEL, TriggerReason.HALT, TriggerReason.KILL_SWITCH)
_SPARES_EQUOTES = (TriggerReason.ARM, TriggerReason.ARM2_FIRM)
_MANUAL = (TriggerReason.KILL_SWITCH, TriggerReason.ARM2_FIRM)


class Protections:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine

    def _guards(self, cloud: Cloud, mpid: str | None, underlying: str | None) -> list[Guard]:
        quoters = [each for each in self.engine.quoters.values() if mpid in (None, each.mpid)]
        return [guard for quoter in quoters for guard in quoter.guards_on(cloud, underlying)]

    def on_trigger(
        self, message: mei.QuoteProtectionTrigger | mei.ComplexProtectionTrigger, at: Arrival
    ) -> None:
        simple = isinstance(message, mei.QuoteProtectionTrigger)
        for guard in self._guards(at.cloud, message.mpid, message.underlying or None):
            (self._simple if simple else self._complex)(
                guard, at.port, message.time, message.reason
            )
        if at.is_news((simple, message.mpid, message.underlying), message):
            kind = events.ProtectionTriggered if simple else events.ComplexProtectionTriggered
            event = kind(message.underlying, message.reason, message.mpid, **at.stamp(message.time))
            self.engine.outbox.emit(event)
            if simple and message.reason is not TriggerReason.FIRM_CANCEL:
                self.engine.outbox.warn(
                    ("protection", message.reason),
                    f"{message.underlying} is under protection: {message.reason.explanation}.",
                )

    def on_halt(self, underlying: str, time: int, port: Port) -> None:
        """Its own notice follows, but a port can be set up not to get those."""
        for guard in self._guards(port.cloud, None, underlying):
            self._simple(guard, port, time, TriggerReason.HALT)
            self._complex(guard, port, time, TriggerReason.HALT)

    def _simple(self, guard: Guard, port: Port, time: int, reason: TriggerReason) -> None:
        notices = guard.simple_notices
        if not _is_unheeded(notices, time):
            return
        certain = notices.is_after_reset(port)
        if self.engine.config.session.shared_clock:
            cleared = self._purge(guard, min(time, NEVER), certain, port)
        else:
            cleared = True
            self._purge(guard, NEVER if certain else 0, True, port)
        if certain or cleared:
            notices.acted_on = True
            self._engage(guard, Protection(reason, self.engine.time(time), reason in _MANUAL))
        self._hit_equotes(guard, notices, reason, port, certain, Scope.SIMPLE)

    def _complex(self, guard: Guard, port: Port, time: int, reason: TriggerReason) -> None:
        notices = guard.complex_notices
        if not _is_unheeded(notices, time):
            return
        certain = notices.acted_on = notices.is_after_reset(port)
        if certain:
            guard.complex = Protection(reason, self.engine.time(time), reason in _MANUAL)
            self.engine.changed(guard.cloud)
        self._hit_equotes(guard, notices, reason, port, certain, Scope.COMPLEX)

    def _hit_equotes(
        self,
        guard: Guard,
        notices: Notices,
        reason: TriggerReason,
        port: Port,
        certain: bool,
        scope: Scope,
    ) -> None:
        if reason is TriggerReason.FIRM_CANCEL and (notices.owed or guard.cancels()):
            notices.owed, notices.our_time = False, notices.time
        if notices.time == notices.our_time or reason in _SPARES_EQUOTES:
            return
        ends = scope is Scope.COMPLEX or reason in _ENDS_EQUOTES
        if ends and certain and scope is Scope.SIMPLE:
            guard.equotes = guard.quotes
        if ends and certain and not any(reset.port for reset in guard.resets):
            if reason is TriggerReason.HALT:
                self.engine.equotes.halt(guard, scope)
            self.engine.equotes.purge(guard, scope, port)
        else:
            self.engine.equotes.doubt(guard, scope)

    def _purge(self, guard: Guard, time: int, certain: bool, port: Port) -> bool:
        table = guard.quoter.table
        guard.state.purged_at = max(guard.state.purged_at, time)
        return table.purge_group(guard.state, time, certain, port.witness)

    def _engage(self, guard: Guard, protection: Protection) -> None:
        if guard.quotes is None:
            # Whoever asked for these resets had not heard of this protection.
            self.engine.resets.discard(guard, Scope.QUOTES, f"a new protection ({protection})")
        if guard.quotes is None or protection.reason is not None:
            guard.quotes = protection
        if not guard.quotes_await_reset:
            guard.discard_quotes()
        guard.state.suspect = True
        guard.refresh()

    def infer(self, quoter: Quoter, port: Port, side: int, time: int) -> None:
        """A quote was rejected for protection. It was sent after the last reset, so that holds."""
        catalogue = self.engine.catalogue
        guard = quoter.guard(catalogue.underlyings[catalogue.group[side >> 1]])
        if not guard.state.suspect:
            self._purge(guard, min(time, NEVER), True, port)
            self._engage(guard, Protection(None, self.engine.time(time)))

    def on_arm2(
        self, message: mei.Arm2UnderlyingProtection | mei.Arm2FirmProtection, at: Arrival
    ) -> None:
        mpid, underlying = None, None
        if isinstance(message, mei.Arm2UnderlyingProtection):
            mpid, underlying = message.mpid, message.underlying
        news = at.is_news(("ARM2", mpid, underlying), message)
        engaged = message.state is not Arm2State.RESET
        reason = TriggerReason.ARM if underlying else TriggerReason.ARM2_FIRM
        if news and underlying is None:
            at.cloud.firm_protection = engaged
        for guard in self._guards(at.cloud, mpid, underlying):
            guard.arm2 = engaged if news and underlying else guard.arm2
            if engaged and not at.replayed:
                self._simple(guard, at.port, message.time, reason)
            if guard.quotes:
                manual = guard.arm2 or at.cloud.firm_protection
                guard.quotes = Protection(guard.quotes.reason, guard.quotes.since, manual)
        if not news:
            return
        self.engine.reconsider()
        self.engine.outbox.emit(
            events.Arm2ProtectionChanged(
                underlying,
                engaged,
                mpid,
                message.triggers,
                message.period_ms,
                **at.stamp(message.time),
            )
        )

    def empty_book(self, cloud: Cloud, cause: str, time: int = 0) -> None:
        """Nothing rests on a cloud any more, so there is nothing left to cancel."""
        for guard in self._guards(cloud, None, None):
            self.engine.resets.discard(guard, Scope.ALL, cause)
            guard.discard_quotes()
            table = guard.quoter.table
            table.purge_group(guard.state, NEVER, True, -1)
            guard.state.purged_at = max(guard.state.purged_at, min(time, NEVER))
            guard.state.quoted = False
            self.engine.equotes.forget(guard)
            guard.release()

    def forget(self, cloud: Cloud) -> None:
        """A new exchange session has no quotes, and protections that we know nothing about."""
        self.empty_book(cloud, "a new exchange session")
        for guard in self._guards(cloud, None, None):
            guard.state.purged_at, guard.state.suspect = 0, False
            guard.arm2 = False
            guard.simple_notices, guard.complex_notices = Notices(), Notices()


def _is_unheeded(notices: Notices, time: int) -> bool:
    """Whether a notice is new, or a copy of the latest that may prove more than the first did."""
    if time > notices.time:
        notices.time, notices.acted_on = time, False
    return time == notices.time and not notices.acted_on
