"""The desk's verbs, by each route, against a running session."""

import getpass
import json
import os

import pytest
from click.testing import CliRunner

import meiclient
from meiclient import RefusalReason, Side
from meiclient.cli.main import main
from meiclient.host.control.client import find_peers
from tests.ops.desk import PATIENCE, SYMBOLS, quote, until

SPY, CALL = SYMBOLS["SPY"], "SPY 2027-01-15 C 600"


def ok(desk, *words):
    result = desk.run(*words)
    assert result.exit_code == 0, result.output
    return result.stdout


def fails(desk, *words):
    result = desk.run(*words)
    assert result.exit_code, result.output
    return result.stderr


def audit(desk):
    return [(each["action"], each["subject"]) for each in json.loads(ok(desk, "audit", "--json"))]


def sides(desk):
    return sorted((symbol[:3], side.name) for symbol, side in desk.sim.quotes())


STEPS = {
    "command": [
        ("limits", "--set", "qqq.max_price=4.15", "--reason", "why"),
        ("withdraw", "spy", "--side", "bid", "--reason", "why"),
        ("adjust", *CALL.split(), "--by", "-10", "--id", "bust-1", "--reason", "why"),
        ("reset", "SPY", "--reason", "why"),
        ("resume", "SPY", "--reason", "why"),
    ],
    "repl": [
        'limits("qqq", max_price="4.15", reason="why")',
        "withdraw spy --side bid --reason why",
        f'adjust(session.series["{SPY}"], -10, id="bust-1", reason="why")',
        "reset SPY --reason why",
        "resume SPY --reason why",
    ],
    "socket": [
        {"verb": "limits", "set": {"qqq.max_price": 4.15}},
        {"verb": "withdraw", "underlying": "spy", "side": "bid"},
        {"verb": "adjust", "series": SPY, "by": -10, "id": "bust-1"},
        {"verb": "reset", "underlyings": ["SPY"]},
        {"verb": "revive", "underlyings": ["SPY"]},
    ],
}


@pytest.mark.parametrize("route", STEPS)
def test_each_verb_has_acted_by_the_time_it_answers_and_is_on_record(make_desk, route):
    desk, steps = make_desk(operator_ports=1), iter(STEPS[route])

    def step():
        if route == "socket":
            assert "error" not in desk.say({"version": 1, "reason": "why", **next(steps)})
        else:
            done = (
                desk.run("repl", script=next(steps)) if route == "repl" else desk.run(*next(steps))
            )
            assert done.exit_code == 0, done.output

    with desk.strategy() as session:
        step()
        step()
        assert sides(desk) == [("QQQ", "BID"), ("SPY", "ASK")]
        step()
        assert session.positions[session.series[SPY]] == -10
        desk.sim.trip_arm("SPY")
        until(lambda: session.underlyings["SPY"].protection)
        told = session.events(meiclient.ProtectionReset)
        step()
        assert told.get(PATIENCE).underlying == "SPY"
        step()
        quote(session)
        assert sides(desk) == [("QQQ", "BID"), ("SPY", "ASK"), ("SPY", "BID")]
    entries = [each for each in json.loads(ok(desk, "audit", "--json")) if each["reason"] == "why"]
    assert [each["action"] for each in entries] == [
        "limits",
        "withdraw",
        "adjust",
        "reset",
        "resume",
    ]
    assert {each["host"] for each in entries} == {os.uname().nodename}
    assert all(each["user"].endswith(getpass.getuser()) for each in entries)


def test_status_shows_what_the_exchange_has_against_each_limit(desk):
    with desk.strategy() as session:
        desk.sim.buy(SPY, 4)
        desk.sim.trip_arm("QQQ")
        until(lambda: session.executions and session.underlyings["QQQ"].protection)
        ok(desk, "limits", "--set", "max_position=50")
        qqq, spy = json.loads(ok(desk, "status", "--json"))["underlyings"]
        assert (spy["pid"], spy["mpids"], spy["why_not"]) == (os.getpid(), ["MM01"], None)
        assert (spy["resting"], spy["in_doubt"], spy["position"], qqq["resting"]) == (2, 0, -4, 0)
        assert spy["used"] == {
            "max_quote_size": 10,
            "max_quote_notional": 4100,
            "max_price": "4.20",
            "max_position": 10,
            "max_underlying_position": 4,
        }
        text = " ".join(ok(desk, "status").split())
        assert "MM01 2 0 -4 4 10/50 10/10000 quotable" in text
        assert "Run `meiclient reset QQQ` to quote again" in text
        for verb in "status", "monitor":
            text = " ".join(ok(desk, verb, "spy").split())
            assert f"{CALL} MM01 10 at 4.10 6 at 4.20 -4 6 -10" in text
            assert "Did you mean SPY?" in fails(desk, verb, "SYP")

        desk.sim.drop("1/full1", stay_down=True)
        until(lambda: session.quotes[session.series[SPY]].in_doubt)
        found = json.loads(ok(desk, "status", "SPY", "--json"))
        assert found["underlyings"][0]["in_doubt"] == 2
        assert found["series"][0]["bid"] == {"price": "4.10", "size": 10, "in_doubt": True}
        desk.sim.restore("1/full1")


