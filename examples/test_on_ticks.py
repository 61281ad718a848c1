"""Unit tests of a strategy. Run them with `pytest examples/test_on_ticks.py`."""

import math
from decimal import Decimal

from on_ticks import OnTicks

from meiclient import Level, Reentry
from meiclient.testing import Stage

CALL = "SPY   270115C00600000"  # worth 11.39 with SPY at 600, and 11.91 at 601
DOWN = (None, None)


def test_quotes_follow_the_underlying() -> None:
    with Stage(OnTicks(size=15)) as stage:
        assert stage.resting(CALL) == (Level(Decimal("11.28"), 15), Level(Decimal("11.49"), 15))
        stage.tick("SPY", 601)
        assert stage.resting(CALL) == (Level(Decimal("11.80"), 15), Level(Decimal("12.01"), 15))


def test_a_stale_price_takes_them_down_until_the_next_tick() -> None:
    with Stage(OnTicks()) as stage:
        stage.tick("SPY", math.nan)
        assert stage.resting(CALL) == DOWN
        stage.tick("SPY", 600)
        assert all(stage.resting(CALL))


def test_it_stays_out_for_a_while_after_a_fill() -> None:
    with Stage(OnTicks(pause=30)) as stage:
        stage.fill(CALL, "ask", 3)
        assert stage.session.positions[stage.session.series[CALL]] == -3
        stage.advance(29)
        stage.tick("SPY", 601)
        assert stage.resting(CALL) == DOWN
        stage.advance(1)
        assert all(stage.resting(CALL))


def test_it_comes_back_after_arm_but_not_after_a_disconnect() -> None:
    with Stage(OnTicks(), reentry=Reentry(after=("arm",), cool_down=5)) as stage:
        stage.trip_arm("SPY")
        stage.advance(5)
        stage.tick("SPY", 601)
        assert all(stage.resting(CALL))
        stage.disconnect()
        stage.advance(60)
        stage.tick("SPY", 602)
        assert stage.resting(CALL) == DOWN
