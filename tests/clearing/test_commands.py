"""`reconcile`, `report`, `decode`, `check` and `run`, over real sockets."""

import json
import subprocess
import sys
from decimal import Decimal

import attrs
import pytest
from click.testing import CliRunner

from meiclient.cli.main import main
from meiclient.sim import Port
from meiclient.sim.config_writer import write_config
from tests.clearing.desk import record
from tests.ops.desk import SYMBOLS, open_desk, until

CALL, OTHER = SYMBOLS.values()


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """A strategy has sold 3 and 4. The first was busted, the second became 2, and FIX bought 9."""
    with open_desk(tmp_path_factory.mktemp("day"), drops=1, operator_ports=1) as desk:
        sim = desk.sim
        with desk.strategy() as session:
            sim.buy(CALL, 3)
            sim.buy(CALL, 4)
            sim.bust(sim.executions[0])
            sim.correct(sim.executions[1], size=2, price="4.15")
            sim.add_trade(OTHER, "bid", "1.00", 9)
            sim.add_trade(OTHER, "bid", "1.00", 50, "ELSE")
            until(lambda: session.positions[session.series[OTHER]] == 9)
        desk.journals = sorted(map(str, (desk.config.state_dir / "journal").glob("*.pcapng")))
        yield desk


def lines(result):
    return [line.split(",") for line in result.stdout.splitlines()[1:]]


@pytest.mark.parametrize("source", [[], ["--journal", "today"]], ids=["exchange", "journal"])
def test_reconcile_finds_only_the_clearers_breaks(desk, tmp_path, source):
    (file := tmp_path / "clearer.csv").write_text(f"symbol,position\n{CALL},-2\n{OTHER},9\n")
    result = desk.run("reconcile", str(file), *source)
    assert (result.exit_code, result.stdout) == (0, "Breaks: none\n")
    assert "MEI fills: 2. Drop records: 5." in result.stderr

    file.write_text(f"symbol,side,size,price\n{CALL},S,2,4.20\n{OTHER},B,9,1\n")
    result = desk.run("reconcile", str(file), "--csv", *source)
    assert result.exit_code == 1
    assert lines(result) == [
        ["drop/clearer", CALL, "sold at 4.15", "2", "0"],
        ["drop/clearer", CALL, "sold at 4.20", "0", "2"],
    ]


def test_report_and_decode_read_the_drop(desk):
    def run(*words):
        return CliRunner().invoke(main, [*words, *desk.journals], catch_exceptions=False)

    positions = lines(run("report", "--table", "positions", "--csv"))
    assert [row[:3] + row[6:7] for row in positions] == [
        ["ELSE", OTHER, "50", ""],
        ["MM01", OTHER, "9", ""],
        ["MM01", CALL, "-2", "4.15"],
    ]
    clearing = lines(run("report", "--table", "clearing", "--csv"))
    assert [row[4] for row in clearing] == ["bust", "correction", "trade", "trade"]
    decoded = run("decode", "--json", "--type", "ClearingTrade", "--underlying", "SPY")
    records = [json.loads(line) for line in decoded.stdout.splitlines()]
    assert [each["message"]["action"] for each in records] == ["NEW", "NEW", "CANCEL", "CORRECTION"]
    assert {(each["protocol"], each["port"]) for each in records} == {("ctd", "drop1")}
    assert "Malformed" not in run("decode").stdout
    secret = desk.config.drops[0].computer_id.encode()
    assert not any(secret in open(path, "rb").read() for path in desk.journals)  # noqa: SIM115


def test_check_tries_each_drop(desk):
    result = desk.run("check")
    assert result.exit_code == 0
    assert "ok      drop2" in result.stdout


def test_reconcile_finds_what_only_one_of_mei_and_the_drop_has(tmp_path):
    with open_desk(tmp_path, drops=1, ports=[Port("full1")]) as desk:
        with desk.strategy():
            desk.sim.configure(drop_delay_ms=3_600_000)
            desk.sim.buy(CALL, 3)
            result = desk.run("reconcile", "--timeout", "1")
            assert (result.exit_code, "another connection" in result.stderr) == (2, True)
        desk.sim.send("drop1", record(execution_id=77, trade_id=77).encode())
        drops = [attrs.evolve(each, confirm_ms=10) for each in desk.config.drops]
        write_config(attrs.evolve(desk.config, drops=drops), desk.path)
        result = desk.run("reconcile", "--csv")
        assert result.exit_code == 1
        assert lines(result) == [
            ["MEI/drop", CALL, "execution 1", "MM01 sold 3 at 4.20", "none"],
            ["MEI/drop", CALL, "execution 77", "none", "MM01 bought 10 at 4.10"],
        ]

        write_config(attrs.evolve(desk.config, drops=[]), desk.path)
        assert desk.run("reconcile").exit_code == 2
        (file := tmp_path / "clearer.csv").write_text(f"symbol,position\n{CALL},-4\n")
        result = desk.run("reconcile", str(file), "--csv")
        assert lines(result) == [["MEI/clearer", CALL, "position", "-3", "-4"]]


STRATEGY = f"""
import json, meiclient

class Mine(meiclient.Strategy):
    interval: float = 0.01

    def on_timer(self):
        self.session.quote(self.session.series["{CALL}"], bid=("4.10", 20), ask=("4.20", 20))

    def on_event(self, event):
        if isinstance(event, meiclient.Bust) and event.size == 1:
            self.session.close()

    def on_stop(self):
        held = {{series.symbol: net for series, net in self.session.positions.items()}}
        cash = self.accounts.profit(marks=lambda chain: [4.0] * len(chain)).cash
        print("END", json.dumps([held, str(cash), self.session.positions.caveats]))
"""


def test_promise_16_strategy_that_is_killed_ends_with_the_exchanges_positions_and_cash(tmp_path):
    with open_desk(tmp_path, drops=1) as desk:
        sim = desk.sim
        sim.configure(arm=None)
        (tmp_path / "mine.py").write_text(STRATEGY)
        command = [sys.executable, "-m", "meiclient", "run", "mine.py", "--config", desk.path]
        command.append("--take-over")

        def trade(make, size):
            until(lambda: len(sim.quotes()) == 2)
            make(CALL, size)
            return sim.executions[-1]

        for is_last in False, True:
            with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as child:
                try:
                    sim.bust(trade(sim.buy, 2))
                    sim.correct(trade(sim.sell, 5), price="4.05", size=4)
                    fill = trade(sim.buy, 7)
                    if is_last:
                        sim.bust(trade(sim.sell, 1))
                        output = child.communicate(timeout=60)[0].decode()
                finally:
                    child.kill()
            until(lambda: not sim.logged_in)
            if not is_last:  # while nothing runs
                sim.correct(fill, split=[3, (4, "ELSE")])
                sim.add_trade(OTHER, "ask", "2.50", 6, manual=True)
        held, cash, caveats = json.loads(output.partition("END")[2].splitlines()[0])
        assert held == sim.positions() == {CALL: -2, OTHER: -6}
        assert Decimal(cash) == sim.cash() == 2460
        assert caveats == []
