"""Backtests on recorded data. Each figure here was worked out from the rules, not from a run."""

import datetime
import math
import os
import random
import subprocess
import sys
from decimal import Decimal

import pytest

import meiclient
from meiclient import ConfigError, Strategy, backtest
from meiclient.sim import Flow, Gap, Halt, Listing, Scenario, Underlying
from meiclient.strategies.surface import Surface
from meiclient.strategy.recording import csv_files, inputs
from tests.strategy.recording.tables import CALL, MARKET, PUT, write
from tests.uncompiled import PRELUDE


class Resting(Strategy):
    bid: str = "4.10"
    ask: str = "4.20"
    size: int = 10
    after: float = 0.0

    def on_start(self):
        self.call = self.session.series[CALL]
        self.clock.after(self.after, self.quote)

    def quote(self):
        self.session.quote(self.call, bid=(self.bid, self.size), ask=(self.ask, self.size))


def fills(result):
    return [(each.size, float(each.price)) for each in result.executions]


@pytest.mark.parametrize(
    ("ask", "trade", "expected"),
    [
        ("4.20", (4.20, 8, "buy"), [(-2, 4.20)]),  # 10 of the 40 at that price
        ("4.20", (4.20, 8, ""), [(-2, 4.20)]),
        ("4.20", (4.10, 20, ""), [(5, 4.10)]),
        ("4.20", (4.20, 8, "sell"), []),
        ("4.20", (4.25, 100, "buy"), [(-10, 4.20)]),
        ("4.19", (4.20, 8, "buy"), [(-8, 4.19)]),  # a better price comes first
        ("4.21", (4.20, 100, "buy"), []),
        ("4.15", (4.15, 8, ""), []),  # at the middle, it may have been a seller
        ("4.14", (4.15, 8, ""), [(-8, 4.14)]),
        ("4.15", (4.15, 8, "B"), [(-8, 4.15)]),
    ],
)
def test_a_trade_is_an_order_that_is_shared_with_the_recorded_size(tmp_path, ask, trade, expected):
    recording = write(tmp_path, quotes=[MARKET], trades=[(1, CALL, *trade)])
    assert fills(backtest(Resting(ask=ask), recording=recording)) == expected


def test_a_quote_too_wide_for_priority_waits_behind_the_recorded_size(tmp_path):
    quotes = [(0, CALL, 9.10, 30, 9.20, 30)]
    recording = write(tmp_path, quotes=quotes, trades=[(1, CALL, 9.20, 32, "buy")])
    assert fills(backtest(Resting(ask="9.20"), recording=recording)) == [(-2, 9.20)]


def test_a_trade_comes_before_the_quote_that_it_left(tmp_path):
    quotes = [MARKET, (1, CALL, 4.10, 30, 4.25, 30)]
    recording = write(tmp_path, quotes=quotes, trades=[(1, CALL, 4.20, 8, "")])
    assert fills(backtest(Resting(), recording=recording)) == [(-2, 4.20)]


def test_a_market_that_moves_through_a_quote_trades_its_size_once(tmp_path):
    quotes = [MARKET, (1, CALL, 4.25, 4, 4.35, 30), (2, CALL, 4.25, 4, 4.45, 30)]
    result = backtest(Resting(), recording=write(tmp_path, quotes=quotes))
    assert fills(result) == [(-4, 4.20)]
    assert result.profit.total == -60  # marked at 4.35
    assert (result.attribution.edge, result.executions[0].spot) == (-40, None)


def test_a_quote_that_crosses_the_recorded_market_trades_at_its_price(tmp_path):
    recording = write(tmp_path, quotes=[MARKET])
    assert fills(backtest(Resting(bid="4.30", ask="4.40"), recording=recording)) == [(10, 4.20)]


def test_arm_and_the_limits_apply(tmp_path):
    trades = [(1, CALL, 4.20, 40, "buy"), (1.5, CALL, 4.10, 8, "sell"), (2, CALL, 4.10, 40, "sell")]
    recording = write(tmp_path, quotes=[MARKET], trades=trades)
    result = backtest(Resting(), recording=recording)
    assert fills(result) == [(-10, 4.20), (2, 4.10)]  # 120% within a second
    assert [each.cause for each in result.protections] == ["arm"]
    limits = meiclient.Limits(max_quote_size=9, max_position=100)
    assert backtest(Resting(), recording=recording, limits=limits).fills == 0


