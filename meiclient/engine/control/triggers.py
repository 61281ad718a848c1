"""Learns of protections, from notices and rejections, and clears what each one takes down.

While a protection is engaged the exchange accepts nothing, and our quotes and resets never
overlap. So a notice that is known to follow the last reset ends every quote there is. One that
may be older, having come late on another port, ends only those acknowledged by its time.
"""

from meiclient.engine.base.context import Context
from meiclient.engine.base.signals import Signal
from meiclient.engine.base.timers import NEVER
from meiclient.engine.control.mass_cancel import MassCancels
from meiclient.engine.control.resets import Resets
from meiclient.engine.liquidity.equotes.book import EQuotes
from meiclient.engine.risk.protection import Notices, ProtectionState, ProtectionStates
from meiclient.engine.transport.inbound import MessageContext
from meiclient.engine.transport.port import Port
from meiclient.model import events
from meiclient.model.states import Protection, Scope
from meiclient.wire import mei
from meiclient.wire.codes import Arm2State, TriggerReason

# What becomes of eQuotes (MEI 4.1.11). A firm's cancel may or may not have covered them.
_ENDS_EQUOTES = (TriggerReason.EXCHANGE_CANCEL, TriggerReason.HALT, TriggerReason.KILL_SWITCH)
_SPARES_EQUOTES = (TriggerReason.ARM, TriggerReason.ARM2_FIRM)
_MANUAL = (TriggerReason.KILL_SWITCH, TriggerReason.ARM2_FIRM)

Trigger = mei.QuoteProtectionTrigger | mei.ComplexProtectionTrigger


