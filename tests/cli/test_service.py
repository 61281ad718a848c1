"""`meiclient run` as a service: its log, its statuses, systemd and the metrics."""

import io
import json
import logging
import os
import socket
import sys
import threading
import uuid

import pytest

from meiclient.cli.service import logs
from meiclient.cli.service.systemd import Notifier
from meiclient.sim import start_simulator
from meiclient.sim.config_writer import write_config
from tests.cli.test_run import STEADY, files, process, run, sim, until

__all__ = ["files", "sim"]


@pytest.fixture
def systemd(monkeypatch):
    name = f"meiclient-test-{uuid.uuid4()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"\0{name}")
        listener.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
        monkeypatch.setenv("WATCHDOG_USEC", "40000")
        monkeypatch.delenv("WATCHDOG_PID", raising=False)
        yield listener


def heard(listener):
    return dict(line.split("=", 1) for line in listener.recv(4096).decode().splitlines())


def unread(listener):
    listener.setblocking(False)
    messages = []
    try:
        while True:
            messages.append(heard(listener))
    except BlockingIOError:
        listener.settimeout(60)
        return messages


def records(result):
    return [json.loads(line) for line in result.stderr.splitlines()]


def test_systemd_hears_ready_then_the_watchdog_until_a_hook_hangs(systemd, sim, files):
    hang = """
    def on_execution(self, execution):
        print("hanging", flush=True)
        input()
"""
    with process(*files(STEADY + hang), stdin=-1) as child:
        assert heard(systemd) == {"READY": "1", "STATUS": "1 of 1 ports up"}
        assert child.stdout.readline().startswith("Ready: Mine for MM01, 12 series, 1 of 1 ports")
        assert heard(systemd)["WATCHDOG"] == "1"
        until(lambda: sim.buy("SPY   270115C00600000", 1))
        assert child.stdout.readline() == "hanging\n"
        unread(systemd)
        systemd.settimeout(0.1)
        with pytest.raises(TimeoutError):
            heard(systemd)
        systemd.settimeout(60)
        print(file=child.stdin, flush=True)
        assert heard(systemd)["WATCHDOG"] == "1"
        child.terminate()
        until(lambda: "STOPPING" in heard(systemd))
        child.communicate(timeout=60)
    assert child.returncode == 0


def test_a_strategy_that_fails_to_start_is_never_ready(systemd, files):
    result = run(*files(STEADY + "    def on_start(self): 1 / 0\n"))
    assert (result.exit_code, "Ready" in result.output) == (1, False)
    assert unread(systemd) == [{"STATUS": "The strategy stopped with the error above."}]


def test_the_watchdog_of_another_process_is_not_ours(systemd, monkeypatch):
    assert Notifier().watchdog == 0.04
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid() + 1))
    assert Notifier().watchdog == float("inf")


def test_a_notify_socket_that_is_gone_is_only_a_warning(files, tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "gone"))
    assert run(*files(), "--seconds", 0.01).exit_code == 0
    assert "systemd was not told" in caplog.text


def test_with_json_every_line_is_json_the_strategys_and_the_error_too(files):
    code = STEADY + "        __import__('logging').getLogger('mine').info('a\\nb'); 1 / 0\n"
    result = run(*files(code), "--log-json", "--log-level", "INFO")
    lines = records(result)
    assert (result.exit_code, result.stdout) == (1, "")
    assert any(line["message"].startswith("Port 1/full1 is up") for line in lines)
    assert {"logger": "mine", "level": "info", "message": "a\nb"}.items() <= next(
        line for line in lines if line["logger"] == "mine"
    ).items()
    assert "ZeroDivisionError" in lines[-2]["message"]
    assert (lines[-1]["event"], lines[-1]["status"]) == ("exit", 1)


def test_the_ready_line_and_the_summary_come_at_any_level(files):
    result = run(*files(), "--log-json", "--log-level", "error", "--seconds", 0.01)
    assert [line["event"] for line in records(result)] == ["ready", "summary", "closed"]


@pytest.mark.parametrize("ending", ["1 / 0", "raise SystemExit(0)"])
def test_quotes_that_may_rest_outrank_any_other_ending(ending, sim, files):
    code = STEADY + f"        if self.session.statistics().quotes_accepted: {ending}\n"
    sim.answer_next("cancel", "I", times=1000)
    assert run(*files(code, cancel_timeout_ms=30)).exit_code == 3


def test_clouds_chooses_where_it_logs_in(tmp_path):
    (tmp_path / "idle.py").write_text("import meiclient\nclass Idle(meiclient.Strategy): pass")
    with start_simulator(listing=12, clouds=3) as sim:
        write_config(sim.config, tmp_path / "sim.toml")
        words = tmp_path / "idle.py", "--config", tmp_path / "sim.toml", "--seconds", 0.01
        result = run(*words, "--clouds", "1, 3")
        assert [line.split()[0] for line in result.stdout.splitlines() if "/full" in line] == [
            "1/full1",
            "3/full1",
        ]
        assert "clouds must name some of" in run(*words, "--clouds", "4").stderr


@pytest.mark.parametrize(
    "words",
    [("--clouds", ""), ("--metrics", "70000"), ("--metrics", "a b:1"), ("--log-level", "x")],
)
def test_a_bad_option_is_a_usage_error(words):
    assert run("join", "--sim", *words).exit_code == 2


def test_metrics_are_served_where_the_ready_line_says(files):
    pytest.importorskip("prometheus_client")
    from tests.test_metrics import scrape

    with process(*files(), "--metrics", 0) as child:
        url = child.stdout.readline().split()[-1]
        assert scrape(url)["meiclient_port_up"].value == 1
        taken = run(*files(), "--metrics", url.split("/")[2])
    assert (taken.exit_code, "already in use" in taken.stderr) == (1, True)


def test_a_log_that_is_not_read_drops_lines_and_says_how_many(monkeypatch):
    reading = threading.Event()

    class Stalled(io.StringIO):
        def write(self, text):
            reading.wait()
            return super().write(text)

    monkeypatch.setattr(logs, "_BACKLOG", 5)
    monkeypatch.setattr(sys, "stderr", stream := Stalled())
    with logs.logging_to_stderr("info", as_json=False):
        for _ in range(100):
            logging.getLogger("mine").info("\x1b[2J")
        reading.set()
    lines = stream.getvalue().splitlines()
    kept = [line for line in lines if line.endswith(r"Z INFO mine: \x1b[2J")]
    dropped = [int(line.split()[3]) for line in lines if "were dropped" in line]
    assert len(kept) <= 6
    assert len(kept) + sum(dropped) == 100
