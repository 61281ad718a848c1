"""How the bundled strategies hedge, and take up new parameters."""

import math

import pytest

from meiclient import ConfigError, backtest
from meiclient.sim import Listing, Scenario, Underlying
from meiclient.strategies.auction import Responder
from meiclient.strategies.surface import Surface
from meiclient.testing import Stage
from tests.strategy.stage import CALL, PUT
from tests.strategy.test_bundled import NO_ARM, SPY, join_stage, response, watch

DELTA = 50.95  # shares to a call at the money: 100 x N(0.16 x sqrt(0.08844) / 2)


def by_hand(**parameters):
    """A stage whose hedges wait for the test, and a list of them."""
    stage = Stage(Surface(**SPY, interval=0.1, **parameters), **NO_ARM)
    stage._runner.hedges.send = (orders := []).append
    return stage, orders


def test_stock_is_in_surfaces_delta():
    stage = Stage(Surface(**SPY, max_delta=4000))
    stage.accounts.book_stock("SPY", 3000, 600, id="elsewhere")
    stage.advance(1)
    assert [bool(side) for side in stage.resting(CALL) + stage.resting(PUT)] == [0, 1, 1, 0]


def test_surface_hedges_once_while_the_hedge_is_in_flight():
    stage, orders = by_hand(hedge_above=500, pause=0)
    stage.fill(CALL, "bid", 9)
    assert orders == []
    stage.fill(CALL, "ask", 30)
    stage.advance(3)
    assert [order.shares for order in orders] == [round(21 * DELTA)]


def test_surface_pauses_before_it_asks_again_for_what_was_rejected():
    stage, orders = by_hand(hedge_above=500, pause=2)
    stage.fill(CALL, "bid", 20)
    orders[0].fill(-19, 600)
    orders[0].close()
    stage.advance(1.5)
    assert len(orders) == 1
    stage.advance(1)
    assert [order.shares for order in orders] == [-1019, -1000]


@pytest.mark.parametrize("cause", ["arm", "hold", "no price"])
def test_surface_hedges_under_a_protection_but_not_under_a_hold_or_with_no_price(cause):
    stage, orders = by_hand(hedge_above=500)
    if cause == "arm":
        stage.trip_arm("SPY")
    elif cause == "hold":
        stage.session.kill("bad vols", "SPY")
    else:
        stage.tick("SPY", math.nan)
    stage.advance(0.2)
    stage.accounts.book_stock("SPY", 700, 600, id="elsewhere")
    stage.advance(1)
    assert [order.shares for order in orders] == [-700] * (cause == "arm")


def test_hedging_takes_away_most_of_the_underlyings_move():
    day = Scenario(listing=36, volatility_ratio=20)
    samples = backtest(Surface(hedge_above=20), seconds=10, scenario=day).to_frame("samples")
    assert (samples.move + samples.hedging).diff().std() < samples.move.diff().std() / 2


def test_surface_refuses_to_start_hedging_with_no_hedger():
    stage = Stage(surface := Surface(**SPY))
    stage._runner.hedges.send = None
    with pytest.raises(ConfigError, match="hedger"):
        stage.set(size=20, hedge_above=500)
    assert (surface.hedge_above, stage.resting(CALL)[0].size) == (0, 50)


def test_surface_requotes_at_once_and_follows_adjusted_both_ways():
    standard, adjusted = "ACME  270115C00070000", "ACME1 270115C00070000"
    acme = Underlying("ACME", 80, 0.4, roots=("ACME", "ACME1"))
    stage = Stage(Surface(interval=60), listing=Listing([acme], [standard, adjusted]))
    bid, _ = stage.resting(standard)
    stage.set(size=35, edge=0.51, adjusted=True)
    assert stage.resting(standard) == stage.resting(adjusted)
    wider, _ = stage.resting(standard)
    assert (wider.size, bid.price - wider.price) == (35, 0.5)
    stage.set(adjusted=False)
    assert (stage.resting(adjusted), stage.resting(standard)[0].size) == ((None, None), 35)


@pytest.mark.parametrize("delay_ms", [0, 400])
def test_join_does_not_take_its_own_larger_size_for_someone_elses(delay_ms):
    stage = join_stage(improve=True, size=30)
    stage.exchange.impair_feeds(delay_ms=delay_ms)
    while not stage.resting(CALL)[0]:
        stage.advance(0.05)
    stage.set(size=10)
    assert {side.size for side in stage.resting(CALL)} == {10}
    assert watch(stage, 3) == {(4.01, 4.29), (None, None)}


def test_auction_answers_with_its_new_size():
    stage = Stage(Responder(**SPY))
    stage.set(size=3, improve=0)
    assert response(stage, CALL, "bid", "12.00") == [("12.00", 3)]
