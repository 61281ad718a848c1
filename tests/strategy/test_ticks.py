"""on_tick and on_stale, from each kind of source."""

import math
import threading

import pytest
import trio

from meiclient import ConfigError, LiveSource, Strategy, backtest, run_strategy
from meiclient.sim import Listing, Scenario, open_simulator
from meiclient.testing import Stage
from tests.strategy.stage import CALL, Idle, Steady


class Listener(Strategy):
    underlyings: tuple[str, ...] = ("SPY", "QQQ")

    def on_start(self):
        self.seen, self.times = [], []

    def on_tick(self, underlying):
        self.note(underlying, self.source.spot(underlying))

    def on_stale(self, underlying):
        self.note(underlying, "stale")

    def note(self, *what):
        self.seen.append(what)
        self.times.append(self.clock.elapsed)

    def news(self):
        seen, self.seen = self.seen, []
        return seen


class Polled:
    def __init__(self, **spots):
        self.spots, self.reads = spots, 0

    def spot(self, underlying):
        self.reads += 1
        return self.spots.get(underlying, math.nan)

    def volatility(self, underlying):
        return 0.16


class Pushing(Polled):
    listener = None

    def add_tick_listener(self, listener):
        self.listener = listener
        return lambda: delattr(self, "listener")


def test_the_first_price_and_each_change_are_ticks_and_nothing_else_is():
    stage = Stage(strategy := Listener())
    assert strategy.news() == [("SPY", 600), ("QQQ", 520)]
    for name, price in ("SPY", 601), ("SPY", 601), ("IWM", 100), ("qqq", 519), ("SPY", 600):
        stage.tick(name, price, volatility=price / 1000)
    stage.advance(5)
    assert strategy.news() == [("SPY", 601), ("QQQ", 519), ("SPY", 600)]


@pytest.mark.parametrize("dead", [math.nan, 0, -1, math.inf])
def test_a_source_that_is_only_polled_ticks_goes_stale_once_and_comes_back(dead):
    stage = Stage(strategy := Listener(), source=(source := Polled(SPY=600)))
    for price in 600.5, dead, dead, 600.5:
        source.spots["SPY"] = price
        stage.advance(0.011)
    assert strategy.seen == [("SPY", 600), ("SPY", 600.5), ("SPY", "stale"), ("SPY", 600.5)]


def test_a_source_that_pushes_is_heard_at_once_and_is_noticed_if_it_dies_in_silence():
    stage = Stage(strategy := Listener(), source=(source := Pushing()))
    source.spots |= {"SPY": 600, "QQQ": 520, "IWM": 230}
    source.listener("SPY", "QQQ", "IWM")
    assert strategy.news() == [("SPY", 600), ("QQQ", 520)]
    del source.spots["QQQ"]
    stage.advance(0.1)
    assert strategy.news() == [("QQQ", "stale")]
    stage.close()
    assert source.listener is None


def test_a_live_source_goes_stale_when_its_last_update_expires():
    stage = Stage(strategy := Listener(), source=(source := LiveSource(max_age=0.5)))
    for _ in range(4):
        source.update("spy", spot=600, volatility=0.16)
        last = strategy.clock.elapsed
        stage.advance(0.4)
    stage.advance(3)
    source.update("SPY", spot=600, volatility=0.16)
    stage.advance(1)
    assert strategy.seen == [("SPY", 600), ("SPY", "stale")] * 2
    assert 0.5 < strategy.times[1] - last < 0.502


def test_a_live_source_with_prices_of_its_own_making_is_polled_too():
    class Twins(LiveSource):
        def spot(self, underlying):
            return super().spot("SPY")

    stage = Stage(strategy := Listener(), source=(source := Twins()))
    source.update("SPY", spot=600, volatility=0.16)
    stage.advance(0.2)
    assert strategy.seen == [("SPY", 600), ("QQQ", 600)]


def test_ticks_that_come_during_a_hook_make_one_call_each_after_it():
    class Busy(Listener):
        def on_timer(self):
            for price in 1, 2, 3:
                source.update("SPY", spot=600 + price, volatility=0.16)
                source.update("QQQ", spot=500 + price, volatility=0.16)
            self.note("timer")

    Stage(strategy := Busy(), source=(source := LiveSource()))
    assert strategy.seen == [("timer",), ("SPY", 603), ("QQQ", 503)]


def test_a_price_that_died_is_told_of_even_if_it_is_back_before_its_hook():
    class Reviving(Listener):
        def on_stale(self, underlying):
            super().on_stale(underlying)
            source.spots["QQQ"] = 520
            source.listener("QQQ")

    Stage(strategy := Reviving(), source=(source := Pushing(SPY=600, QQQ=520)))
    strategy.news()
    source.spots.clear()
    source.listener("SPY", "QQQ")  # which ends the pegs of both
    assert strategy.seen == [("SPY", "stale"), ("QQQ", "stale"), ("QQQ", 520)]


