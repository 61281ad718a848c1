import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import attrs
import pytest
from click.testing import CliRunner

from meiclient import SessionConfig
from meiclient.cli.main import main
from meiclient.sim import Settings, start_simulator
from meiclient.sim.config_writer import write_config
from meiclient.wire import mei

EXAMPLES = Path(__file__).parents[2] / "examples"
CALL = "SPY   270115C00600000"
STEADY = f"""
import meiclient

class Mine(meiclient.Strategy):
    interval: float = 0.01
    def on_timer(self):
        self.session.quote(self.session.series["{CALL}"], bid=("4.10", 10), ask=("4.20", 10))
"""
PATIENT = Settings(silence_ms=60_000)


def run(*arguments):
    return CliRunner().invoke(main, ["run", *map(str, arguments)], catch_exceptions=False)


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture
def sim():
    with start_simulator(listing=12, log_requests=99, settings=PATIENT) as sim:
        yield sim


@pytest.fixture
def files(sim, tmp_path):
    def write(code=STEADY, **session):
        (tmp_path / "mine.py").write_text(code)
        config = attrs.evolve(sim.config, session=SessionConfig(silence_ms=60_000, **session))
        write_config(config, tmp_path / "sim.toml")
        return [tmp_path / "mine.py", "--config", tmp_path / "sim.toml"]

    return write


@contextmanager
def process(*arguments, **options):
    command = [sys.executable, "-m", "meiclient", "run", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes, **options) as child:
        try:
            yield child
        finally:
            child.kill()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signal_cancels_then_logs_out_and_keeps_a_fill_between_them(number, sim, files):
    code = STEADY + "    def on_stop(self): print('held', dict(self.session.positions))\n"
    with process(*files(code, cancel_timeout_ms=60_000)) as child:
        until(lambda: len(sim.quotes()) == 2)
        sim.stall(direction="to_exchange")
        child.send_signal(number)
        time.sleep(0.2)  # the cancel is probably on its way by now, and the test holds either way
        child.send_signal(number)
        assert sim.buy(CALL, 3) == 3
        sim.heal()
        out, err = child.communicate(timeout=60)
    assert (child.returncode, err) == (0, "")
    assert "held {<Series SPY 2027-01-15 C 600>: -3}" in out
    assert "nothing left resting. Fills: 1" in out
    assert isinstance(sim.requests("full1")[-1], mei.MassLiquidityCancel)
    until(lambda: not sim.logged_in)


def test_signal_with_a_silent_exchange_ends_in_cancel_unconfirmed(sim, files):
    with process(*files(cancel_timeout_ms=50)) as child:
        until(sim.quotes)
        sim.stall()
        child.terminate()
        out, err = child.communicate(timeout=60)
    assert child.returncode == 3
    assert err.splitlines()[-1].startswith("Error: Cancel unconfirmed: SPY")
    assert "nothing left" not in out


def test_signal_breaks_into_a_hook_that_hangs_and_the_quotes_are_cancelled(sim, files):
    hang = """
    def on_execution(self, execution):
        print("hanging", flush=True)
        while True:
            try:
                __import__("time").sleep(60)
            except Exception:
                pass
"""
    with process(*files(STEADY + hang)) as child:
        until(lambda: sim.buy(CALL, 1))
        assert "hanging\n" in child.stdout
        child.terminate()
        _, err = child.communicate(timeout=60)
    assert child.returncode == 1
    assert "in on_execution" in err
    assert isinstance(sim.requests("full1")[-1], mei.MassLiquidityCancel)


def test_exception_shows_only_the_users_frames_and_a_mistake_is_one_line(files):
    failed = run(*files(STEADY + "        raise KeyError('\\x1b[2J')\n"))
    assert failed.exit_code == 1
    assert failed.stderr.count("File ") == 1
    assert 'mine.py", line 8, in on_timer' in failed.stderr
    assert "\x1b" not in failed.stderr

    mistaken = run(*files(STEADY.replace("4.10", "4.105")))
    assert mistaken.exit_code == 1
    assert mistaken.stderr.count("\n") == 1
    assert "off the tick" in mistaken.stderr
    assert mistaken.stderr.endswith("(mine.py, line 7)\n")


def test_example_strategy_runs_by_path_on_a_simulated_market(tmp_path):
    (tmp_path / "day.toml").write_text("listing = 24\n")
    example = EXAMPLES / "fixed_width.py"
    result = run(example, "--sim", "--scenario", tmp_path / "day.toml", "--seconds", "0.2")
    assert result.exit_code == 0
    assert "FixedWidth (simulated): MM01, 24 series" in result.stdout
    assert "Quotes sent         0 " not in result.stdout
    assert len(example.read_text().splitlines()) <= 30


def test_example_source_feeds_surface_and_its_silence_pulls_the_quotes(sim, files, tmp_path):
    def publish():
        with open(tmp_path / "prices.txt", "a") as prices:
            prices.write("QQQ 520.00 0.21\n")
        return sim.quotes()

    options = *files()[1:], "--source", EXAMPLES / "price_file.py", "--set", "interval=0.05"
    with process("surface", *options, "--take-over", cwd=tmp_path) as child:
        until(publish)
        assert {symbol[:3] for symbol, _ in sim.quotes()} <= {"QQQ"}
        until(lambda: not sim.quotes())
        assert child.poll() is None
        child.terminate()
        assert child.wait(60) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("surface", "--config FILE or --sim"),
        ("surface --sim --config x.toml", "--config FILE or --sim"),
        ("surface --config x.toml --seed 1", "go with --sim"),
        ("surface --config x.toml", "x.toml: cannot be read"),
        ("surface --sim --seconds nan", "above 0"),
        ("surface --sim --reenter kill", "reentry.after must be"),
        ("surface --sim --source empty.py", "defines no source class"),
        ("surface --sim --source prices.csv", "not a file ending in .py"),
        ("surface --sim --params empty.py", "is empty"),
        ("surfac --sim", "Name surface, join, auction"),
        ("gone.py --sim", "gone.py cannot be read"),
        ("empty.py --sim", "defines no strategy class"),
        ("two.py --sim", "Choose one, as two.py:Mine"),
        ("two.py:Nope --sim", "defines Mine, Other"),
    ],
)
def test_mistake_is_one_line(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("empty.py").touch()
    Path("two.py").write_text(f"{STEADY}\nclass Other(Mine): pass\n")
    result = run("--seconds", "0.01", *arguments.split())
    assert result.exit_code in (1, 2)
    assert message in result.stderr
    assert result.stderr.count("\n") == 1
