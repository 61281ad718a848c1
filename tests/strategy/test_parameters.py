import datetime
import pickle
from decimal import Decimal
from typing import Literal

import numpy as np
import pytest

from meiclient import Chain, ConfigError, Fees, Obligations, Reentry, Strategy
from meiclient.cli.strategies.options import prepare


class Sample(Strategy):
    size: int = 10
    width: float = 0.1
    name: str = "a"
    on: bool = False
    cap: Decimal | None = None
    mode: Literal["x", "y"] = "x"
    steps: tuple[int, ...] = ()


class Typed(Strategy):
    expiry: datetime.date | None = None
    expiries: tuple[datetime.date, ...] | None = None
    label: str | None = None
    mode: Literal["wide", "Tight"] = "wide"
    either: Literal["a"] | str = "a"
    on: bool = False


DAY = datetime.date(2027, 1, 15)


def test_values_take_their_annotated_types_and_survive_pickling():
    made = Sample(size=np.int64(3), width=2, cap="0.1", steps=[1, 2], underlyings=["SPY"])
    copy = pickle.loads(pickle.dumps(made))
    values = copy.size, copy.width, copy.cap, copy.steps, copy.underlyings
    assert values == (3, 2.0, Decimal("0.1"), (1, 2), ("SPY",))
    assert (type(copy.size), type(copy.width)) == (int, float)


@pytest.mark.parametrize(
    ("cls", "key", "value"),
    [
        (Sample, "size", 1.5),
        (Sample, "size", True),
        (Sample, "width", float("nan")),
        (Sample, "width", 10**400),
        (Sample, "name", 5),
        (Sample, "on", "false"),
        (Sample, "cap", "lots"),
        (Sample, "mode", "z"),
        (Sample, "steps", [1, "2"]),
        (Sample, "underlyings", "SPY"),
        (Sample, "interval", -1),
        (Typed, "expiry", "01/02/2027"),
        (Typed, "expiry", datetime.datetime(2027, 1, 15, 16)),
        (Reentry, "after", ["kill"]),
        (Reentry, "cool_down", -1),
        (Obligations, "time", 90),
        (Fees, "quote", "0.00001"),
    ],
)
def test_bad_value_is_refused_by_name(cls, key, value):
    with pytest.raises(ConfigError, match=f"{key} must be"):
        cls(**{key: value})


async def _hook(self):
    pass


@pytest.mark.parametrize(
    ("body", "advice"),
    [
        ({"size": 20}, "Annotate its type"),
        ({"__init__": lambda self: None}, "on_start"),
        ({"on_timer": _hook}, "plain def"),
        ({"on_fill": lambda self, fill: None, "on_exection": lambda self, e: None}, "on_execution"),
        ({"__annotations__": {"chain": Chain}, "chain": None}, "on_start"),
        ({"__annotations__": {"clock": int}, "clock": 1}, "runner sets"),
    ],
)
def test_class_that_would_silently_misbehave_is_refused(body, advice):
    with pytest.raises(ConfigError, match=advice):
        type("Mine", (Sample,), body)()


def test_command_line_overrides_the_file(tmp_path):
    file = tmp_path / "p.toml"
    file.write_text("size = 20\npause = 3\n[fees]\nquote = 0.25\n[reentry]\nmax_count = 9\n")
    settings = "size=30", "underlyings=SPY, QQQ", "fees.share=-0.001", "edge=.5"
    strategy, terms = prepare("surface", file, settings, "arm,halt")
    assert (strategy.size, strategy.pause, strategy.edge) == (30, 3, 0.5)
    assert strategy.underlyings == ("SPY", "QQQ")
    assert terms.fees == Fees(quote="0.25", share="-0.001")
    assert terms.reentry == Reentry(after=("arm", "halt"), max_count=9)


@pytest.mark.parametrize(
    ("key", "in_file", "on_command_line", "value"),
    [
        ("expiry", "2027-01-15", "2027-01-15", DAY),
        ("expiry", '"2027-01-15"', '"2027-01-15"', DAY),
        ("expiries", '[2027-01-15, "2027-01-15"]', "2027-01-15,2027-01-15", (DAY, DAY)),
        ("label", "2027-01-15", "2027-01-15", "2027-01-15"),
        ("label", '"12"', "12", "12"),
        ("mode", '"WIDE"', "Wide", "wide"),
        ("mode", '"tight"', "TIGHT", "Tight"),
        ("either", '"A"', "A", "A"),
        ("on", "true", "True", True),
    ],
)
def test_dates_and_words_are_taken_as_people_type_them(
    tmp_path, monkeypatch, key, in_file, on_command_line, value
):
    monkeypatch.setattr("meiclient.cli.strategies.options.load_strategy", lambda _: Typed)
    file = tmp_path / "p.toml"
    file.write_text(f"{key} = {in_file}\n")
    assert getattr(prepare("", file, (), None)[0], key) == value
    assert getattr(prepare("", None, (f"{key}={on_command_line}",), None)[0], key) == value


def test_causes_of_reentry_are_taken_in_any_case(tmp_path):
    file = tmp_path / "p.toml"
    file.write_text('[reentry]\nafter = ["ARM"]\n')
    assert prepare("surface", file, (), None)[1].reentry.after == ("arm",)
    assert prepare("surface", None, (), "ARM, Halt")[1].reentry.after == ("arm", "halt")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("siez=1", "Did you mean size"),
        ("size", "KEY=VALUE"),
        ("size=0", "'size' must be > 0"),
        ("size=1\npause=2", "size must be a whole number"),
        ("size=ten", "size must be a whole number"),
        ("reentry.cool_down=soon", "reentry.cool_down must be"),
    ],
)
def test_bad_setting_names_its_key(setting, message):
    with pytest.raises(ConfigError, match=message):
        prepare("surface", None, (setting,), None)
