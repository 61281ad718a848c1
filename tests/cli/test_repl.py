"""The REPL's helpers and its ports, driven through a pipe."""

import contextlib
import io
import re
from collections.abc import Callable, Iterator

import pytest
from rich.console import Console

import meiclient
from meiclient.cli.render.monitor_view import Monitor
from meiclient.cli.render.notification_text import new_lines
from meiclient.cli.repl.helpers import Helpers
from meiclient.cli.repl.script import run_script
from meiclient.host.control.client import find_peers
from meiclient.ops.notifications import Notifications
from meiclient.ops.operator import OperatorSession, PortsWanted, open_operator_session
from meiclient.sim import Port
from tests.host.hosts import on_port
from tests.ops.desk import PATIENCE, SYMBOLS, Desk, quote, until

MakeDesk = Callable[..., Desk]


@contextlib.contextmanager
def at_the_prompt(desk: Desk) -> Iterator[tuple[OperatorSession, Notifications]]:
    with (
        open_operator_session(desk.config) as operator,
        contextlib.closing(Notifications(operator)) as notifications,
    ):
        operator.wait_loaded()
        yield operator, notifications


def test_a_script_cancels_looks_and_leaves_the_other_quotes(make_desk: MakeDesk) -> None:
    desk = make_desk(operator_ports=1)
    script = 'cancel(["spy"], reason="[red]x\\x1b[2J")\npositions()\nstatus()\nlen(session.series)'
    with desk.strategy() as session:
        desk.sim.buy(SYMBOLS["QQQ"], 4)
        until(lambda: session.executions)
        result = desk.run("repl", script=script)
        assert result.exit_code == 0, result.output
        assert desk.quoted() == {"QQQ"}
    assert "QQQ 2027-01-15 C 520 │ -4" in " ".join(result.stdout.split())
    assert "[red]x\\x1b[2J" in result.stdout
    assert "2" in result.stdout.splitlines()
    assert "Appendix D" in result.stderr


def test_cancel_does_not_wait_for_the_series(make_desk: MakeDesk) -> None:
    desk = make_desk(operator_ports=1)
    desk.sim.stall("1/operator1", direction="to_firm")
    with desk.strategy(), open_operator_session(desk.config) as operator:
        Helpers(operator, Console(file=io.StringIO())).cancel("SPY")
        assert desk.quoted() == {"QQQ"}
        assert operator.port_states() == [("1/operator1", "loading")]
        desk.sim.heal()


def test_leaving_does_not_wait_for_a_port_that_is_down(make_desk: MakeDesk) -> None:
    desk = make_desk(operator_ports=1)
    desk.sim.drop("1/operator1", stay_down=True)
    with desk.strategy():
        assert desk.run("repl", script="cancel_all()").exit_code == 0
        assert desk.quoted() == set()


def test_status_drops_a_protection_once_the_strategy_has_reset_it(make_desk: MakeDesk) -> None:
    desk = make_desk(operator_ports=1)
    with desk.strategy() as session, at_the_prompt(desk) as (operator, _):
        screen = io.StringIO()
        helpers = Helpers(operator, Console(file=screen, width=200))

        def protected() -> list[str]:
            start = len(screen.getvalue())
            helpers.status()
            return sorted(re.findall(r"(\w+) +│ protection", screen.getvalue()[start:]))

        helpers.cancel("SPY")
        desk.sim.trip_arm("QQQ")
        until(
            lambda: all(each.underlyings["QQQ"].protection for each in (session, operator.session))
        )
        assert protected() == ["QQQ", "SPY"]
        helpers.resume("SPY")
        assert protected() == ["QQQ"]
        session.reset_protection("QQQ").result(PATIENCE)
        assert protected() == []


def test_the_monitor_drops_a_protection_that_another_strategy_has_reset(
    make_desk: MakeDesk,
) -> None:
    desk = make_desk(ports=[Port("full1"), Port("full2")])
    first, second = (on_port(desk.config, name) for name in ("full1", "full2"))
    with meiclient.connect(first) as owner, meiclient.connect(second) as other:
        quote(owner)
        desk.sim.trip_arm("QQQ")
        until(lambda: all(each.underlyings["QQQ"].protection for each in (owner, other)))
        until(lambda: len(find_peers(desk.config.state_dir)) == 2)
        monitor, screen = Monitor(desk.config), Console(file=io.StringIO(), width=120, height=80)

        def shown() -> int:
            monitor.update()
            with screen.capture() as captured:
                screen.print(monitor)
            return len(re.findall("QQQ +protection", captured.get()))

        assert shown() == 2
        owner.reset_protection("QQQ").result(PATIENCE)
        assert shown() == 0


