"""What the operations return, with no command or prompt in between."""

import shutil

import pytest

from meiclient.host.control.hold_command import HoldCommand
from meiclient.ops.arm import exchange
from meiclient.ops.cancel import emergency_cancel
from meiclient.ops.cancel_outcome import Trouble
from meiclient.ops.check import review, run_checks
from meiclient.ops.operator import open_operator_session
from meiclient.ops.partial_config import PartialConfig
from meiclient.ops.resume import EverythingHeld, Resumption, resume
from meiclient.ops.status import StoredHolds, positions, status
from tests.ops.desk import PATIENCE, SYMBOLS, until


@pytest.fixture(autouse=True)
def prints_nothing(capsys):
    yield
    assert capsys.readouterr().out == ""


def test_resume_tells_of_the_holds_before_any_session_has_answered(desk):
    with desk.strategy() as session:
        desk.run("cancel", "SPY", "QQQ")
        early = []
        result = resume(desk.config, ["spy, iwm"], "a test", early.append)
        assert [hold.underlying for hold in session.holds] == ["QQQ"]
    assert early == [Resumption(["SPY"], still_held=["QQQ"], not_held=["IWM"], held_again=[])]
    assert [(each.quotable, each.blocked) for each in result.sessions] == [(["SPY"], [])]
    assert result.ready


def test_a_reset_that_is_refused_is_a_result_and_no_error(desk):
    with desk.strategy():
        desk.run("cancel", "SPY")
        desk.sim.set_kill_switch(True)
        result = resume(desk.config, [None], "a test")
    assert (result.lifted, result.ready) == (["SPY"], False)
    assert [underlying for underlying, _ in result.sessions[0].blocked] == ["SPY"]


def test_one_underlying_is_not_resumed_from_under_the_hold_on_everything(desk):
    desk.run("cancel", "--all")
    with pytest.raises(EverythingHeld):
        resume(desk.config, ["SPY"], "a test")
    assert [hold.underlying for hold in StoredHolds(desk.config).read()] == [None]


def test_a_cancel_gives_each_route_and_says_why_its_hold_is_not_stored(desk):
    shutil.rmtree(desk.config.state_dir)
    desk.config.state_dir.touch()
    command = HoldCommand(["SPY", "SYP"], "a test")
    outcome = emergency_cancel(PartialConfig(desk.config), command, ["1/full1"])
    routes = [(each.underlying, each.confirmed, route) for each, route in outcome.routes()]
    assert routes == [("SPY", True, "own port"), ("SYP", False, "own port")]
    assert (outcome.confirmed, outcome.unlisted, outcome.unconfirmed_clouds) == (False, ["SYP"], [])
    assert [trouble for trouble, _ in outcome.troubles] == [Trouble.HOLD_NOT_STORED]


def test_status_needs_no_session_of_its_own(desk):
    assert status(desk.config).strategies == {}
    with desk.strategy() as session:
        session.kill("a test", "SPY").result(PATIENCE)
        found = status(desk.config, timeout=PATIENCE)
    (state,) = found.strategies.values()
    assert (found.own, [hold["underlying"] for hold in state["holds"]]) == (None, ["SPY"])


def test_positions_are_the_strategy_s_while_it_runs_and_then_the_operator_s(make_desk):
    desk = make_desk(operator_ports=1)
    held = [{"series": "QQQ 2027-01-15 C 520", "net": -4}]
    with open_operator_session(desk.config) as operator:
        with desk.strategy() as session:
            desk.sim.buy(SYMBOLS["QQQ"], 4)
            until(lambda: session.executions and operator.session.executions)
            ((peer, state),) = positions(operator)
            assert (peer.is_repl, state["positions"]) == (False, held)
        ((peer, state),) = positions(operator)
        assert (peer, state["positions"]) == (None, held)


def test_check_finds_a_hold_and_a_cloud_with_no_operator_port(desk):
    checks = run_checks(desk.config, PATIENCE)
    assert [(login.port, login.problem) for login in checks.logins] == [("1/full1", None)]
    assert checks.storage_problem is None
    desk.run("cancel", "SPY")
    found = review(desk.config)
    assert (found.clouds_without_operator_port, found.lacks_limits) == (["1"], False)
    assert [hold.underlying for hold in found.holds] == ["SPY"]
    assert list(exchange.borrowing_clouds(desk.config)) == ["1"]


def test_resume_all_tells_a_session_of_more_lifts_than_a_request_may_name(desk, monkeypatch):
    with desk.strategy() as session:
        desk.run("cancel", "SPY", "QQQ")
        for module in "ops.resume", "host.control.hold_command":
            monkeypatch.setattr(f"meiclient.{module}.MOST_UNDERLYINGS", 1)
        result = resume(desk.config, [None], "a test")
        assert not session.holds
    assert result.ready
    assert sorted(result.sessions[0].quotable) == ["QQQ", "SPY"]
