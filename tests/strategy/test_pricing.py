"""`Priced`: the model with a strategy's parameters, source and clock."""

import datetime
import re
from pathlib import Path

import numpy as np
import pytest

from meiclient import InvalidArgument
from meiclient.cli.strategies.options import prepare
from meiclient.sim import Listing, Underlying
from meiclient.strategies.models import Models, Terms
from meiclient.strategies.pricing import Priced
from meiclient.strategies.surface import Surface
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
    models, terms = Models(lambda: 0.0), Terms(0.05, 0, ((TOMORROW, 5),))
    noon = datetime.datetime(2026, 12, 14, 12)
    first = models.get("SPY", terms, noon)
    assert models.get("QQQ", terms, noon.replace(hour=15)) is first
    last = models.get("SPY", terms, noon.replace(hour=23, minute=59, second=59))
    assert len({first, last, models.get("SPY", terms, noon + datetime.timedelta(hours=12))}) == 3


def test_solving_leaves_the_loop_most_of_its_time_and_every_underlying_gets_its_turn(caplog):
    every, waited = [], 0.0

    def elapsed():  # each run of the lattice takes a tenth of a second
        return waited + 0.1 * sum(model.table.solves for model in every)

    models, now = Models(elapsed), datetime.datetime(2026, 12, 14, 12)
    every += [models.get(str(n), Terms(0.01 * n, 0, ()), now) for n in range(1, 8)]

    def priced():
        terms = np.array([600.0]), np.array([False]), np.array([0.1])
        found = [models.greeks(m, 600, m.options(*terms), np.array([0.2])) for m in every]
        return sum(np.isfinite(each.value[0]) for each in found)

    counts = []
    for _ in range(3):
        counts.append(priced())
        waited += 1
    assert counts == [3, 6, 7]
    assert caplog.text.count("no price until") == 1


def test_the_manuals_parameters_are_read(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "pricing.md").read_text()
    (tmp_path / "p.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.S)[1])
    settings = tuple(re.findall(r"--set ([\w.=-]+)", manual))
    strategy, _ = prepare("surface", tmp_path / "p.toml", settings, None)
    assert strategy.dividends["SPY"][datetime.date(2027, 3, 19)] == 1.85
    assert strategy.dividend_yield == {"QQQ": 0.006}
