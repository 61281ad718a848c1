"""`session.market`: what the feeds show now."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast, get_args, overload

from meiclient.feeds.channel import Channel
from meiclient.feeds.ctom import CtomReader
from meiclient.feeds.mor import MorReader
from meiclient.feeds.subscription import Subscription, channel_name
from meiclient.feeds.tom import top_of_market
from meiclient.model.complex import ComplexStrategy
from meiclient.model.errors import InvalidArgument
from meiclient.model.feed_config import Exchange
from meiclient.model.feed_events import FeedUnderlyingStatus
from meiclient.model.feed_state import FeedState, FeedStatistics
from meiclient.model.listing import Listing
from meiclient.model.market_data import ComplexTopOfMarket, OrderBook, TopOfMarket
from meiclient.model.series import Series
from meiclient.model.values.prices import brief
from meiclient.model.values.read_only import ReadOnly
from meiclient.model.values.symbols import parse_underlying, spelling_in

if TYPE_CHECKING:
    from meiclient.model.chain import Chain
    from meiclient.model.top_arrays import TopArrays


class Market:
    """One exchange's books. Every answer is a snapshot, and any thread may ask.

    Attributes:
        series: The series that this exchange lists.
    """

    series = ReadOnly[Listing]()

    def __init__(self, subscription: Subscription, exchange: Exchange = "emerald") -> None:
        self._subscription = subscription
        self._venue = subscription.venues[exchange]
        self._channels = [
            c for c in subscription.channels.values() if c.config.exchange == exchange
        ]
        self.series = Listing(self._venue.catalogue)

    def on(self, exchange: Exchange) -> Market:
        """The market on "emerald" or on "miax". Each takes the other's series, by their terms.

        Raises:
            InvalidArgument: It is neither.
        """
        exchange = cast(Exchange, spelling_in(get_args(Exchange), exchange))
        if exchange not in get_args(Exchange):
            raise InvalidArgument(f'The exchange is "emerald" or "miax", not {brief(exchange)}.')
        return Market(self._subscription, exchange)

    @overload
    def top(self, series: Series, /) -> TopOfMarket: ...
    @overload
    def top(self, chain: Chain, /) -> TopArrays: ...
    @overload
    def top(self, strategy: ComplexStrategy, /) -> ComplexTopOfMarket: ...
    def top(
        self, which: Series | Chain | ComplexStrategy, /
    ) -> TopOfMarket | TopArrays | ComplexTopOfMarket:
        """The best bid and offer and the last sale of a series, a chain or a complex strategy.

        Raises:
            InvalidArgument: The config has no ToM feed for it, or for a strategy no cToM feed.
        """
        catalogue = self._venue.catalogue
        with self._subscription.lock:
            if isinstance(which, Series):
                row = catalogue.row_of(which)
                channel = self._channel(catalogue.cloud[row], "tom")
                return top_of_market(self._venue, row, stale=channel.state is not FeedState.LIVE)
            if isinstance(which, ComplexStrategy):
                channel = self._channel(self._cloud_of(which), "ctom")
                assert isinstance(channel.reader, CtomReader)
                return channel.reader.top(which, stale=channel.state is not FeedState.LIVE)
            from meiclient.feeds.arrays import top_arrays

            return top_arrays(self._venue, which, lambda cloud: self._channel(cloud, "tom").state)

    def orders(self, instrument: Series | ComplexStrategy, /) -> OrderBook:
        """The open orders in a series or a complex strategy, by price level.

        Raises:
            InvalidArgument: The config has no MOR feed for it.
        """
        catalogue = self._venue.catalogue
        with self._subscription.lock:
            key: int | ComplexStrategy
            if isinstance(instrument, ComplexStrategy):
                key, cloud = instrument, self._cloud_of(instrument)
            else:
                key = catalogue.row_of(instrument)
                cloud = catalogue.cloud[key]
            channel = self._channel(cloud, "mor")
            assert isinstance(channel.reader, MorReader)
            whole = channel.state is FeedState.LIVE and channel.recovery.complete
            return channel.reader.book(key, stale=not whole)

    def with_orders(self) -> list[Series | ComplexStrategy]:
        """Every series and complex strategy that has an open order."""
        series = self._venue.catalogue.series
        with self._subscription.lock:
            readers = [c.reader for c in self._channels if isinstance(c.reader, MorReader)]
            keys = [key for reader in readers for key in reader.books]
            return [series(key) if isinstance(key, int) else key for key in keys]

    def complex_strategies(self) -> list[ComplexStrategy]:
        """Those that AIS, MOR and cToM have defined in the current session."""
        with self._subscription.lock:
            defined = [each for c in self._channels for each in c.reader.strategies.values()]
        return list({(each.cloud, each.strategy_id): each for each in defined}.values())

    def status(self, underlying: str) -> FeedUnderlyingStatus | None:
        """An underlying's last halt, opening or reopening, from a live channel if there is one.

        Raises:
            NotListed: The underlying is not listed.
        """
        symbol = parse_underlying(underlying)
        with self._subscription.lock:
            self._venue.catalogue.group_of(symbol)
            channels = sorted(self._channels, key=lambda c: c.state is not FeedState.LIVE)
            return next(filter(None, (c.reader.statuses.get(symbol) for c in channels)), None)

    def statistics(self) -> dict[str, FeedStatistics]:
        """The state and counters of every channel, on either exchange, by name."""
        with self._subscription.lock:
            return {
                name: channel.statistics() for name, channel in self._subscription.channels.items()
            }

    def _cloud_of(self, strategy: ComplexStrategy) -> str:
        catalogue = self._venue.catalogue
        return catalogue.cloud_of(catalogue.group_of(strategy.underlying))

    def _channel(self, cloud: str, kind: str) -> Channel:
        name = channel_name(cloud, self._venue.exchange, kind)
        if name not in self._subscription.channels:
            raise InvalidArgument(f"There is no feed {name}. Add it to that cloud's config.")
        return self._subscription.channels[name]

    def __repr__(self) -> str:
        states = ", ".join(f"{c.name} {c.state.value}" for c in self._channels)
        return f"<Market on {self._venue.exchange}: {states or 'no feeds'}>"
