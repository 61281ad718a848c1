"""The exchange with a recording in place of some or all of its invented market."""

import math
from collections.abc import Callable
from typing import Unpack

from meiclient.sim.exchange.core import Exchange
from meiclient.sim.exchange.crowd import at_each_step
from meiclient.sim.exchange.crowd.recorded import FollowingCrowd, RecordedCrowd
from meiclient.sim.exchange.options import Options, first_phase
from meiclient.sim.exchange.scenario import Scenario
from meiclient.sim.exchange.state.market import MarketState
from meiclient.sim.exchange.timeline import Timeline

_KEPT_TICKS = 20_000  # of a feed's history, or memory would grow with the recording


class RecordedExchange(Exchange):
    """It has a scenario's day, halts and outages, but for a crowd only what `crowd` is told.

    Attributes:
        spots: Gives an underlying's price, or NaN.
    """

    def __init__(self, events: Scenario, **options: Unpack[Options]) -> None:
        options["phase"] = first_phase(events.day)
        super().__init__(**options)
        self.crowd = RecordedCrowd(self.market)
        self.spots: Callable[[str], float] = lambda underlying: math.nan
        for option_class in self.market.classes.values():
            option_class.formula = self.crowd.worth
        _shorten_history(self.market)
        Timeline(self, self.market, events, crowds={})

    def spot(self, underlying: str) -> float:
        return self.spots(underlying)


class FollowingExchange(Exchange):
    """Its prices move only when `crowds`, which are by underlying, are told.

    Attributes:
        before_spot: Brings them up to date.
    """

    def spot(self, underlying: str) -> float:
        self.before_spot()
        spot = super().spot(underlying)
        return spot if self.crowds[underlying.upper()].has_price else math.nan

    def _start(self, scenario: Scenario) -> None:
        self.before_spot: Callable[[], None] = lambda: None
        crowds = self._gather(FollowingCrowd, scenario)
        self.crowds = {each.symbol: crowd for each, crowd in crowds.items()}
        at_each_step(self.market.clock, 0, [crowd.follow_step for crowd in crowds.values()])
        _shorten_history(self.market)
        Timeline(self, self.market, scenario, crowds)


def _shorten_history(market: MarketState) -> None:
    for cloud in market.clouds:
        for stream in cloud.feeds.streams.values():
            stream.kept_ticks = _KEPT_TICKS + len(cloud.contracts)
