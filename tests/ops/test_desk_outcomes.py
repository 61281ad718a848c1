"""What the desk's verbs report must be what has happened."""

import io
import json

import pytest
from click.testing import CliRunner
from rich.console import Console

from meiclient.cli.main import main
from meiclient.cli.render.monitor_view import Monitor
from meiclient.host.firm.store import open_store
from meiclient.host.state import audit
from tests.ops.desk import PATIENCE, SYMBOLS, until
from tests.ops.test_desk import SPY, fails, ok, sides

TIGHTEN = "limits", "--set", "SPY.max_quote_size=5"
WITHDRAW = "withdraw", "SPY"


@pytest.fixture
def hasty(desk):
    desk.configure(request_timeout_ms=300, cancel_timeout_ms=5000)
    return desk


def test_limits_answers_once_the_exchange_has_taken_the_quotes_down(desk):
    with desk.strategy() as session:
        assert "withdrawn 2 sides" in ok(desk, *TIGHTEN)
        assert not session.quotes[session.series[SPY]].ask
        assert sides(desk) == [("QQQ", "ASK"), ("QQQ", "BID")]


def test_a_limit_whose_withdrawals_are_unanswered_is_no_success_even_if_repeated(hasty):
    with hasty.strategy() as session:
        hasty.sim.stall("1/full1", direction="to_exchange")
        session.quote(session.series[SPY], bid=("4.10", 5))  # it fits, but the old one rests
        for _ in range(2):
            result = hasty.run(*TIGHTEN)
            assert (result.exit_code, "2 sides" in result.stdout) == (1, True)
            assert "use `cancel`" in result.stderr
        ok(hasty, "limits", "--set", "QQQ.max_quote_size=10")
        hasty.sim.heal()


@pytest.mark.parametrize("words", [TIGHTEN, WITHDRAW])
@pytest.mark.parametrize("kind", ["quote in flight", "equote"])
def test_what_is_not_known_to_rest_but_may_is_no_success(hasty, words, kind):
    with hasty.strategy() as session:
        session.withdraw(series := session.series[SPY])
        session.flush().result(PATIENCE)
        if kind == "equote":
            event = hasty.sim.start_auction(SPY, "ask", "4.10", 1000, duration_ms=60_000)
            session.equote(series, "bid", "4.10", 10, "aoc", event).result(PATIENCE)
            hasty.sim.stall("1/full1", direction="to_exchange")
        else:
            hasty.sim.stall("1/full1", direction="to_firm")
            session.quote(series, bid=("4.10", 10))
            until(lambda: ("SPY", "BID") in sides(hasty))
            hasty.sim.stall("1/full1")
        assert "use `cancel`" in fails(hasty, *words)
        hasty.sim.heal()


@pytest.mark.parametrize("words", [TIGHTEN, WITHDRAW])
def test_a_dead_process_leaves_quotes_that_only_a_cancel_reaches(desk, words):
    dead = open_store(desk.config)
    dead.claim(("MM01", "SPY"))
    dead.abandon()
    assert "A process died while it was quoting SPY" in fails(desk, *words)
    ok(desk, "withdraw", "QQQ")
    ok(desk, "cancel", "SPY")
    ok(desk, *words)


def test_with_no_strategy_to_check_it_what_could_bind_nothing_is_refused_or_flagged(desk):
    assert "one underlying" in fails(desk, "withdraw", "SPY,QQQ")
    assert "one underlying" in fails(desk, "limits", "--set", "SPY,QQQ.max_position=5")
    assert "MPID" in fails(desk, "adjust", SPY, "--by", "1", "--id", "a", "--mpid", "")
    assert not list(desk.config.state_dir.glob("desk/*"))
    assert "unchecked" in ok(desk, "withdraw", "SYP")


@pytest.mark.parametrize(
    "line", ["limits --clear=SPY", 'limits(clear="SPY")', 'limits(clear=["SPY.max_position"])']
)
def test_clearing_one_change_at_the_repl_leaves_the_others(desk, line):
    ok(desk, "limits", "--set", "SPY.max_position=5", "--set", "max_quote_size=7")
    assert desk.run("repl", script=line).exit_code == 0
    (found,) = json.loads(ok(desk, "limits", "--json"))
    assert [row["limit"] for row in found["limits"] if row["change"]] == ["max_quote_size"]


def test_a_reset_is_put_down_to_whoever_typed_it(desk, monkeypatch):
    monkeypatch.setenv("SUDO_USER", "alice")
    monkeypatch.setattr(audit, "current_user", lambda: "bob as mm")  # as the strategy sees it
    with desk.strategy() as session:
        desk.sim.trip_arm("SPY")
        until(lambda: session.underlyings["SPY"].protection)
        ok(desk, "reset", "SPY", "--reason", "why")
    users = {each["reason"]: each["user"] for each in json.loads(ok(desk, "audit", "--json"))}
    assert users["why"].startswith("alice as")
    assert users["take_over by the program"] == "bob as mm"


def test_status_shows_the_use_of_the_rate_limits(desk):
    rates = "max_filled_contracts=50", "fill_interval_ms=3600000", "max_messages_per_second=900"
    ok(desk, "limits", *(word for each in rates for word in ("--set", each)))
    with desk.strategy() as session:
        desk.sim.buy(SPY, 4)
        until(lambda: session.executions)
        assert "Filled Messages State" in " ".join((text := ok(desk, "status")).split())
        assert " 4/50 " in text
        assert "max_filled_contracts 50 4" in " ".join(ok(desk, "status", "SPY").split())


@pytest.mark.parametrize("verb", ["cancel", "resume", "reset"])
def test_a_misspelt_config_is_told_from_the_one_that_was_used(desk, verb):
    def run(*words):
        return CliRunner().invoke(main, words, env={"MEICLIENT_CONFIG": str(desk.path)})

    with desk.strategy():
        result = run(verb, "prdo", "SPY")
        assert f"Using {desk.path}, from MEICLIENT_CONFIG. 'prdo' is not taken" in result.stderr
        assert "PRDO" in result.output.partition("is not taken")[2]
        assert "Using" not in run(verb, str(desk.path), *SYMBOLS).output


def test_monitor_keeps_the_state_readable_at_80_columns_and_takes_a_reason(desk):
    def drawn(underlying):
        (monitor := Monitor(desk.config, underlying)).update()
        (console := Console(width=80, height=40, file=io.StringIO())).print(monitor)
        return console.file.getvalue()

    ok(
        desk,
        "limits",
        "--set",
        "max_underlying_position=90000",
        "--set",
        "max_filled_contracts=900",
    )
    with desk.strategy() as session:
        desk.sim.trip_arm("QQQ")
        until(lambda: session.underlyings["QQQ"].protection)
        assert all(word in drawn(None) for word in (" quotable ", "protection: QQQ"))
        assert "meiclient reset" in " ".join(drawn("QQQ").replace("│", " ").split())
        ok(desk, "monitor", "--reason", "why")
    assert json.loads(ok(desk, "audit", "--json"))[-1]["subject"] == "monitor"


def test_a_limit_that_no_strategy_would_obey_is_refused_though_our_config_cannot_tell(desk):
    with desk.strategy() as session:
        ok(desk, "limits", "--set", "max_quote_size=20")
        text = desk.path.read_text()
        desk.path.write_text(text.replace("max_quote_size = 10000", 'max_quote_size = "${UNSET}"'))
        assert "looser than" in fails(desk, "limits", "--set", "max_quote_size=20000")
        assert session.underlyings["SPY"].limits.max_quote_size == 20
        ok(desk, "limits", "--set", "max_quote_size=15")