def test_a_strategy_that_does_not_listen_never_has_its_source_read():
    Stage(Steady(), source=(source := Pushing(SPY=600))).advance(5)
    assert (source.reads, source.listener) == (0, None)


def test_polling_reads_a_large_listing_no_faster_than_a_small_one_and_leaves_none_out():
    class Everything(Listener):
        underlyings: tuple[str, ...] = ()

    listing = Listing.generate(1200, min_underlyings=1200)
    source = Polled(**{each.symbol: 1 for each in listing.underlyings})
    stage = Stage(strategy := Everything(), source=source, listing=listing)
    assert len(strategy.news()) == 1200
    source.spots, source.reads = dict.fromkeys(source.spots, 2), -1200  # for those of the hook
    stage.advance(1)
    assert sorted(strategy.seen) == sorted(source.spots.items())
    assert source.reads < 10_500


def test_a_push_of_a_whole_listing_is_read_a_slice_at_a_time():
    class Counting(Listener):
        underlyings: tuple[str, ...] = ()

        def on_tick(self, underlying):
            self.note(underlying, source.reads)

    listing, source = Listing.generate(1200, min_underlyings=1200), Pushing()
    Stage(strategy := Counting(), source=source, listing=listing)
    source.spots, source.reads = {each.symbol: 1 for each in listing.underlyings}, 0
    source.listener(*source.spots)
    assert [name for name, _ in strategy.seen] == list(source.spots)
    assert [reads for _, reads in strategy.seen[:4]] == [500, 1000, 1200, 1200]


def test_a_tick_is_heard_if_the_loop_reads_it_before_its_thread_has_woken_the_loop():
    class Interrupted(dict):
        def __setitem__(self, name, value):
            super().__setitem__(name, value)
            stage._runner._call(lambda: None)  # as the loop may, between two of the thread's steps

    stage = Stage(strategy := Listener(), source=(source := LiveSource()))
    stage._runner._ticks.unread = Interrupted()
    source.update("SPY", spot=600, volatility=0.16)
    assert strategy.seen == [("SPY", 600)]


def test_an_error_from_the_source_ends_the_run_and_cancels():
    class Both(Steady, Listener): ...

    stage = Stage(Both(), source=(source := Polled(SPY=600)))
    source.spots = None
    with pytest.raises(AttributeError):
        stage.advance()
    assert stage.resting(CALL) == (None, None)


def test_no_tick_comes_once_the_strategy_has_closed_its_session():
    class Leaving(Listener):
        def on_tick(self, underlying):
            super().on_tick(underlying)
            self.session.close()

    Stage(strategy := Leaving())
    assert strategy.seen == [("SPY", 600)]


def test_a_backtest_ticks_at_each_step_of_the_market():
    times = []

    class Timed(Idle):
        def on_tick(self, underlying):
            times.append(self.clock.now.microsecond // 1000)

    backtest(Timed(), seconds=0.5, scenario=Scenario(listing=12))
    assert times[1:] == [99, 199, 299, 399, 499]


async def test_listening_needs_a_source():
    async with open_simulator(listing=12) as sim:
        with pytest.raises(ConfigError, match="--source"):
            await run_strategy(Listener(), sim.config)


async def test_a_thread_that_floods_the_source_is_coalesced_and_leaves_the_loop_free():
    class Following(Listener):
        def on_tick(self, underlying):
            super().on_tick(underlying)
            threads.add(threading.current_thread())
            if len(self.seen) == 1:
                self.session.quote(self.session.series[CALL], bid=("4.10", 10))
                self.session.flush().on_done(lambda _: answered.set())
            elif self.seen[-1] == ("SPY", 1):
                self.session.close()

    def flood():
        while not answered.is_set():
            prices.append(600 + len(prices) / 1e4)
            source.update("SPY", spot=prices[-1], volatility=0.16)
        source.update("SPY", spot=1, volatility=0.16)

    source, answered, threads, prices = LiveSource(60), threading.Event(), set(), []
    source.run = lambda: trio.to_thread.run_sync(flood)
    async with open_simulator(listing=12) as sim:
        try:
            await run_strategy(strategy := Following(), sim.config, source=source, seconds=20)
        finally:
            answered.set()
    assert strategy.seen[-1] == ("SPY", 1)
    assert len(strategy.seen) < len(prices)
    assert threads == {threading.current_thread()}
