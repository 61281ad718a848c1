"""All eQuotes: finding the one that a message names, and what ends them without one."""

from collections import deque
from collections.abc import Iterator

from meiclient.engine.base.blocker import Blocker
from meiclient.engine.base.context import Context
from meiclient.engine.base.futures import Future
from meiclient.engine.core.risk import PendingFills, RiskChecks
from meiclient.engine.liquidity.equotes.checks import EQuoteChecks
from meiclient.engine.liquidity.equotes.order import Order, Shared, Version, Withdrawal
from meiclient.engine.liquidity.equotes.terms import Terms
from meiclient.engine.reference.series import SeriesListing
from meiclient.engine.risk.protection import ProtectionState
from meiclient.engine.transport.cloud import Cloud
from meiclient.engine.transport.inbound import MessageContext
from meiclient.engine.transport.port import Port
from meiclient.model.complex import ComplexStrategy
from meiclient.model.errors import NotSent, OutcomeUnknown, Refused
from meiclient.model.events import EQuoteCancelled
from meiclient.model.refusals import RefusalReason
from meiclient.model.states import EQuoteState, Scope
from meiclient.wire import mei
from meiclient.wire.codes import LiquidityType

_REMEMBERED = 20_000  # finished eQuotes' IDs, so that a late fill still finds its tag

Orders = dict[Order, None]  # a set that keeps its order


