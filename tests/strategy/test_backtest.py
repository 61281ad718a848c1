import decimal
import json
import pickle
import re
from html.parser import HTMLParser

import attrs
import pytest

from meiclient import Fees, InvalidArgument, Limits, NotSent, Reentry, Strategy, backtest
from meiclient.cli.strategies.loading import BUNDLED, load_strategy
from meiclient.sim import Day, Flow, Gap, Halt, Outage, Scenario
from meiclient.strategies.join import Join
from meiclient.strategies.surface import Surface
from meiclient.strategy.backtesting import run
from tests.strategy.stage import CALL, Idle

SMALL = Scenario(listing=36)
QUIET = Flow(customers=0, resting=0, informed=0, prime=0, complex=0)
ALWAYS = Reentry(after=("arm", "halt", "reconnect"), cool_down=0.5, max_count=99)


@pytest.mark.parametrize("name", BUNDLED)
def test_bundled_strategy_trades_and_ends_with_the_simulators_positions_and_cash(name):
    exchanges = []

    class Watched(load_strategy(name)):
        def on_stop(self):
            exchanges.append(self.source)

    result = backtest(Watched(), seconds=10, scenario=SMALL, reentry=ALWAYS)
    (exchange,) = exchanges
    assert result.fills == len(exchange.executions) > 10
    assert (result.positions, result.shares) == (exchange.positions(), exchange.stock_positions())
    assert result.profit.cash == exchange.cash()
    assert result.profit.total == sum(each.profit for each in result.underlyings.values())
    assert (result.caveats, result.quotes_rejected, exchange.quotes()) == ((), 0, {})


def test_one_seed_repeats_and_another_differs_and_all_of_it_pickles():
    strategy = Surface(underlyings=["SPY"])
    first, other = (backtest(strategy, seconds=5, scenario=SMALL, seed=seed) for seed in (1, 2))
    again = backtest(pickle.loads(pickle.dumps(strategy)), seconds=5, scenario=SMALL, seed=1)
    assert first == pickle.loads(pickle.dumps(again))
    assert first.positions != other.positions
    assert json.loads(first.to_json())["profit"]["total"] == float(first.profit.total)


class Buyer(Idle):
    def on_start(self):
        self.session.equote(self.session.series[CALL], "bid", "20.00", 2, "ioc")

    def on_execution(self, execution):
        print(f"{self.clock.elapsed:.6f}")


def test_latency_is_paid_each_way_and_markouts_use_the_markets_value(capsys):
    gap = Gap(at=3, percent=1, underlying="SPY")
    scenario = Scenario(listing=12, volatility_ratio=0, flow=QUIET, gaps=[gap])
    result = backtest(Buyer(), seconds=7, scenario=scenario, latency_ms=20, fees=Fees(equote=1))
    assert capsys.readouterr().out == "0.040000\n"
    paid = float(-result.profit.cash) / 200
    # Black-Scholes at 16% with 32.28 days to go gives 11.389 at 600, and 14.695 at 606.
    before, after = 100 * (11.389 - paid), 100 * (14.695 - paid)
    marks = {each.seconds: each.dollars for each in result.markouts}
    assert marks == pytest.approx({0: before, 1: before, 2: before, 5: after}, abs=0.1)
    assert float(result.profit.total) == pytest.approx(2 * after - 2, abs=0.4)
    assert result.samples[-1].positions == {"SPY": 2}


def test_rough_day_with_a_late_start_a_halt_and_outages_of_ports_and_feeds():
    scenario = Scenario(
        listing=12,
        day=Day(test_quotes_at=1, live_quotes_at=2, opens_at=3),
        halts=[Halt(at=6, seconds=6, underlying="SPY")],
        outages=[Outage(at=14, seconds=1), Outage(at=19, seconds=4, feeds=True)],
    )
    result = backtest(
        Join(underlyings=["SPY"], size=100, max_position=999),
        seconds=28,
        scenario=scenario,
        reentry=ALWAYS,
    )
    halt, outage = result.protections
    assert (halt.cause, round(halt.start), round(halt.end)) == ("halt", 6, 7)
    assert (outage.cause, round(outage.start)) == ("disconnect", 14)
    quoted = {round(sample.time): sample.two_sided for sample in result.samples}
    assert quoted[2] == quoted[10] == quoted[15] == quoted[23] == 0
    assert max(quoted[time] for time in (26, 27, 28)) > 0
    assert result.caveats == ()


def test_run_that_ends_in_an_outage_says_so():
    scenario = Scenario(listing=12, outages=[Outage(at=1, seconds=60)])
    assert "unconfirmed" in backtest(Surface(), seconds=2, scenario=scenario).caveats[0]
    with pytest.raises(NotSent, match="had not opened"):
        backtest(Surface(), seconds=2, scenario=Scenario(outages=[Outage(at=0, seconds=60)]))


def test_limits_are_the_real_ones():
    result = backtest(Surface(), seconds=1, scenario=SMALL, limits=Limits(max_quote_size=10))
    assert result.quotes_sent == 0 < result.quotes_rejected


def test_exception_in_a_hook_reaches_the_caller():
    class Fragile(Surface):
        def on_execution(self, execution):
            raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        backtest(Fragile(), seconds=86_400, scenario=SMALL)


