import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from meiclient.cli.main import main

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("day.toml").write_text("listing = 36\n[[halts]]\nat = 2\nseconds = 1\n")


def backtest(*arguments):
    arguments = ["backtest", "--scenario", "day.toml", "--seconds", "6", *map(str, arguments)]
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def test_one_seed_gives_identical_json_in_any_process():
    script = """
from meiclient.cli.main import main
for name in "surface", "join", "auction":
    options = "--scenario day.toml --seconds 5 --seed 3 --json --reenter halt"
    main(["backtest", name, *options.split(), "--set=reentry.cool_down=0"], standalone_mode=False)
"""
    children = [
        subprocess.Popen(
            [sys.executable, "-c", script],
            env={**os.environ, "PYTHONHASHSEED": hashing, "TZ": zone},
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        for hashing, zone in (("1", "UTC"), ("2", "Asia/Tokyo"))
    ]
    first, second = (child.communicate(timeout=120)[0] for child in children)
    assert first == second
    assert [json.loads(line)["fills"] > 0 for line in first.splitlines()] == [True] * 3


def test_summary_and_report():
    result = backtest("surface", "--report", "out.html")
    assert result.exit_code == 0
    assert "Surface: 6 s over 36 series, seed 0" in result.stdout
    assert "Still under protection at the end: SPY, QQQ" in result.stdout
    assert "<svg" in Path("out.html").read_text()


def test_what_a_strategy_prints_stays_out_of_the_json():
    result = backtest(EXAMPLES / "fixed_width.py", "--json", "--set", "width=0.04")
    figures = json.loads(result.stdout)
    assert figures["parameters"]["width"] == 0.04
    assert result.stderr.count("<Execution") == figures["fills"] > 0


def test_limits_come_from_a_config():
    port = 'address = "127.0.0.1:9001"\nusername = "U"\ncomputer_id = "C"\n'
    limits = "[limits]\nmax_quote_size = 10\n"
    config = f'mpids = ["MM01"]\n{limits}[[clouds]]\nname = "1"\n[[clouds.ports]]\n{port}'
    Path("firm.toml").write_text(config)
    figures = json.loads(backtest("surface", "--json", "--config", "firm.toml").stdout)
    assert figures["quotes_sent"] == 0 < figures["quotes_rejected"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--report mine.py", "ends in .html"),
        ("--report gone/out.html", "folder is missing"),
        ("--latency-ms 0", "latency_ms must be"),
        ("--params day.toml", "Surface has no parameter 'listing'"),
        ("--set underlyings=TSLA", "TSLA"),
    ],
)
def test_mistake_is_one_line(arguments, message):
    result = backtest("surface", *arguments.split())
    assert (result.exit_code, result.stderr.count("\n")) == (1, 1)
    assert message in result.stderr


@pytest.mark.slow
def test_example_sweep_and_scenario():
    command = [sys.executable, EXAMPLES / "sweep.py", "2"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    fills = [float(line.split()[2]) for line in lines]
    assert len(fills) == 3
    assert fills[0] > fills[-1]  # a wider quote trades less
    assert (
        backtest("auction", "--scenario", EXAMPLES / "rough_day.toml", "--seconds", 0.1).exit_code
        == 0
    )
