import math
from decimal import Decimal

import pytest

import meiclient
from meiclient import InvalidArgument, Level, LiveSource, NotListed, Reentry
from meiclient.sim import Scenario
from meiclient.testing import Stage
from tests.strategy.stage import CALL, PUT, Idle, Steady
from tests.test_docs import blocks

BID, ASK = Level(Decimal("4.10"), 10), Level(Decimal("4.20"), 10)


def test_a_bare_session_quotes_and_is_filled_on_the_side_named():
    with meiclient.testing.Stage() as stage:
        call = stage.session.series[CALL]
        stage.session.quote(call, bid=("4.10", 10), ask=("4.20", 10))
        assert stage.resting(call) == (None, None)
        stage.advance()
        assert (stage.fill(call, "ask", 3), stage.session.positions[call]) == (3, -3)
        assert stage.resting(call) == (BID, Level(ASK.price, 7))
        assert (stage.fill(call, "bid"), stage.session.positions[call]) == (10, 7)
    assert stage.exchange.quotes() == {}


def test_each_mpid_has_its_own_quotes():
    stage = Stage(mpids=["MM01", "MM02"])
    stage.session.mpid("MM02").quote(stage.session.series[CALL], bid=("4.10", 12))
    stage.advance()
    stage.fill(CALL, "bid", 2, mpid="MM02")
    assert [stage.resting(CALL, mpid=each)[0] for each in ("MM01", "MM02")] == [None, BID]


def test_advance_is_exact_if_told_how_long_and_otherwise_waits_for_a_long_burst():
    stage = Stage(strategy := Idle(), listing=6000, latency_ms=5)
    chain, began = stage.session.series.chain("SPY"), strategy.clock.elapsed
    stage.advance(1.5)
    assert strategy.clock.elapsed - began == pytest.approx(1.5)
    stage.session.quote_many(chain, bid=1, bid_size=10, ask=2, ask_size=10)
    stage.advance()
    assert len(stage.exchange.quotes()) == 2 * len(chain) == 2000


def test_arm_and_a_disconnect_take_the_quotes_down_until_the_policy_lets_it_back():
    stage = Stage(Steady(), reentry=Reentry(after=["arm", "reconnect"], cool_down=1))
    stage.trip_arm("SPY")
    assert stage.resting(CALL) == (None, None)
    stage.advance(1.3)
    assert stage.resting(CALL) == (BID, ASK)
    stage.disconnect(stay_down=True)
    stage.advance(20)
    assert (stage.resting(CALL), stage.exchange.logged_in) == ((None, None), [])
    stage.reconnect()
    assert stage.exchange.logged_in
    stage.advance(1.3)
    assert stage.resting(CALL) == (BID, ASK)


def test_on_stop_is_called_once_and_an_exchange_out_of_reach_fails_no_test():
    class Counting(Steady):
        def on_stop(self):
            stops.append(self)

    stops = []
    with Stage(Counting()) as stage:
        stage.disconnect(stay_down=True)
        stage.close()
    assert len(stops) == 1


def test_a_tick_sets_the_price_and_keeps_the_volatility_unless_given_one():
    stage = Stage(strategy := Idle())
    stage.tick("SPY", Decimal("601.5"))
    assert (strategy.source.spot("SPY"), strategy.source.volatility("SPY")) == (601.5, 0.16)
    stage.tick("SPY", math.nan, volatility=0.3)
    assert math.isnan(strategy.source.spot("SPY"))
    assert (strategy.source.spot("QQQ"), strategy.source.volatility("SPY")) == (520, 0.3)


def test_parameters_change_after_the_usual_checks():
    stage = Stage(strategy := Steady(interval=60))
    stage.fill(CALL, "bid")
    with pytest.raises(meiclient.ConfigError, match="interval"):
        stage.set(interval="soon")
    assert (strategy.interval, stage.resting(CALL)) == (60, (None, ASK))
    stage.set(interval=1)
    assert stage.resting(CALL) == (BID, ASK)


def test_a_scenario_brings_its_crowd_and_its_prices():
    stage = Stage(strategy := Idle(), scenario=Scenario(listing=12))
    stage.advance(1)
    assert strategy.source.spot("SPY") == stage.exchange.spot("SPY") != 600


@pytest.mark.parametrize(
    ("mistake", "error", "message"),
    [
        (lambda: Stage(Idle), InvalidArgument, r"Pass Idle\(\)"),
        (lambda: Stage(source=5), InvalidArgument, "not a source"),
        (lambda: Stage(latency_ms=0), InvalidArgument, "latency_ms must be"),
        (lambda: Stage().advance(-1), InvalidArgument, "seconds must be"),
        (lambda: Stage().accounts, InvalidArgument, "no accounts"),
        (lambda: Stage(Idle()).start(), InvalidArgument, "start=False"),
        (lambda: Stage(Steady()).fill(PUT, "bid"), InvalidArgument, "No bid rests in 'SPY"),
        (lambda: Stage().tick("NOPE", 1), NotListed, "NOPE"),
        (lambda: Stage(Idle()).tick("SPY", None), InvalidArgument, "price must be"),
        (lambda: Stage(source=LiveSource()).tick("SPY", 1), InvalidArgument, "your own source"),
    ],
)
def test_a_mistake_is_named(mistake, error, message):
    with pytest.raises(error, match=message):
        mistake()


@pytest.mark.parametrize("sample", blocks("docs/guides/testing.md"), ids=["strategy", "session"])
def test_the_guides_samples_run(sample):
    exec(sample, {})
