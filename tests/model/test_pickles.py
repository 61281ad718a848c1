"""Values that the first release pickled. The file has one sample a line, in base64."""

import base64
import pickle
import pkgutil
from decimal import Decimal
from pathlib import Path

import attrs
import pytest

from meiclient import RefusalReason, SessionConfig
from meiclient.sim import Exchange, Scenario, Settings

LINES = (Path(__file__).parent / "released_pickles.txt").read_text().splitlines()
SAMPLES = dict(line.split() for line in LINES)


def load(name):
    return pickle.loads(base64.b64decode(SAMPLES[f"meiclient.{name}"]))


@pytest.mark.parametrize("name", SAMPLES)
def test_it_loads_as_the_public_class_with_every_field_set(name):
    value = load(name.removeprefix("meiclient."))
    assert type(value) is pkgutil.resolve_name(name)
    if attrs.has(type(value)):
        assert [
            each.name for each in attrs.fields(type(value)) if not hasattr(value, each.name)
        ] == []


def test_fields_added_since_take_their_defaults():
    assert load("SessionConfig") == SessionConfig()
    assert load("sim.Settings") == Settings()
    assert load("sim.Scenario") == Scenario()
    assert load("Config").clouds == Exchange(listing=4).make_config("state").clouds


def test_a_field_that_was_pickled_is_not_replaced_by_its_default():
    assert pickle.loads(pickle.dumps(SessionConfig(window=2))).window == 2


def test_errors_and_events_keep_their_values():
    assert load("Refused").reason is RefusalReason.NOT_CONNECTED
    assert [each.mpid for each in load("CancelUnconfirmed").report] == ["text"]
    fill = load("Execution")
    assert (fill.series.symbol, fill.price) == ("SPY   270115C00600000", Decimal("1.25"))
