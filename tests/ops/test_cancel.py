"""`meiclient cancel` and `meiclient resume`, judged by the exchange's book."""

import shutil
import subprocess
import sys
from collections.abc import Callable

import pytest
from click.testing import CliRunner

import meiclient
from meiclient.capture import Reader
from meiclient.cli.main import main
from meiclient.model.values.times import SECOND
from meiclient.ops import cancel as emergency
from meiclient.sim import Port
from meiclient.wire import mei
from tests.ops.desk import PATIENCE, Desk, quote, until

MakeDesk = Callable[..., Desk]


def test_it_goes_through_a_strategy_that_has_every_port(make_desk: MakeDesk) -> None:
    desk = make_desk(clouds=2, mpids=["MM01", "MM02"])
    with desk.strategy() as session:
        killed = session.events(meiclient.Killed)
        result = desk.run("cancel", "spy", "--reason", "bad vols")
        assert result.exit_code == 0, result.output
        assert desk.quoted("MM01") == desk.quoted("MM02") == {"QQQ"}
        assert killed.get(PATIENCE).hold.reason == "bad vols"
    rows = [line.split()[:3] for line in result.stdout.splitlines()[1:-1]]
    assert rows == [[cloud, mpid, "SPY"] for cloud in "12" for mpid in ("MM01", "MM02")]
    assert result.stdout.count("not listed here") == 2


