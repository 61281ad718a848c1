"""A program that was written for a release keeps working."""

import json
from pathlib import Path

import attrs
import click
import pytest

from tests.release import surface
from tests.release.breaks import breaks

RELEASES = sorted(Path(__file__).parent.glob("*.json"))
# Differences that leave a program working, each with its reason.
HARMLESS = {
    # None is still 60, unless there is a recording, which 0.1.0 could not take.
    "meiclient backtest: --seconds defaulted to 60.0, and is now None",
    "meiclient.backtest: seconds defaulted to 60.0, and is now None",
    # The default is every feed. The three keep their order.
    "meiclient.sim.FeedSettings: kinds defaulted to ('ais', 'mor', 'tom'),"
    " and is now ('ais', 'mor', 'tom', 'ctom')",
}


@pytest.fixture(scope="module")
def now():
    return surface.describe()


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_all_that_a_release_offered_is_still_there(release, now):
    found = breaks(json.loads(release.read_text()), now)
    assert [each for each in found if each not in HARMLESS] == []


def function(arguments, prefix=""):
    exec(f"{prefix}def f({arguments}): ...", names := {})
    return surface.of_object("f", names["f"], known=[])


@pytest.mark.parametrize(
    ("arguments", "found"),
    [
        ("a, b=1, *, c=2", []),
        ("a=0, b=1, c=2, *, d=3", []),
        ("a, b=1", ["f: c is gone"]),
        ("a, b=5, *, c=2", ["f: b defaulted to 1, and is now 5"]),
        ("a, b, *, c=2", ["f: b defaulted to 1, and is now required"]),
        ("a, b=1, *, c=2, d", ["f: d is new, and required"]),
        ("a, *, b=1, c=2", ["f: positional was ['a', 'b'], and is ['a']"]),
        ("a, d=0, b=1, *, c=2", ["f: positional was ['a', 'b'], and is ['a', 'd', 'b']"]),
        ("a, /, b=1, *, c=2", ["f: a is gone"]),
    ],
)
def test_a_changed_signature_is_judged(arguments, found):
    assert list(breaks(function("a, b=1, *, c=2"), function(arguments))) == found


def test_a_function_may_not_become_async():
    assert list(breaks(function(""), function("", "async "))) == ["f: async was False, and is True"]


def test_a_lost_key_is_found():
    def config(*keys):
        table = attrs.make_class("Table", {key: attrs.field(default=1) for key in keys})
        return surface.of_table("config", attrs.make_class("C", {"t": attrs.field(type=table)}))

    assert list(breaks(config("a", "b"), config("a", "c"))) == ["config t: b is gone"]


def test_a_lost_flag_or_choice_is_found():
    def command(flags, choices):
        option = click.Option(flags, type=click.Choice(choices))
        return surface.of_command("run", click.Command("run", params=[option]))

    assert list(breaks(command(["-f", "--form"], "ab"), command(["--form"], "a"))) == [
        "run: -f is gone",
        "run -f is gone",
        "run --form: choices was ['a', 'b'], and is ['a']",
    ]
