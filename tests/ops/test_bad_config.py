"""A fault in the config does not block the way out, and what it costs is said."""

import json
import re
import subprocess
import sys

import pytest

from meiclient.model.errors import ConfigError
from meiclient.ops.partial_config import NO_STATE_DIR, load_partial
from tests.capped import run_python

CONFIG = """\
mpids = ["MM01", "MM02"]
state_dir = "state"
message_ids = [20000, 90000]

[limits]
max_position = 50

[session]
window = 2
application_protocol = "MEI2.1"

[journal]
flush_ms = 50

[[clouds]]
name = "1"

[[clouds.ports]]
address = "127.0.0.1:11"
username = "USR11"
computer_id = "SECRET11"

[[clouds.ports]]
kind = "priority"
address = "127.0.0.1:12"
backup = "127.0.0.1:112"
username = "USR12"
computer_id = "SECRET12"
operator = true

[[clouds.feeds]]
kind = "ais"
a = "127.0.0.1:13"

[[clouds]] # the second
name = "2"

[[clouds.ports]]
address = "127.0.0.1:21"
username = "USR21"
computer_id = "SECRET21"
"""
WHOLE = {"1": [11, 12], "2": [21]}
SECOND = "[[clouds]] # the second"


@pytest.fixture
def load(tmp_path):
    def load(old, new):
        assert CONFIG.count(old) == 1
        (tmp_path / "c.toml").write_bytes(CONFIG.replace(old, new).encode("latin-1"))
        loaded = load_partial(tmp_path / "c.toml")
        assert loaded.warnings
        assert loaded.config.limits is None
        assert not re.search("SECRET|USR", str(loaded.warnings))
        return loaded

    return load


def ports(loaded):
    return {
        cloud.name: [int(port.address.split(":")[1]) for port in cloud.ports]
        for cloud in loaded.config.clouds
    }


def test_a_sound_config_is_read_as_ever(tmp_path):
    (tmp_path / "c.toml").write_text(CONFIG)
    loaded = load_partial(tmp_path / "c.toml")
    assert (loaded.warnings, loaded.config.limits.max_position) == ((), 50)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("max_position", "max_postion", "max_postion"),
        ("max_position = 50", "max_position = 5O", "line 6"),
        ("[limits]", "[limts]", "limts"),
        ("[limits]", "[limits] # caf\xe9", "UTF-8"),
        ("window = 2", "window = 9", "window"),
        ("window = 2", "window = 2\nwindow = 3", "line 10"),
        ("window = 2", "<<<<<<< HEAD", "line 9"),
        ("flush_ms = 50", "flush_ms = true", "flush_ms"),
        ("[20000, 90000]", "[2, 9]", "message_ids"),
        ("[20000, 90000]", "[20000, 90000", "line 3"),
        ('"MM02"]', '"MM02", "MM01"]', "given twice"),
        ('a = "127.0.0.1:13"', 'a = "${UNSET_HERE}"', "UNSET_HERE"),
        ('"127.0.0.1:112"', '"nowhere"', "backup"),
        ("operator = true", "operater = true", "operater"),
        (SECOND, "[[clouds]", "line 35"),
        (SECOND, "[[cloud]]", "cloud"),
        (SECOND, "[clouds]", "line 35"),
        ('name = "2"', "name = 2", "name"),
    ],
)
def test_a_fault_elsewhere_costs_no_port_and_no_mpid(load, tmp_path, old, new, cause):
    loaded = load(old, new)
    assert cause in " ".join(loaded.warnings)
    assert (ports(loaded), loaded.left_out) == (WHOLE, ())
    assert (loaded.config.mpids, loaded.config.state_dir) == (("MM01", "MM02"), tmp_path / "state")
    assert loaded.config.session.application_protocol == "MEI2.1"
    assert loaded.config.message_ids == (20000, 90000) or "20000" in old


@pytest.mark.parametrize(
    ("old", "new", "kept", "left_out"),
    [
        ('"USR11"', '"${UNSET_HERE}"', {"1": [12], "2": [21]}, ""),
        ('"SECRET11"', '"SECRET11', {"1": [12], "2": [21]}, ""),
        ('name = "2"', 'name = "1"', {"1": [11, 12], "unnamed2": [21]}, ""),
        ('name = "2"', "", {"1": [11, 12], "unnamed2": [21]}, ""),
        ("operator = true", 'name = "full1"', WHOLE, ""),
        ('"USR21"', '"${UNSET_HERE}"', {"1": [11, 12]}, "cloud 2"),
        ('address = "127.0.0.1:21"', 'adress = "127.0.0.1:21"', {"1": [11, 12]}, "cloud 2"),
        (':21"\nusername = "USR21"', ':11"\nusername = "USR11"', {"1": [11, 12]}, "cloud 2"),
        ('name = "2"\n\n[[clouds.ports]]', 'name = "2"', {"1": [11, 12]}, "cloud 2"),
        (SECOND, "[[engine]]", {"1": [11, 12, 21]}, "what may be a cloud at line 36"),
        (SECOND, "clouds", {"1": [11, 12, 21]}, "what may be a cloud at line 35"),
        (SECOND, "[limits.x]", {"1": [11, 12, 21]}, "what may be a cloud at line 36"),
        (SECOND, "", {"1": [11, 12, 21]}, "what may be a cloud at line 36"),
        ('"MM02"]', '"MM002"]', WHOLE, "an MPID"),
        ('"MM02"]', "MM02]", WHOLE, "an MPID"),
        ("mpids", "mpid", {}, "the MPIDs"),
    ],
)
def test_the_rest_is_kept_and_a_lost_cloud_or_mpid_is_named(load, old, new, kept, left_out):
    loaded = load(old, new)
    assert (ports(loaded), ", ".join(loaded.left_out)) == (kept, left_out)


