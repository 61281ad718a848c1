import datetime
import json
import pickle
from collections.abc import Mapping
from decimal import Decimal
from typing import Literal

import attrs
import numpy as np
import pytest

from meiclient import Chain, ConfigError, Fees, Obligations, Reentry, Strategy
from meiclient.cli.strategies.options import prepare
from meiclient.strategy.parameters import plain, renewed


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


class Tabled(Strategy):
    paid: dict[str, dict[datetime.date, float]] = attrs.Factory(dict)
    sizes: Mapping[int, tuple[int, ...]] = attrs.Factory(lambda: {1: [5]})
    caps: dict[float, Decimal] | None = None
    size: int = 1


@pytest.fixture
def tabled(tmp_path, monkeypatch):
    monkeypatch.setattr("meiclient.cli.strategies.options.load_strategy", lambda _: Tabled)

    def tabled(text, *settings):
        (tmp_path / "p.toml").write_text(f"size = 2\n{text}")
        return prepare("", tmp_path / "p.toml", settings, None)[0]

    return tabled


def test_a_setting_changes_one_entry_of_a_table_or_all_of_it(tabled):
    file, later = "[paid.SPY]\n2027-01-15 = 1\n2027-03-19 = 2\n", datetime.date(2027, 3, 19)
    made = tabled(file, "paid.SPY.2027-01-15=.5", 'paid."BRK.B".20270319=3', "sizes.2=6,7")
    assert made.paid == {"SPY": {DAY: 0.5, later: 2.0}, "BRK.B": {later: 3.0}}
    assert made.sizes == {1: (5,), 2: (6, 7)}
    assert tabled(file, "paid={QQQ={2027-01-15=1}}").paid == {"QQQ": {DAY: 1.0}}
    assert tabled(file, "paid={}", 'caps."2.5"=0.1').caps == {2.5: Decimal("0.1")}


def test_a_table_is_its_instances_own_and_survives_pickling_and_json():
    given = {"SPY": {"2027-01-15": 1}}
    made = Tabled(paid=given)
    renewed(made).paid["SPY"].clear()
    given["SPY"].clear()
    assert pickle.loads(pickle.dumps(made)).paid == {"SPY": {DAY: 1.0}}
    assert Tabled(**json.loads(json.dumps(plain(made)))).paid == made.paid


@pytest.mark.parametrize(
    ("text", "setting", "message"),
    [
        ("[paid.SPY]\n2027-13-01 = 1", "size=1", "each key of paid.SPY must be a date"),
        ("[paid.SPY]\n2027-01-15 = 1\n20270115 = 2", "size=1", "paid.SPY has one key twice"),
        ("[paid]\nSPY = 1.5", "size=1", "paid.SPY must be a table from a date"),
        ("paid = 1", "paid.SPY.2027-01-15=1", "paid must be a table"),
        ("", "paid.SPY.2027-01-15=lots", "paid.SPY.2027-01-15 must be a finite number"),
        ("", "paid.BRK.B.2027-01-15=1", "Quote a key"),
        ("", "paid..SPY=1", "not an entry"),
        ("", "size.SPY=1", "not an entry that size can have"),
        ("", "piad.SPY=1", "Did you mean paid"),
    ],
)
def test_a_fault_in_a_table_names_its_entry(tabled, text, setting, message):
    with pytest.raises(ConfigError, match=message):
        tabled(text, setting)
