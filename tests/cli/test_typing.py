"""What a person in a hurry types, at the shell and at the prompt."""

import contextlib

import pytest

from meiclient.cli.repl.words import as_python, is_unclosed_call
from meiclient.ops.symbol_lists import split_symbols
from meiclient.sim import Listing, Underlying
from tests.cli.terminal import Terminal
from tests.ops.desk import until

NAMES = "cancel", "kill", "cancel_all", "resume", "resume_all", "arm", "positions", "status"
NAMES += "limits", "withdraw", "reset", "adjust", "audit"
HELPERS = {name: object() for name in NAMES}
ROUTES = pytest.mark.parametrize("route", ["shell", "repl"])


def run(desk, route, verb, text):
    if route == "shell":
        return desk.run(verb, text)
    return desk.run("repl", script=f"{verb}({text!r})")


@pytest.mark.parametrize(
    ("line", "call"),
    [
        ("cancel SPY", "cancel('SPY')"),
        ("cancel SPY#now", "cancel('SPY')"),
        (
            "withdraw SPY --reason too wide --side bid",
            "withdraw('SPY', reason='too wide', side='bid')",
        ),
        ("limits --reason 'row #2' --clear SPY", "limits('SPY', reason='row #2', clear=True)"),
        ("adjust X --id bust#2 --by -1  # now", "adjust('X', id='bust#2', by='-1')"),
        ("  Cancel spy, qqq  # now", "cancel('spy,', 'qqq')"),
        ("cancel 'SPY' BRK.B", "cancel('SPY', 'BRK.B')"),
        ("cancel(SPY, qqq)", "cancel('SPY,', 'qqq')"),
        ("cancel SPY --reason bad vols", "cancel('SPY', reason='bad vols')"),
        ("cancel all", "cancel('all')"),
        ("cancel --all", "cancel_all()"),
        ("kill --all", "cancel_all()"),
        ("cancel_all", "cancel_all()"),
        ("cancel", "cancel()"),
        ("resume spy", "resume('spy')"),
        ("status", "status()"),
        ("status spy --json", "status('spy', json=True)"),
        ("limits --set SPY.max_position=5", "limits('SPY.max_position=5')"),
        ("limits --clear", "limits(clear=True)"),
        ("withdraw spy --side=bid --reason a b", "withdraw('spy', reason='a b', side='bid')"),
        (
            "adjust SPY 2027-01-15 C 600 --by -1 --id a",
            "adjust('SPY 2027-01-15 C 600', by='-1', id='a')",
        ),
    ],
)
def test_words_at_the_prompt_stand_for_a_call(line, call):
    assert as_python(line, HELPERS, HELPERS) == call


@pytest.mark.parametrize(
    "line",
    [
        'cancel ("SPY")',
        "cancel(mine)",
        "cancel(None)",
        "cancel = 3",
        "cancel if mine else 0",
        "cancel_all SPY",
        "cancel SPY --all",
        'cancel SPYcancel("SPY")',
        "positions",
        "help(cancel)",
        "limits = 3",
        "withdraw SPY --expiry",
    ],
)
def test_python_and_what_is_unclear_are_left_as_they_are(line):
    assert as_python(line, HELPERS | {"mine": ["SPY"], "positions": {}}, HELPERS) == line


def test_only_a_call_that_plainly_goes_on_gets_a_second_line():
    lines = 'cancel("SPY"', 'cancel("SPY)', 'cancel("SPY",', "cancel(", 'cancel("SPY")', "f(1"
    assert [line for line in lines if is_unclosed_call(line)] == list(lines[:2])


def test_a_symbol_with_a_space_stays_whole_if_it_is_known_or_quoted():
    assert split_symbols(["brk b", '"bf b", spy', "a b"], {"BRK B"}) == [
        *("BRK B", "BF B", "SPY", "A", "B")
    ]


@ROUTES
def test_a_list_in_one_string_is_split(make_desk, route):
    desk = make_desk(operator_ports=1)
    with desk.strategy() as session:
        assert run(desk, route, "cancel", "SPY QQQ").exit_code == 0
        assert desk.quoted() == set()
        assert run(desk, route, "resume", "spy,qqq").exit_code == 0
        assert session.holds == []


@ROUTES
def test_the_last_line_says_that_an_unlisted_name_cancelled_nothing(make_desk, route):
    desk = make_desk(operator_ports=1)
    everything = "--all" if route == "shell" else "cancel_all()"
    with desk.strategy():
        for text, advice in ("all", everything), ("*", everything), ("SYP", "Did you mean SPY?"):
            result = run(desk, route, "cancel", text)
            last = result.output.splitlines()[-1]
            assert result.exit_code == 1
            assert f"No cloud lists {text.upper()}. Nothing was cancelled." in last
            assert advice in last
            assert "on hold" not in result.output.lower()
        assert desk.quoted() == {"SPY", "QQQ"}


def test_all_is_an_underlying_where_it_is_listed_and_the_last_line_says_so(make_desk):
    listing = Listing([Underlying("ALL", spot=200, volatility=0.2)], ["ALL   270115C00200000"])
    result = make_desk(listing=listing).run("cancel", "all")
    assert result.exit_code == 0
    assert result.output.endswith("ALL is cancelled. For everything, use --all.\n")


def test_a_resume_of_what_is_not_held_suggests_what_is(desk):
    desk.run("cancel", "SPY")
    assert desk.run("resume", "SYP").output.endswith("no hold on SYP. Did you mean SPY?\n")
    assert desk.run("resume", "all").output.endswith("for everything use --all.\n")


def test_a_bad_line_does_not_spoil_the_next_and_a_slip_is_not_shown_as_a_hold(desk):
    with desk.strategy(), contextlib.closing(Terminal("repl", desk.path)) as repl:
        repl.expect("1 strategy")
        for line in "pull the quotes", 'cancel("SPY"':
            repl.type(f"{line}\r")
            repl.expect("Nothing was done.")
            repl.expect("1 strategy")
        repl.type("cancel SYP\r")
        repl.expect("Did you mean SPY?")
        repl.expect("1 strategy")
        repl.type("cancel spy\r")
        repl.expect("on hold: SPY |")
        assert desk.quoted() == {"QQQ"}
        repl.type("cancel_all\r")
        until(lambda: not desk.quoted())
        assert b"SYP is on hold" not in repl.raw
