"""AIS: auctions, and how old they are."""

from meiclient.feeds.reader import Reader, moment
from meiclient.feeds.venue import Outlet, Venue
from meiclient.model.auction import Auction
from meiclient.model.complex import ComplexStrategy
from meiclient.model.feed_config import FeedConfig
from meiclient.model.series import Series
from meiclient.model.values.prices import to_decimal
from meiclient.model.values.times import SECOND
from meiclient.wire import ais
from meiclient.wire.codes import AuctionKind
from meiclient.wire.errors import Unusable
from meiclient.wire.layout import Message

_DRIFT = 10_000  # two clocks are taken to part by at most one in this many


class ExchangeClock:
    """Places the exchange's times on the host's clock, which need not be set to agree with it.

    No message arrives before it was sent, so the smallest difference yet seen between the two is
    the best guess at their offset. A message that was held up anywhere then shows its true age.
    """

    def __init__(self) -> None:
        self._offset: int | None = None
        self._latest = 0

    def observe(self, sent: int, arrived: int) -> None:
        offset = arrived - sent
        # An exchange clock that was set back would otherwise make everything look old.
        if self._offset is not None and sent + SECOND // 10 > self._latest:
            offset = min(offset, self._offset + max(sent - self._latest, 0) // _DRIFT)
        self._offset, self._latest = offset, sent

    def local(self, sent: int) -> int | None:
        return None if self._offset is None else sent + self._offset


class AisReader(Reader):
    decode = staticmethod(ais.decode)

    def __init__(
        self, name: str, cloud: str, config: FeedConfig, venue: Venue, outlet: Outlet
    ) -> None:
        super().__init__(name, cloud, config, venue, outlet)
        self._clock = ExchangeClock()
        self._arrived = 0
        self._recovered = False
        self._exact = False  # whether `second` is from the feed, and not from a refresh

    def forget_books(self) -> None:
        super().forget_books()
        self._exact = False

    def apply(self, run: bytes, start: int, arrived: int, recovered: bool) -> None:
        self._arrived, self._recovered = arrived, recovered
        super().apply(run, start, arrived, recovered)

    def apply_refreshed(self, message: bytes) -> None:
        self._recovered = True
        super().apply_refreshed(message)
        self._exact = False

    def handle(self, message: Message, data: bytes) -> None:
        match message:
            case ais.LiquidityEvent():
                series = self.venue.catalogue.series(self.row_of(message.product_id))
                self._announce(message, series, message.route_size, message.must_fill_size)
            case ais.ComplexLiquidityEvent():
                self._announce(message, self.strategy_of(message.strategy_id), 0, 0)
            case _:
                super().handle(message, data)
                if isinstance(message, ais.SystemTime):
                    self._exact = True
                elif isinstance(message, ais.SystemState | ais.UnderlyingTradingStatus):
                    self._began(message.nanoseconds)

    def _began(self, nanoseconds: int) -> int:
        """When a message was sent, on the host's clock."""
        sent = self.second + nanoseconds
        if self._exact and not self._recovered:
            self._clock.observe(sent, self._arrived)
        if self._exact and (local := self._clock.local(sent)) is not None:
            return local
        # A loss can go unnoticed until the next heartbeat.
        return self._arrived - SECOND if self._recovered else self._arrived

    def _announce(
        self,
        event: ais.LiquidityEvent | ais.ComplexLiquidityEvent,
        instrument: Series | ComplexStrategy,
        route_size: int,
        must_fill_size: int,
    ) -> None:
        if not event.side.known:
            raise Unusable(f"an auction's side is {event.side.explanation}")
        now = max(self.outlet.now(), self._arrived)
        began = min(self._began(event.nanoseconds), now)
        paired = event.kind is AuctionKind.PRIME  # its size is in the matched field (Appendix C)
        priced = event.price or isinstance(instrument, ComplexStrategy)
        auction = Auction(
            instrument=instrument,
            kind=event.kind,
            event_id=event.event_id,
            agency_side=event.side,
            price=to_decimal(event.price) if priced else None,
            paired_size=event.matched_size if paired else 0,
            matched_size=0 if paired else event.matched_size,
            route_size=route_size,
            imbalance_size=event.imbalance_size,
            must_fill_size=must_fill_size,
            attributed_id=event.attributed_id or None,
            feed=self.feed,
            time=moment(self.second + event.nanoseconds),
            age=(now - began) / SECOND,
            recovered=self._recovered,
            source=id(self),
            began=began,
            session=self.session,
        )
        self.emit(auction)
