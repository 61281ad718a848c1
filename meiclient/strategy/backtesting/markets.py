"""The market that a backtest runs in: invented, recorded, or invented round recorded prices."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import attrs

from meiclient.model.errors import ConfigError
from meiclient.model.limits import unpunctuated
from meiclient.model.values.times import SECOND, from_epoch
from meiclient.sim import Exchange, Listing, Scenario
from meiclient.sim.exchange.options import Options
from meiclient.sim.exchange.replays import FollowingExchange, RecordedExchange
from meiclient.strategy.backtesting.first_look import before_first_look
from meiclient.strategy.backtesting.host import VirtualHost
from meiclient.strategy.backtesting.replay import QuoteReplay, Replay, TickReplay
from meiclient.strategy.clock import LONGEST
from meiclient.strategy.parameters import plain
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
        seconds: How long it lasts by default.
    """

    def __init__(self, scenario: Scenario, options: Options) -> None:
        self.exchange = Exchange(**options | Options(scenario=scenario))
        self.source: Source = self.exchange
        self.replay: Replay | None = None
        self.seconds = SECONDS

    def attach(self, host: VirtualHost, *, reads: Sequence[str]) -> None:
        """Before the session opens. ToM is costly, so unless in `reads` it waits for a look."""
        if "tom" in self.exchange.market.feed_settings.kinds and "tom" not in reads:
            self.exchange._display.withhold_tom()
            before_first_look(host.session, partial(self._show, host))

    def _show(self, host: VirtualHost) -> None:
        self.exchange._display.release_tom()
        host.deliver_feeds()

    def direct(self, runner: Runner, host: VirtualHost) -> None:
        """Before the strategy starts."""
        runner.trust_pushes(host.enqueue)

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

    def attach(self, host: VirtualHost, *, reads: Sequence[str]) -> None:
        """Have every row played from the moment that the strategy could see what it does."""
        self._replay.now = lambda: host.now
        if "tom" in reads or (reads and isinstance(self._replay, TickReplay)):
            self._replay.show_all()
        super().attach(host, reads=reads)

    def _show(self, host: VirtualHost) -> None:
        self.exchange.tick(host.now)
        self._replay.show_all()
        super()._show(host)

    def direct(self, runner: Runner, host: VirtualHost) -> None:
        """Repeat the recorded changes of those parameters that this strategy has too."""
        known = plain(runner.strategy)
        now = self._survey.start + host.now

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
        for wanted in ("price", "volatility"):
            if names := self._replay.source.never_had(wanted):
                listed = ", ".join(names[:_SHOWN]) + ", ..." * (len(names) > _SHOWN)
                yield f"The ticks gave no {wanted} for {listed}, so the source answered NaN."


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