@pytest.mark.parametrize(
    "bad",
    [
        {"seconds": 0},
        {"seconds": 10**400},
        {"seed": 1.5},
        {"top_of_market": "no"},
        {"latency_ms": float("nan")},
        {"fees": 1},
    ],
)
def test_bad_argument_is_named(bad):
    with pytest.raises(InvalidArgument, match=next(iter(bad))):
        backtest(Surface(), **bad)


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags = []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))


@pytest.mark.parametrize("strategy", [Strategy(), Surface()])
def test_report_has_every_plot_stands_alone_and_keeps_text_as_text(strategy):
    result = backtest(
        strategy, seconds=4, scenario=attrs.evolve(SMALL, halts=[Halt(at=2, seconds=9)])
    )
    hostile = '"><script>alert(1)</script>'
    page = attrs.evolve(result, strategy=hostile, parameters={hostile: hostile}).to_html()
    tags = Tags(page).tags
    plots = {attributes["aria-label"] for tag, attributes in tags if tag == "svg"}
    assert plots >= {"Profit", "Inventory", "Protections", "Obligations"}
    assert ("Markouts" in plots) == bool(result.fills)
    assert "SPY: halt, 0:02 to 0:04" in page
    assert not [
        tag for tag, attributes in tags if tag == "script" or {"src", "href"} & {*attributes}
    ]
    assert not re.search(r"\b(nan|inf)\b|url\(", page)


def test_gap_trips_arm_and_the_halt_after_it_is_a_protection_of_its_own():
    gap, halt = Gap(at=1.5, percent=-3, underlying="SPY"), Halt(at=3, seconds=9, underlying="SPY")
    scenario = Scenario(listing=120, flow=QUIET, gaps=[gap], halts=[halt])
    result = backtest(Surface(underlyings=["SPY"], max_move=0), seconds=4, scenario=scenario)
    spans = [(each.cause, each.end and round(each.end)) for each in result.protections]
    assert spans == [("arm", 3), ("halt", None)]
    assert [sample.engagement >= 1 for sample in result.samples] == [0, 0, 1, 0, 0]
    assert result.markouts[0].dollars < -100  # the stale quotes were picked off


class Alert(Idle):
    """Cancels as soon as the spot has moved."""

    interval: float = 0.001

    def on_start(self):
        self.session.quote(self.session.series[CALL], bid=("11.00", 10), ask=("11.80", 10))

    def on_timer(self):
        if self.source.spot("SPY") != 600:
            self.session.close()


def test_a_fast_cancel_escapes_a_gap_and_a_slow_one_is_picked_off():
    scenario = Scenario(listing=12, volatility_ratio=0, flow=QUIET, gaps=[Gap(at=3, percent=1)])
    fast, slow = (
        backtest(Alert(), seconds=4, scenario=scenario, latency_ms=latency)
        for latency in (0.001, 400)
    )
    assert (fast.profit.total, slow.positions) == (0, {CALL: -10})
    assert float(slow.profit.total) == pytest.approx(1000 * (11.80 - 14.695), abs=1)


class StopLoss(Buyer):
    interval: float = 0.5

    def on_execution(self, execution):
        pass

    def on_timer(self):
        if self.accounts.profit().total < -400:
            print("stopped")
            self.session.close()


FALL = Scenario(listing=12, volatility_ratio=0, flow=QUIET, gaps=[Gap(at=1.2, percent=-1)])


def test_a_stop_loss_fires_by_the_top_of_market_and_a_caveat_says_that_it_needs_one(capsys):
    class Declared(StopLoss):
        feeds = ("tom",)

    (caveat,) = backtest(StopLoss(), seconds=3, scenario=FALL).caveats
    assert "needs a ToM feed" in caveat
    assert not backtest(StopLoss(), seconds=3, scenario=FALL, top_of_market=True).caveats
    assert not backtest(Declared(), seconds=3, scenario=FALL).caveats
    assert capsys.readouterr().out == "stopped\n" * 3


def test_with_no_market_a_hook_sees_the_last_fill_as_it_would_live_and_a_caveat_says_so(capsys):
    result = backtest(StopLoss(), seconds=3, scenario=FALL, top_of_market=False)
    assert result.profit.total < -500
    assert capsys.readouterr().out == ""
    (caveat,) = result.caveats
    assert "no price for 1 series" in caveat


def test_the_result_follows_an_adjustment_and_does_not_blame_lost_fills():
    class Busted(Buyer):
        def on_execution(self, execution):
            self.session.positions.adjust(execution.series, -execution.signed_size, id="bust")

    result = backtest(Busted(), seconds=2, scenario=SMALL)
    assert (result.fills, result.profit.total, result.caveats) == (1, 0, ())
    assert (result.underlyings["SPY"].position, result.samples[-1].positions) == (0, {"SPY": 0})


def test_the_callers_decimal_context_changes_neither_the_result_nor_its_report():
    def texts():
        result = backtest(Surface(), seconds=3, scenario=SMALL, fees=Fees(quote="0.123"))
        return result.to_json(), result.to_html(), repr(result)

    with decimal.localcontext(prec=2, traps=[decimal.Inexact, decimal.FloatOperation]):
        narrow = texts()
    assert narrow == texts()


def test_a_run_stops_short_of_midnight_and_says_so(monkeypatch):
    monkeypatch.setattr(run, "_LAST_MINUTE", (9 * 3600 + 30 * 60 + 2) * 10**9)
    result = backtest(Idle(), seconds=5, scenario=SMALL)
    assert result.samples[-1].time == 2
    assert "midnight" in result.caveats[0]
