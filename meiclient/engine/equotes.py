"""All eQuotes: finding the one that a message names, and what ends them without one."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING

from meiclient.engine.cloud import Straggler
from meiclient.engine.orders import Order, Terms, Version, Withdrawal
from meiclient.engine.outbox import Ticket
from meiclient.model.complex import ComplexStrategy
from meiclient.model.errors import NotSent, OutcomeUnknown, Refused
from meiclient.model.events import EQuoteCancelled
from meiclient.model.refusals import Obstacle, RefusalReason
from meiclient.model.states import EQuoteState, Protection, Scope
from meiclient.model.values.times import from_epoch
from meiclient.wire import mei
from meiclient.wire.codes import EQuoteStatus, LiquidityType

if TYPE_CHECKING:
    from meiclient.engine.cancels import Cancel
    from meiclient.engine.cloud import Cloud
    from meiclient.engine.core.gate import Retired
    from meiclient.engine.engine import Engine
    from meiclient.engine.guard import Guard
    from meiclient.engine.port import Port
    from meiclient.engine.router import Arrival

_REMEMBERED = 20_000  # finished eQuotes' IDs, so that a late fill still finds its tag


class EQuotes:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.open: dict[Order, None] = {}  # a set that keeps its order
        self._by_id: dict[tuple[Cloud, int], Version] = {}
        self._written: deque[Version] = deque()
        self._stragglers: dict[Version, Straggler] = {}

    def start(
        self,
        guard: Guard,
        terms: Terms,
        price: int,
        size: int,
        tag: object,
        obstacle: Obstacle | None,
    ) -> tuple[Order, Ticket[None]]:
        order = Order(guard, terms, tag, price)
        self.open[order] = None
        guard.wanted = True
        version = Version(order, terms, price, size, replaces=False)
        version.start(obstacle.error() if obstacle else None)
        return order, version.ticket

    def replace(self, order: Order, terms: Terms, price: int, size: int) -> Ticket[None]:
        version = Version(order, terms, price, size, replaces=True)
        version.start()
        return version.ticket

    def cancel(self, order: Order) -> Ticket[None]:
        withdrawal = Withdrawal(order)
        withdrawal.start()
        return withdrawal.ticket

    def learn(self, version: Version, status: EQuoteStatus) -> None:
        """A rejection tells of a protection, unless a reset may have come between."""
        guard, complex = version.order.guard, version.order.terms.is_complex
        notices = guard.complex_notices if complex else guard.simple_notices
        if status is not EQuoteStatus.UNDER_PROTECTION or guard.resets:
            return
        if version.turn > notices.reset_turn and version in version.order.steps:
            protection = Protection(None, from_epoch(self.engine.timers.wall()))
            if complex:
                guard.complex = guard.complex or protection
            else:
                guard.equotes = guard.equotes or protection

    # Finding them.

    def register(self, version: Version) -> None:
        self._by_id[version.order.guard.cloud, version.message_id] = version
        self._written.append(version)

    def retire(self, order: Order) -> None:
        del self.open[order]
        for _ in range(min(len(self._written) - _REMEMBERED, 8)):
            oldest = self._written.popleft()
            if oldest.order in self.open:
                self._written.append(oldest)
            else:
                self._by_id.pop((oldest.order.guard.cloud, oldest.message_id), None)

    def find(
        self, cloud: Cloud, message: mei.Execution | mei.StockExecution | mei.CancelNotification
    ) -> Version | None:
        version = self._by_id.get((cloud, message.client_message_id))
        ours = version and version.order.guard.quoter.mpid == message.mpid
        return version if ours and message.liquidity is not LiquidityType.QUOTE else None

    def _within(self, guard: Guard, scope: Scope) -> list[Order]:
        return [order for order in self.open if order.guard is guard and _covers(scope, order)]

    def _versions_on(self, port: Port) -> list[Version]:
        return [each for order in self.open for each in order.versions if each.port is port]

    def _unanswered(self) -> Iterator[Version]:
        for order in self.open:
            yield from (each for each in order.versions if each in order.steps)

    def any_out(self, cancel: Cancel) -> bool:
        """Whether any in a cancel's scope may be on its way to the exchange."""
        guards = [
            version.order.guard
            for version in (*self._unanswered(), *self._stragglers)
            if _covers(cancel.scope, version.order)
        ]
        return any(
            (guard.quoter, guard.cloud) == (cancel.quoter, cancel.cloud)
            and cancel.underlying in (None, guard.underlying)
            for guard in guards
        )

    def any_doomed(self, guard: Guard) -> bool:
        """Whether any is unanswered that a protection should stop, and a reset would let in."""
        return any(
            each.order.guard is guard
            and (each.doomed or (guard.complex if each.order.terms.is_complex else guard.equotes))
            for each in self._unanswered()
        )

    def is_straggling(self, order: Order) -> bool:
        return any(version.order is order for version in self._stragglers)

    def add_straggler(self, version: Version, port: Port) -> None:
        mpid, underlying = version.order.guard.pair
        straggler = self._stragglers[version] = Straggler(port, mpid, {underlying})
        straggler.on_end = lambda: self._stragglers.pop(version, None)
        port.cloud.add_straggler(straggler)

    # What the exchange says.

    def on_late_answer(
        self, message: mei.EQuoteResponse | mei.ComplexEQuoteResponse, at: Arrival
    ) -> None:
        """These answers are sequenced, so a replay settles an eQuote that was cut off."""
        if at.history and at.replayed:
            at.cloud.ids.seen(message.client_message_id)
        version = self._by_id.get((at.cloud, message.client_message_id))
        if version and not version.accepted:
            order = version.order
            if version in order.versions and version not in order.steps:
                version.answered(at.port, message)

    def on_cancel(self, message: mei.CancelNotification, at: Arrival) -> None:
        version = self.find(at.cloud, message)
        if version:
            first = not version.cancelled
        else:
            first = at.is_news(("cancel", message.client_message_id), message)
        if not first:
            return
        complex = message.liquidity is not LiquidityType.EQUOTE
        self.engine.outbox.emit(
            EQuoteCancelled(
                self.engine.market.instrument(at.cloud, message.security_id, complex=complex),
                message.side,
                message.size,
                message.reason,
                message.mpid,
                version.order.tag if version else None,
                **at.stamp(message.time),
            )
        )
        if version:
            version.cancel(message.size)

    def purge(self, guard: Guard, scope: Scope, via: Port | None) -> None:
        """Only those that rest. The others end by themselves, with notices of their own."""
        for order in self._within(guard, scope):
            if order.terms.rests and not (order.halted and order.state is not EQuoteState.IN_DOUBT):
                order.end(via)

    def halt(self, guard: Guard, scope: Scope) -> None:
        """Responses trade as a halt ends their auction, so its fills may follow (MEI 4.2.7)."""
        for order in self._within(guard, scope):
            if order.terms.rests and any(each.terms.event_id for each in order.versions):
                order.halted = order.halted or self.engine.timers.turn()

    def discard(self, guard: Guard, scope: Scope) -> None:
        """A mass cancel drops those that have not been written."""
        for order in self._within(guard, scope):
            order.drop_unsent(Refused("A mass cancel came first.", RefusalReason.PROTECTION))

    def doubt(self, guard: Guard, scope: Scope) -> None:
        for order in self._within(guard, scope):
            if order.terms.rests:
                order.doubt()

    def purge_series(self, row: int, via: Port) -> None:
        for order in list(self.open):
            sides = [side for side, _ in order.terms.legs if side is not None]
            if order.terms.rests and any(side >> 1 == row for side in sides):
                order.end(via)

    def purge_strategy(self, strategy: ComplexStrategy) -> None:
        for order in list(self.open):
            if order.terms.rests and order.terms.instrument == strategy:
                order.end(None)

    def forget(self, guard: Guard) -> None:
        """The exchange session is over."""
        for order in self._within(guard, Scope.ALL):
            order.end(None)

    # Ports coming and going.

    def port_down(self, port: Port) -> None:
        for version in self._versions_on(port):
            version.order.doubt()

    def port_up(self, port: Port) -> None:
        """Its replay is complete, so an eQuote with no answer in it never arrived."""
        for version in self._versions_on(port):
            if version.unanswered and version.address == port.address and port.replay:
                version.fail(NotSent("The eQuote never reached the exchange."))
        self.expire(port)

    def expire(self, port: Port) -> None:
        """End those that have had all their fills, since no cancel notice need come.

        They are the immediate ones, and the responses to an auction that a halt ended.
        """
        for version in self._versions_on(port):
            order = version.order
            # A stock leg is reported once a broker has traded it, which may be long after.
            traded = order.fills and version.left.get(None)
            if (order.terms.rests and not order.halted) or version in order.steps:
                continue
            if max(version.turn, order.halted) > port.delivered:
                continue
            if version.address != port.address:
                continue  # it stays in doubt
            if not traded or any(size for side, size in version.left.items() if side is not None):
                version.close(port)
                order.check()

    def strand(self, port: Port, retired: Retired) -> None:
        for version in self._versions_on(port):
            for side, size in version.exposure():
                self.engine.gate.expose(side, size)
                retired.add(side, size)

    def reconciled(self, port: Port) -> None:
        """Immediate ones at an address that the port has left stay in doubt, but cannot trade."""
        for version in self._versions_on(port):
            order = version.order
            live = (order.terms.rests and not order.halted) or version in self._stragglers
            if port.up and version.address != port.address and not live:
                for side, size in version.exposure():
                    self.engine.gate.expose(side, -size)
                version.counted = False

    def give_up(self) -> None:
        """The session is over, so nobody is left waiting."""
        outbox = self.engine.outbox
        error = OutcomeUnknown("The session closed while the eQuote was in doubt.")
        for order in list(self.open):
            order.drop_unsent(NotSent("The session closed before the eQuote was sent."))
            for step in order.steps:
                outbox.fail(step.ticket, error)
            outbox.fail(order.finished, error)


def _covers(scope: Scope, order: Order) -> bool:
    return scope.has_complex if order.terms.is_complex else scope.has_equotes
