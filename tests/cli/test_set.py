"""`meiclient set`, against strategies that run on threads of this process."""

import contextlib
import os
import socket
import subprocess
import sys
import threading
import time

import attrs
import pytest
import trio
from click.testing import CliRunner

import meiclient
from meiclient.cli.main import main
from meiclient.host.control.client import NoAnswer, find_peers, short_path
from meiclient.ops import audit, parameters
from meiclient.sim import start_simulator
from meiclient.sim.config_writer import write_config
from tests.strategy.test_changes import Tuned


@pytest.fixture
def config(tmp_path, monkeypatch):
    with start_simulator(listing=4) as sim:
        write_config(attrs.evolve(sim.config, state_dir=tmp_path), path := tmp_path / "firm.toml")
        monkeypatch.setenv("MEICLIENT_CONFIG", str(path))
        yield meiclient.Config.load(path)


@contextlib.contextmanager
def running(config):
    def run():
        with contextlib.suppress(KeyError):
            trio.run(meiclient.run_strategy, tuned, config)

    tuned, thread = Tuned(), threading.Thread(target=run)
    thread.start()
    while thread.is_alive() and not hasattr(tuned, "heard"):
        time.sleep(0.005)
    try:
        yield tuned
    finally:
        tuned.session.close()
        thread.join()


def command(*words):
    result = CliRunner().invoke(main, ["set", *words], catch_exceptions=False)
    return result.exit_code, result.output


def test_a_change_reaches_the_hook_is_shown_and_is_audited(config):
    with running(config) as tuned:
        status, text = command("dividends.QQQ=0.125", "high = 9", "low=1", "--reason", "earnings")
        assert (status, text.splitlines()[1]) == (0, "  high = 9, was 5")
        assert tuned.heard == [({"high": 9, "dividends": {"SPY": 1.5, "QQQ": 0.125}}, 1, 9)]
        assert "already" in command(os.environ["MEICLIENT_CONFIG"], "high=9")[1]
        assert "  high = 9\n" in command()[1]
    (entry,) = audit.entries(config)
    assert (entry.action, entry.subject[:18]) == ("set", "Tuned: high 5 -> 9")
    assert entry.reason.startswith("earnings (set by ")


def test_what_is_refused_changes_nothing_and_is_not_audited(config):
    causes = {
        "high=x": "whole number",
        "high=13": "unlucky",
        "high": "KEY=VALUE",
        "fees.quote=1": "[fees] cannot change",
        "\x1b[2J=1": "no parameter",
        "high=" + "9" * 200_000: "100,000 bytes",
    }
    with running(config) as tuned:
        for setting, cause in causes.items():
            status, text = command("low=2", setting)
            assert (status, cause in text, "\x1b" in text) == (1, True, False)
        with pytest.raises(NoAnswer, match="must be a list"):
            find_peers(config.state_dir)[0].ask("set", 5, settings="low=2")
    assert (tuned.low, list(audit.entries(config))) == (1, [])


def test_a_change_that_ends_the_run_says_so_and_is_audited(config):
    with running(config):
        status, text = command("high=666")
    assert (status, "KeyError('mine'), and its run is ending" in text) == (1, True)
    assert "ended the run" in next(audit.entries(config)).subject


def test_a_session_with_no_strategy_is_passed_over(config):
    with meiclient.connect(attrs.evolve(config, limits="none")):
        assert "No strategy for MM01 is running" in command("low=2")[1]


def test_a_second_process_that_may_be_the_one_meant_needs_a_pid(config, monkeypatch):
    monkeypatch.setattr(parameters, "_PATIENCE", 0.5)
    with running(config) as tuned, socket.socket(socket.AF_UNIX) as silent:
        (peer,) = find_peers(config.state_dir)
        (twin := peer.path.with_name("7-0.session")).symlink_to(peer.path)
        assert "Choose one with --pid" in command("low=2")[1]
        twin.unlink()
        with short_path(twin) as address:
            silent.bind(address)
        silent.listen()
        assert "Process 7 does not answer. Nothing was changed" in command("low=2")[1]
        assert tuned.low == 1
        assert (command("low=2", "--pid", str(os.getpid()))[0], tuned.low) == (0, 2)


def test_the_repl_has_it_and_keeps_pythons_set(config):
    script = "set high=9 --reason earnings\nset_parameters(low=2)\nset\nprint(set([7]))\n"
    with running(config) as tuned:
        program = [sys.executable, "-m", "meiclient", "repl"]
        done = subprocess.run(program, input=script, capture_output=True, text=True, timeout=60)
    assert (tuned.low, tuned.high) == (2, 9), done.stderr
    assert "  high = 9\n" in done.stdout
    assert done.stdout.endswith("{7}\n")
