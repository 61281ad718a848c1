"""offload, and the cancelling of what is pending."""

import math
import threading

import pytest

from meiclient import InvalidArgument, run_strategy
from meiclient.sim import open_simulator
from meiclient.testing import Stage
from tests.strategy.stage import CALL, Idle, Steady


def test_a_cancelled_timer_never_runs_even_if_it_was_already_due():
    stage, seen = Stage(strategy := Idle()), []
    first = strategy.clock.after(1, lambda: (seen.append("first"), second.cancel()))
    second = strategy.clock.after(1, lambda: seen.append("second"))
    strategy.clock.after(0.5, lambda: seen.append("early")).cancel()
    assert first.active
    stage.advance(2)
    first.cancel()
    assert (seen, first.active, second.active) == (["first"], False, False)


def test_a_long_timer_that_is_set_anew_on_every_tick_does_not_pile_up():
    stage, seen = Stage(strategy := Idle()), []
    strategy.clock.after(2, lambda: seen.append("other"))
    timer = strategy.clock.after(1, print)
    for _ in range(5000):
        timer.cancel()
        timer = strategy.clock.after(1, lambda: seen.append("last"))
    assert len(strategy.clock._timers._heap) < 1500
    stage.advance(3)
    assert seen == ["last", "other"]


def test_in_virtual_time_work_sees_the_market_of_its_call_and_takes_the_time_stated():
    stage, seen = Stage(strategy := Idle()), []
    began = strategy.clock.elapsed

    def done(spot):
        seen.append((spot, round(strategy.clock.elapsed - began, 6)))

    strategy.offload(lambda: strategy.source.spot("SPY"), done, takes_ms=50)
    strategy.offload(lambda: "quick", done)
    strategy.offload(lambda: "unwanted", done).cancel()
    strategy.offload(lambda: 1 / 0, done).cancel()
    stage.tick("SPY", 601)
    stage.advance(1)
    assert seen == [("quick", 0.001), (600, 0.05)]


def test_an_error_in_the_work_ends_the_run_when_its_result_was_due():
    stage = Stage(strategy := Steady())
    strategy.offload(lambda: 1 / 0, print, takes_ms=100)
    stage.advance(0.09)
    with pytest.raises(ZeroDivisionError):
        stage.advance()
    assert stage.resting(CALL) == (None, None)


async def coroutine(): ...


@pytest.mark.parametrize(
    "bad", [{"function": 5}, {"function": coroutine}, {"on_done": None}, {"takes_ms": math.nan}]
)
def test_a_wrong_argument_is_named(bad):
    Stage(strategy := Idle())
    with pytest.raises(InvalidArgument, match=f"{next(iter(bad))} must be"):
        strategy.offload(**{"function": list, "on_done": print, **bad})


async def test_live_slow_work_holds_up_neither_quotes_nor_other_work_nor_the_end():
    class Slow(Idle):
        def on_start(self):
            self.offload(never.wait, seen.append)
            self.offload(quoted.wait, self.finish)
            self.offload(threading.current_thread, self.quote)

        def quote(self, worker):
            seen.extend([worker, threading.current_thread()])
            self.session.quote(self.session.series[CALL], bid=("4.10", 10))
            self.session.flush().on_done(lambda _: quoted.set())

        def finish(self, _):
            seen.append(len(sim.quotes()))
            self.session.close()

        def on_stop(self):
            self.offload(list, seen.append)

    never, quoted, seen = threading.Event(), threading.Event(), []
    try:
        async with open_simulator(listing=12) as sim:
            await run_strategy(Slow(), sim.config, seconds=20)
    finally:
        never.set()
    assert seen[0] is not threading.current_thread()
    assert seen[1:] == [threading.current_thread(), 1]


async def test_live_an_error_in_the_work_reaches_the_caller_bare():
    class Failing(Steady):
        def on_start(self):
            self.offload(lambda: {}["mine"], print)

    async with open_simulator(listing=12) as sim:
        with pytest.raises(KeyError, match="mine"):
            await run_strategy(Failing(), sim.config, seconds=20)
        assert sim.quotes() == {}
