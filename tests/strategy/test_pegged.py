"""The runner passes ticks to the pegs, and `surface` uses them."""

import math
from functools import partial

import numpy as np
import pytest
import trio

from meiclient import Limits, LiveSource, backtest
from meiclient.sim import Gap, Scenario, open_simulator
from meiclient.strategies.surface import Surface
from meiclient.strategy.live import running
from meiclient.strategy.recording.live import recording_to
from meiclient.strategy.runner import Terms
from meiclient.testing import Stage
from tests.strategy.stage import CALL, Idle, prices
from tests.strategy.test_live import until
from tests.strategy.test_ticks import Polled, Pushing

SLOW = {"underlyings": ["SPY"], "interval": 60}
DOWN = (None, None)


def peg(session):
    chain = session.series.chain("SPY", right="C", min_strike=600, max_strike=600)
    quotes = {"bid": 4.1, "bid_size": 10, "ask": 4.2, "ask_size": 10}
    session.peg(chain, spot=600, delta=0.5, max_move=3, max_age_ms=300, **quotes)


class Pegged(Idle):
    """It has no hook for ticks."""

    def on_start(self):
        peg(self.session)


@pytest.mark.parametrize("kind", [Polled, Pushing])
def test_pegs_start_at_the_sources_price_stay_up_while_it_stands_and_end_when_it_dies(kind):
    stage = Stage(Pegged(), source=(source := kind(SPY=601)))
    stage.advance(2)
    assert prices(stage) == (4.6, 4.7)
    for price, expected in (599, (3.6, 3.7)), (1e12, DOWN), (600, DOWN):
        source.spots["SPY"] = price
        stage.advance(0.11)
        assert prices(stage) == expected


@pytest.mark.parametrize(("max_age", "lasts"), [(60, 0.3), (0.25, 0.25)])
def test_a_live_sources_price_ages_from_its_last_update_by_the_shorter_bound(max_age, lasts):
    stage = Stage(strategy := Idle(), source=(source := LiveSource(max_age)))
    for number in range(5):
        stage.advance(0.2)
        source.update("SPY", spot=600, volatility=0.16)
        if not number:
            peg(strategy.session)
    stage.advance(lasts - 0.01)
    peg(strategy.session)  # which is no news of the price
    stage.advance(0.005)
    assert prices(stage) == (4.1, 4.2)
    stage.advance(0.01)
    assert prices(stage) == DOWN


def test_the_moves_of_a_tick_are_written_before_its_hook_is_called():
    class Watching(Pegged):
        def on_tick(self, underlying):
            self.bid = self.session.quotes[self.session.series[CALL]].in_flight_bid

    Stage(strategy := Watching()).tick("SPY", 601)
    assert float(strategy.bid.price) == 4.6


def test_a_peg_is_at_the_price_that_its_hook_has_read_though_no_poll_has():
    stage = Stage(strategy := Pegged(), source=(source := Polled(SPY=600)))
    source.spots["SPY"] = 602
    peg(strategy.session)
    stage.advance(0.001)
    assert prices(stage) == (5.1, 5.2)


def test_on_a_bare_stage_a_tick_moves_the_pegs():
    peg((stage := Stage()).session)
    stage.tick("SPY", 601)
    assert prices(stage) == (4.6, 4.7)


async def test_live_pegs_follow_another_threads_ticks_even_after_a_recording_has_ended(tmp_path):
    def bid_is(price):
        return lambda: (quote := sim.quote(CALL, "bid")) and float(quote.price) == price

    source, surface = LiveSource(60), Surface(**SLOW)
    async with (
        open_simulator(listing=12) as sim,
        running(surface, sim.config, source, Terms()) as run,
    ):
        async with recording_to(tmp_path / "day") as record:
            record(run)
        for spot, bid in (600, 11.31), (601, 11.82):
            await trio.to_thread.run_sync(partial(source.update, "SPY", spot=spot, volatility=0.16))
            await until(bid_is(bid))


