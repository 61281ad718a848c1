"""The short cuts that save turns of the loop lose nothing."""

import contextlib
import select

import pytest
import trio

import meiclient
from meiclient.engine.risk.ledger import Ledger
from tests.host.hosts import CALL, HOSTS, PATIENCE, QUOTE, until


class Interruption(BaseException):
    pass


def block_until_readable(session):
    (connection,) = session._runtime.host._connections.values()
    assert select.select([connection.socket], [], [], PATIENCE)[0]


async def test_a_callback_that_is_interrupted_still_has_its_quote_sent(sim):
    def quote_and_stop():
        session.quote(session.series[CALL], **QUOTE)
        raise Interruption

    async with meiclient.open_session(sim.config) as session:
        driver = session._runtime.driver
        await HOSTS["trio"].until(lambda: session._runtime.host._work)
        driver.defer([quote_and_stop])
        with pytest.raises(Interruption):
            driver.poll()
        assert not session._runtime.host._work  # the task that polls is on its way
        await HOSTS["trio"].until(sim.quotes)


async def test_an_answer_that_has_come_is_read_by_the_task_that_awaits_it(sim):
    async with meiclient.open_session(sim.config) as session:
        call = session.series[CALL]
        session.quote(call, **QUOTE)
        await session.flush()
        session.withdraw(call)
        flush, tasks = session.flush(), []
        flush.on_done(lambda _: tasks.append(trio.lowlevel.current_task()))
        block_until_readable(session)
        assert (await flush).accepted == 2
        assert tasks == [trio.lowlevel.current_task()]


async def test_a_bug_in_that_reading_cancels_and_cannot_be_swallowed(sim, monkeypatch):
    async def trade():
        async with meiclient.open_session(sim.config) as session:
            session.quote(session.series[CALL], **QUOTE)
            await session.flush()
            monkeypatch.setattr(Ledger, "book", lambda *_: 1 / 0)
            sim.buy(CALL, 1)
            block_until_readable(session)
            session.quote(session.series[CALL], bid=("4.00", 10))
            with contextlib.suppress(ZeroDivisionError, meiclient.MeiError):
                await session.flush()

    with pytest.raises(ZeroDivisionError):
        await trade()
    until(lambda: not sim.quotes())
