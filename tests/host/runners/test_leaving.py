"""Promise 11, and what comes out of the block."""

import asyncio
import signal
import threading

import attrs
import pytest
import trio

import meiclient
from meiclient.engine.risk.ledger import Ledger
from meiclient.wire import mei
from tests.host.hosts import CALL, PATIENCE, QUOTE, journal, quote, simulator, tuned, until


@pytest.mark.parametrize("error", [None, ValueError("a bug"), KeyboardInterrupt()], ids=repr)
def test_promise_11_quotes_do_not_outlive_their_owner(sim, host, error):
    async def body(session):
        call = session.series[CALL]
        session.quote(call, **QUOTE)
        auction = sim.start_auction(call, "bid", "4.15", 5, duration_ms=60_000)
        await host.answer(session.equote(call, "ask", "4.15", 5, "aoc", auction))
        await host.answer(session.flush())
        assert (len(sim.quotes()), len(sim.equotes())) == (2, 1)
        if error:
            raise error

    if error:
        with pytest.raises(type(error)) as caught:
            host.run(sim.config, body)
        assert caught.value is error
    else:
        host.run(sim.config, body)
    assert (sim.quotes(), sim.equotes(), sim.logged_in) == ({}, [], [])
    assert sim.protection("SPY").quotes
    assert not sim.protection("QQQ")
    sent = [record.type for record in journal(sim.config) if record.from_firm]
    assert sent.index("MassLiquidityCancel") < sent.index("LogoutRequest")


def test_promise_11_a_session_that_sent_no_liquidity_cancels_nothing(sim, host):
    async def look(session):
        return len(session.series)

    assert host.run(sim.config, look) == 600
    assert sim.requests("full1") == []


@pytest.mark.parametrize("error", [None, ValueError], ids=repr)
def test_promise_11_an_unconfirmed_exit_says_so_once(sim, host, error):
    async def body(session):
        session.quote(session.series[CALL], **QUOTE)
        await host.answer(session.flush())
        sim.drop(stay_down=True)
        if error:
            raise error("a bug")

    with pytest.raises(error or meiclient.CancelUnconfirmed) as caught:
        host.run(tuned(sim.config, cancel_timeout_ms=20), body)
    told = " ".join([str(caught.value), *getattr(caught.value, "__notes__", [])])
    assert told.count("Cancel unconfirmed: SPY for MM01") == 1


def test_an_unconfirmed_close_inside_the_block_is_told_once(sim, host):
    async def body(session):
        session.quote(session.series[CALL], **QUOTE)
        await host.answer(session.flush())
        sim.drop(stay_down=True)
        await host.answer(session.close())

    with pytest.raises(meiclient.CancelUnconfirmed) as caught:
        host.run(tuned(sim.config, cancel_timeout_ms=20), body)
    assert not hasattr(caught.value, "__notes__")


def test_promise_11_a_threaded_host_needs_a_dead_man_switch(sim):
    async def on_asyncio():
        async with meiclient.aio.open_session(config):
            pass

    config = attrs.evolve(sim.config, limits=meiclient.Limits(max_quote_size=10))
    for attempt in lambda: meiclient.connect(config), lambda: asyncio.run(on_asyncio()):
        with pytest.raises(meiclient.ConfigError, match="dead_man_ms is required"):
            attempt()


def test_promise_11_the_dead_man_switch_pulls_a_hung_owners_quotes(sim):
    config = attrs.evolve(sim.config, limits=meiclient.Limits(dead_man_ms=100))
    with meiclient.connect(config) as session:
        trips = session.events(meiclient.LimitTripped)
        session.quote(session.series[CALL], **QUOTE)
        assert trips.get(PATIENCE).limit == "dead_man_ms"
        until(lambda: sim.protection("SPY").quotes)
        assert (sim.quotes(), sim.logged_in) == ({}, ["1/full1"])


