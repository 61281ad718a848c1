"""Parameters that change while a strategy runs."""

import attrs
import pytest

from meiclient import ConfigError, MeiError, Strategy
from meiclient.testing import Stage


class Tuned(Strategy):
    underlyings: tuple[str, ...] = ("SPY",)
    low: int = attrs.field(default=1, validator=attrs.validators.gt(0))
    high: int = attrs.field(default=5)
    dividends: dict[str, float] = attrs.field(factory=lambda: {"SPY": 1.5})

    @high.validator
    def _above_low(self, _, value):
        if value < self.low:
            raise ValueError("high must not be under low")

    def on_start(self):
        self.heard, self.beats = [], 0

    def on_timer(self):
        self.beats += 1

    def on_parameters(self, changed):
        if self.high == 13:
            raise ConfigError("13 is unlucky")
        if self.high == 666:
            raise KeyError("mine")
        self.heard.append((changed, self.low, self.high))


def test_values_that_suit_only_each_other_change_together_and_the_hook_hears_only_of_changes():
    stage = Stage(tuned := Tuned(), listing=4)
    stage._runner.parameters.listeners.append((listened := []).append)
    for _ in range(2):
        stage.set(high=20, low=10, interval=1)
    assert tuned.heard == [({"low": 10, "high": 20}, 10, 20)]
    assert listened == [{"low": 10, "high": 20}]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"high": 1}, "under low"),
        ({"high": "many"}, "whole number"),
        ({"hihg": 9}, "Did you mean high"),
        ({"high": 13}, "unlucky"),
        ({"underlyings": ["QQQ"]}, "cannot change"),
    ],
)
def test_one_bad_value_changes_nothing_and_the_run_carries_on(bad, cause):
    stage = Stage(tuned := Tuned(), listing=4)
    stage._runner.parameters.listeners.append((listened := []).append)
    with pytest.raises(ConfigError, match=cause):
        stage.set(low=2, **bad)
    stage.advance(1)
    assert (tuned.low, tuned.high, tuned.heard, listened, tuned.beats) == (1, 5, [], [], 2)


def test_a_new_interval_does_not_wait_for_the_old_one_or_beat_beside_it():
    stage = Stage(tuned := Tuned(interval=2), listing=4)
    stage.set(interval=0.5)
    stage.advance(2.2)
    assert tuned.beats == 1 + 5


def test_any_other_exception_in_the_hook_ends_the_run():
    stage = Stage(Tuned(), listing=4)
    with pytest.raises(KeyError, match="mine"):
        stage.set(high=666)
    with pytest.raises(MeiError, match="stopping"):
        stage.set(high=7)