def test_a_scenario_adds_its_halts_and_chooses_the_listing(tmp_path):
    quotes = [MARKET, (0, PUT, 1, 1, 2, 1), (3, *MARKET[1:])]
    recording = write(tmp_path, quotes=quotes, trades=[(4, CALL, 4.20, 8, "buy")])
    listing = Listing([Underlying("SPY", 600, 0.2)], [CALL])
    scenario = Scenario(listing=listing, halts=[Halt(at=1, seconds=1)])
    reentry = meiclient.Reentry(after=("halt",), cool_down=0.1)
    result = backtest(Resting(after=3.5), recording=recording, scenario=scenario, reentry=reentry)
    assert (result.series, result.protections[0].cause, fills(result)) == (1, "halt", [(-2, 4.20)])
    with pytest.raises(ConfigError, match="leave the scenario's gaps out"):
        backtest(Resting(), recording=recording, scenario=Scenario(gaps=[Gap(at=1)]))


def test_a_hedge_fills_at_the_recorded_spot_and_not_at_the_last_that_was_heard(tmp_path):
    class Hedging(Strategy):
        def on_start(self):
            self.clock.after(1, lambda: self.hedge("SPY", 100))

    ticks = [(0, "SPY", 600, ""), (1, "SPY", 601, ""), (1.1, "SPY", "", ""), (2, "SPY", 603, "")]
    recording = write(tmp_path, ticks=ticks, quotes=[MARKET])
    result = backtest(Hedging(), recording=recording, feed_latency_ms=50, hedge_cost=0)
    assert (result.hedges[0].price, result.attribution.hedging) == (601, 200)


def test_what_is_odd_about_a_recording_is_a_caveat(tmp_path):
    quotes = [(28_000, CALL, 4.30, 1, 4.20, 1), (28_001, CALL, 4.20, 1, 4.20, 1)]
    result = backtest(Strategy(), recording=write(tmp_path, quotes=quotes, trades=[]))
    empty, crossed, late = result.caveats
    assert empty == "The recording's trades have no rows."
    assert crossed.startswith("1 recorded quotes bid above")
    assert "UTC" in late


def test_the_date_the_clock_and_the_length_are_the_recordings(tmp_path):
    class Listening(Strategy):
        def on_start(self):
            self.seen = []

        def on_tick(self, underlying):
            self.seen.append((f"{self.clock.now:%F %T.%f}"[:23], self.source.spot(underlying)))

        def on_stale(self, underlying):
            self.seen.append(self.source.volatility("QQQ"))

    ticks = "time,underlying,price\n2024-06-03 04:00:00,SPY,1\n2024-06-03 13:00:02,SPY,2\n"
    (tmp_path / "ticks.csv").write_text(ticks + "2024-06-03 13:00:04.5,SPY,\n")
    quotes = "time,symbol,bid,bid_size,ask,ask_size\n2024-06-03 13:00:00.7,SPY240621C00500000,,,,"
    (tmp_path / "quotes.csv").write_text(quotes)
    result = backtest(Listening(), recording=meiclient.Recording.load(tmp_path), feed_latency_ms=7)
    first, second, third = result.instance.seen
    assert (first[0][:19], first[1]) == ("2024-06-03 13:00:00", 1)
    assert second == ("2024-06-03 13:00:02.007", 2)
    assert math.isnan(third)
    assert (result.seconds, result.began.time()) == (4, datetime.time(13, 0, 0, 700_000))
    assert result.caveats == ("The ticks gave no volatility for QQQ, so the source answered NaN.",)


class Watching(Resting):
    """Notes when it hears of a tick at 1 s, and of the answer to the withdrawal that it sends."""

    def on_tick(self, underlying):
        if self.source.spot(underlying) > 600:
            self.heard = self.clock.now
            self.session.withdraw(self.call)
            self.session.flush().on_done(lambda _: setattr(self, "answered", self.clock.now))