def test_arm_changes_a_setting_and_shows_it(desk: Desk) -> None:
    result = desk.run("repl", script='arm("spy", percent=150, period_ms=2000)\narm("SPY")')
    assert "MM01 │ SPY │ 150 │ 2000" in " ".join(result.stdout.split())


def test_an_oversize_quote_from_the_repl_never_reaches_the_wire(desk: Desk) -> None:
    desk.path.write_text(
        desk.path.read_text().replace("max_quote_size = ", "max_quote_size = 10 #")
    )
    script = f"session.quote(session.series[{SYMBOLS['SPY']!r}], bid=(1, 11))\n"
    result = desk.run("repl", script=f"{script}session.flush().result().rejected_count")
    assert "1" in result.stdout.splitlines()
    assert not desk.sim.requests("1/full1")


@pytest.mark.parametrize(
    ("script", "error"),
    [
        ("\ncancel()", "Line 2: InvalidArgument: Name an underlying"),
        ("cancel([])", "Name an underlying"),
        ("arm('SPY', 150)", "Give both"),
        ("x = 1\nif x:\n", "Line 2: IndentationError"),
        ("x = (\n1))\ncancel_all()", "Line 1: SyntaxError"),
        ("#" * 200_000, "at most 100,000 characters"),
    ],
    ids=range(6),
)
def test_a_failing_script_ends_with_one_line(desk: Desk, script: str, error: str) -> None:
    result = desk.run("repl", script=script)
    assert result.exit_code == 1
    assert error in result.stderr.splitlines()[-1]
    assert not desk.cancels("1/full1")


def test_a_script_s_statements_run_as_they_come() -> None:
    lines = [
        "a = [\n",
        "1]\n",
        "for n in a:\n",
        "  b = n\n",
        "\n",
        "  c = n\n",
        "else:\n",
        "  d = 0",
    ]
    source = io.StringIO("".join(lines))
    names: dict[str, object] = {}
    read: list[int] = []
    run_script(source, names, lambda _: read.append(source.tell()))
    assert read[0] == len("".join(lines[:2]))
    assert names.keys() >= {"a", "b", "c", "d"}


def test_a_borrowed_port_goes_to_a_strategy_that_starts(desk: Desk) -> None:
    with at_the_prompt(desk) as (operator, notifications):
        assert operator.port_states() == [("1/full1", "up")]
        with desk.strategy():
            assert desk.quoted() == {"SPY", "QQQ"}
            assert operator.port_states() == [("1/full1", "taken")]
            until(
                lambda: any(
                    "Gave port 1/full1 up" in line.plain for line in new_lines(notifications)
                )
            )
        Helpers(operator, Console(file=io.StringIO())).cancel("QQQ")  # on the port, free again
        assert desk.cancels("1/full1")[-1].underlying == "QQQ"
        assert not desk.sim.logged_in


def test_a_port_with_the_user_s_own_quotes_is_kept(desk: Desk) -> None:
    with at_the_prompt(desk) as (operator, _):
        operator.session.underlyings["SPY"].wait_quotable().result(PATIENCE)
        quote(operator.session)
        wanted = {"pid": 7, "ports": [{"address": desk.config.clouds[0].ports[0].address}]}
        assert operator.give_way(wanted) == [PortsWanted(7, ("1/full1",), given_up=False)]
        assert desk.quoted() == {"SPY", "QQQ"}


def test_the_cancel_command_works_through_a_repl_on_the_operator_s_port(
    make_desk: MakeDesk,
) -> None:
    desk = make_desk(operator_ports=1)
    with at_the_prompt(desk):
        until(lambda: find_peers(desk.config.state_dir))
        assert desk.run("cancel", "SPY").exit_code == 0
        assert desk.sim.protection("SPY")
        assert "No session is running" in desk.run("monitor").stdout


def test_a_fill_that_two_sessions_report_is_shown_once(make_desk: MakeDesk) -> None:
    desk = make_desk(operator_ports=1)
    with desk.strategy(), at_the_prompt(desk) as (operator, notifications):
        until(lambda: notifications.strategies)
        desk.sim.buy(SYMBOLS["SPY"], 3)
        until(lambda: operator.session.executions)
        desk.sim.stall("1/operator1")  # so that the next event follows the strategy's copy
        desk.sim.trip_arm("QQQ")
        lines: list[str] = []
        while "QQQ" not in "".join(lines):
            lines += [line.plain for line in until(lambda: new_lines(notifications))]
        desk.sim.heal()
    assert sum("sold 3 SPY" in line for line in lines) == 1