class EQuotes:
    def __init__(
        self, context: Context, risk: RiskChecks, listing: SeriesListing, checks: EQuoteChecks
    ) -> None:
        self._context = context
        self._listing = listing
        self._shared = Shared(context, risk, listing, checks)
        self._shared.written.connect(self._on_written)
        self._shared.finished.connect(self._on_finished)
        self.open: Orders = {}
        self._by_underlying: dict[str, Orders] = {}
        self._self_ending: Orders = {}  # immediate, or ended by a halt
        self._recent: dict[Version, None] = {}  # among them, all that may be on their way
        self._by_id: dict[tuple[Cloud, int], Version] = {}
        self._written: deque[Version] = deque()

    def start(
        self,
        pair: ProtectionState,
        terms: Terms,
        price: int,
        size: int,
        tag: object,
        blocker: Blocker | None,
    ) -> tuple[Order, Future[None]]:
        order = Order(self._shared, pair, terms, tag, price)
        self.open[order] = self._by_underlying.setdefault(pair.underlying, {})[order] = None
        if not terms.rests:
            self._self_ending[order] = None
        pair.wanted = True
        version = Version(order, terms, price, size, replaces=False)
        version.start(blocker.error() if blocker else None)
        return order, version.future

    def replace(self, order: Order, terms: Terms, price: int, size: int) -> Future[None]:
        version = Version(order, terms, price, size, replaces=True)
        version.start()
        return version.future

    def cancel(self, order: Order) -> Future[None]:
        withdrawal = Withdrawal(order)
        withdrawal.start()
        return withdrawal.future

    # Finding them.

    def _on_written(self, version: Version) -> None:
        self._by_id[version.order.pair.cloud, version.message_id] = version
        self._written.append(version)
        self._on_their_way()
        self._recent[version] = None

    def _on_finished(self, order: Order) -> None:
        del self.open[order], self._by_underlying[order.pair.underlying][order]
        self._self_ending.pop(order, None)
        for _ in range(min(len(self._written) - _REMEMBERED, 8)):
            oldest = self._written.popleft()
            if oldest.order in self.open:
                self._written.append(oldest)
            else:
                self._by_id.pop((oldest.order.pair.cloud, oldest.message_id), None)

    def find(
        self, cloud: Cloud, message: mei.Execution | mei.StockExecution | mei.CancelNotification
    ) -> Version | None:
        version = self._by_id.get((cloud, message.client_message_id))
        ours = version and version.order.pair.mpid == message.mpid
        return version if ours and message.liquidity is not LiquidityType.QUOTE else None

    def _within(self, pair: ProtectionState, scope: Scope) -> list[Order]:
        orders = self._by_underlying.get(pair.underlying, ())
        return [order for order in orders if order.pair is pair and _covers(scope, order)]

    def _on_their_way(self) -> dict[Version, None]:
        """Those that are unanswered, or were lost with a connection and may yet arrive."""
        self._recent = {
            each: None for each in self._recent if _is_unanswered(each) or each.may_still_arrive
        }
        return self._recent

    def any_in_flight(self, cloud: Cloud, mpid: str, underlying: str | None, scope: Scope) -> bool:
        """Whether any in a cancel's scope may be on its way to the exchange."""
        orders = [each.order for each in self._on_their_way()] if self._recent else []
        return any(
            (order.pair.mpid, order.pair.cloud) == (mpid, cloud)
            and underlying in (None, order.pair.underlying)
            and _covers(scope, order)
            for order in orders
        )

    def any_purged_in_flight(self, pair: ProtectionState) -> bool:
        """Whether any is unanswered that a protection should stop, and a reset would let in."""
        return any(
            each.order.pair is pair
            and _is_unanswered(each)
            and (each.purged_in_flight or (pair.complex if each.terms.is_complex else pair.equotes))
            for each in self._recent
        )

    # What the exchange says.

    def on_late_answer(
        self, message: mei.EQuoteResponse | mei.ComplexEQuoteResponse, context: MessageContext
    ) -> None:
        """These answers are sequenced, so a replay settles an eQuote that was cut off."""
        context.note_id(message.client_message_id)
        version = self._by_id.get((context.cloud, message.client_message_id))
        if version and not version.accepted:
            order = version.order
            if version in order.versions and version not in order.steps:
                version.on_answer(context.port, message)

    def on_cancel(self, message: mei.CancelNotification, context: MessageContext) -> None:
        version = self.find(context.cloud, message)
        if version:
            is_first = not version.cancelled
        else:
            is_first = context.accept_if_new(("cancel", message.client_message_id), message)
        if not is_first:
            return
        complex = message.liquidity is not LiquidityType.EQUOTE
        self._context.outbox.emit(
            EQuoteCancelled(
                self._listing.instrument(context.cloud, message.security_id, complex=complex),
                message.side,
                message.size,
                message.reason,
                message.mpid,
                version.order.tag if version else None,
                **context.event_fields(message.time),
            )
        )
        if version:
            version.cancel(message.size)

    def purge(self, pair: ProtectionState, scope: Scope, heard_on: Port | None) -> None:
        """Only those that rest. The others end by themselves, with notices of their own."""
        for order in self._within(pair, scope):
            if order.terms.rests and (not order.halted or order.state is EQuoteState.IN_DOUBT):
                order.end(heard_on)

    def halt(self, pair: ProtectionState, scope: Scope) -> None:
        """Responses trade as a halt ends their auction, so its fills may follow (MEI 4.2.7)."""
        for order in self._within(pair, scope):
            if order.terms.rests and any(each.terms.event_id for each in order.versions):
                order.halted = order.halted or self._context.timers.next_event()
                self._self_ending[order] = None

    def drop_unsent(self, pair: ProtectionState, scope: Scope) -> None:
        """A mass cancel drops those that have not been written."""
        for order in self._within(pair, scope):
            if order.steps:
                order.drop_unsent(Refused("A mass cancel came first.", RefusalReason.PROTECTION))

    def doubt(self, pair: ProtectionState, scope: Scope) -> None:
        for order in self._within(pair, scope):
            if order.terms.rests:
                order.doubt()

    def doubt_cloud(self, cloud: Cloud) -> None:
        for underlying in self._listing.underlyings_on(cloud):
            for order in self._by_underlying.get(underlying, ()):
                if order.terms.rests:
                    order.doubt()

    def series_deactivated(self, row: int, _time: int, port: Port) -> None:
        catalogue = self._listing.catalogue
        for order in list(self._by_underlying.get(catalogue.underlyings[catalogue.group[row]], ())):
            sides = [side for side, _ in order.terms.legs if side is not None]
            if order.terms.rests and any(side >> 1 == row for side in sides):
                order.end(port)

    def strategy_deactivated(self, strategy: ComplexStrategy) -> None:
        for order in list(self._by_underlying.get(strategy.underlying, ())):
            if order.terms.rests and order.terms.instrument == strategy:
                order.end(None)

    def forget(self, pair: ProtectionState) -> None:
        """The exchange session is over."""
        for order in self._within(pair, Scope.ALL):
            order.end(None)

    # Ports coming and going.

    def port_down(self, port: Port) -> None:
        for version in _versions_on(port, self.open):
            version.order.doubt()

    def port_up(self, port: Port) -> None:
        """Its replay is complete, so an eQuote with no answer in it never arrived."""
        for version in _versions_on(port, self.open):
            if version.unanswered and version.address == port.address and port.replay:
                version.fail(NotSent("The eQuote never reached the exchange."))
        self.expire(port)

    def expire(self, port: Port) -> None:
        """End those that have had all their fills, since no cancel notice need come."""
        for version in _versions_on(port, self._self_ending) if self._self_ending else ():
            order = version.order
            if version in order.steps or max(version.event_seq, order.halted) > port.delivered:
                continue
            if version.address != port.address:
                continue  # it stays in doubt
            # A stock leg is reported once a broker has traded it, which may be long after.
            traded = order.fills and version.left.get(None)
            if not traded or any(size for side, size in version.left.items() if side is not None):
                version.close(port)
                order.check()

    def hold_for_unread_fills(self, port: Port, pending: PendingFills) -> None:
        for version in _versions_on(port, self.open):
            for side, size in version.exposure():
                self._shared.expose(side, size)
                pending.add(side, size)

    def reconciled(self) -> None:
        """Immediate ones at an address that the port has left stay in doubt, but cannot trade."""
        for version in _versions_of(self._self_ending):
            port = version.port
            if (
                port
                and port.up
                and version.address != port.address
                and not version.may_still_arrive
            ):
                for side, size in version.exposure():
                    self._shared.expose(side, -size)
                version.counted = False

    def give_up(self) -> None:
        """The session is over, so nobody is left waiting."""
        outbox = self._context.outbox
        error = OutcomeUnknown("The session closed while the eQuote was in doubt.")
        for order in list(self.open):
            order.drop_unsent(NotSent("The session closed before the eQuote was sent."))
            for step in order.steps:
                outbox.fail(step.future, error)
            outbox.fail(order.finished, error)


def _covers(scope: Scope, order: Order) -> bool:
    return scope.has_complex if order.terms.is_complex else scope.has_equotes


def _is_unanswered(version: Version) -> bool:
    return version in version.order.steps and version in version.order.versions


def _versions_of(orders: Orders) -> Iterator[Version]:
    return (version for order in orders for version in order.versions)


def _versions_on(port: Port, orders: Orders) -> list[Version]:
    return [version for version in _versions_of(orders) if version.port is port]