def test_all_takes_both_routes(make_desk: MakeDesk, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(emergency, "_GRACE", 20 * SECOND)
    desk = make_desk(operator_ports=1)
    with desk.strategy():
        assert desk.run("cancel", "--all").exit_code == 0
        assert desk.quoted() == set()
        for port in "1/full1", "1/operator1":
            assert "" in [cancel.underlying for cancel in desk.cancels(port)]
        assert list(desk.sim.logged_in) == ["1/full1"]


def test_it_prefers_a_priority_port(make_desk: MakeDesk, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(emergency, "_HEAD_START", 20 * SECOND)
    monkeypatch.setattr("meiclient.engine.control.mass_cancel._OTHER_PORT_AFTER", 20 * SECOND)
    desk = make_desk(priority_ports=1)
    assert desk.run("cancel", "SPY").exit_code == 0
    assert (len(desk.cancels("1/priority1")), len(desk.cancels("1/full1"))) == (1, 0)
    desk.sim.drop("1/priority1", stay_down=True)
    assert desk.run("cancel", "QQQ").exit_code == 0
    assert [cancel.underlying for cancel in desk.cancels("1/full1")] == ["QQQ"]


def test_it_leaves_a_strategy_s_port_alone_where_one_is_marked(make_desk: MakeDesk) -> None:
    desk = make_desk(ports=[Port("full1"), Port("op", "priority", operator=True)])
    assert desk.run("cancel", "SPY").exit_code == 0
    assert not desk.sim.protection("QQQ")  # a logout from the full port would have purged it


def test_still_in_progress_is_retried_and_no_id_is_reused(desk: Desk) -> None:
    desk.sim.answer_next("cancel", "I", times=2)
    assert desk.run("cancel", "SPY").exit_code == 0
    again = desk.run("cancel", "SPY")
    assert again.exit_code == 0
    assert "already cancelled" in again.stdout
    ids = [cancel.client_message_id for cancel in desk.cancels("1/full1")]
    assert len(set(ids)) == len(ids) >= 4


def test_a_silent_cloud_is_named_and_delays_no_other(make_desk: MakeDesk) -> None:
    desk = make_desk(clouds=2, operator_ports=1)
    desk.configure(cancel_timeout_ms=1500)
    desk.sim.stall("1/operator1")
    result = desk.run("cancel", "--all")
    assert desk.sim.protection("QQQ")
    assert result.exit_code == 1
    assert "unconfirmed on cloud 1." in result.stderr


@pytest.mark.parametrize(("status", "cause"), [("X", "may not send"), ("?", "UNCONFIRMED")])
def test_any_other_answer_is_a_failure(desk: Desk, status: str, cause: str) -> None:
    desk.sim.answer_next("cancel", status, times=10)
    result = desk.run("cancel", "SPY")
    assert result.exit_code == 1
    assert cause in result.stdout


def test_a_symbol_that_no_cloud_lists_fails_and_the_others_go(make_desk: MakeDesk) -> None:
    desk = make_desk(clouds=2)
    with desk.strategy():
        result = desk.run("cancel", "SYP", "QQQ")
        assert desk.quoted() == {"SPY"}
    assert result.exit_code == 1
    assert "No cloud lists SYP." in result.stderr


def test_it_cancels_with_spare_ids_when_state_dir_is_unusable(desk: Desk) -> None:
    shutil.rmtree(desk.config.state_dir)
    desk.config.state_dir.touch()
    result = desk.run("cancel", "SPY")
    assert desk.cancels("1/full1")[0].client_message_id > 0xFFFF_FFFF * 63 // 64
    assert result.exit_code == 1
    assert "confirmed, but the hold is not stored" in result.stderr


def test_it_is_journalled_with_no_credentials_and_no_replay(desk: Desk) -> None:
    result = desk.run("cancel", "SPY")
    (path,) = (desk.config.state_dir / "journal").iterdir()
    with path.open("rb") as journal:
        kinds = {type(record.message) for record in Reader(journal)}
    assert {mei.MassLiquidityCancel, mei.MassLiquidityCancelResponse} <= kinds
    assert mei.SeriesUpdate not in kinds
    port = desk.config.clouds[0].ports[0]
    for secret in port.username, port.computer_id:
        assert secret.encode() not in path.read_bytes() + result.output_bytes


def test_it_imports_nothing_heavy() -> None:
    code = "import sys, meiclient.cli.commands.cancel; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"trio", "numpy", "rich", "asyncio"}.intersection(loaded)


@pytest.mark.parametrize("command", ["cancel", "resume"])
@pytest.mark.parametrize("arguments", [[], ["SPY", "--all"], [""], ["SPY", "\x1b[2J"], ["X" * 12]])
def test_a_mistake_is_one_line_and_changes_nothing(
    desk: Desk, command: str, arguments: list[str]
) -> None:
    result = desk.run(command, *arguments)
    assert result.exit_code != 0
    assert len(result.output.splitlines()) == 1
    assert "\x1b" not in result.output
    assert not desk.cancels("1/full1")
    assert not (desk.config.state_dir / "holds").exists()


def test_resume_resets_what_was_held_and_nothing_else(desk: Desk) -> None:
    with desk.strategy() as session:
        resumed = session.events(meiclient.Resumed)
        desk.run("cancel", "SPY")
        desk.sim.trip_arm("QQQ")
        until(lambda: session.underlyings["QQQ"].protection)
        before = len(desk.resets())
        result = desk.run("resume", "spy", "qqq")
        assert result.exit_code == 0
        assert "no hold on QQQ" in result.stdout
        assert desk.resets()[before:] == ["SPY"]
        assert resumed.get(PATIENCE).underlying == "SPY"
        quote(session)
        assert desk.quoted() == {"SPY"}


def test_only_resume_all_lifts_the_hold_on_everything(desk: Desk) -> None:
    with desk.strategy() as session:
        desk.run("cancel", "SPY")
        desk.run("cancel", "--all")
        assert "Everything is on hold" in desk.run("resume", "SPY").stderr
        assert len(session.holds) == 2
        assert desk.run("resume", "--all").exit_code == 0
        quote(session)
        assert desk.quoted() == {"SPY", "QQQ"}


def test_resume_fails_when_the_exchange_refuses_the_reset(desk: Desk) -> None:
    with desk.strategy():
        desk.run("cancel", "SPY")
        desk.sim.set_kill_switch(True)
        result = desk.run("resume", "SPY")
    assert result.exit_code == 1
    assert "cannot quote SPY" in result.stdout


def test_resume_with_no_strategy_lifts_the_hold_and_takes_no_port(desk: Desk) -> None:
    desk.run("cancel", "SPY")
    assert "No strategy is running" in desk.run("resume", "SPY").stdout
    assert not desk.resets()
    with desk.strategy():
        assert desk.quoted() == {"SPY", "QQQ"}


@pytest.mark.parametrize("command", ["cancel", "resume"])
def test_a_forgotten_config_is_asked_for(command: str) -> None:
    result = CliRunner().invoke(main, [command, "SPY"])
    assert result.exit_code == 2
    assert "Give the CONFIG file" in result.output


@pytest.mark.parametrize("command", ["cancel", "resume"])
def test_a_config_that_was_given_is_not_asked_for(command: str) -> None:
    result = CliRunner().invoke(main, [command, "sim.toml"])
    assert result.exit_code == 2
    assert "Error: Name some underlyings, or pass --all." in result.output


def test_a_stalled_state_dir_does_not_delay_its_own_ports(desk: Desk, monkeypatch) -> None:
    cancelled_meanwhile = []

    def find_peers(state_dir):
        cancelled_meanwhile.extend(until(lambda: desk.cancels("1/full1")))
        return []

    monkeypatch.setattr(emergency, "find_peers", find_peers)
    assert desk.run("cancel", "SPY").exit_code == 0
    assert cancelled_meanwhile[0].underlying == "SPY"
