"""A session that ends by itself, or cannot confirm its last cancel, says so on every host."""

import signal
import sys
import threading
import time

import pytest
import trio

import meiclient
from meiclient.engine.base.context import Work
from meiclient.engine.control.lifecycle import Lifecycle
from meiclient.engine.engine import Engine
from meiclient.engine.risk.ledger import Ledger
from meiclient.host.journal.journal import Journal
from meiclient.sim import FeedSettings, open_simulator
from tests.host.hosts import CALL, HOSTS, PATIENCE, QUOTE, program, simulator, tuned, until

DAY = 86_400 * 10**9


class Bug(Exception):
    pass


def broken(*_):
    raise Bug


async def rest(host, session):
    session.quote(session.series[CALL], **QUOTE)
    assert (await host.answer(session.flush())).accepted == 2


async def until_it_ends(host, session):
    """A loop's block is interrupted. A blocking program finds out when it leaves."""
    await host.until(lambda: host is HOSTS["blocking"] and "closed" in repr(session))


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (Ledger, "book"),
        (Engine, "tick"),
        (Engine, "poll"),
        (Engine, "check_storage"),
        (Work, "invalidate_permissions"),
    ],
    ids=["reading", "timers", "writing", "disk", "closing"],
)
def test_bug_in_the_loop_cancels_and_reaches_the_caller(sim, host, monkeypatch, owner, name):
    async def body(session):
        await rest(host, session)
        monkeypatch.setattr(owner, name, broken)
        sim.buy(CALL, 1)
        sim.set_system_status("P")
        await until_it_ends(host, session)

    monkeypatch.setattr("meiclient.engine.control.lifecycle._LOGOUT", 50_000_000)
    with pytest.raises(Bug):
        host.run(tuned(sim.config, cancel_timeout_ms=100, heartbeat_ms=10), body)
    until(lambda: not sim.quotes() and not sim.logged_in)


def test_close_after_a_bug_raises_it_and_positions_are_not_vouched_for(sim, monkeypatch):
    session = meiclient.connect(sim.config)
    session.quote(session.series[CALL], **QUOTE)
    session.flush().result(30)
    monkeypatch.setattr(Ledger, "book", broken)
    sim.buy(CALL, 1)
    until(lambda: "closed" in repr(session))
    with pytest.raises(Bug):
        session.close().result(30)
    assert not session.positions.complete
    assert "Bug" in session.underlyings["SPY"].why_not()


def pass_midnight(monkeypatch):
    """Call this before opening. It returns the way to move the wall clock on by a day."""
    real, days = time.time_ns, []
    monkeypatch.setattr(time, "time_ns", lambda: real() + DAY * len(days))
    return lambda: days.append(1)


@pytest.mark.parametrize("feeds", [None, FeedSettings(kinds="tom", heartbeat_ms=20)])
def test_promise_14_midnight_ends_the_block(host, monkeypatch, feeds):
    next_day = pass_midnight(monkeypatch)

    async def body(session):
        await rest(host, session)
        next_day()
        await until_it_ends(host, session)

    with simulator(listing=60, feeds=feeds) as sim:
        with pytest.raises(meiclient.DayEnded):
            host.run(tuned(sim.config, heartbeat_ms=10), body)
        assert not sim.quotes()


async def test_promise_14_midnight_ends_feeds_that_are_read_alone(monkeypatch):
    next_day = pass_midnight(monkeypatch)

    async def read(config):
        async with meiclient.open_feeds(config):
            next_day()
            await trio.sleep(30)

    async with open_simulator(listing=60, feeds=FeedSettings(heartbeat_ms=20)) as sim:
        with pytest.raises(meiclient.DayEnded):
            await read(sim.config)


@pytest.mark.parametrize(("stalled", "status"), [(False, 143), (True, 3)])
def test_sigterm_has_another_status_when_quotes_may_still_rest(
    sim, host, monkeypatch, stalled, status
):
    async def body(session):
        await rest(host, session)
        if stalled:
            sim.stall()
        signal.raise_signal(signal.SIGTERM)
        await host.until(lambda: False)

    monkeypatch.setattr("meiclient.engine.control.lifecycle._LOGOUT", 50_000_000)
    config = tuned(sim.config, cancel_timeout_ms=50 if stalled else 30_000)
    with pytest.raises(SystemExit) as caught:
        host.run(config, body, handle_sigterm=True)
    assert caught.value.code == status


@pytest.fixture
def unhandled():
    """The SIGTERMs that would have ended the process."""
    numbers = []
    before = signal.signal(signal.SIGTERM, lambda number, _: numbers.append(number))
    yield numbers
    signal.signal(signal.SIGTERM, before)


@pytest.mark.parametrize("step", [(Lifecycle, "_drop_everything"), (Journal, "close")])
def test_second_sigterm_at_the_last_moment_is_absorbed(sim, host, monkeypatch, unhandled, step):
    act = getattr(*step)

    def after_a_signal(*arguments):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGTERM)
        act(*arguments)

    async def body(session):
        await rest(host, session)
        signal.raise_signal(signal.SIGTERM)
        await host.until(lambda: False)

    monkeypatch.setattr(*step, after_a_signal)
    with pytest.raises(SystemExit, match="143"):
        host.run(sim.config, body, handle_sigterm=True)
    assert not unhandled
    signal.raise_signal(signal.SIGTERM)
    assert unhandled == [signal.SIGTERM]


def test_second_sigterm_is_absorbed_after_the_sessions_thread_has_ended(sim, unhandled):
    def main():
        with meiclient.connect(sim.config, handle_sigterm=True):
            [thread] = [each for each in threading.enumerate() if each.name == "meiclient"]
            try:
                signal.raise_signal(signal.SIGTERM)
            finally:
                thread.join()
                signal.raise_signal(signal.SIGTERM)

    with pytest.raises(SystemExit, match="143"):
        main()
    assert not unhandled


NO_BLOCK = """
import signal, sys, meiclient
from tests.host.hosts import quote, simulator, tuned
with simulator() as sim:
    quote(meiclient.connect(tuned(sim.config, cancel_timeout_ms=50), handle_sigterm=True))
    sim.stall()
    signal.raise_signal(signal.SIGTERM)
"""


def test_sigterm_has_that_status_with_no_block_round_the_session():
    with program(NO_BLOCK) as process:
        assert process.wait(PATIENCE) == 3


def test_clean_exit_does_not_hide_an_unconfirmed_cancel(sim, host, monkeypatch):
    async def body(session):
        await rest(host, session)
        sim.stall()
        sys.exit(0)

    monkeypatch.setattr("meiclient.engine.control.lifecycle._LOGOUT", 50_000_000)
    with pytest.raises(meiclient.CancelUnconfirmed):
        host.run(tuned(sim.config, cancel_timeout_ms=50), body)
