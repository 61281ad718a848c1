"""Each part of a profit, against figures worked out apart from the code."""

import itertools
import json
import math
import pickle
import re
from decimal import Decimal
from statistics import NormalDist

import attrs
import numpy as np
import pytest

from meiclient import Fees, InvalidArgument, Strategy, backtest
from meiclient.sim import Flow, Gap, Scenario
from meiclient.strategies.auction import Responder
from meiclient.strategies.surface import Surface
from meiclient.strategy.backtesting import records, report, repricing
from meiclient.strategy.backtesting.attribution import Attributor
from meiclient.strategy.backtesting.result import Attribution
from tests.model.test_pickles import load
from tests.test_docs import ROOT, blocks

CALL = "SPY   270115C00600000"
QUIET = Flow(customers=0, resting=0, informed=0, prime=0, complex=0)
GAP = Scenario(listing=12, volatility_ratio=0, flow=QUIET, gaps=[Gap(at=3, percent=1)])
STILL = attrs.evolve(GAP, gaps=[])


def call(spot, seconds=0.0, strike=600, volatility=0.16):
    """Black-Scholes, from 09:30 on 14 December to 16:15 on 15 January."""
    deviation = volatility * math.sqrt((32 * 86_400 + 6.75 * 3600 - seconds) / (365 * 86_400))
    d1, cdf = math.log(spot / strike) / deviation + deviation / 2, NormalDist().cdf
    return spot * cdf(d1) - strike * cdf(d1 - deviation)


def parts(attribution):
    return [float(part) for part in attrs.astuple(attribution)]


class Taker(Strategy):
    """Buys two calls at the start, and may hedge them, or sell them later."""

    underlyings: tuple[str, ...] = ("SPY",)
    shares: int = 0
    sell_at: float | None = None

    def on_start(self):
        series = self.session.series[CALL]
        self.session.equote(series, "bid", "20.00", 2, "ioc")
        self.hedge("SPY", self.shares)
        if self.sell_at:
            self.clock.after(self.sell_at, lambda: self.session.equote(series, "ask", 1, 2, "ioc"))


def test_each_part_of_a_hedged_call_through_a_gap():
    fees = Fees(equote="0.50", share="0.001")
    result = backtest(Taker(shares=-100), seconds=20, scenario=GAP, fees=fees, hedge_cost=0.02)
    paid = float(result.executions[0].price)
    expected = [
        200 * (call(600) - paid),
        200 * (call(606, 3) - call(600, 3)),
        -100 * (606 - 599.98),
        -(2 * 0.50 + 100 * 0.001),
        200 * (call(600, 3) - call(600) + call(606, 20) - call(606, 3)),  # 17 s and 3 s of decay
    ]
    assert parts(result.attribution) == pytest.approx(expected, abs=0.001)
    assert expected[4] < -0.007
    assert sum(attrs.astuple(result.attribution)) == result.profit.total
    assert result.underlyings["SPY"].attribution == result.attribution
    assert [each.attribution.move > 0 for each in result.samples[:5]] == [0, 0, 0, 1, 1]


@pytest.mark.parametrize(("sell_at", "spot"), [(2.5, 600), (5.5, 606)])
def test_the_move_counts_only_while_a_position_is_held(sell_at, spot):
    result = backtest(Taker(sell_at=sell_at), seconds=7, scenario=GAP)
    bought, sold = (float(each.price) for each in result.executions)
    edge = 200 * (call(600) - bought + sold - call(spot))
    expected = [edge, 200 * (call(spot) - call(600)), 0, 0, 0]
    assert parts(result.attribution) == pytest.approx(expected, abs=0.005)
    assert float(result.profit.total) == pytest.approx(200 * (sold - bought))


def test_fills_have_their_spot_value_and_markouts():
    result = backtest(Taker(), seconds=7, scenario=GAP, latency_ms=20)
    (fill,) = result.to_frame("fills").to_dict("records")
    assert (fill["underlying"], fill["symbol"], fill["liquidity"]) == ("SPY", CALL, "equote")
    assert (fill["size"], fill["spot"], fill["value"]) == (2, 600, round(call(600), 4))
    assert str(fill["timestamp"]) == f"2026-12-14 09:30:{fill['time']:09.6f}-05:00"
    before, after = (200 * (call(spot) - fill["price"]) for spot in (600, 606))
    marks = [fill[name] for name in ("edge", "markout_2s", "markout_5s", "markout_10s")]
    assert marks == pytest.approx([before, before, after, math.nan], abs=0.01, nan_ok=True)


@pytest.mark.parametrize("strategy", [Surface(), Responder(short_sale="short", edge=0)])
def test_on_a_busy_day_the_parts_add_up_and_leave_only_decay_unexplained(strategy):
    scenario = Scenario(listing=36, volatility_ratio=5, flow=Flow(complex=3))
    result = backtest(strategy, seconds=8, scenario=scenario, fees=Fees(quote="0.123"))
    whole, fills, samples = result.attribution, result.to_frame(), result.to_frame("samples")
    assert sum(attrs.astuple(whole)) == result.profit.total
    each = [attrs.astuple(each.attribution) for each in result.underlyings.values()]
    assert Attribution(*map(sum, zip(*each, strict=True))) == whole
    assert (len(fills), fills.edge.sum()) == (result.fills, pytest.approx(float(whole.edge)))
    assert ("stock_leg" in set(fills.liquidity)) == isinstance(strategy, Responder)
    assert abs(whole.rest) < abs(whole.move) / 100
    summed = samples[["edge", "move", "hedging", "fees", "rest"]].sum(axis=1)
    assert list(summed) == pytest.approx(list(samples.profit))
    assert list(samples.position_SPY) == [each.positions["SPY"] for each in result.samples]