@pytest.mark.parametrize(
    ("delays", "heard", "answered", "caught"),
    [
        ({"latency_ms": 1}, 1, 3, False),
        ({"latency_ms": 1, "feed_latency_ms": 9}, 9, 11, True),
        ({"latency_ms": 1, "entry_latency_ms": 9}, 1, 11, True),
        ({"latency_ms": 1, "response_latency_ms": 9}, 1, 11, False),
        ({"latency_ms": 1, "hook_ms": 2}, 1, 5, False),
        ({"latency_ms": 1, "hook_ms": 4}, 1, 7, True),
    ],
)
def test_each_delay_counts_where_it_falls(tmp_path, delays, heard, answered, caught):
    ticks = [(0, "SPY", 600, ""), (1, "SPY", 601, "")]
    recording = write(tmp_path, ticks=ticks, quotes=[MARKET, (1.005, CALL, 4.60, 30, 4.70, 30)])
    result = backtest(Watching(), recording=recording, **delays)
    times = result.instance.heard, result.instance.answered
    assert [round(each.microsecond / 1000, 1) for each in times] == [heard, answered]
    assert fills(result) == [(-10, 4.20)] * caught


def test_a_hook_that_is_slower_than_the_ticks_sees_the_newest_and_still_hears_fills(tmp_path):
    class Slow(Resting):
        def on_tick(self, underlying):
            self.record(age=self.clock.now.microsecond // 1000 + 1 - self.source.spot(underlying))

        def on_execution(self, execution):
            self.filled = self.clock.now.microsecond // 1000

    ticks = [(n / 1000, "SPY", n + 1, "") for n in range(1000)]
    recording = write(tmp_path, ticks=ticks, quotes=[MARKET], trades=[(0.5, CALL, 4.2, 8, "")])
    result = backtest(Slow(), recording=recording, hook_ms=10)
    ages = result.to_frame("records").age[:-2]
    assert 90 < len(ages) < 100
    assert ages.max() <= 1
    assert 500 <= result.instance.filled <= 521
    assert "on_tick" not in vars(result.instance)


def test_hooks_take_their_time_in_an_invented_market_too():
    class Counting(Strategy):
        def on_tick(self, underlying):
            self.record(name=underlying)

    scenario = Scenario(listing=6)  # of six underlyings, which each tick ten times a second
    counts = [
        len(backtest(Counting(), scenario=scenario, seconds=2, hook_ms=hook_ms).records)
        for hook_ms in (1, 50)
    ]
    assert counts[0] > 115
    assert 36 <= counts[1] <= 47


def busy_day(folder):
    dice, quotes, trades = random.Random(5), [MARKET], []
    for n in range(1, 400):
        symbol, bid = dice.choice([CALL, PUT]), dice.choice([4.09, 4.10, 4.11])
        if dice.random() < 0.2:
            trades.append((n / 100, symbol, dice.choice([4.10, 4.20]), dice.randint(1, 9), ""))
        quotes.append((n / 100, symbol, bid, n, 4.20, dice.randint(10, 50)))
    ticks = [(n / 10, "SPY", 600 + dice.random(), 0.16) for n in range(40)]
    return write(folder, ticks=ticks, quotes=quotes, trades=trades)


@pytest.mark.parametrize("batch", [3, 8192])
def test_passing_over_series_that_are_not_in_use_changes_nothing(tmp_path, monkeypatch, batch):
    class Reading(Resting):
        feeds = ("tom",)

    monkeypatch.setattr(inputs, "BATCH", batch)
    monkeypatch.setattr(csv_files, "BATCH", 64 * batch)
    recording = busy_day(tmp_path)
    lazy, full = (
        backtest(c(after=1.234, size=50), recording=recording) for c in (Resting, Reading)
    )
    assert lazy.fills > 10
    assert (lazy.executions, lazy.profit) == (full.executions, full.profit)


def test_the_quotes_are_the_top_of_market_however_it_comes_to_be_read(tmp_path):
    class Undeclared(Strategy):
        def on_start(self):
            self.tops = []
            for seconds in (1.2345, 2.345):
                self.clock.after(seconds, self.look)

        def look(self):
            top = self.session.market.top(self.session.series[PUT])
            self.tops.append((top.bid, top.ask, top.last.price, top.stale))

    class Declared(Undeclared):
        feeds = ("tom",)

    class Streaming(Strategy):
        def on_start(self):
            self.sales = []
            self.session.on_event(self.sales.append, meiclient.Sale)

    recording = busy_day(tmp_path)
    tops = backtest(Declared(), recording=recording).instance.tops
    assert 110 < tops[0][0].size <= 123 < 220 < tops[1][0].size <= 234
    assert backtest(Undeclared(), recording=recording).instance.tops == tops
    assert len(backtest(Streaming(), recording=recording).instance.sales) > 60


def test_one_seed_gives_one_result_in_any_process_compiled_or_not(tmp_path):
    busy_day(tmp_path)
    program = """
import meiclient
from meiclient.sim import Scenario
from meiclient.strategies.join import Join
ticks = meiclient.Recording(ticks="ticks.csv")
for recording in meiclient.Recording.load("."), ticks:
    result = meiclient.backtest(Join(), recording=recording, scenario=Scenario(listing=6), seed=3)
    assert result.fills
    print(result.to_json())
"""
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", prelude + program],
            cwd=tmp_path,
            env=os.environ | {"PYTHONHASHSEED": seed},
        )
        for seed, prelude in [("1", ""), ("2", PRELUDE)]
    }
    assert len(outputs) == 1