def test_status_comes_in_pages_that_add_up_to_the_book(make_desk):
    desk = make_desk(listing=12_000, mpids=["MM01", "MM02"])
    with meiclient.connect(desk.config) as session:
        chain, spy = session.series.chain()[::7], session.series.chain("SPY", root="SPY")
        session.mpid("MM01").quote_many(chain, bid=0.1, bid_size=10)
        session.mpid("MM02").quote_many(spy, ask=900, ask_size=20)
        session.flush().result(PATIENCE)
        (peer,) = until(lambda: find_peers(desk.config.state_dir))
        assert next(peer.follow("status", PATIENCE))["more"]
        rows = json.loads(ok(desk, "status", "--json"))["underlyings"]
        assert [row["underlying"] for row in rows] == sorted(session.underlyings)
        assert sum(row["resting"] for row in rows) == len(chain) + len(spy)
        series = json.loads(ok(desk, "status", "SPY", "--json"))["series"]
        assert [row["series"] for row in series if row["mpid"] == "MM02"] == list(map(str, spy))


BAD = [
    ("limits --set max_position", "a limit and a value"),
    ("limits --set max_position=many", "must be a whole number"),
    ("limits --set max_position=5 --set SYP.max_position=5", "Did you mean SPY?"),
    ("limits --set max_position=5 --set MAX_POSITION=6", "given twice"),
    ("limits --set max_quote_size=10001", "looser than the config's max_quote_size = 10000"),
    ("limits SPY --set max_position=5", "as SPY.max_position"),
    ("limits --clear SPY", "no change to clear"),
    ("withdraw SYP", "Did you mean SPY?"),
    ("withdraw SPY --expiry 2027-01-16", "It has 2027-01-15"),
    ("withdraw SPY --expiry 1/15/27", "not a date"),
    ("withdraw SPY --side both", "'both'"),
    ("adjust SPY --by 1 --id a", "not a series"),
    ("adjust SPY270115C00601000 --by 1 --id a", "No SPY 2027-01-15 C 601 is listed"),
    ("adjust SPY270115C00600000 --by 1.5 --id a", "whole number"),
    ("adjust SPY270115C00600000 --by 0 --id a", "by 0"),
    ("adjust SPY270115C00600000 --by 1 --id a --price free", "not a price"),
    ("adjust SPY270115C00600000 --by 1 --id a --mpid MM09", "MM01"),
    ("adjust SPY270115C00600000 --by 1 --id taken", "other values"),
    ("positions --opening nowhere.csv", "cannot be read"),
    ("reset SYP", "Did you mean SPY?"),
    ("audit --since yesterday", "not a date"),
]


def test_bad_input_gets_a_clear_error_and_changes_nothing(desk, caplog):
    with desk.strategy() as session:
        session.positions.adjust(SPY, 2, id="taken")
        for line, words in BAD:
            assert words in fails(desk, *line.split()), line
        for verb in "limits", "withdraw", "adjust", "opening", "reset", "status", "audit":
            for junk in [[1]], {"a": None}, 1e400, "\x00":
                keys = "set", "underlying", "underlyings", "series", "opening", "since", "reason"
                assert desk.say({"version": 1, "verb": verb, **dict.fromkeys(keys, junk)})["error"]
        assert "opening" in desk.say({"version": 1, "verb": "opening", "reason": "a"})["error"]
        assert len(sides(desk)) == 4
    assert not list(desk.config.state_dir.glob("desk/*"))
    assert [each for each in caplog.records if each.levelname == "ERROR"] == []


