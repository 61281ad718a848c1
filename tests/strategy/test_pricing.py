"""`Priced`: the model with a strategy's parameters, source and clock."""

import datetime
import re
import threading
from pathlib import Path

import numpy as np
import pytest
import trio

from meiclient import InvalidArgument, LiveSource
from meiclient.cli.strategies.options import prepare
from meiclient.sim import Listing, Underlying, open_simulator
from meiclient.strategies import premium_table
from meiclient.strategies.models import Models, Terms
from meiclient.strategies.pricing import Priced
from meiclient.strategies.surface import Surface
from meiclient.strategy.live import running
from meiclient.strategy.runner import Terms as RunTerms
from meiclient.testing import Stage

TODAY, TOMORROW = datetime.date(2026, 12, 14), datetime.date(2026, 12, 15)
SYMBOLS = [f"SPY   271217{right}00{strike}000" for strike in (400, 600, 800) for right in "CP"]
LISTING = Listing([Underlying("SPY", 600, 0.16)], SYMBOLS)


def greeks(**parameters):
    with Stage(strategy := Priced(**parameters), listing=LISTING) as stage:
        return strategy.greeks("SPY", stage.session.series.chain("SPY"))


def test_surface_never_offers_a_put_below_what_exercise_pays():
    with Stage(Surface(rate=0.08), listing=LISTING) as stage:
        stage.tick("SPY", 600, volatility=0.16)
        stage.advance(0.01)
        assert stage.session.quotes[stage.session.series[SYMBOLS[-1]]].ask.price >= 200


def test_only_its_own_dividends_from_now_to_expiry_count():
    def value(**parameters):
        return greeks(rate=0.03, **parameters).value

    none, paying = value(), value(dividends={"SPY": {TOMORROW: 5}})
    others = {"SPY": {TODAY: 5, "2027-12-18": 5}, "QQQ": {TOMORROW: 5}}
    assert value(dividends=others, dividend_yield={"QQQ": 0.1}) == pytest.approx(none, abs=1e-9)
    assert paying[:4] - none[:4] == pytest.approx([-5, 0, -3, 2], abs=0.4)
    assert (value(dividend_yield={"SPY": 0.02}) == value(dividend_yield=0.02)).all()
    assert value(dividend_yield=0.02)[2] < none[2] - 5


@pytest.mark.parametrize("parameters", [{}, {"rate": 0.05, "dividends": {"SPY": {TOMORROW: 5}}}])
def test_delta_and_gamma_foretell_a_move(parameters):
    with Stage(strategy := Priced(**parameters), listing=LISTING) as stage:
        chain, found = stage.session.series.chain("SPY"), []
        for spot in (600, 606):
            stage.tick("SPY", spot)
            found.append(strategy.greeks("SPY", chain))
    before, after = found
    assert after.value == pytest.approx(
        before.value + 6 * before.delta + 18 * before.gamma, abs=0.004
    )
    assert 18 * before.gamma.max() > 0.05


def test_implied_volatility_gives_the_smile_back_and_greeks_take_it():
    with Stage(strategy := Priced(rate=0.02, slope=-0.2), listing=LISTING) as stage:
        chain = stage.session.series.chain("SPY")[:4]
        value = strategy.greeks("SPY", chain).value
        smile = strategy.implied_volatility("SPY", chain, value)
        assert smile == pytest.approx([0.2451, 0.2451, 0.164, 0.164], abs=1e-3)
        assert strategy.greeks("SPY", chain, smile).value == pytest.approx(value, abs=1e-4)
        assert len(strategy.greeks("SPY", chain[:0]).value) == 0
        assert np.isnan(strategy.greeks("SPY", chain, np.nan).value).all()
        with pytest.raises(InvalidArgument, match="each of the 4 series"):
            strategy.implied_volatility("SPY", chain, [1, 2])
        with pytest.raises(InvalidArgument, match="is 20%"):
            strategy.greeks("SPY", chain, 16)


