"""The American model on plain arrays."""

import pickle
import random

import numpy as np
import pytest

from meiclient.strategies.american import American, Greeks
from tests.strategy.quantlib import MARKETS, SPOT, errors, grid, ours, theirs

PAYING = MARKETS["rate 4.5%, $6 a quarter"]


def chain(market, days=(1, 30, 400), strikes=None):
    rate, dividend_yield, dividends = market
    model = American(rate, dividend_yield, [(day / 365, paid) for day, paid in dividends])
    strikes = np.linspace(450, 750, 13) if strikes is None else strikes
    left, strike, right = (each.ravel() for each in np.meshgrid(days, strikes, [0, 1]))
    return model, model.options(strike, right > 0, (left + 0.6) / 365)


def exercised(options, spot=SPOT):
    return np.maximum(np.where(options.is_call, 1, -1) * (spot - options.strike), 0)


@pytest.mark.parametrize("name", MARKETS)
def test_values_are_within_a_cent_or_half_a_percent_of_quantlibs(name):
    _, shares, _ = errors(MARKETS[name], random.Random(name).sample(grid(), 24))
    assert shares.max() < 1


@pytest.mark.parametrize(
    ("market", "option"),
    [
        (MARKETS["rate 10%"], (365, 0.25, 700, 0)),
        (MARKETS["rate 2%, yield 6%"], (730, 0.25, 500, 1)),
        (PAYING, (30, 0.25, 590, 1)),
        (PAYING, (365, 0.25, 650, 0)),
    ],
)
def test_greeks_are_quantlibs_differences(market, option):
    (days, volatility, *terms), greeks = option, ours(market, [option])
    down, here, up = (theirs(market, *option, spot=SPOT + move) for move in (-3, 0, 3))
    lower, higher = (theirs(market, days, volatility + move, *terms) for move in (-0.005, 0.005))
    assert greeks.delta == pytest.approx((up - down) / 6, abs=0.003)
    assert greeks.gamma == pytest.approx((up - 2 * here + down) / 9, rel=0.05)
    assert greeks.vega == pytest.approx(higher - lower, rel=0.05)


@pytest.mark.parametrize("market", [MARKETS["rate 10%"], PAYING, (0, 0, [(1, 40)])])
@pytest.mark.parametrize("volatility", [0.002, 0.3, 5])
def test_a_value_is_between_what_exercise_pays_and_what_it_could(market, volatility):
    model, options = chain(market, strikes=np.geomspace(20, 6000, 9))
    greeks = model.greeks(SPOT, options, np.full(len(options.strike), volatility))
    assert (greeks.value >= exercised(options)).all()
    assert (greeks.value <= np.where(options.is_call, SPOT, options.strike) * 1.001).all()
    assert (np.abs(greeks.delta - np.where(options.is_call, 0.5, -0.5)) <= 0.5).all()
    assert min(greeks.gamma.min(), greeks.vega.min()) >= 0


def test_dividends_that_the_stock_could_not_pay_give_no_value_after_them():
    model, options = chain((0, 0, [(10, 700)]), days=(1, 30))
    value = model.greeks(SPOT, options, np.full(len(options.strike), 0.2)).value
    assert (np.isnan(value) == (options.years > 10 / 365)).all()
    assert np.isnan(
        model.implied_volatility(SPOT, options, np.full(len(value), 160.0))[np.isnan(value)]
    ).all()


def test_what_should_be_exercised_now_is_worth_just_that():
    put = ours(MARKETS["rate 10%"], [(30, 0.2, 900, 0)])
    assert (put.value, put.delta, put.gamma, put.vega) == (300, -1, 0, 0)


@pytest.mark.parametrize("market", [(0, 0, []), MARKETS["rate 5%, yield 2%"], PAYING])
def test_implied_volatility_inverts_the_model(market):
    model, options = chain(market, days=(30, 400))
    volatility = np.random.default_rng(1).uniform(0.2, 0.3, len(options.strike))
    greeks = model.greeks(SPOT, options, volatility)
    found, telling = model.implied_volatility(SPOT, options, greeks.value), greeks.vega > 0.01
    assert telling.mean() > 0.6
    assert found[telling] == pytest.approx(volatility[telling], abs=1e-5)


def test_a_price_that_no_volatility_gives_has_none():
    model = American(0.05, 0)
    options = model.options(np.full(6, 700.0), np.full(6, False), np.full(6, 0.1))
    found = model.implied_volatility(SPOT, options, np.array([99, 100, 699, np.nan, np.inf, 110]))
    assert np.isnan(found).tolist() == [True] * 5 + [False]


def test_the_spot_the_time_and_a_small_move_in_volatility_need_no_more_solving():
    model, options = chain(PAYING)
    volatility = np.full(len(options.strike), 0.2)
    model.greeks(SPOT, options, volatility)
    passed = 6 / 24 / 365
    later = model.options(options.strike, options.is_call, options.years - passed, passed)
    for spot, factor in ((400, 0.95), (800, 1.05)):
        assert not model.greeks(spot, later, volatility * factor, later=print).estimated.any()


def test_a_table_that_has_aged_is_read_at_the_right_spots():
    calls = [(7, 0.1, strike, True) for strike in (588, 594, 598, 600)]
    assert errors(MARKETS["rate 5%, yield 1%, $40 once"], calls)[0].max() < 0.007


def test_a_long_call_just_before_a_large_dividend_is_within_a_cent():
    assert errors(MARKETS["rate 5%, yield 1%, $40 once"], [(91, 0.1, 608, True)])[0].max() < 0.01


@pytest.mark.parametrize("market", MARKETS.values())
def test_an_estimate_is_never_below_what_exercise_pays(market):
    model, options = chain(market)
    greeks = model.greeks(SPOT, options, np.full(len(options.strike), 0.2), later=lambda _: None)
    assert greeks.estimated.any()
    paid = np.where(options.is_call, SPOT - options.strike, options.strike - SPOT)
    assert (greeks.value >= np.maximum(paid, 0)).all()


def test_greeks_unpack_as_four_and_keep_their_gamma():
    greeks = pickle.loads(pickle.dumps(Greeks(1, 2, 3, 4, gamma=5)))
    assert (*greeks, greeks.gamma, Greeks(1, 2, 3, 4).gamma) == (1, 2, 3, 4, 5, 0)


@pytest.mark.parametrize(("age", "minutes"), [(285, 120), (395, 10), (402, 3), (479, 500)])
def test_a_table_from_the_morning_holds_until_the_close_on_the_day_of_expiry(age, minutes):
    strike, minute = np.linspace(570, 630, 121), 1 / (365 * 24 * 60)

    def value(age):
        model, left = American(0.1, 0), np.full(len(strike), minutes * minute)
        options = model.options(strike, strike < 0, left, age * minute)
        return model.greeks(SPOT, options, np.full(len(strike), 0.2)).value

    assert value(age) == pytest.approx(value(0), abs=0.005)
