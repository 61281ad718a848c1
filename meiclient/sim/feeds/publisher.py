"""What one cloud's matching engine tells its feeds. Prices are in ten-thousandths of a dollar."""

import datetime
import itertools
from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import Any

from meiclient.model.values.times import SECOND, exchange_time
from meiclient.sim.feeds import complex_ticks, ticks
from meiclient.sim.feeds.complex_ticks import NetBest
from meiclient.sim.feeds.network import Datagram, Network
from meiclient.sim.feeds.retransmitter import Retransmitter
from meiclient.sim.feeds.settings import KINDS, FeedSettings
from meiclient.sim.feeds.stream import Stream
from meiclient.sim.feeds.ticks import Best
from meiclient.wire import ais, ctom, feed, mei, mor, tom
from meiclient.wire.codes import (
    AuctionKind,
    ComplexCondition,
    OpenClose,
    OrderAction,
    OrderScope,
    OrderSide,
    OrderType,
    Origin,
    RefreshKind,
    Routing,
    Side,
    SystemStatus,
    TimeInForce,
)
from meiclient.wire.feed_kinds import FEEDS, FeedKind
from meiclient.wire.layout import Message

_TERMS = mei.SeriesUpdate.layout.offset("product_id")  # from here on, the feeds' is the same
_NO_MARKET = (Best(), Best())
_NO_COMPLEX_MARKET = (NetBest(), NetBest())
_DEFINERS = tuple(kind for kind, spec in FEEDS.items() if spec.rank)
_FEED_STATUSES = "SC12"  # the others concern only MEI (MOR 4.3)