def test_a_changed_parameter_counts_at_once():
    with Stage(strategy := Priced(rate=0.01), listing=LISTING) as stage:
        chain = stage.session.series.chain("SPY")
        strategy.greeks("SPY", chain)
        strategy.rate = 0.05
        assert strategy.greeks("SPY", chain).value == pytest.approx(greeks(rate=0.05).value)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"dividend_yield": 2}, "is 5%"),
        ({"dividend_yield": {"SPY": 2}}, "is 5%"),
        ({"dividends": {"spy": {TOMORROW: 1}}}, "as 'SPY'"),
        ({"dividends": {"SPY": {TOMORROW: -1}}}, "0 or more"),
    ],
)
def test_bad_parameters_are_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        Priced(**parameters)


def test_dividends_for_what_is_not_listed_or_in_cents_are_named(caplog):
    greeks(dividends={"SPYY": {TOMORROW: 1}, "SPY": {TOMORROW: 700}})
    assert "more than a stock's price" in caplog.text
    assert "not listed: ['SPYY']" in caplog.text


def test_a_model_is_shared_and_never_outlives_a_dividend():
    models, terms = Models(), Terms(0.05, 0, ((TOMORROW, 5),))
    noon = datetime.datetime(2026, 12, 14, 12)
    first = models.get("SPY", terms, noon)
    assert models.get("QQQ", terms, noon.replace(hour=15)) is first
    last = models.get("SPY", terms, noon.replace(hour=23, minute=59, second=59))
    assert len({first, last, models.get("SPY", terms, noon + datetime.timedelta(hours=12))}) == 3


def test_tables_are_solved_one_at_a_time_and_an_estimate_stands_in():
    jobs, now = [], datetime.datetime(2026, 12, 14, 12)
    models = Models(lambda *job: jobs.append(job))
    every = [models.get(str(n), Terms(0.05, 0, ((TOMORROW, n),)), now) for n in (1, 2, 3)]
    strike, is_call = np.array([500.0, 600, 600, 800]), np.array([True, True, False, False])

    def priced():
        options = [each.options(strike, is_call, np.full(4, 0.25)) for each in every]
        return [
            models.greeks(m, 600, o, np.full(4, 0.2)) for m, o in zip(every, options, strict=True)
        ]

    first = priced()
    for done in range(3):
        assert [not each.estimated.any() for each in priced()] == [n < done for n in range(3)]
        ((work, then),) = jobs
        jobs.clear()
        then(work())
    for before, after in zip(first, priced(), strict=True):
        assert (before.estimated.all(), after.estimated.any()) == (True, False)
        assert before.value == pytest.approx(after.value, rel=0.005)
        assert before.delta == pytest.approx(after.delta, abs=0.01)
        assert before.value[-1] >= 200


async def test_a_run_never_solves_on_its_loop(monkeypatch):
    def premiums(*arguments, solve=premium_table.premiums):
        threads.add(threading.current_thread())
        return solve(*arguments)

    threads, source, strategy = set(), LiveSource(max_age=600), Priced(rate=0.05)
    exact = greeks(rate=0.05).value
    monkeypatch.setattr(premium_table, "premiums", premiums)
    source.update("SPY", spot=600, volatility=0.16)
    async with (
        open_simulator(listing=LISTING) as sim,
        running(strategy, sim.config, source, RunTerms()),
    ):
        chain = strategy.session.series.chain("SPY")
        implied = strategy.implied_volatility("SPY", chain, exact)
        assert implied[2:4] == pytest.approx(0.16, abs=0.002)
        assert strategy.greeks("SPY", chain).value == pytest.approx(exact, rel=0.01, abs=0.01)
        with trio.fail_after(20):
            while strategy.greeks("SPY", chain).estimated.any():
                await trio.sleep(0.005)
        assert strategy.greeks("SPY", chain).value == pytest.approx(exact, abs=0.02)
    assert threads
    assert threading.current_thread() not in threads


def test_the_manuals_parameters_are_read(tmp_path):
    manual = (Path(__file__).parents[2] / "docs/reference/pricing.md").read_text()
    (tmp_path / "p.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.S)[1])
    settings = tuple(re.findall(r"--set ([\w.=-]+)", manual))
    strategy, _ = prepare("surface", tmp_path / "p.toml", settings, None)
    assert strategy.dividends["SPY"][datetime.date(2027, 3, 19)] == 1.85
    assert strategy.dividend_yield == {"QQQ": 0.006}
