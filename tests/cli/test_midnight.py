"""Commands that are still running at midnight in New York."""

import contextlib
import time

import pytest
from click.testing import CliRunner

from meiclient import ConfigError
from meiclient.cli.commands import demo, feed
from meiclient.cli.main import main
from meiclient.cli.render.notification_text import new_lines
from meiclient.host.runners.thread import SessionThread
from meiclient.ops.notifications import Notifications
from meiclient.ops.operator import OperatorSession, open_operator_session
from tests.host.runners.test_ending import pass_midnight
from tests.ops.desk import SYMBOLS, until

ENDED = "has ended in New York"
QUOTER = f"""
import time, meiclient

class Mine(meiclient.Strategy):
    def on_start(self):
        self.session.quote(self.session.series["{SYMBOLS["SPY"]}"], bid=("4.10", 10))
        self.session.flush().on_done(lambda _: time.next_day())
"""


@pytest.fixture
def next_day(monkeypatch):
    """Scripts and strategies reach it as `time.next_day`."""
    monkeypatch.setattr(time, "next_day", pass_midnight(monkeypatch), raising=False)
    return time.next_day


def test_the_repl_announces_the_new_day_and_carries_on_with_a_new_session(make_desk, next_day):
    desk = make_desk(operator_ports=1)
    script = """\
import time
from tests.ops.desk import until
old = session
time.next_day()
_ = until(lambda: session is not old)
session
arm
cancel SPY
status
"""
    result = desk.run("repl", script=script)
    assert result.exit_code == 0, result.output
    assert result.stdout.count("A new day has begun") == 1
    assert "1 of 1 ports up, 2 series" in result.stdout
    assert "1/operator1 │ up" in result.stdout
    assert desk.sim.protection("SPY")


def test_a_session_that_will_not_open_is_reported_and_tried_again(make_desk, next_day, monkeypatch):
    desk, lines, opening = make_desk(operator_ports=1), [], SessionThread.open
    monkeypatch.setattr("meiclient.ops.operator._RETRY", 0.01)
    faults = [ConfigError("The disk is full.")] * 2

    def open_badly(thread):
        if faults:
            thread.close()
            raise faults.pop()
        return opening(thread)

    with (
        open_operator_session(desk.config) as operator,
        contextlib.closing(Notifications(operator)) as notifications,
    ):
        operator.wait_loaded()
        monkeypatch.setattr(SessionThread, "open", open_badly)
        next_day()
        until(lambda: lines.extend(map(str, new_lines(notifications))) or len(lines) == 2)
        assert "The disk is full" in lines[0]
        assert "a new one" in lines[1]
        until(lambda: operator.port_states() == [("1/operator1", "up")])


def test_leaving_the_repl_just_as_the_day_ends_is_no_error(desk, next_day, monkeypatch):
    monkeypatch.setattr(OperatorSession, "_renew_daily", lambda _: None, raising=False)
    script = """\
import time
from tests.ops.desk import until
time.next_day()
until(lambda: "closed" in repr(session))
"""
    assert desk.run("repl", script=script).exit_code == 0


def test_run_says_so_once_after_its_closing_lines(desk, next_day, tmp_path, caplog):
    (tmp_path / "mine.py").write_text(QUOTER)
    result = CliRunner().invoke(main, ["run", f"{tmp_path}/mine.py", "--config", str(desk.path)])
    assert (result.exit_code, (result.output + caplog.text).count(ENDED)) == (1, 1)
    assert "Quotes sent" in result.stdout
    assert "nothing left resting" in result.stdout
    assert desk.cancels("1/full1")


def test_demo_says_so_once_after_its_summary(next_day, monkeypatch, caplog):
    figures = demo.figures
    monkeypatch.setattr(demo, "figures", lambda runner: next_day() or figures(runner))
    result = CliRunner().invoke(main, ["demo", "--series", "12"])
    assert (result.exit_code, (result.output + caplog.text).count(ENDED)) == (1, 1)
    assert "Quotes sent" in result.stdout


def test_feed_says_so_once_after_its_statistics(make_desk, next_day, monkeypatch, caplog):
    monkeypatch.setattr(feed, "as_text", lambda _: next_day() or "")
    monkeypatch.setattr(feed, "summary", lambda _: ["The statistics."])
    result = make_desk(feeds=True).run("feed")
    assert (result.exit_code, (result.output + caplog.text).count(ENDED)) == (1, 1)
    assert result.stderr.count("The statistics.") == 1
