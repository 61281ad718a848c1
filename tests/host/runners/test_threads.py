"""Many threads on one session, and the waits that could never end."""

import random
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest

import meiclient
from meiclient import Execution, Side
from meiclient.sim import Port
from tests.host.hosts import CALL, PATIENCE, QUOTE, quote, simulator, tuned, until


@pytest.fixture
def frequent_switches():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.usefixtures("frequent_switches")
def test_many_threads_leave_the_session_and_the_exchange_in_agreement():
    def work(seed):
        rng, mine = random.Random(seed), chain[seed::8]
        for _ in range(40):
            series, bid = rng.choice(mine), rng.randrange(100, 200) / 100
            rng.choice(
                [
                    lambda: session.quote(series, bid=(bid, 10), ask=(3, 10)),  # noqa: B023
                    lambda: session.quote_many(mine, bid=bid, bid_size=20, ask=3, ask_size=20),  # noqa: B023
                    lambda: session.withdraw(series),  # noqa: B023
                    lambda: session.flush().result(PATIENCE),
                    lambda: sim.buy(series, 1),  # noqa: B023
                    lambda: (session.statistics(), dict(session.positions), len(session.quotes)),
                ]
            )()
        session.quote_many(mine, bid=2 + seed / 100, bid_size=30, ask=4, ask_size=30)
        assert session.flush().result(PATIENCE).rejected == []
        return {series.symbol: 2 + Decimal(seed) / 100 for series in mine}

    with (
        simulator(ports=[Port("full1"), Port("full2")]) as sim,
        meiclient.connect(sim.config) as session,
        ThreadPoolExecutor(12) as pool,
    ):
        chain, fills = session.series.chain("SPY"), session.events(Execution)
        readers = [pool.submit(list, fills) for _ in range(4)]
        try:
            wanted = {k: v for bids in pool.map(work, range(8)) for k, v in bids.items()}
            book = sim.quotes()
            assert {symbol: book[symbol, Side.BID].price for symbol in wanted} == wanted
            assert {each.symbol: session.quotes[each].bid.price for each in chain} == wanted
            until(lambda: len(session.executions) == len(sim.executions))
        finally:
            fills.close()
        read = [fill.execution_id for reader in readers for fill in reader.result(PATIENCE)]
        assert len(set(read)) == len(read) == len(sim.executions) > 0
        assert {each.symbol: net for each, net in session.positions.items()} == sim.positions()
        ids = [each.client_message_id for port in sim.ports for each in sim.requests(port)]
        assert len(set(ids)) == len(ids)


def test_an_array_may_be_changed_as_soon_as_the_call_returns(sim):
    with meiclient.connect(tuned(sim.config, window=1)) as session:
        chain = session.series.chain("SPY")
        bids = chain.strike * 0 + 1
        sim.stall()
        session.quote_many(chain, bid=bids, bid_size=10)
        bids += 1
        sim.heal()
        session.flush().result(PATIENCE)
        assert [each.price for each in sim.quotes().values()] == [1] * len(chain)


async def test_blocking_on_the_loops_own_thread_is_an_error_at_once():
    with simulator() as sim:
        async with meiclient.open_session(sim.config) as session:
            request = session.mass_cancel("SPY")
            for wait in request.result, session.events(Execution).get:
                with pytest.raises(meiclient.MeiError, match="would block the loop"):
                    wait()
            assert await request is request.result()


def test_closing_wakes_eight_waiting_threads(sim):
    def wait(what):
        waiting.wait(PATIENCE)
        with pytest.raises(meiclient.MeiError) as caught:
            what()
        return type(caught.value).__name__

    waiting = threading.Barrier(9)
    with ThreadPoolExecutor(8) as pool:
        with meiclient.connect(sim.config) as session:
            session.kill("a test", "QQQ").result(PATIENCE)
            sim.stall()
            waits = [
                session.events(Execution).get,
                session.executions.stream().get,
                session.underlyings["QQQ"].wait_quotable().result,
                session.set_arm("SPY", percent=200, period_ms=100).result,
            ]
            outcomes = [pool.submit(wait, what) for what in waits * 2]
            waiting.wait(PATIENCE)
        names = [outcome.result(PATIENCE) for outcome in outcomes]
    assert names[:3] == ["StreamClosed", "StreamClosed", "Refused"]
    assert names[3] in ("OutcomeUnknown", "NotSent")
    assert names[:4] == names[4:]


def test_a_closed_session_refuses_and_can_still_be_read(sim):
    with meiclient.connect(sim.config) as session:
        call = quote(session)
        sim.buy(call, 3)
    assert session.positions[call] == -3
    refusal = session.quote(call, **QUOTE)[Side.BID]
    assert refusal.reason is meiclient.RefusalReason.SESSION_CLOSED
    for request in session.mass_cancel("SPY"), session.reset_protection("SPY"):
        with pytest.raises(meiclient.MeiError):
            request.result(PATIENCE)
    assert session.flush().result(PATIENCE).accepted == 0


def test_a_callback_may_close_the_session(sim):
    closed = threading.Event()

    def leave(_):
        with session:
            pass
        closed.set()

    session = meiclient.connect(sim.config)
    session.on_event(leave, Execution)
    sim.buy(quote(session), 1)
    assert closed.wait(PATIENCE)
    assert (sim.quotes(), sim.logged_in) == ({}, [])


def test_any_thread_may_connect_but_only_the_main_one_gets_signals(sim):
    def work(**options):
        with meiclient.connect(sim.config, **options) as session:
            return quote(session).symbol

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(work).result(PATIENCE) == CALL
        with pytest.raises(meiclient.InvalidArgument, match="main thread"):
            pool.submit(work, handle_sigterm=True).result(PATIENCE)
