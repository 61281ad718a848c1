"""An idle REPL leaves the operator's port to others."""

import contextlib
import io

import attrs
import pytest
from click.testing import CliRunner
from rich.console import Console

from meiclient.cli.main import main
from meiclient.cli.repl.helpers import Helpers
from meiclient.ops import idle_ports
from meiclient.ops.operator import open_operator_session
from meiclient.sim.config_writer import write_config
from tests.cli.terminal import Terminal
from tests.ops.desk import PATIENCE, SYMBOLS, quote, until

PORT = "1/operator1"


@contextlib.contextmanager
def idle_repl(desk):
    with open_operator_session(desk.config) as operator:
        operator.wait_loaded()
        operator._idle.release_if_idle()
        until(lambda: all(port.ended for port in operator._ports()))
        yield operator


@pytest.fixture
def desk(make_desk, monkeypatch):
    monkeypatch.setattr(idle_ports, "IDLE_AFTER", 0)
    return make_desk(operator_ports=1)


def test_cancel_from_another_host_gets_the_port_of_a_repl_at_its_prompt(desk, tmp_path):
    (tmp_path / "far").mkdir()
    write_config(desk.config, far := tmp_path / "far/far.toml")
    with desk.strategy(), contextlib.closing(Terminal("repl", desk.path)) as terminal:
        terminal.expect(f"{PORT} up")
        result = CliRunner().invoke(main, ["cancel", str(far), "SPY"])
        assert (result.exit_code, desk.quoted()) == (0, {"QQQ"}), result.output
        assert "own port" in result.output
        terminal.type("cancel QQQ\r")
        terminal.expect("cancelled")
        assert desk.quoted() == set()


def test_a_statement_finds_the_port_up_and_the_fills_caught_up(desk):
    with desk.strategy(), idle_repl(desk) as operator:
        assert operator.port_states() == [(PORT, "idle")]
        desk.sim.buy(SYMBOLS["SPY"], 3)
        with operator.running("session.positions"):
            operator._idle.release_if_idle()
            assert operator.port_states() == [(PORT, "up")]
            assert operator.session.positions[operator.session.series[SYMBOLS["SPY"]]] == -3


def test_a_cancel_after_a_rest_goes_out_on_the_port(desk):
    with idle_repl(desk) as operator, operator.running("cancel SPY"):
        Helpers(operator, Console(file=io.StringIO())).cancel("SPY")
    assert [each.underlying for each in desk.cancels(PORT)] == ["SPY"]


def test_a_cancel_that_it_was_asked_for_while_idle_is_not_sent_after_the_resume(desk):
    with desk.strategy() as session, idle_repl(desk) as operator:
        assert desk.run("cancel", "SPY").exit_code == 0
        assert desk.run("resume", "SPY").exit_code == 0
        quote(session)
        with operator.running("arm()"):
            operator.session.set_arm("QQQ", percent=150, period_ms=1000).result(PATIENCE)
        assert desk.quoted() == {"SPY", "QQQ"}


def test_it_stays_while_a_cancel_waits_for_the_port(desk):
    with open_operator_session(desk.config) as operator:
        operator.wait_loaded()
        desk.sim.drop(PORT, stay_down=True)
        until(lambda: operator.port_states() == [(PORT, "down")])
        cancel = operator.session.mass_cancel("SPY")
        operator._idle.release_if_idle()
        desk.sim.restore(PORT)
        assert cancel.result(PATIENCE).confirmed


def test_it_stays_while_it_has_quotes_of_its_own(desk):
    (cloud,) = desk.config.clouds
    ports = [attrs.evolve(cloud.ports[0], operator=True)]
    config = attrs.evolve(desk.config, clouds=[attrs.evolve(cloud, ports=ports)])
    with open_operator_session(config) as operator:
        operator.wait_loaded()
        operator.session.underlyings["SPY"].wait_quotable().result(PATIENCE)
        quote(operator.session)
        operator._idle.release_if_idle()
        assert operator.port_states() == [("1/full1", "up")]


@pytest.mark.parametrize(
    ("terms", "kept"),
    [
        ({"group": "ops"}, [PORT]),
        ({"group": "ops", "cleanup_on_disconnect": False}, []),
        ({"group": None}, []),
    ],
)
def test_a_port_whose_logout_would_purge_the_book_is_kept(desk, terms, kept):
    (cloud,) = desk.config.clouds
    terms = {"cleanup_on_disconnect": True} | terms
    ports = [attrs.evolve(each, **terms) if each.operator else each for each in cloud.ports]
    config = attrs.evolve(desk.config, clouds=[attrs.evolve(cloud, ports=ports)])
    with open_operator_session(config) as operator:
        operator.wait_loaded()
        operator._idle.release_if_idle()
        assert [name for name, word in operator.port_states() if word == "up"] == kept