def test_with_ticks_alone_the_crowd_trades_round_the_users_prices_and_model(tmp_path):
    class Looking(Strategy):
        def on_timer(self):
            chain = self.session.series.chain("IBM")
            self.record(mid=float(self.session.market.top(chain).mid.mean()))
            self.record(volatility=self.source.volatility("IBM"), strike=chain.strike.mean())

    recording = write(tmp_path, ticks=[(0, "IBM", 50, ""), (0.5, "IBM", 60, "")])
    scenario = Scenario(listing=4, flow=Flow(resting=0))
    options = {"recording": recording, "scenario": scenario, "seconds": 1.5}
    result = backtest(Looking(), value=lambda series, spot, *_: spot / 10, **options)
    records = result.to_frame("records")
    assert records.mid.dropna().round(1).tolist() == [5, 6]
    assert records.volatility.dropna().tolist() == [0.2, 0.2]
    assert 49 < records.strike.mean() < 51
    with pytest.raises(ConfigError, match=r"no price for SPY\. They have IBM"):
        backtest(Looking(underlyings=["SPY"]), **options)


def test_the_crowd_follows_the_users_volatility(tmp_path):
    class Looking(Strategy):
        def on_timer(self):
            self.record(mid=float(self.session.market.top(self.session.series.chain()).mid[0]))

    recording = write(tmp_path, ticks=[(0, "SPY", 600, 0.1), (0.5, "SPY", 600, 0.2)])
    scenario = Scenario(listing=1, flow=Flow(resting=0))
    options = {"recording": recording, "scenario": scenario, "seconds": 1.5}
    result = backtest(Looking(), value=lambda series, spot, sigma, years: 50 * sigma, **options)
    assert result.to_frame("records").mid.round(1).tolist() == [5, 10]


def test_informed_traders_see_the_users_prices_coming(tmp_path):
    recording = write(tmp_path, ticks=[(0, "SPY", 600, 0.16), (4, "SPY", 610, 0.16)])
    flow = Flow(customers=0, resting=0, informed=5, prime=0, complex=0)
    scenario = Scenario(listing=2, flow=flow, competitors=0)
    result = backtest(Surface(), recording=recording, scenario=scenario, seconds=3)
    assert result.fills
    assert all((each.size < 0) == (each.symbol == CALL) for each in result.executions)


def test_a_result_is_marked_by_the_users_model():
    scenario = Scenario(listing=Listing([Underlying("SPY", 600, 0.16)], [CALL]))
    result = backtest(Resting(ask="4.11"), scenario=scenario, seconds=3, value=lambda *_: 4.15)
    assert result.contracts
    assert result.profit.total == sum(
        100 * each.size * (Decimal("4.15") - each.price) for each in result.executions
    )