def test_a_login_refusal_comes_out_unwrapped_and_leaves_no_thread(sim, host):
    cloud, before = sim.config.clouds[0], set(threading.enumerate())
    ports = [attrs.evolve(cloud.ports[0], username="WRONG")]
    with pytest.raises(meiclient.LoginRejected, match="username or computer ID") as caught:
        host.run(attrs.evolve(sim.config, clouds=[attrs.evolve(cloud, ports=ports)]), None)
    assert "WRONG" not in str(caught.value)
    until(lambda: not [t for t in set(threading.enumerate()) - before if "meiclient" in t.name])


def test_opening_gives_up_at_its_timeout(sim, host):
    sim.stall()
    with pytest.raises(meiclient.NotSent, match=r"did not open within 0\.05 s: port 1/full1"):
        host.run(sim.config, None, timeout=0.05)


async def test_a_trio_cancellation_still_waits_for_the_cancel():
    with simulator() as sim, trio.CancelScope() as scope:
        async with meiclient.open_session(sim.config) as session:
            session.quote(session.series[CALL], **QUOTE)
            await session.flush()
            sim.delay(None, 20)
            scope.cancel()
            await trio.sleep_forever()
    assert scope.cancelled_caught
    assert not sim.quotes()


def test_an_asyncio_task_cancelled_again_and_again_still_waits_for_the_cancel(sim):
    async def owner(quoting):
        async with meiclient.aio.open_session(sim.config) as session:
            session.quote(session.series[CALL], **QUOTE)
            await session.flush()
            sim.delay(None, 20)
            quoting.set()
            await asyncio.Event().wait()

    async def main():
        task = asyncio.create_task(owner(quoting := asyncio.Event()))
        await quoting.wait()
        while task.cancel():
            await asyncio.sleep(0.001)
        assert task.cancelled()
        assert (sim.quotes(), sim.logged_in) == ({}, [])

    asyncio.run(main())


def test_an_asyncio_task_cancelled_while_opening_leaves_quietly(sim, caplog):
    async def main():
        async with asyncio.timeout(0.02), meiclient.aio.open_session(sim.config):
            pass

    sim.stall(direction="to_firm")
    with pytest.raises(TimeoutError):
        asyncio.run(main())
    until(lambda: not sim.logged_in)
    assert [record for record in caplog.records if record.name == "asyncio"] == []


def test_sigterm_does_not_hide_an_error_on_the_way_out(sim, host):
    async def body(_):
        try:
            assert signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL
            signal.raise_signal(signal.SIGTERM)
            await host.until(lambda: False)
        finally:
            raise ValueError("a bug in the cleanup")

    with pytest.raises(ValueError, match="cleanup"):
        host.run(sim.config, body, handle_sigterm=True)


def test_an_asyncio_programs_own_sigterm_handler_survives_the_session(sim):
    async def main():
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, (got := asyncio.Event()).set)
        async with meiclient.aio.open_session(sim.config, handle_sigterm=True):
            pass
        assert signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL
        signal.raise_signal(signal.SIGTERM)
        await asyncio.wait_for(got.wait(), PATIENCE)

    asyncio.run(main())


@pytest.fixture
def ctrl_c():
    """A background job inherits SIG_IGN."""
    original = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, original)


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_in_the_middle_of_a_command_lets_it_finish(sim, monkeypatch):
    set_opening = Ledger.set_opening

    def interrupting(*arguments):
        signal.raise_signal(signal.SIGINT)
        set_opening(*arguments)

    monkeypatch.setattr(Ledger, "set_opening", interrupting)

    def interrupted():
        with session:
            quote(session)
            session.positions.set_opening({CALL: 7})
            until(lambda: False)

    session = meiclient.connect(sim.config)
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert session.positions[session.series[CALL]] == 7
    assert isinstance(sim.requests("full1")[-1], mei.MassLiquidityCancel)


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("asked", [False, True])
def test_sigterm_is_handled_only_when_asked_and_handlers_are_put_back(sim, host, asked):
    def handlers():
        return signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGINT)

    async def look(_):
        return handlers()[0]

    original = signal.signal(signal.SIGTERM, print)
    try:
        before = handlers()
        assert (host.run(sim.config, look, handle_sigterm=asked) is not print) == asked
        assert handlers() == before
    finally:
        signal.signal(signal.SIGTERM, original)
