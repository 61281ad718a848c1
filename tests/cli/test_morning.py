"""The morning of docs/guides/operator.md, with the strategy as a service in its own process."""

import contextlib
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

from click.testing import CliRunner

from meiclient.cli.main import main
from meiclient.sim import Listing, Underlying
from tests.ops.desk import open_desk, until

RUNBOOK = (Path(__file__).parents[2] / "docs/guides/operator.md").read_text()
NEAR, FAR, QQQ = "SPY   270115C00600000", "SPY   270219C00600000", "QQQ   270115C00520000"
STRATEGY = """
import meiclient

class Steady(meiclient.Strategy):
    interval: float = 0.02

    def on_timer(self):
        for name in self.underlyings:
            if not (underlying := self.session.underlyings[name]).why_not():
                size = min(underlying.limits.max_quote_size, 50)
                chain = self.standard_chain(name)
                self.session.quote_many(chain, bid=4.1, bid_size=size, ask=4.2, ask_size=size)
"""


@contextlib.contextmanager
def service(desk):
    (strategy := desk.path.with_name("steady.py")).write_text(STRATEGY)
    words = [
        sys.executable,
        "-m",
        "meiclient",
        "run",
        strategy,
        "--config",
        desk.path,
        "--take-over",
    ]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as run:
        try:
            assert (line := run.stdout.readline()).startswith("Ready"), line
            yield run
        finally:
            run.kill()


def test_the_morning(tmp_path, monkeypatch):
    morning = RUNBOOK.partition("## A morning")[2].partition("\n## ")[0]
    lines = iter(re.findall(r"^\$ meiclient (?!run)(.*)", morning, re.M))

    def then(verb):
        """Type the runbook's next command."""
        words = shlex.split(next(lines))
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert (words[0], result.exit_code) == (verb, 0), result.output
        return " ".join(result.stdout.split())

    def comes_to(**sizes):
        wanted = {(symbol, sizes[name]) for name, symbol in named.items() if name in sizes}
        until(lambda: {(key[0], each.size) for key, each in desk.sim.quotes().items()} == wanted)

    named = {"near": NEAR, "far": FAR, "qqq": QQQ}
    underlyings = [
        Underlying("SPY", spot=600, volatility=0.2),
        Underlying("QQQ", spot=520, volatility=0.2),
    ]
    with open_desk(tmp_path, listing=Listing(underlyings, list(named.values()))) as desk:
        monkeypatch.setenv("MEICLIENT_CONFIG", str(desk.path))
        monkeypatch.chdir(tmp_path)
        Path("overnight.csv").write_text(f"series,position\n{QQQ},-5\n")
        then("positions")
        with service(desk) as run:
            comes_to(near=50, far=50, qqq=50)
            until(lambda: f"SPY {run.pid} MM01 4 0" in " ".join(desk.run("status").stdout.split()))
            assert f"QQQ {run.pid} MM01 2 0 -5" in then("status")

            assert "withdrawn 4 sides" in then("limits")
            comes_to(near=20, far=20, qqq=50)
            then("withdraw")
            assert not any(symbol == FAR for symbol, _ in desk.sim.quotes())

            desk.sim.trip_arm("QQQ")
            until(lambda: "ARM" in desk.run("status", "QQQ").stdout)
            assert "meiclient reset QQQ" in then("status")
            comes_to(near=20)
            then("reset")
            comes_to(near=20, qqq=50)

            desk.sim.sell(NEAR, 13)
            until(lambda: "SPY 2027-01-15 C 600" in desk.run("positions").stdout)
            assert "now has +3" in then("adjust")
            run.kill()
            run.wait()

        assert "A process died while it was quoting QQQ, SPY" in then("status")
        with service(desk) as run:
            comes_to(near=20, qqq=50)
            assert "C 520 -5 SPY 2027-01-15 C 600 3" in then("positions")
            then("resume")
            comes_to(near=20, far=20, qqq=50)
            then("limits")
            comes_to(near=50, far=50, qqq=50)
            run.terminate()
            assert (run.wait(), desk.sim.quotes()) == (0, {})

        assert "withdraw SPY 2027-02-19: stale dividends" in then("audit")
        entries = json.loads(desk.run("audit", "--json").stdout)
        assert [each["action"] for each in entries if "program" not in each["reason"]] == [
            *("opening", "limits", "withdraw", "reset", "adjust", "resume", "limits")
        ]
        assert list(lines) == []
