"""Single side protection: one side of a series or complex strategy, shut after it traded out."""

from __future__ import annotations

from typing import TYPE_CHECKING

from meiclient.engine.calls import PlainCall
from meiclient.engine.outbox import Ticket
from meiclient.engine.timers import NEVER
from meiclient.model import events
from meiclient.model.complex import ComplexStrategy
from meiclient.model.errors import Refused
from meiclient.model.refusals import RefusalReason
from meiclient.model.series import Series
from meiclient.model.values.symbols import printable
from meiclient.wire import mei
from meiclient.wire.codes import ResetSide, SecurityScope, Side
from meiclient.wire.errors import Unusable

if TYPE_CHECKING:
    from meiclient.engine.cloud import Cloud
    from meiclient.engine.core import records
    from meiclient.engine.engine import Engine
    from meiclient.engine.guard import Guard
    from meiclient.engine.quoter import Quoter
    from meiclient.engine.router import Arrival

Instrument = Series | ComplexStrategy


class SingleSides:
    """A series' sides are marked in the quote table, where the per-quote loop sees them."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._complex: set[tuple[str, Instrument, Side]] = set()

    def _side(self, quoter: Quoter, series: Instrument, side: Side) -> records.Side:
        return quoter.table.side(2 * self.engine.catalogue.row_of(series) + (side is Side.ASK))

    def is_shut(self, quoter: Quoter, instrument: Instrument, side: Side) -> bool:
        if isinstance(instrument, ComplexStrategy):
            return (quoter.mpid, instrument, side) in self._complex
        return self._side(quoter, instrument, side).blocked > 0

    def shut_in(self, guard: Guard) -> list[tuple[Instrument, Side]]:
        shut: list[tuple[Instrument, Side]] = [
            (
                self.engine.catalogue.series(side.index >> 1),
                Side.ASK if side.index & 1 else Side.BID,
            )
            for side in guard.state.sides
            if side.blocked
        ]
        return shut + [(s, side) for m, s, side in self._complex if (m, s.underlying) == guard.pair]

    def on_trigger(self, message: mei.SingleSideTrigger, at: Arrival) -> None:
        key = ("single side", message.mpid, message.scope, message.security_id, message.side)
        if not at.is_news(key, message):
            return
        engine, simple = self.engine, message.scope is SecurityScope.SERIES
        instrument = engine.market.instrument(at.cloud, message.security_id, complex=not simple)
        if instrument is None or not message.side.known:
            raise Unusable("single side protection on something that is not listed")
        # A reset leaves no trace in the replay, so a replayed notice may be long out of date.
        quoter = None if at.replayed else engine.quoters.get(message.mpid)
        if quoter and simple:
            side = self._side(quoter, instrument, message.side)
            side.blocked = 1
            quoter.table.purge(side, min(message.time, NEVER), False, at.port.witness)
            quoter.table.withdraw(side, engine.tally.epoch, False)
        elif quoter:
            self._complex.add((quoter.mpid, instrument, message.side))
        engine.outbox.emit(
            events.SingleSideProtectionTriggered(
                instrument, message.side, message.mpid, **at.stamp(message.time)
            )
        )
        when = "was, earlier today," if at.replayed else "is"
        engine.outbox.warn(
            ("single side", at.replayed),
            f"The {message.side.name.lower()} of {instrument} {when} under single side protection "
            f"for {printable(message.mpid)}. reset_single_side lifts it.",
        )

    def reset(
        self, quoter: Quoter, instrument: Instrument | None, side: Side | None
    ) -> Ticket[None]:
        """Reset one side, both sides, or with no instrument everything on every cloud."""
        engine = self.engine
        if instrument is None:
            parts = [
                self._reset(quoter, cloud, scope, None, None)
                for cloud in engine.clouds.values()
                for scope in SecurityScope
            ]
        else:
            cloud = engine.clouds[engine.market.cloud_name(instrument)]
            simple = isinstance(instrument, Series)
            scope = SecurityScope.SERIES if simple else SecurityScope.COMPLEX_STRATEGY
            sides = [side] if side else list(Side)
            parts = [self._reset(quoter, cloud, scope, instrument, each) for each in sides]
        what = f"reset_single_side {instrument or 'everything'}"
        engine.outbox.note(f"{what} for {quoter.mpid}")
        return engine.outbox.gather(what, parts)

    def _reset(
        self,
        quoter: Quoter,
        cloud: Cloud,
        scope: SecurityScope,
        instrument: Instrument | None,
        side: Side | None,
    ) -> Ticket[None]:
        engine = self.engine
        security_id = engine.market.security_id(instrument) if instrument else 0
        reset_side = ResetSide[side.name] if side else ResetSide.BOTH
        call = PlainCall(
            engine.outbox,
            "the single side reset",
            lambda id: mei.SingleSideReset(id, quoter.mpid, scope, security_id, reset_side),
            mei.SingleSideResetResponse,
        )
        port = cloud.quiet_port()
        if port is None:
            return engine.outbox.fail(call.ticket, cloud.outage().error())
        if instrument and not security_id:  # which on the wire would mean all of them
            error = Refused(f"{instrument} is not listed in this session.", RefusalReason.INACTIVE)
            return engine.outbox.fail(call.ticket, error)

        def lift() -> None:
            if call.ticket.error is None:
                self._lift(quoter, cloud, scope, instrument, side)

        call.ticket.then(lift)
        cloud.submit(call, port)
        return call.ticket

    def _lift(
        self,
        quoter: Quoter,
        cloud: Cloud,
        scope: SecurityScope,
        instrument: Instrument | None,
        side: Side | None,
    ) -> None:
        if scope is SecurityScope.COMPLEX_STRATEGY:
            self._complex -= {
                (mpid, each, its_side)
                for mpid, each, its_side in self._complex
                if (mpid, each.cloud) == (quoter.mpid, cloud.name)
                and instrument in (None, each)
                and side in (None, its_side)
            }
        elif instrument and side:
            self._side(quoter, instrument, side).blocked = 0
        else:
            for guard in quoter.guards_on(cloud):
                for each in guard.state.sides:
                    each.blocked = 0

    def forget(self, cloud: Cloud) -> None:
        for quoter in self.engine.quoters.values():
            for scope in SecurityScope:
                self._lift(quoter, cloud, scope, None, None)
