import math
import time
from decimal import Decimal

import pytest
import trio

from meiclient import InvalidArgument, LiveSource, backtest
from meiclient.sim import Scenario
from tests.strategy.stage import Idle


def test_live_source_goes_stale(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 100)
    source = LiveSource(max_age=2)
    source.update("SPY", spot=Decimal(600), volatility=0.2)
    assert (source.spot("SPY"), source.volatility("spy")) == (600, 0.2)
    assert math.isnan(source.spot("QQQ"))
    monkeypatch.setattr(time, "monotonic", lambda: 102.1)
    assert math.isnan(source.spot("SPY"))


@pytest.mark.parametrize(
    "bad", [0, -1, math.nan, math.inf, "600", None, True, Decimal("sNaN"), 10**400], ids=type
)
@pytest.mark.parametrize("name", ["spot", "volatility"])
def test_live_source_refuses_nonsense(name, bad):
    with pytest.raises(InvalidArgument, match=f"{name} must be"):
        LiveSource().update("SPY", **{"spot": 600, "volatility": 0.2, name: bad})


@pytest.mark.parametrize("volatility", [16, 0.0016])
def test_a_volatility_in_the_wrong_unit_is_refused_and_changes_nothing(volatility):
    source = LiveSource(max_age=60)
    source.update("SPY", spot=600, volatility=0.16)
    with pytest.raises(InvalidArgument, match=r"from 0\.01 to 5, where 0\.2 is 20%"):
        source.update("SPY", spot=601, volatility=volatility)
    assert (source.spot("SPY"), source.volatility("SPY")) == (600, 0.16)


def test_live_source_ages_by_a_backtests_clock():
    source, seen = LiveSource(max_age=30.5), []
    source.update("SPY", spot=600, volatility=0.16)

    class Reader(Idle):
        interval: float = 20

        def on_timer(self):
            seen.append(source.spot("SPY"))

    backtest(Reader(), seconds=41, scenario=Scenario(listing=1))
    assert seen == pytest.approx([600, 600, math.nan], nan_ok=True)


def test_live_source_goes_on_ageing_after_a_backtest(monkeypatch):
    source = LiveSource(max_age=2)

    class Reader(Idle):
        def on_timer(self):
            source.spot("SPY")

    backtest(Reader(), seconds=1, scenario=Scenario(listing=1))
    source.update("SPY", spot=600, volatility=0.16)
    now = time.monotonic()
    for later, spot in (1, 600), (3, math.nan):
        monkeypatch.setattr(time, "monotonic", lambda later=later: now + later)
        assert source.spot("SPY") == pytest.approx(spot, nan_ok=True)


async def test_live_source_ages_by_trios_clock_whichever_thread_feeds_it(mock_clock):
    source = LiveSource(max_age=60)
    source.spot("SPY")
    await trio.to_thread.run_sync(lambda: source.update("SPY", spot=600, volatility=0.16))
    mock_clock.jump(59)
    assert source.spot("SPY") == 600
    mock_clock.jump(2)
    assert math.isnan(source.spot("SPY"))
