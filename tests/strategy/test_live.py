"""Strategies over TCP."""

import datetime
import math
import time

import attrs
import pytest
import trio

import meiclient
from meiclient import ConfigError, InvalidArgument, LiveSource, run_strategy
from meiclient.cli.strategies.loading import BUNDLED, load_strategy
from meiclient.client.commands.mpid import MpidView
from meiclient.sim import Flow, Scenario, Settings, open_simulator, start_simulator
from meiclient.strategies.surface import Surface
from meiclient.strategy.base import feeds_read
from meiclient.strategy.reentry import Doorman
from meiclient.wire import mei
from tests.strategy.stage import CALL, Idle, Steady

BUSY = Scenario(listing=36, flow=Flow(customers=20, prime=10, complex=10))


async def until(condition):
    with trio.fail_after(30):
        while not condition():
            await trio.sleep(0.005)


@pytest.mark.parametrize("name", BUNDLED)
async def test_bundled_strategy_trades_and_ends_with_the_simulators_positions_and_cash(name):
    strategy = load_strategy(name)(interval=0.1)
    options = {"scenario": BUSY, "feeds": feeds_read(strategy), "settings": Settings(arm=None)}
    async with open_simulator(**options) as sim, trio.open_nursery() as nursery:

        @nursery.start_soon
        async def stop():
            await until(lambda: len(sim.executions) >= 8)
            strategy.session.close()

        accounts = await run_strategy(strategy, sim.config, source=sim)
        held = {series.symbol: net for series, net in strategy.session.positions.items()}
        assert held == sim.positions() != {}
        assert strategy.session.positions.stock == sim.stock_positions()
        assert accounts.profit().cash == sim.cash()
        assert (sim.quotes(), sim.equotes()) == ({}, [])


async def test_exception_reaches_the_caller_bare_after_the_cancel_and_on_stop():
    class Fragile(Steady):
        def on_execution(self, execution):
            raise KeyError("mine")

        def on_stop(self):
            self.left = sim.quotes()
            raise ValueError("and this does not hide it")

    async with open_simulator(listing=12, log_requests=99) as sim, trio.open_nursery() as nursery:

        @nursery.start_soon
        async def fill():
            await until(sim.quotes)
            sim.buy(CALL, 1)

        with pytest.raises(KeyError, match="mine"):
            await run_strategy(strategy := Fragile(), sim.config)
        assert strategy.left == {}
        assert isinstance(sim.requests("full1")[-1], mei.MassLiquidityCancel)


def test_hook_that_hangs_stops_the_heartbeats_so_the_exchange_pulls_the_quotes():
    class Hanging(Steady):
        def on_timer(self):
            if not sim.quotes():
                return super().on_timer()
            sim.configure(silence_ms=100)
            deadline = time.monotonic() + 30
            while sim.quotes() and time.monotonic() < deadline:
                time.sleep(0.01)
            raise TimeoutError(len(sim.quotes()))

    with start_simulator(listing=12) as sim:
        config = attrs.evolve(sim.config, session=meiclient.SessionConfig(cancel_timeout_ms=50))
        with pytest.raises(TimeoutError) as caught:
            trio.run(run_strategy, Hanging(interval=0.01), config)
    assert caught.value.args == (0,)


async def test_restart_needs_take_over_which_spares_holds(caplog):
    class Brief(Surface):
        def on_start(self):
            super().on_start()
            self.on_timer()
            self.session.flush().on_done(self.look)

        def look(self, _):
            self.quoted = {symbol[:3] for symbol, _ in sim.quotes()}
            self.clock.after(0, self.session.close)

    async def run(**options):
        strategy = Brief(underlyings=["SPY", "QQQ"], interval=60)
        await run_strategy(strategy, sim.config, source=sim, **options)
        return strategy.quoted

    async with open_simulator(listing=12) as sim:
        assert await run() == {"SPY", "QQQ"}
        assert await run(reentry=meiclient.Reentry(after=["reconnect"], cool_down=0)) == set()
        assert "restart with --take-over" in caplog.text
        async with meiclient.open_session(sim.config) as operator:
            await operator.kill("news", "SPY")
        assert await run(take_over=True) == {"QQQ"}
        assert "SPY is on hold" in caplog.text