class Triggers:
    def __init__(
        self,
        context: Context,
        states: ProtectionStates,
        equotes: EQuotes,
        cancels: MassCancels,
        resets: Resets,
    ) -> None:
        self._context = context
        self._states = states
        self._equotes = equotes
        self._cancels = cancels
        self._resets = resets
        self.engaged: Signal[ProtectionState, Protection] = Signal()

    def on_trigger(self, message: Trigger, context: MessageContext) -> None:
        simple, reason = isinstance(message, mei.QuoteProtectionTrigger), message.reason
        for state in self._states.on(context.cloud, message.mpid, message.underlying or None):
            (self._simple if simple else self._complex)(state, context.port, message.time, reason)
        if context.accept_if_new((simple, message.mpid, message.underlying), message):
            kind = events.ProtectionTriggered if simple else events.ComplexProtectionTriggered
            fields = context.event_fields(message.time)
            self._context.outbox.emit(kind(message.underlying, reason, message.mpid, **fields))
            if simple and reason is not TriggerReason.FIRM_CANCEL:
                text = f"{message.underlying} is under protection: {reason.explanation}."
                self._context.outbox.warn(("protection", reason), text)

    def on_halt(self, underlying: str, port: Port, time: int) -> None:
        """Its own notice follows, but a port can be set up not to get those."""
        for state in self._states.on(port.cloud, None, underlying):
            self._simple(state, port, time, TriggerReason.HALT)
            self._complex(state, port, time, TriggerReason.HALT)

    def on_rejection(self, state: ProtectionState, port: Port, time: int) -> None:
        """A quote was rejected for protection. It was sent after the last reset, so that holds."""
        if not state.quoting.protection_engaged:
            self._purge(state, min(time, NEVER), True, port)
            self._engage(state, Protection(None, self._context.clock.moment(time)))

    def _protection(self, reason: TriggerReason, time: int) -> Protection:
        return Protection(reason, self._context.clock.moment(time), reason in _MANUAL)

    def _simple(self, state: ProtectionState, port: Port, time: int, reason: TriggerReason) -> None:
        notices = state.simple_notices
        if not _is_unheeded(notices, time):
            return
        certain = notices.is_after_reset(port)
        if self._context.config.session.shared_clock:
            is_current = self._purge(state, min(time, NEVER), certain, port)
        else:
            is_current = self._purge(state, NEVER if certain else 0, True, port)
        if is_current:
            notices.acted_on = True
            self._engage(state, self._protection(reason, time))
        self._end_equotes(state, notices, reason, port, certain, Scope.SIMPLE)

    def _complex(
        self, state: ProtectionState, port: Port, time: int, reason: TriggerReason
    ) -> None:
        notices = state.complex_notices
        if not _is_unheeded(notices, time):
            return
        certain = notices.acted_on = notices.is_after_reset(port)
        if certain:
            state.complex = self._protection(reason, time)
            self._states.changed(state)
        self._end_equotes(state, notices, reason, port, certain, Scope.COMPLEX)

    def _end_equotes(
        self,
        state: ProtectionState,
        notices: Notices,
        reason: TriggerReason,
        port: Port,
        certain: bool,
        scope: Scope,
    ) -> None:
        is_firms = reason is TriggerReason.FIRM_CANCEL
        if is_firms and (notices.expected or self._cancels.covering(state)):
            notices.expected, notices.our_time = False, notices.time
        if notices.time == notices.our_time or reason in _SPARES_EQUOTES:
            return
        ends = scope is Scope.COMPLEX or reason in _ENDS_EQUOTES
        if ends and certain and scope is Scope.SIMPLE:
            state.equotes = state.quotes
        if ends and certain and not self._resets.is_in_flight(state):
            if reason is TriggerReason.HALT:
                self._equotes.halt(state, scope)
            self._equotes.purge(state, scope, port)
        else:
            self._equotes.doubt(state, scope)

    def _purge(self, state: ProtectionState, time: int, certain: bool, port: Port) -> bool:
        """Returns whether it is certain, or else took a quote down."""
        quoting = state.quoting
        quoting.purged_at = max(quoting.purged_at, time)
        if certain:
            state.table.purge(quoting, time, port.in_order_port)
        return certain or state.table.purge_if_acked_by(quoting, time, port.in_order_port)

    def _engage(self, state: ProtectionState, protection: Protection) -> None:
        if state.quotes is None and state.resets_pending:
            # Whoever asked for these resets had not heard of this protection.
            self._resets.drop_unsent(state, Scope.QUOTES, f"a new protection ({protection})")
        if state.quotes is None or protection.reason is not None:
            state.quotes = protection
        if not state.quoting.awaiting_reset:
            state.table.drop_unsent(state.quoting)
        state.quoting.protection_engaged = True
        self.engaged.emit(state, protection)
        self._states.changed(state)

    def on_arm2(
        self,
        message: mei.Arm2UnderlyingProtection | mei.Arm2FirmProtection,
        context: MessageContext,
    ) -> None:
        mpid, underlying, cloud = None, None, context.cloud
        if isinstance(message, mei.Arm2UnderlyingProtection):
            mpid, underlying = message.mpid, message.underlying
        is_new = context.accept_if_new(("ARM2", mpid, underlying), message)
        engaged = message.state is not Arm2State.RESET
        reason = TriggerReason.ARM if underlying else TriggerReason.ARM2_FIRM
        if is_new and underlying is None:
            cloud.firm_protection = engaged
        for state in self._states.on(cloud, mpid, underlying):
            state.arm2 = engaged if is_new and underlying else state.arm2
            if engaged and not context.replayed:
                self._simple(state, context.port, message.time, reason)
            if state.quotes:
                manual = state.arm2 or cloud.firm_protection
                state.quotes = Protection(state.quotes.reason, state.quotes.since, manual)
        if is_new:
            self._context.work.invalidate_permissions()
            terms = underlying, engaged, mpid, message.triggers, message.period_ms
            fields = context.event_fields(message.time)
            self._context.outbox.emit(events.Arm2ProtectionChanged(*terms, **fields))


def _is_unheeded(notices: Notices, time: int) -> bool:
    """Whether a notice is new, or a copy of the latest that may prove more than the first did."""
    if time > notices.time:
        notices.time, notices.acted_on = time, False
    return time == notices.time and not notices.acted_on
