"""Promise 10, and the ways of reading events."""

import asyncio
import socket
import sys
import threading

import pytest

import meiclient
from meiclient import Execution
from meiclient.model.parsing.fields import split_address
from meiclient.sim import Port, Settings
from meiclient.wire import sesm
from tests.host.hosts import CALL, PATIENCE, QUOTE, on_port, quote, simulator, tuned, until


def test_promise_10_the_protocol_never_waits_for_the_user(sim, host):
    async def never_read(session):
        call, unread = session.series[CALL], session.events()
        session.quote(call, ask=("4.20", 100))
        await host.answer(session.flush())
        for _ in range(50):
            sim.buy(call, 1)
        await host.until(lambda: session.positions[call] == -50)
        session.quote(call, **QUOTE)
        assert (await host.answer(session.flush())).accepted == 2
        assert (await host.answer(session.mass_cancel("SPY"))).confirmed
        return session, unread

    session, unread = host.run(tuned(sim.config, stream_capacity=5), never_read)
    assert not sim.quotes()
    assert [type(unread.get_nowait()) for _ in range(5)] == [Execution] * 5
    with pytest.raises(meiclient.Overflow, match="5 events behind"):
        unread.get_nowait()
    assert len(list(session.executions.stream())) == 50


def outlast_the_exchanges_patience(sim):
    """Block this thread until the exchange has given up on another port that stays silent."""
    port = sim.config.clouds[0].ports[1]
    login = sesm.LoginRequest(sesm.VERSION, port.username, port.computer_id, "MEI2.2", 0, 0)
    with socket.create_connection(split_address(port.address), PATIENCE) as silent:
        silent.sendall(login.encode())
        while silent.recv(4096):
            pass


@pytest.mark.parametrize("where", ["a prompt", "a notebook's loop", "an asyncio program"])
def test_promise_10_an_idle_owner_stays_connected_and_current(where):
    def idle(session):
        call = quote(session)
        sim.buy(call, 3)
        outlast_the_exchanges_patience(sim)
        assert sim.logged_in == ["1/full1"]
        assert session.statistics().ports[0].disconnects == 0
        assert (session.positions[call], session.quotes[call].ask.size) == (-3, 7)

    def blocking():
        with meiclient.connect(config) as session:
            idle(session)

    async def in_loop():
        if where == "a notebook's loop":
            return blocking()
        async with meiclient.aio.open_session(config) as session:
            return idle(session)

    ports = [Port("full1"), Port("silent", "limited")]
    with simulator(ports=ports, settings=Settings(silence_ms=600)) as sim:
        config = tuned(on_port(sim.config, "full1"), heartbeat_ms=10)
        blocking() if where == "a prompt" else asyncio.run(in_loop())


def test_promise_10_a_stuck_callback_delays_only_other_callbacks(sim):
    released, sizes = threading.Event(), []

    def stuck(fill):
        released.wait(PATIENCE)
        sizes.append(fill.size)

    with meiclient.connect(sim.config) as session:
        session.on_event(stuck, Execution)
        call = quote(session)
        for size in 1, 2, 3:
            sim.buy(call, size)
        until(lambda: session.positions[call] == -6)
        assert session.mass_cancel("SPY").result(PATIENCE).confirmed
        assert sizes == []
        session.close().result(PATIENCE)
        released.set()
    until(lambda: sizes == [1, 2, 3])


def test_callbacks_come_in_order_and_may_give_commands(sim, host):
    seen, answers, threads = [], [], set()

    async def body(session):
        def on_fill(fill):
            seen.append(fill.size)
            threads.add(threading.current_thread().name)
            session.withdraw(fill.series, "bid")
            session.flush().on_done(lambda request: answers.append(request.result()))

        call = session.series[CALL]
        session.quote(call, **QUOTE)
        await host.answer(session.flush())
        session.on_event(on_fill, Execution)
        for size in 1, 2, 3:
            sim.buy(call, size)
        await host.until(lambda: len(answers) == 3)
        assert sim.quote(call, "bid") is None

    host.run(sim.config, body)
    assert seen == [1, 2, 3]
    on_a_loop = hasattr(host, "_library")
    assert threads == {threading.current_thread().name if on_a_loop else "meiclient callbacks"}


@pytest.mark.parametrize("mistake", [lambda _: 1 / 0, sys.exit])
def test_a_callback_that_raises_is_logged_and_others_go_on(sim, caplog, mistake):
    seen = []
    with meiclient.connect(sim.config) as session:
        session.on_event(mistake, Execution)
        session.on_event(seen.append, Execution)
        call = quote(session)
        for count in 1, 2:
            sim.buy(call, 1)
            until(lambda: len(seen) == count)  # noqa: B023
    assert "A callback raised" in caplog.text


def test_a_closed_stream_calls_back_no_more(sim):
    first, second = [], []
    with meiclient.connect(sim.config) as session:
        session.on_event(first.append, Execution).close()
        session.on_event(second.append, Execution)
        sim.buy(quote(session), 1)
        until(lambda: second)
    assert first == []


def test_an_iterator_times_out_loses_nothing_and_ends_with_the_session(sim):
    with meiclient.connect(sim.config) as session:
        fills, call = session.events(Execution), quote(session)
        with pytest.raises(TimeoutError, match="an event"):
            fills.get(timeout=0.01)
        assert fills.get_nowait() is None
        for size in 1, 2, 3:
            sim.buy(call, size)
        assert fills.get(timeout=PATIENCE).size == 1
    assert [fill.size for fill in fills] == [2, 3]
    with pytest.raises(meiclient.StreamClosed):
        fills.get()


def test_a_result_that_times_out_is_still_tracked(sim):
    with meiclient.connect(sim.config) as session:
        quote(session)
        sim.stall()
        cancel = session.mass_cancel("SPY")
        with pytest.raises(TimeoutError, match="mass_cancel SPY"):
            cancel.result(0.01)
        sim.heal()
        assert cancel.result(PATIENCE).confirmed


def test_an_asyncio_caller_that_is_cancelled_leaves_its_request_tracked(sim):
    async def main():
        async with meiclient.aio.open_session(sim.config) as session:
            fills = session.events(Execution)
            sim.place_order(CALL, "ask", "4.20", 5)
            sim.stall()
            equote = session.equote(session.series[CALL], "bid", "4.20", 5, "ioc")
            for awaitable in equote, fills.receive():
                with pytest.raises(TimeoutError):
                    await asyncio.wait_for(awaitable, 0.01)
            sim.heal()
            assert await equote.finished() is meiclient.EQuoteState.FILLED
            assert (await anext(fills)).size == 5

    asyncio.run(main())