def test_a_timer_of_the_strategys_own_takes_its_time_too(tmp_path):
    # Its quote is made at 1 s, and the buyer comes 5 ms later.
    recording = write(tmp_path, quotes=[MARKET], trades=[(1.007, CALL, 4.20, 8, "buy")])

    class Late(Strategy):
        def on_start(self):
            self.clock.after(1, self.quote)

        def quote(self):
            self.session.quote(self.session.series[CALL], bid=("4.10", 10), ask=("4.20", 10))

    assert [backtest(Late(), recording=recording, hook_ms=ms).fills for ms in (1, 10)] == [1, 0]


@pytest.mark.parametrize("quotes", [{}, {"quotes": [MARKET]}])
def test_a_hedge_is_filled_at_the_price_of_its_moment_and_never_a_later_one(tmp_path, quotes):
    class Early(Strategy):
        def on_start(self):
            for seconds in (1, 3):
                self.clock.after(seconds, lambda: self.hedge("SPY", 100))

    ticks = [(0, "QQQ", 500, ""), *((2 + n / 4, "SPY", 600 + n, "") for n in range(8))]
    result = backtest(Early(), recording=write(tmp_path, ticks=ticks, **quotes), hedge_cost=0)
    assert [(round(each.time), each.price) for each in result.hedges] == [(3, 604)]


def test_the_crowd_waits_for_a_price_and_then_quotes_round_the_latest(tmp_path):
    class Looking(Strategy):
        first: float = 1

        def on_start(self):
            for seconds in (self.first, 3.1, 3.6):
                self.clock.after(seconds, self.look)

        def look(self):
            top = self.session.market.on("emerald").top(self.session.series[CALL])
            self.record(bid=float(top.bid.price) if top.bid else 0)

    ticks = [(0, "QQQ", 500, ""), (2, "SPY", 600, ""), (3, "SPY", 700, ""), (3.5, "SPY", 800, "")]
    listing = Listing(
        [Underlying("SPY", 1, 0.16), Underlying("QQQ", 1, 0.2)], [CALL, "QQQ   270115C00500000"]
    )
    recording, scenario = write(tmp_path, ticks=ticks), Scenario(listing=listing)
    for first, expected in (1, [0, 100, 200]), (3.05, [100, 100, 200]):
        result = backtest(Looking(first=first), recording=recording, scenario=scenario)
        assert list(result.to_frame("records").bid) == pytest.approx(expected, abs=2)


def test_a_first_quote_meets_a_crowd_that_is_up_to_date(tmp_path):
    class Lifting(Strategy):
        def on_start(self):
            call = self.session.series[CALL]
            self.clock.after(2, lambda: self.session.equote(call, "bid", "105", 1, "ioc"))

    ticks = [(0, "SPY", 600, ""), (1, "SPY", 700, ""), (3, "SPY", 600, "")]
    scenario = Scenario(listing=Listing([Underlying("SPY", 1, 0.16)], [CALL]))
    result = backtest(Lifting(), recording=write(tmp_path, ticks=ticks), scenario=scenario)
    assert fills(result) == [(1, pytest.approx(100.5, abs=0.5))]


@pytest.mark.parametrize("size", ["1.000", " 12.000"])
def test_a_size_that_may_be_in_thousands_is_refused(tmp_path, size):
    assert write(tmp_path, quotes=[(0, CALL, "4.000", "30.0", 4.2, "1000.000")]).seconds == 1
    with pytest.raises(meiclient.InvalidArgument, match=r"line 3: ask_size .* may be in thousands"):
        _ = write(tmp_path, quotes=[MARKET, (1, CALL, 4.1, 30, 4.2, size)]).date


@pytest.mark.parametrize("feeds", [(), ("tom",)])
def test_every_trade_since_the_last_quote_has_taken_size_when_the_firm_joins(tmp_path, feeds):
    # Of the 30 that were shown at 2 s, 10 are left. So the firm has half of the last 8.
    sizes = {1: 5, 3: 10, 4: 10, 6: 8}
    trades = [(time, CALL, 4.20, size, "buy") for time, size in sizes.items()]
    recording = write(tmp_path, quotes=[MARKET, (2, *MARKET[1:])], trades=trades)
    late = type("Late", (Resting,), {"feeds": feeds})(after=5)
    assert fills(backtest(late, recording=recording)) == [(-4, 4.20)]
