"""A strategy's accounts have the same market data in a backtest as in the run like it."""

import pytest
from click.testing import CliRunner

from meiclient.cli.main import main
from meiclient.sim import start_simulator
from meiclient.sim.config_writer import write_config

STRATEGY = """
import meiclient

class Mine(meiclient.Strategy):
    def on_start(self):
        print([feed.kind for feed in self.session.config.clouds[0].feeds])
        self.session.close()
"""


@pytest.fixture
def feeds_seen(tmp_path):
    (tmp_path / "mine.py").write_text(STRATEGY)
    (tmp_path / "small.toml").write_text("listing = 12\n")

    def feeds_seen(command, *options):
        words = [command, tmp_path / "mine.py", "--scenario", tmp_path / "small.toml", *options]
        result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout.splitlines()[0]

    return feeds_seen


def test_a_backtest_and_a_simulated_run_both_have_tom(feeds_seen):
    assert feeds_seen("backtest") == feeds_seen("run", "--sim") == "['tom']"


@pytest.mark.parametrize(("feeds", "seen"), [(True, "['tom']"), (False, "[]")])
def test_a_backtest_has_tom_if_its_config_has(feeds_seen, tmp_path, feeds, seen):
    with start_simulator(listing=1, feeds=feeds) as sim:
        write_config(sim.config, tmp_path / "sim.toml")
    assert feeds_seen("backtest", "--config", tmp_path / "sim.toml") == seen
