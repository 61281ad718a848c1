"""TOML that would take gigabytes or minutes is refused at once, and the largest real file loads."""

import attrs
import pytest

from meiclient import Config, ConfigError
from meiclient.model.limits import UnderlyingLimits
from meiclient.model.parsing.config_file import parse_toml
from tests.capped import run_command, run_python

DOTTED = "a." * 40_000 + "a=1"
TOO_MANY_PARTS = "line 1 has a key of more than 8 parts"
TOO_LONG = "line 1 has a key or a number of more than 1,000 characters"
TOO_MANY_TABLES = "has more than 50,000 tables and lists"
MEMORY = 400 << 20

LOAD = """
import sys
from meiclient import Config, ConfigError
try:
    Config.load(sys.argv[1])
except ConfigError as error:
    print(error)
"""


def numbered(line, count):
    return "".join(line.replace("N", str(n)) for n in range(count))


SHAPES = {
    "dotted key": (lambda: DOTTED, TOO_MANY_PARTS),
    "quoted parts": (lambda: "\"a#\" . '=' . " * 40_000 + "a=1", TOO_MANY_PARTS),
    "dotted header": (lambda: "[" + "a." * 10**6 + "a]", TOO_MANY_PARTS),
    "long header": (lambda: f'["{"a" * 2 * 10**6}"]\n' + numbered("kN=1\n", 10**5), TOO_LONG),
    "empty clouds": (lambda: "clouds = [" + "{}," * 10**6 + "]", TOO_MANY_TABLES),
    "many tables": (lambda: numbered("[kN.a.a.a.a.a.a.a]\n", 150_000), TOO_MANY_TABLES),
    "deep tables": (lambda: "a = " + "{a = " * 10**5, "more than 8 brackets are open"),
    "huge integer": (lambda: "a = 1" + "0" * 4 * 10**6, TOO_LONG),
    "many values": (lambda: "clouds = [" + "1," * 2 * 10**6 + "]", "400,000 keys and values"),
    "many lines": (lambda: "#\n" * 2 * 10**6, "has more than 250,000 lines"),
    "variables": (lambda: f'a = "{"${LONG}" * 10**5}"', "the variables come to more than 4 MiB"),
    "near matches": (
        lambda: "[limits.underlyings]\n" + numbered("N = {max_postion = 1}\n", 20_000),
        "(did you mean max_position?); and more",
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_an_oversize_config_is_refused_with_the_limit(shape, tmp_path, monkeypatch):
    make, told = SHAPES[shape]
    monkeypatch.setenv("LONG", "x" * 100_000)
    (tmp_path / "firm.toml").write_text(make())
    assert told in run_python(LOAD, tmp_path / "firm.toml", memory=MEMORY, seconds=5).stdout


@pytest.mark.parametrize(
    ("option", "told"),
    [("--params", TOO_MANY_PARTS), ("--scenario", TOO_MANY_PARTS), ("--set", "size must be")],
)
def test_parameters_and_scenarios_have_the_same_limits(option, told, tmp_path):
    (tmp_path / "big.toml").write_text(DOTTED)
    argument = f"size=1\n{DOTTED}" if option == "--set" else tmp_path / "big.toml"
    result = run_command("backtest", "surface", option, argument)
    assert result.returncode == 1
    assert told in result.stderr


@pytest.mark.slow
def test_a_scenario_with_a_million_events_is_refused(tmp_path):
    (tmp_path / "day.toml").write_text(
        "flow = {customers = 0}\n"
        + numbered("[[underlyings]]\nsymbol = 'AN'\nspot = 9\nvolatility = 1\n", 1000)
        + numbered("[[halts]]\nat = N\nseconds = 1\n", 1000)
    )
    result = run_command("backtest", "surface", "--scenario", tmp_path / "day.toml")
    assert "has 1,000,000 halts, gaps and outages" in result.stderr
    assert "The most is 100,000" in result.stderr


TRICKY = "a.b.c.d.e.f.g.h.i.j = [[[[[[[[[[ ]] # "


@pytest.mark.parametrize(
    ("written", "value"),
    [
        (f'"\\"{TRICKY}\\\\"', f'"{TRICKY}\\'),
        (f"'{TRICKY}\\'", f"{TRICKY}\\"),
        (f'"""\n""{TRICKY}\\"""\n]""""', f'""{TRICKY}"""\n]"'),
        (f"'''\n''{TRICKY}\n]''''", f"''{TRICKY}\n]'"),
        (f"1 # it's ] {TRICKY}", 1),
        (f'["{"x" * 5000}"]', ["x" * 5000]),
    ],
    ids=["basic", "literal", "long basic", "long literal", "comment", "long text"],
)
def test_text_and_comments_count_for_nothing_and_hide_nothing(written, value):
    assert parse_toml(f"key = {written}\n") == {"key": value}
    with pytest.raises(ConfigError, match="has a key of more than 8 parts"):
        parse_toml(f"key = {written}\n{'a.' * 8}a = 1")


def test_twelve_clouds_load_with_every_limit_for_5000_underlyings(tmp_path):
    values = dict.fromkeys(attrs.fields_dict(UnderlyingLimits), "7")
    values |= {"refuse_closing_only": "true", "max_underlying_position_action": "'kill'"}
    # Dotted keys are the way to write them that comes nearest to the limits.
    overrides = "".join(f"limits.underlyings.SN.{key} = {each}\n" for key, each in values.items())
    port = "[[clouds.ports]]\naddress = 'hostN:900P'\nusername = 'U'\ncomputer_id = 'C'\n"
    cloud = "[[clouds]]\nname = 'N'\n" + "".join(port.replace("P", str(p)) for p in range(10))
    (tmp_path / "firm.toml").write_text(
        "mpids = ['MM01']\nlimits.collar = 1\n" + numbered(overrides, 5000) + numbered(cloud, 12)
    )
    config = Config.load(tmp_path / "firm.toml")
    assert [len(cloud.ports) for cloud in config.clouds] == [10] * 12
    assert len(config.limits.underlyings) == 5000
    assert config.limits.of("S4999").max_position == 7