def test_with_no_session_running_all_is_stored_for_the_next(desk, tmp_path):
    (path := tmp_path / "overnight.csv").write_text(f"series,position\n{SPY},20\n")
    ok(desk, "positions", "--opening", str(path))
    for word in "Stored:", "counted once":
        assert word in ok(desk, "adjust", SPY, "--by", "-3", "--id", "a", "--price", "4.1")
    ok(desk, "limits", "--set", "SPY.max_quote_size=5", "--reason", "\x1b[2J")
    ok(desk, "withdraw", "QQQ", "--right", "c")
    assert "SPY max_quote_size 5 10000" in " ".join(ok(desk, "limits").split())
    assert f"{CALL} 17" in " ".join(ok(desk, "positions").split())
    assert "QQQ calls" in ok(desk, "status", "--reason", "morning check")
    assert "No strategy is running" in fails(desk, "reset", "SPY")
    assert "\x1b" not in ok(desk, "audit") + ok(desk, "limits")
    assert [action for action, _ in audit(desk)] == [
        "opening",
        "adjust",
        "limits",
        "withdraw",
        "look",
    ]

    with meiclient.connect(desk.config) as session:
        assert session.positions[session.series[SPY]] == 17
        refused = [session.quote(session.series[each], bid=(1, 6)) for each in SYMBOLS.values()]
        assert [each[Side.BID].reason for each in refused] == [
            *(RefusalReason.MAX_QUOTE_SIZE, RefusalReason.WITHDRAWN)
        ]
        ok(desk, "limits", "--clear")
        quote(session)
        desk.sim.buy(SPY, 2)
        until(lambda: session.executions)

    journal = sorted(map(str, (desk.config.state_dir / "journal").iterdir()))
    tables = [
        CliRunner().invoke(main, ["report", *journal, "--csv", "--table", name]).stdout.splitlines()
        for name in ("positions", "adjustments")
    ]
    assert tables[0][1:] == [f"MM01,{SPY},15,0,,2,4.20,20,-3"]
    assert [line.split(",")[2:] for line in tables[1][1:]] == [["a", "", SPY, "-3", "4.10"]]


def test_reset_lifts_no_hold_and_resume_points_to_it(desk):
    with desk.strategy() as session:
        session.kill("bad vols", "QQQ").result(PATIENCE)
        resets = desk.resets()
        assert "meiclient resume" in fails(desk, "reset", "QQQ")
        assert "no protection" in ok(desk, "reset", "SPY")
        assert "use `reset SPY`" in ok(desk, "resume", "SPY")
        assert desk.resets() == resets
    assert audit(desk)[-1] == ("hold", "QQQ")


def test_reset_lifts_a_dead_man_cancel_only_in_the_session_that_owns_it(make_desk):
    desk = make_desk(operator_ports=1)
    with desk.strategy() as session:
        ok(desk, "limits", "--set", "SPY.dead_man_ms=1")
        until(lambda: desk.quoted() == {"QQQ"})
        ok(desk, "limits", "--clear", "spy")
        assert "has reset SPY" in desk.run("repl", script="reset SPY").stdout
        assert (desk.resets()[-1], desk.resets("1/operator1")) == ("SPY", [])
        quote(session)
        assert desk.quoted() == {"QQQ", "SPY"}


def test_a_withdrawal_that_the_exchange_has_not_answered_is_no_success(desk):
    desk.configure(request_timeout_ms=200, cancel_timeout_ms=20_000)
    with desk.strategy():
        desk.sim.stall("1/full1", direction="to_exchange")
        assert "use `cancel`" in fails(desk, "withdraw", "SPY")
        desk.sim.heal()


def test_a_damaged_record_stops_neither_a_scripts_cancel_nor_the_lifting_of_a_hold(desk):
    (path := desk.config.state_dir / "desk/withdrawals.json").parent.mkdir()
    path.write_text("{")
    assert "Cannot read" in desk.run("repl", script="status\ncancel SPY").stdout
    result = desk.run("resume", "SPY")
    assert (result.exit_code, result.stdout) == (1, "Lifted the hold on SPY.\n")
    assert "Cannot read" in result.stderr


def test_the_repl_says_when_a_call_cannot_reach_the_owner(make_desk):
    desk = make_desk(operator_ports=1)
    calls = f"""
session.withdraw(session.series.chain("SPY"))
session.mpid("MM01").withdraw(session.series["{SPY}"], "bid")
session.positions.adjust("{SPY}", 1, id="a")
session.positions.set_opening({{"{SPY}": 1}})
session.reset_protection("spy").result()
"""
    assert "does not reach" not in desk.run("repl", script=calls).output
    with desk.strategy():
        lines = desk.run("repl", script=calls).stdout.splitlines()
    said = [line.partition("Use ")[2].partition("(")[0] for line in lines if "quotes SPY" in line]
    assert said == ["withdraw", "withdraw", "adjust", "positions", "reset"]
