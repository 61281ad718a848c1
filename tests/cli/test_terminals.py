"""A program quotes in one terminal, and an operator works in another."""

import contextlib
import signal
import termios
from collections.abc import Callable

from tests.cli.terminal import Terminal, quoter
from tests.ops.desk import PATIENCE, SYMBOLS, Desk, until

BOTH = {"SPY", "QQQ"}


def test_a_cancel_at_the_prompt_outlasts_a_restart_until_resume(desk: Desk) -> None:
    with contextlib.ExitStack() as stack:
        first = stack.enter_context(quoter(desk))
        until(lambda: desk.quoted() == BOTH)
        repl = stack.enter_context(contextlib.closing(Terminal("repl", desk.path)))
        repl.expect("cleanup on disconnect")
        repl.expect("1 strategy")
        desk.sim.buy(SYMBOLS["SPY"], 3)
        repl.expect("sold 3 SPY 2027-01-15 C 600 at 4.20")

        repl.type('cancel("spy")\r')
        repl.expect(f"cancelled │ process {first.pid}")
        assert desk.quoted() == {"QQQ"}

        first.terminate()
        first.wait(PATIENCE)
        assert desk.quoted() == set()
        stack.enter_context(quoter(desk))
        assert until(desk.quoted) == {"QQQ"}

        repl.type('resume("SPY")\r')
        repl.expect("has reset SPY")
        until(lambda: desk.quoted() == BOTH)

        repl.type("cancel(None)\r")
        repl.expect("InvalidArgument: None is not an underlying")
        repl.expect(">>>")
        repl.type("\x04")
        assert repl.exit_code() == 0
        assert b"Traceback" not in repl.raw
        assert desk.quoted() == BOTH
        assert 'cancel("spy")' in (desk.config.state_dir / "repl-history").read_text()


def test_a_stopped_program_is_cancelled_through_the_operator_s_port(
    make_desk: Callable[..., Desk],
) -> None:
    desk = make_desk(operator_ports=1)
    with quoter(desk) as program:
        until(lambda: desk.quoted() == BOTH)
        program.send_signal(signal.SIGSTOP)
        result = desk.run("cancel", "SPY")
        assert result.exit_code == 0
        assert "own port" in result.stdout
        assert f"No answer has come from process {program.pid}" in result.stderr
        assert desk.quoted() == {"QQQ"}

        resets = len(desk.resets())
        program.send_signal(signal.SIGCONT)
        until(lambda: desk.say({"version": 1, "verb": "state"})["holds"])
        assert (desk.quoted(), len(desk.resets())) == ({"QQQ"}, resets)


def test_the_repl_on_its_own_simulator_and_sigterm() -> None:
    with contextlib.closing(Terminal("repl", "--sim")) as repl:
        repl.expect("1/full1 up")
        repl.type("len(session.series) + len(sim.ports)\r")
        repl.expect("6001")
        repl.expect("1/full1 up")
        repl.process.terminate()
        assert repl.exit_code() == 128 + signal.SIGTERM
        assert termios.tcgetattr(repl.slave)[3] & termios.ECHO


def test_the_monitor_follows_a_session_from_its_start(desk: Desk) -> None:
    with contextlib.closing(Terminal("monitor", desk.path)) as monitor:
        monitor.expect("No session is running")
        with desk.strategy():
            desk.sim.sell(SYMBOLS["QQQ"], 7)
            monitor.expect("QQQ 2027-01-15 C 520 +7")
        monitor.process.terminate()
        assert monitor.exit_code() == 0
        assert b"\x1b[?1049l" in monitor.raw  # it has left the alternate screen
