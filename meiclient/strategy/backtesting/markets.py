"""The market that a backtest runs in: invented, recorded, or invented round recorded prices."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from meiclient.client.views.market import Market as MarketView
from meiclient.model.chain import Chain
from meiclient.model.errors import ConfigError
from meiclient.model.limits import unpunctuated
from meiclient.model.market_data import Sale, TopOfMarket
from meiclient.model.series import Series
from meiclient.model.values.prices import SCALE, brief
from meiclient.model.values.times import MS, SECOND, from_epoch
from meiclient.sim import Exchange, Listing, Scenario
from meiclient.sim.exchange.control.access import find_series
from meiclient.sim.exchange.options import Options
from meiclient.sim.exchange.replays import FollowingExchange, RecordedExchange
from meiclient.sim.exchange.state.book import Book
from meiclient.strategy.backtesting.host import VirtualHost
from meiclient.strategy.backtesting.replay import QuoteReplay, Replay, TickReplay
from meiclient.strategy.backtesting.valuation import Valuation
from meiclient.strategy.clock import LONGEST
from meiclient.strategy.parameters import plain
from meiclient.strategy.profit import Prices
from meiclient.strategy.recording.recording import Recording
from meiclient.strategy.recording.survey import Survey
from meiclient.strategy.runner import Runner
from meiclient.strategy.sources import Source

SECONDS = 60.0  # of an invented market, by default
_SHOWN = 5  # underlyings or changes that the caveats name


class Market:
    """The invented one.

    Attributes:
        source: The strategy's.
        valuation: What marks the result, unless that is Black-Scholes.
        seconds: How long it lasts by default.
    """

    def __init__(self, scenario: Scenario, options: Options) -> None:
        self.exchange = Exchange(**options | Options(scenario=scenario))
        self.source: Source = self.exchange
        self.valuation = ExchangeValuation(self.exchange) if options.get("value") else None
        self.replay: Replay | None = None
        self.seconds = SECONDS

    def attach(self, host: VirtualHost, *, reads: Sequence[str]) -> None:
        """Before the session opens."""

    def direct(self, runner: Runner) -> None:
        """Before the strategy starts."""

    def caveats(self) -> Iterator[str]:
        return iter(())


class RecordedMarket(Market):
    """Raises `InvalidArgument` for a bad row, and `ConfigError` for what cannot go with it."""

    def __init__(
        self,
        recording: Recording,
        scenario: Scenario,
        traded: Sequence[str],
        feed_latency: int,
        options: Options,
    ) -> None:
        if not isinstance(scenario, Scenario):
            raise ConfigError(f"scenario must be a meiclient.sim.Scenario, not {brief(scenario)}.")
        if scenario.gaps:
            raise ConfigError("A recording has its own prices, so leave the scenario's gaps out.")
        self._changes, self._notes = recording._changes, list[str]()
        self._survey = survey = recording._survey()
        options["starts_at"] = from_epoch(survey.start).time()
        replay: Replay
        if "quotes" in survey.counts:
            if options.get("value"):
                raise ConfigError("value is for an invented market, and this one has quotes.")
            options["listing"] = _own_listing(scenario, survey.date) or survey.listing()
            self.exchange = recorded = RecordedExchange(scenario, **options)
            replay = QuoteReplay(recording, survey, feed_latency, recorded)
        else:
            options["listing"] = _listing_round_ticks(scenario, survey, traded)
            options["scenario"] = scenario
            self.exchange = following = FollowingExchange(**options)
            replay = TickReplay(recording, survey, feed_latency, following)
        self.replay = self._replay = replay
        self.source, self.seconds = replay.source, survey.seconds
        self.valuation = ExchangeValuation(self.exchange)

    def attach(self, host: VirtualHost, *, reads: Sequence[str]) -> None:
        """Have every row played from the moment that the strategy could see what it does."""
        replay, runtime = self._replay, host.session._runtime
        replay.now = lambda: host.now
        if runtime.feeds is None:
            return
        if "tom" in reads or (reads and isinstance(replay, TickReplay)):
            replay.show_all()
            return
        subscription, clock = runtime.feeds.subscription, self.exchange.market.clock

        def show() -> None:
            self.exchange.tick(host.now)
            replay.show_all()
            host.deliver_feeds()

        def look_for_streams() -> None:
            if any(map(subscription.outlet.wants, (TopOfMarket, Sale))):
                replay.show_all()
            else:
                clock.call_after(100 * MS, look_for_streams)

        view = _WatchedView(subscription)
        view.on_first_look = show
        host.session._market = view
        clock.call_after(0, look_for_streams)

    def direct(self, runner: Runner) -> None:
        """Repeat the recorded changes of those parameters that this strategy has too."""
        known = plain(runner.strategy)
        now = self._survey.start + runner.session._runtime.driver.timers.now()

        def change(time: int, values: dict[str, Any]) -> None:
            when, what = f"{from_epoch(time):%H:%M:%S}", ", ".join(values)
            try:
                runner.parameters.change(values)
                self._notes.append(f"At {when} the recording changed {what}.")
            except ConfigError as error:
                self._notes.append(f"At {when} a recorded change of {what} was refused: {error}")

        for time, changed in self._changes:
            if values := {name: value for name, value in changed.items() if name in known}:
                delay = min(max(time - now, 0) / SECOND, LONGEST)
                runner.clock.after(delay, partial(change, time, values))

    def caveats(self) -> Iterator[str]:
        yield from self._survey.caveats()
        yield from self._notes[:_SHOWN]
        if len(self._notes) > _SHOWN:
            yield f"There were {len(self._notes) - _SHOWN:,} more recorded changes of parameters."
        missing = list(self._replay.source.never_had())
        for wanted in ("price", "volatility"):
            if names := [name for name, what in missing if what == wanted]:
                listed = ", ".join(names[:_SHOWN]) + ", ..." * (len(names) > _SHOWN)
                yield f"The ticks gave no {wanted} for {listed}, so the source answered NaN."


class _WatchedView(MarketView):
    on_first_look: Callable[[], None] | None = None

    def top(self, which: Any, /) -> Any:
        self._look()
        return super().top(which)

    def on(self, exchange: Any) -> MarketView:
        self._look()
        return super().on(exchange)

    def _look(self) -> None:
        if callback := self.on_first_look:
            self.on_first_look = None
            callback()


class ExchangeValuation(Valuation):
    """Whatever the exchange's own participants go by: the user's model, or the recorded middle."""

    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._books: dict[Series, Book] = {}

    def spot(self, underlying: str) -> float:
        return self._exchange.spot(underlying)

    def value(self, series: Series) -> float:
        if (book := self._books.get(series)) is None:
            book = self._books[series] = find_series(self._exchange.market, series)
        return max(book.option_class.worth(book).value, 0) / SCALE

    def values(self, chain: Chain) -> Prices:
        return np.array([self.value(series) for series in chain])


def _own_listing(scenario: Scenario, date: datetime.date) -> Listing | None:
    listing = scenario.own_listing(date)
    return attrs.evolve(listing, trading_date=date) if isinstance(listing, Listing) else None


def _listing_round_ticks(scenario: Scenario, survey: Survey, traded: Sequence[str]) -> Listing:
    """The underlyings that have a price and are traded, each starting at its first tick."""
    wanted = {name.strip().upper() for name in traded}
    priced = [name for name, (spot, _) in survey.first_ticks.items() if spot > 0]
    names = [name for name in priced if name in wanted or not wanted]
    given = _own_listing(scenario, survey.date) or (survey.listing() if survey.listed else None)
    known = {each.symbol: each for each in (given.underlyings if given else scenario.underlyings)}
    underlyings = []
    for name in names:
        spot, volatility = survey.first_ticks[name]
        if name in known:
            volatility = volatility if volatility > 0 else known[name].volatility
            underlyings.append(attrs.evolve(known[name], spot=spot, volatility=volatility))
        elif not given:
            underlyings.append(survey.underlying(name, "P", [unpunctuated(name)[:6]]))
    if not underlyings:
        asked, found = (", ".join(each[:_SHOWN]) for each in (sorted(wanted or known), priced))
        raise ConfigError(
            f"The ticks have no price for {asked or 'anything'}. They have {found or 'none'}."
        )
    if given:
        roots = {root for each in underlyings for root in each.roots}
        contracts = [each for each in given.contracts if each.root in roots]
        return Listing(underlyings, contracts, survey.date)
    assert isinstance(scenario.listing, int)
    size = min(max(scenario.listing, len(underlyings)), 5000 * len(underlyings))
    return Listing.generate(size, underlyings=underlyings, trading_date=survey.date)