def test_a_change_of_volatility_is_not_a_move_and_a_series_with_no_price_waits_for_one():
    chain = backtest(Taker(), seconds=1, scenario=STILL).instance.session.series.chain("SPY")
    chain = chain[[each.symbol == CALL for each in chain]]
    attributor = Attributor(["SPY"], chain._catalogue)

    def moved(spot, value):
        attributor.hold("SPY", chain._rows, np.array([-300.0]), np.array([value]))
        attributor.settle(lambda _: spot)
        return attributor.move("SPY") / -300

    attributor.trade("SPY", chain._rows[0], -300, 11.50, call(600), 600)
    assert moved(600, call(600, volatility=0.4)) == 0
    assert moved(590, math.nan) == moved(math.nan, 25.0) == 0
    expected = call(580, volatility=0.4) - call(600, volatility=0.4)
    assert moved(580, 1.0) == pytest.approx(expected)


def test_the_implied_deviation_gives_the_premium_back_and_is_never_nan():
    strikes, deviations = [1, 300, 570, 599.99, 600, 601, 700, 9000], np.geomspace(1e-5, 2.5, 40)
    for strike, deviation, guess in itertools.product(strikes, deviations.tolist(), [0, 0.3, 3]):
        premium = repricing.time_value(600, strike, deviation)
        found = repricing.implied_deviation(600, strike, premium, guess)
        assert repricing.time_value(600, strike, found) == pytest.approx(premium, 1e-5, 1e-5)
        for impossible in -1.0, 1e6:
            assert 0 < repricing.implied_deviation(600, strike, impossible, guess) < math.inf


def test_the_figures_add_up_as_they_are_shown():
    result = backtest(Taker(), seconds=1, scenario=STILL)
    profit = attrs.evolve(result.profit, realised=Decimal("0.016"), unrealised=0)
    thin = attrs.evolve(result, profit=profit, attribution=Attribution(*[Decimal("0.0032")] * 5))
    shown = [cell for _, cell in report.sources_of_profit(thin)][1:]
    assert shown == ["$0.00"] * 4 + ["$0.02"] * 2
    figures = re.findall(r'class="figure">(.*?)<', result.to_html())
    assert figures == [cell for _, cell in report.sources_of_profit(result)][1:]


class Noter(Strategy):
    def on_start(self):
        self.beats = 0
        self.record(word="<start>", self=Decimal("1.5"))

    def on_timer(self):
        self.beats += 1
        self.record(beats=np.int64(self.beats), odd=math.nan if self.beats % 2 else 0.5)


def test_records_are_a_row_for_each_call_and_the_instance_stays_in_this_process():
    result = backtest(given := Noter(), seconds=1.5, scenario=STILL)
    frame = result.to_frame("records")
    assert list(frame) == ["time", "timestamp", "word", "self", "beats", "odd"]
    assert [round(time) for time in frame.time] == [0, 0, 1]
    assert (frame.word[0], frame["self"][0], list(frame.beats[1:])) == ("<start>", 1.5, [1, 2])
    assert json.loads(result.to_json())["records"][1]["values"] == {"beats": 1, "odd": None}
    assert (result.instance.beats, hasattr(given, "beats")) == (2, False)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy, copy.instance) == (result, None)


def test_records_past_the_most_are_counted_in_a_caveat(monkeypatch):
    monkeypatch.setattr(records, "MOST_CALLS", 2)
    result = backtest(Noter(), seconds=3.5, scenario=STILL)
    assert len(result.records) == 2
    assert "3 were not" in result.caveats[0]


@pytest.mark.parametrize("values", [{"time": 1}, {"deltas": np.zeros(3)}])
def test_what_cannot_be_recorded_is_named(values):
    class Wrong(Strategy):
        def on_start(self):
            self.record(**values)

    with pytest.raises(InvalidArgument, match=next(iter(values))):
        backtest(Wrong(), seconds=1, scenario=STILL)


def test_empty_tables_keep_their_columns_and_an_unknown_one_is_refused():
    result = backtest(Strategy(), seconds=1, scenario=STILL)
    assert result.to_frame("fills").edge.sum() == result.to_frame("hedges").shares.sum() == 0
    assert list(result.to_frame("records")) == ["time", "timestamp"]
    with pytest.raises(InvalidArgument, match="fills, samples, records, hedges"):
        result.to_frame("trades")


def test_a_result_that_the_first_release_pickled_still_has_a_report_and_frames():
    result = load("BacktestResult")
    assert len(result.to_frame("samples")) == len(result.samples)
    assert "Sources of profit" in result.to_html()
    assert json.loads(result.to_json())["executions"] == []


def test_the_manuals_example_has_the_figures_of_its_table(capsys):
    names = {}
    for block in blocks("docs/reference/results.md"):
        exec(block, names)
    result = names["result"]
    table = re.findall(r"\| (-?[\d.]+) \|$", (ROOT / "docs/reference/results.md").read_text(), re.M)
    assert table == [f"{x:.2f}" for x in (*attrs.astuple(result.attribution), result.profit.total)]
