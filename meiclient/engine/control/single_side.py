"""Single side protection: one side of a series or complex strategy, shut after it traded out."""

from functools import partial

from meiclient.engine.base.futures import Future
from meiclient.engine.base.outbox import Outbox
from meiclient.engine.base.timers import NEVER
from meiclient.engine.core import side_index
from meiclient.engine.core.records import SideState
from meiclient.engine.reference.series import Instrument, SeriesListing
from meiclient.engine.risk.protection import ProtectionState, ProtectionStates
from meiclient.engine.transport.cloud import Cloud
from meiclient.engine.transport.inbound import MessageContext
from meiclient.engine.transport.requests import PlainRequest
from meiclient.model import events
from meiclient.model.errors import Refused
from meiclient.model.refusals import RefusalReason
from meiclient.model.series import Series
from meiclient.model.values.symbols import printable
from meiclient.wire import mei
from meiclient.wire.codes import ResetSide, SecurityScope, Side
from meiclient.wire.errors import Unusable


class SingleSides:
    """A series' sides are marked in the quote table, where the per-quote loop sees them."""

    def __init__(self, outbox: Outbox, listing: SeriesListing, states: ProtectionStates) -> None:
        self._outbox = outbox
        self._listing = listing
        self._states = states

    def _side(self, state: ProtectionState, series: Series, side: Side) -> SideState:
        row = self._listing.catalogue.row_of(series)
        return state.table.side(side_index(row, ask=side is Side.ASK))

    def protected(self, state: ProtectionState) -> list[tuple[Instrument, Side]]:
        series = self._listing.catalogue.series
        sides = [each for each in state.table.sides_of(state.quoting) if each.single_side_protected]
        simple = [(series(s.index >> 1), Side.ASK if s.index & 1 else Side.BID) for s in sides]
        return [*simple, *state.protected_complex_sides]

    def on_trigger(self, message: mei.SingleSideTrigger, context: MessageContext) -> None:
        key = ("single side", message.mpid, message.scope, message.security_id, message.side)
        if not context.accept_if_new(key, message):
            return
        complex, replayed = message.scope is not SecurityScope.SERIES, context.replayed
        instrument = self._listing.instrument(context.cloud, message.security_id, complex=complex)
        if instrument is None or not message.side.known:
            raise Unusable("single side protection on something that is not listed")
        # A reset leaves no trace in the replay, so a replayed notice may be long out of date.
        states = self._states.on(context.cloud, message.mpid, instrument.underlying)
        for state in () if replayed else states:
            if isinstance(instrument, Series):
                side, time = self._side(state, instrument, message.side), min(message.time, NEVER)
                side.single_side_protected = 1
                state.table.cancel_if_acked_by(side, time, False, context.port.in_order_port)
                state.table.withdraw(side, context.cloud.counters.flush_id, False)
            else:
                state.protected_complex_sides.add((instrument, message.side))
        fields = context.event_fields(message.time)
        self._outbox.emit(
            events.SingleSideProtectionTriggered(instrument, message.side, message.mpid, **fields)
        )
        when = "was, earlier today," if replayed else "is"
        self._outbox.warn(
            ("single side", replayed),
            f"The {message.side.name.lower()} of {instrument} {when} under single side protection "
            f"for {printable(message.mpid)}. reset_single_side lifts it.",
        )

    def reset(self, mpid: str, instrument: Instrument | None, side: Side | None) -> Future[None]:
        """Reset one side, both sides, or with no instrument everything on every cloud."""
        for state in self._states.of(None if instrument is None else instrument.underlying):
            if state.mpid == mpid and state.other_owner:
                text = f"{state.underlying} for {mpid} is owned by {state.other_owner}."
                error = Refused(printable(text), RefusalReason.NOT_OWNER)
                return self._outbox.fail(Future("reset_single_side"), error)
        if instrument is None:
            clouds = self._listing.clouds_for(None)
            parts = [
                self._reset_all(mpid, each, scope) for each in clouds for scope in SecurityScope
            ]
        else:
            parts = [self._reset_one(mpid, instrument, each) for each in ([side] if side else Side)]
        what = f"reset_single_side {instrument or 'everything'}"
        self._outbox.note(f"{what} for {mpid}")
        return self._outbox.gather(what, parts)

    def _reset_all(self, mpid: str, cloud: Cloud, scope: SecurityScope) -> Future[None]:
        future = self._send(cloud, mpid, scope, 0, ResetSide.BOTH)
        future.then(lambda: None if future.error else self._lift_all(cloud, mpid, scope))
        return future

    def _reset_one(self, mpid: str, instrument: Instrument, side: Side) -> Future[None]:
        cloud, is_series = self._listing.cloud_listing(instrument), isinstance(instrument, Series)
        security_id = self._listing.security_id(instrument)
        if not security_id and cloud.least_loaded_port():  # on the wire, 0 would mean all of them
            error = Refused(f"{instrument} is not listed in this session.", RefusalReason.INACTIVE)
            return self._outbox.fail(Future(""), error)
        scope = SecurityScope.SERIES if is_series else SecurityScope.COMPLEX_STRATEGY
        future = self._send(cloud, mpid, scope, security_id, ResetSide[side.name])
        future.then(partial(self._lift_one, future, mpid, instrument, side))
        return future

    def _send(
        self, cloud: Cloud, mpid: str, scope: SecurityScope, security_id: int, side: ResetSide
    ) -> Future[None]:
        def build(message_id: int) -> mei.Message:
            return mei.SingleSideReset(message_id, mpid, scope, security_id, side)

        answer = mei.SingleSideResetResponse
        return PlainRequest(self._outbox, "the single side reset", build, answer).send(cloud)

    def _lift_one(self, reset: Future[None], mpid: str, instrument: Instrument, side: Side) -> None:
        for state in [] if reset.error else self._states.of(instrument.underlying):
            if state.mpid == mpid and isinstance(instrument, Series):
                self._side(state, instrument, side).single_side_protected = 0
            elif state.mpid == mpid:
                state.protected_complex_sides -= {(instrument, side)}

    def _lift_all(self, cloud: Cloud, mpid: str | None, scope: SecurityScope) -> None:
        for state in self._states.on(cloud, mpid):
            if scope is SecurityScope.SERIES:
                for side in state.table.sides_of(state.quoting):
                    side.single_side_protected = 0
            else:
                state.protected_complex_sides.clear()

    def on_new_session(self, cloud: Cloud) -> None:
        for scope in SecurityScope:
            self._lift_all(cloud, None, scope)