class Counted(Surface):
    runs = 0

    def greeks(self, *arguments):
        self.runs += 1
        return super().greeks(*arguments)


def bids(stage):
    return stage.session.quotes[stage.session.series.chain("SPY")].bid


def modelled(spot):
    stage = Stage(Surface(**SLOW, slack=0), start=False)
    stage.tick("SPY", spot)
    stage.start()
    return bids(stage)


@pytest.mark.parametrize(("spot", "runs"), [(602.9, 1), (597.1, 1), (604, 2), (560, 2)])
def test_surface_moves_as_its_model_would_and_runs_that_only_for_a_large_move(spot, runs):
    stage = Stage(strategy := Counted(**SLOW, slack=0))
    stage.tick("SPY", spot)
    assert strategy.runs == runs
    assert bids(stage) == pytest.approx(modelled(spot), abs=0.0101)  # without gamma, 0.06 out


@pytest.mark.parametrize(
    ("parameters", "spot", "moves"),
    [
        ({}, 600.02, False),
        ({}, 600.1, True),
        ({"slack": 0}, 600.02, True),
        ({"max_move": 0}, 601, False),
    ],
)
def test_surface_sends_no_move_within_its_slack_or_with_pegs_off(parameters, spot, moves):
    stage = Stage(Surface(**SLOW, **parameters))
    before = prices(stage)
    stage.tick("SPY", spot)
    assert (prices(stage) != before) == moves


@pytest.mark.parametrize("max_move", [0, 100])
def test_surface_is_down_as_soon_as_the_price_is_stale_and_back_with_the_next(max_move):
    stage = Stage(Surface(**SLOW, max_move=max_move))
    before = prices(stage)
    stage.tick("SPY", math.nan)
    assert stage.exchange.quotes() == {}
    stage.tick("SPY", 600)
    assert prices(stage) == before


def test_in_a_backtest_pegs_get_out_of_a_gaps_way_if_they_are_quicker_than_the_crowd():
    scenario = Scenario(listing=120, gaps=[Gap(at=1.5, percent=-0.4, underlying="SPY")])
    quick, slow = (
        backtest(Surface(**SLOW), seconds=2, scenario=scenario, latency_ms=ms) for ms in (0.1, 2)
    )
    assert quick.profit.total > -100
    assert slow.profit.total < -1000


def test_no_tick_brings_back_a_side_that_surface_has_paused():
    stage = Stage(Surface(**SLOW, pause=30))
    stage.fill(CALL, "bid", 1)
    for spot in 601, 610:
        stage.tick("SPY", spot)
        assert [bool(price) for price in prices(stage)] == [False, True]


def test_surface_keeps_its_moves_inside_a_collar_however_slow_its_timer(caplog):
    stage = Stage(Surface(**SLOW), limits=Limits(collar="0.50"))
    for spot in np.arange(600, 603, 0.1):
        stage.advance(0.7)
        stage.tick("SPY", spot)
    assert bids(stage) == pytest.approx(modelled(602.9), abs=0.04)
    assert not caplog.text


@pytest.mark.parametrize(("limit", "least"), [(45, 100), (400, 400), (10_000, 4000)])
def test_surface_follows_only_as_many_ticks_as_the_limit_on_messages_allows(limit, least):
    stage = Stage(Surface(underlyings=["SPY"]), limits=Limits(max_messages_per_second=limit))
    for number in range(200):
        stage.tick("SPY", 600 + number % 7 / 4)
    assert not stage.session.holds
    assert len(stage.exchange.quotes()) == 20
    assert stage.session.statistics().quotes_sent >= least


def test_ticks_do_not_hide_a_timer_that_has_stopped_from_the_dead_man_switch():
    stage = Stage(Surface(**SLOW), limits=Limits(dead_man_ms=500))
    for number in range(30):
        stage.tick("SPY", 600 + number % 2)
    assert stage.exchange.quotes() == {}