@pytest.mark.parametrize(
    "line",
    [
        'state_dir = "${UNSET_HERE}/state"',
        'state_dir = "state',
        'state_dir "state"',
        'state_dir = "caf\xe9"',
        'statedir = "state"',
        'folder = "state"',
        'state_dir = "state"\nstate_dir = "other"',
        '[limits.underlyings.SPY]\nstate_dir = "state"',
    ],
)
def test_a_state_dir_that_was_lost_is_not_replaced_by_the_default(load, line):
    assert load('state_dir = "state"', line).config.state_dir == NO_STATE_DIR


def test_a_config_that_names_no_state_dir_keeps_the_default(load, tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_state_path", lambda name: tmp_path / name)
    loaded = load('state_dir = "state"', "trading_date = 7")
    assert loaded.config.state_dir == tmp_path / "meiclient"


@pytest.mark.parametrize("content", [None, "", "Dear all,\n", "[scenario]\nseed = 1\n"])
def test_a_file_that_is_no_config_is_an_error(tmp_path, content):
    if content is not None:
        (tmp_path / "c.toml").write_text(content)
    with pytest.raises(ConfigError, match=r"c\.toml"):
        load_partial(tmp_path / "c.toml")


@pytest.mark.slow
def test_oversize_configs_are_refused_or_read_within_the_cap(tmp_path):
    contents = ["[[clouds]]\n" * 300_000, f"clouds = [{'{},' * 900_000}]", "a." * 40_000 + "a=1"]
    contents += [f"mpids = [{'1,' * 50_000}]\n[[clouds]]", " " * 2_000_000 + "x\n" * 900_000]
    for number, content in enumerate(contents):
        (tmp_path / f"{number}.toml").write_text(content)
    code = """
import pathlib, sys, meiclient
from meiclient.ops.partial_config import load_partial
for path in pathlib.Path(sys.argv[1]).iterdir():
    try:
        load_partial(path)
    except meiclient.ConfigError:
        pass
    print(path.stem)
"""
    assert sorted(run_python(code, tmp_path).stdout.split()) == list("01234")


# Through the commands.


def spoil(desk, old, new):
    text = desk.path.read_text()
    assert old in text
    desk.path.write_text(new.join(text.rsplit(old, 1)))


def unset_last_username(desk):
    spoil(desk, json.dumps(desk.config.clouds[-1].ports[-1].username), '"${UNSET_HERE}"')


def cancel_all(desk, route):
    return (
        desk.run("cancel", "--all") if route == "shell" else desk.run("repl", script="cancel_all")
    )


ROUTES = pytest.mark.parametrize("route", ["shell", "repl"])


@ROUTES
def test_a_typo_in_the_limits_stops_neither_cancel_nor_resume_nor_monitor(desk, route):
    with desk.strategy() as session:
        spoil(desk, "[limits]", "[limits]\nmax_postion = 50")
        result = cancel_all(desk, route)
        assert (result.exit_code, desk.quoted()) == (0, set()), result.output
        assert "did you mean max_position?" in result.stderr
        assert desk.run("resume", "--all").exit_code == 0
        assert session.holds == []
    assert "No session is running" in desk.run("monitor").stdout


@ROUTES
def test_with_a_cloud_left_out_the_others_are_cancelled_and_it_fails(make_desk, route):
    desk = make_desk(clouds=2)
    unset_last_username(desk)
    result = cancel_all(desk, route)
    assert desk.cancels("1/full1")
    assert result.exit_code == 1
    assert "NOT complete: cloud 2 could not be read" in result.output.splitlines()[-1]


@ROUTES
def test_with_no_port_left_it_still_cancels_through_the_sessions(desk, route):
    with desk.strategy():
        unset_last_username(desk)
        result = cancel_all(desk, route)
        assert desk.quoted() == set()
    assert "NOT complete" in result.output.splitlines()[-1]
    assert (desk.config.state_dir / "holds/@all.json").exists()


@ROUTES
def test_with_no_state_dir_it_cancels_and_stores_nothing(desk, route, tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_state_path", lambda name: tmp_path / "default")
    spoil(desk, "state_dir", "statedir")
    result = cancel_all(desk, route)
    assert desk.sim.protection("SPY")
    assert result.exit_code == 1
    assert "the hold is not stored" in result.output.splitlines()[-1]
    assert "state_dir could not be read" in desk.run("resume", "--all").output.splitlines()[-1]
    assert not (tmp_path / "default").exists()


def test_the_tests_and_their_subprocesses_keep_out_of_the_real_state_dir(tmp_path_factory):
    program = "import platformdirs; print(platformdirs.user_state_path('meiclient'))"
    theirs = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert theirs.startswith(str(tmp_path_factory.getbasetemp()))