class Publisher:
    """A call about a feed that is switched off does nothing.

    Args:
        stamp: Gives the exchange's time, in nanoseconds since the start of `day`.

    Attributes:
        tops: The best bid and offer last published, by Product ID.
        complex_tops: The same, by Strategy ID.
        complex_conditions: By Strategy ID, what to show in place of a regular condition.
        orders: The last message of each open order, by Order ID.
        retransmitters: Each feed's primary and backup.
    """

    def __init__(
        self, cloud: str, settings: FeedSettings, day: datetime.date, stamp: Callable[[], int]
    ) -> None:
        self._midnight = int(exchange_time(day, 0).timestamp()) * SECOND
        self._stamp = stamp
        self.network = Network(settings, cloud)
        self.streams = {k: Stream(k, settings.heartbeat_ms * 1_000_000) for k in settings.kinds}
        self.retransmitters = {
            kind: (Retransmitter(stream), Retransmitter(stream))
            for kind, stream in self.streams.items()
        }
        self.tops: dict[int, tuple[Best, Best]] = {}
        self.complex_tops: dict[int, tuple[NetBest, NetBest]] = {}
        self.complex_conditions: dict[int, ComplexCondition] = {}
        self._complex_trade_ids = itertools.count(1)
        self.orders: dict[int, mor.Order | mor.ComplexOrder] = {}
        self._withholds_tom = False
        self._withheld_sales: dict[int, tuple[int, tuple[Any, ...]]] = {}  # each series' latest

    def withhold_tom(self) -> None:
        self._withholds_tom = True

    def release_tom(self) -> None:
        """Publish each series' last sale, with its own time. The caller states the tops."""
        self._withholds_tom = False
        for stamp, values in sorted(self._withheld_sales.values()):
            second, nanoseconds = divmod(self._midnight + stamp, SECOND)
            self.streams["tom"].publish(second, tom.Trade(nanoseconds, *values).encode())
        self._withheld_sales.clear()

    def start_session(self, session: int) -> None:
        """Begin again at sequence 1, with nothing listed and empty books."""
        self.tops.clear()
        self.complex_tops.clear()
        self.complex_conditions.clear()
        self.orders.clear()
        self._withheld_sales.clear()
        for stream in self.streams.values():
            stream.start_session(session)

    def end_session(self) -> None:
        for stream in self.streams.values():
            stream.end_session()

    def announce(self, notice: Message) -> None:
        """Pass on what MEI's ports are told, if the feeds have a message for it."""
        if not self.streams:
            return
        second, nanoseconds = self._time()
        match notice:
            case mei.SeriesUpdate():
                self.list_series([notice.encode()])
            case mei.StrategyDefinition(_, number, underlying, active, reason, legs):
                strategy = feed.StrategyDefinition(
                    nanoseconds, number, underlying, active, reason, legs
                )
                self._keep(
                    _DEFINERS, second, strategy.encode(), RefreshKind.COMPLEX_STRATEGIES, number
                )
            case mei.UnderlyingTradingStatus(_, underlying, status, reason, expected):
                when = divmod(self._midnight + expected if expected else 0, SECOND)
                state = feed.UnderlyingTradingStatus(nanoseconds, underlying, status, reason, *when)
                self._keep(KINDS, second, state.encode(), RefreshKind.UNDERLYING_STATUS, underlying)
            case mei.SystemState():
                self.system_status(notice.status)

    def list_series(self, updates: Iterable[bytes]) -> None:
        """As `announce`, for MEI's series updates as bytes: a day starts with very many."""
        for update in updates if self.streams else ():
            second, nanoseconds = self._time()
            data = (
                feed.SeriesUpdate.layout.code + nanoseconds.to_bytes(4, "little") + update[_TERMS:]
            )
            self._keep(KINDS, second, data, RefreshKind.SERIES, update[_TERMS : _TERMS + 4])

    def system_status(self, status: SystemStatus) -> None:
        if status.letter in _FEED_STATUSES:
            second, nanoseconds = self._time()
            for kind, stream in self.streams.items():
                state = feed.SystemState(nanoseconds, FEEDS[kind].version, stream.session, status)
                self._keep((kind,), second, state.encode(), RefreshKind.SYSTEM_STATE, None)

    def top(self, product_id: int, bid: Best, ask: Best) -> None:
        """State a series' best bid and offer. Only what has changed is sent."""
        old_bid, old_ask = self.tops.get(product_id, _NO_MARKET)
        stream = self.streams.get("tom")
        same_bid, same_ask = bid == old_bid, ask == old_ask
        if stream is None or self._withholds_tom or (same_bid and same_ask):
            return
        self.tops[product_id] = (bid, ask)
        second, nanoseconds = divmod(self._midnight + self._stamp(), SECOND)
        both = partial(ticks.two_sided, nanoseconds, product_id, bid, ask)
        if same_ask:
            tick = ticks.one_sided(nanoseconds, product_id, old_bid, bid, is_ask=False)
        elif same_bid:
            tick = ticks.one_sided(nanoseconds, product_id, old_ask, ask, is_ask=True)
        else:
            tick = both()
        stream.publish(second, tick)
        stream.last_tops[product_id] = (stream.sequence, both)

    def trade(
        self, product_id: int, trade_id: int, price: int, size: int, condition: str = "I"
    ) -> None:
        """Report a last sale. OPRA's `I` is an ordinary electronic trade."""
        values = product_id, trade_id, 0, 0, 0, price, size, condition
        if self._withholds_tom:
            self._withheld_sales[product_id] = self._stamp(), values
        else:
            self._send("tom", tom.Trade, *values)

    def complex_top(self, strategy_id: int, bid: NetBest, ask: NetBest) -> None:
        """State a strategy's best bid and offer. Only what has changed is sent."""
        old_bid, old_ask = self.complex_tops.get(strategy_id, _NO_COMPLEX_MARKET)
        stream = self.streams.get("ctom")
        if stream is None or (bid, ask) == (old_bid, old_ask):
            return
        self.complex_tops[strategy_id] = (bid, ask)
        second, nanoseconds = self._time()
        older = self.network.settings.older_ctom
        update = partial(complex_ticks.update, nanoseconds, strategy_id, older=older)
        changed = update(None if bid == old_bid else bid, None if ask == old_ask else ask)
        stream.publish(second, changed)
        stream.remember(RefreshKind.COMPLEX_TOP_OF_MARKET, strategy_id, update(bid, ask))

    def complex_trade(self, strategy_id: int, price: int, size: int) -> None:
        """Report a strategy's last sale. Its Trade ID is not that of any leg."""
        self._send("ctom", ctom.Trade, strategy_id, next(self._complex_trade_ids), price, size, "S")

    def auction(
        self,
        product_id: int,
        kind: AuctionKind,
        event_id: int,
        side: Side,
        price: int,
        *,
        matched: int = 0,
        routed: int = 0,
        imbalance: int = 0,
        must_fill: int = 0,
        attributed_id: str = "",
    ) -> None:
        """Call for liquidity in a series. `side` is the agency's, or that of the imbalance."""
        values = (product_id, kind, event_id, price, side, matched, routed, imbalance, must_fill)
        self._send("ais", ais.LiquidityEvent, *values, attributed_id)

    def complex_auction(
        self,
        strategy_id: int,
        kind: AuctionKind,
        event_id: int,
        side: Side,
        price: int,
        *,
        matched: int = 0,
        imbalance: int = 0,
        attributed_id: str = "",
    ) -> None:
        values = (strategy_id, kind, event_id, side, price, matched, imbalance, attributed_id)
        self._send("ais", ais.ComplexLiquidityEvent, *values)

    def order(
        self,
        order_id: int,
        instrument_id: int,
        side: Side,
        price: int | None,
        size: int,
        remaining: int,
        *,
        is_complex: bool = False,
        origin: Origin = Origin.PRIORITY_CUSTOMER,
        time_in_force: TimeInForce = TimeInForce.DAY,
        routing: Routing = Routing.DO_NOT_ROUTE,
        customer_size: int = 0,
        attributed_id: str = "",
    ) -> None:
        """Show an order as it now rests. With no price it is a market order.

        `instrument_id` is a Product ID or a Strategy ID. `customer_size` is for derived orders.
        """
        shared = (
            OrderAction.OPEN,
            instrument_id,
            order_id,
            OrderSide.BUY if side is Side.BID else OrderSide.SELL,
            OrderType.MARKET if price is None else OrderType.LIMIT,
            price or 0,
            size,
            remaining,
            time_in_force,
            origin,
        )
        if is_complex:
            sent = self._send("mor", mor.ComplexOrder, *shared, attributed_id)
        else:
            unstated = origin in (Origin.MARKET_MAKER, Origin.AWAY_MARKET_MAKER, Origin.DERIVED)
            effect = OpenClose.NOT_APPLICABLE if unstated else OpenClose.OPEN
            simple = (effect, routing, attributed_id, customer_size)
            sent = self._send("mor", mor.Order, *shared, *simple)
        if isinstance(sent, mor.Order | mor.ComplexOrder):
            self.orders[order_id] = sent

    def close_order(self, order_id: int) -> None:
        """Show that an order was filled or cancelled. One that was never shown stays unseen."""
        if order := self.orders.pop(order_id, None):
            scope = OrderScope.SIMPLE if isinstance(order, mor.Order) else OrderScope.COMPLEX
            self._send("mor", mor.OrderClose, scope, order_id)

    def take_datagrams(self, now: int) -> list[Datagram]:
        """What reaches subscribers by now, on the host's clock."""
        for kind, stream in self.streams.items():
            for data in stream.take_datagrams(now):
                self.network.send(kind, data, now)
        return self.network.arrivals(now)

    def next_deadline(self) -> int | None:
        """When `take_datagrams` next has work."""
        soonest = self.network.next_deadline()
        for stream in self.streams.values():
            if (due := stream.next_deadline()) is not None and (soonest is None or due < soonest):
                soonest = due
        return soonest

    def _time(self) -> tuple[int, int]:
        return divmod(self._midnight + self._stamp(), SECOND)

    def _send(self, kind: FeedKind, make: Callable[..., Message], *values: object) -> object:
        if kind not in self.streams:
            return None
        second, nanoseconds = self._time()
        message = make(nanoseconds, *values)
        self.streams[kind].publish(second, message.encode())
        return message

    def _keep(
        self,
        kinds: tuple[FeedKind, ...],
        second: int,
        data: bytes,
        refresh: RefreshKind,
        key: Hashable,
    ) -> None:
        for kind in kinds:
            if stream := self.streams.get(kind):
                stream.publish(second, data)
                stream.remember(refresh, key, data)