async def test_sources_task_runs_beside_the_strategy_and_its_failure_ends_the_run():
    class Feed(LiveSource):
        async def run(self):
            self.update("spy", spot=600, volatility=0.16)
            await until(sim.quotes)
            raise ConnectionError("the pricer has gone")

    async with open_simulator(listing=12) as sim:
        with pytest.raises(ConnectionError, match="pricer"):
            await run_strategy(Surface(interval=0.01), sim.config, source=Feed(max_age=60))
        assert sim.quotes() == {}


async def test_mistakes_in_the_call_are_named():
    async with open_simulator(listing=12) as sim:
        with pytest.raises(ConfigError, match="--source"):
            await run_strategy(Surface(), sim.config)
        for strategy, options, message in (
            (Idle, {}, r"Pass Idle\(\)"),
            (Idle(), {"source": 5}, "not a source"),
            (Idle(), {"reentry": "arm"}, "must be a Reentry"),
            (Idle(), {"seconds": math.nan}, "seconds must be"),
        ):
            with pytest.raises(InvalidArgument, match=message):
                await run_strategy(strategy, sim.config, **options)


async def test_the_clock_is_the_simulators_and_catches_up_with_one_that_has_been_running():
    class Timed(Steady):
        def on_start(self):
            self.began = self.clock.now

        def on_execution(self, execution):
            self.lag = self.clock.now - execution.time
            self.session.close()

    async with open_simulator(listing=12) as sim, trio.open_nursery() as nursery:

        @nursery.start_soon
        async def fill():
            await until(sim.quotes)
            with sim._access() as market:
                market.clock.set_time_of_day(datetime.time(10, 30))
            sim.buy(CALL, 1)

        await run_strategy(strategy := Timed(), sim.config)
    assert f"{strategy.began:%F %H:%M %Z}" == "2026-12-14 09:30 EST"
    assert abs(strategy.lag) < datetime.timedelta(seconds=30)


async def test_with_no_trading_date_the_clock_follows_a_step_of_the_wall_clock(monkeypatch):
    wall = [1_797_260_400 * 10**9]  # 10:00 in New York
    monkeypatch.setattr(time, "time_ns", lambda: wall[0])

    class Suspended(Idle):
        def on_start(self):
            wall[0] += 3600 * 10**9
            self.woke = self.clock.now
            self.session.close()

    async with open_simulator(listing=12) as sim:
        await run_strategy(strategy := Suspended(), attrs.evolve(sim.config, trading_date=None))
    assert strategy.woke.isoformat() == "2026-12-14T11:00:00-05:00"


async def test_a_start_on_many_underlyings_lets_the_loop_turn_and_on_start_still_comes_first(
    monkeypatch,
):
    class Logged(meiclient.Strategy):
        def on_start(self):
            log.append("start")
            self.clock.after(0.01, self.session.close)

        def on_event(self, event):
            log.append(type(event).__name__)

    def take_over(view, name):
        assert all(request.done() for request in requests)
        requests.append(real_take_over(view, name))
        return requests[-1]

    def start(doorman, pairs):
        log.append("slice")
        trio.lowlevel.current_trio_token().run_sync_soon(log.append, "turn")
        doorman._session.kill("a test", pairs[0][1])

    log, requests, real_take_over = [], [], MpidView.take_over
    monkeypatch.setattr("meiclient.strategy.runner._SLICE", 1)
    monkeypatch.setattr(MpidView, "take_over", take_over)
    monkeypatch.setattr(Doorman, "start", start)
    async with open_simulator(scenario=Scenario(listing=36)) as sim:
        await run_strategy(strategy := Logged(), sim.config, take_over=True)
    count = len(strategy.underlyings)
    before = log[: log.index("start")]
    assert len(requests) == before.count("slice") == log.count("Killed") == count > 2
    assert set(before) == {"slice", "turn"}
