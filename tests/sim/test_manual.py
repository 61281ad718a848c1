"""docs/reference/simulator.md keeps up with the code."""

import re
from pathlib import Path

import attrs

from meiclient.sim import Settings, Simulator
from meiclient.sim.exchange.options import Options

MANUAL = (Path(__file__).parents[2] / "docs/reference/simulator.md").read_text(encoding="utf-8")


def test_every_option_setting_and_call_is_in_the_manual():
    calls = [name for name in dir(Simulator) if not name.startswith("_")]
    names = [*Options.__annotations__, *attrs.fields_dict(Settings), *calls]
    assert [name for name in names if not re.search(rf"`{name}[`(]", MANUAL)] == []


def test_the_example_with_no_sockets_runs(capsys):
    exec(MANUAL.split("## With no sockets")[1].split("```")[1].removeprefix("python"), {})
    assert capsys.readouterr().out == "b'\\x01\\x000'\n"
