"""The walk through docs/guides/backtesting.md, and the command's options."""

import json
import re
import runpy
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

import meiclient
from meiclient.cli.main import main
from tests.test_docs import ROOT, blocks

PAGE, EXAMPLE = "docs/guides/backtesting.md", ROOT / "examples/recorded_day.py"


@pytest.fixture(autouse=True)
def day(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    capsys.readouterr()


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_the_page_shows_the_files_and_what_the_commands_print():
    tables = [Path(f"day/{name}.csv").read_text() for name in ("ticks", "quotes", "trades")]
    assert blocks(PAGE, "csv") == tables
    runs = [each for each in blocks(PAGE, "console") if "--recording" in each]
    assert len(runs) == 2
    for line, *shown in map(str.splitlines, runs):
        arguments = shlex.split(line.replace("examples/", f"{ROOT}/examples/"))[2:]
        assert set(shown) - {"..."} <= set(command(*arguments).stdout.splitlines())


def test_the_program_prints_the_fills_that_the_page_shows(capsys):
    strategy, program, *_ = blocks(PAGE)
    assert strategy in EXAMPLE.read_text()
    exec(strategy + program, {"meiclient": meiclient, "Strategy": meiclient.Strategy})
    assert [capsys.readouterr().out] == blocks(PAGE, "text")


def test_the_command_takes_tables_columns_and_delays():
    Path("q.csv").write_text(Path("day/quotes.csv").read_text().replace("time", "ts"))
    tables = "--ticks day/ticks.csv --quotes q.csv --trades day/trades.csv --column time=ts"
    delays = "--feed-latency-ms 0.5 --entry-latency-ms 0.6 --response-latency-ms 0.7 --hook-ms 1"
    arguments = ["backtest", EXAMPLE, *tables.split(), *delays.split()]
    assert json.loads(command(*arguments, "--json").stdout)["profit"]["total"] == -25
    said = "feed 0.5 ms, entry 0.6 ms, response 0.7 ms, 1 ms a hook"
    assert said in command(*arguments, "--report", "r.html").stdout
    assert re.search(f"{said}. Nobody in a recording reacts", Path("r.html").read_text())


def test_the_command_takes_a_model_for_ticks_alone():
    Path("model.py").write_text("def value(*_):\n    return 4.15")
    Path("s.toml").write_text("listing = 2\n[flow]\ncustomers = 20")
    options = "--ticks day/ticks.csv --value model.py --scenario s.toml --seconds 2 --json"
    result = command("backtest", "join", *options.split(), "--set", "min_spread=0.01")
    assert {each["value"] for each in json.loads(result.stdout)["executions"]} == {4.15}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--recording day --ticks day/ticks.csv", "Give either"),
        ("--recording nowhere", "nowhere is not a folder"),
        ("--quotes day/ticks.csv", "day/ticks.csv, line 1: there is no column 'symbol'"),
        ("--recording day --column time", "--column takes COLUMN=NAME"),
        ("--recording day --hook-ms -1", "hook_ms must be from 0"),
        (f"--value {EXAMPLE}", "defines no function value"),
    ],
)
def test_a_mistake_is_named(arguments, cause):
    result = command("backtest", "join", *arguments.split())
    assert result.exit_code
    assert cause in result.stderr


def test_run_records_a_day_that_backtest_plays():
    Path("s.toml").write_text("listing = 6")
    options = "--sim --scenario s.toml --seconds 0.3 --record today"
    assert command("run", "surface", *options.split()).exit_code == 0
    result = json.loads(command("backtest", "surface", "--recording", "today", "--json").stdout)
    assert (result["series"], result["recorded"]) == (6, ["ticks", "quotes", "trades"])
    assert result["quotes_sent"]
