"""Round trips, in seconds."""

import contextlib
import time

import trio

import meiclient
from meiclient.wire import mei, sesm
from tests.benchmarks import bench

BLOCK = sesm.unsequenced(
    mei.BulkQuote(1, "MM01", 0, (mei.Quote(1, 0, 10_000, 10, meiclient.Side.BID),)).encode()
)
ANSWER_BYTES, FILL_BYTES = 33, 62
PRICES = ("1.00", "1.01")


def _in_session(responder, work):
    async def main():
        with responder.config() as config:
            async with meiclient.open_session(config) as session:
                return await work(session, bench.whole_listing(session))

    return trio.run(main), responder.totals()


def _on_a_stream(responder, work):
    async def main():
        async with await trio.open_tcp_stream("127.0.0.1", responder.port) as stream:
            return await work(stream)

    return trio.run(main), responder.totals()


def one_quote(responder, count):
    async def work(session, chain):
        series, times = chain[0], []
        for n in range(count):
            start = time.perf_counter()
            session.quote(series, bid=(PRICES[n % 2], 10))
            report = await session.flush()
            times.append(time.perf_counter() - start)
            assert report.accepted == 1
        return times

    times, totals = _in_session(responder, work)
    assert totals.quotes == count
    return times


def bare_round_trip(responder, count):
    async def work(stream):
        times = []
        for _ in range(count):
            start = time.perf_counter()
            await stream.send_all(BLOCK)
            answer = await stream.receive_some()
            times.append(time.perf_counter() - start)
            assert len(answer) == ANSWER_BYTES
        return times

    return _on_a_stream(responder, work)[0]


def _queue_all(session, chain):
    assert not session.quote_many(chain, bid=1, bid_size=10, ask=2, ask_size=10)
    return session.flush()  # which fills the window


def _quote_one(session, chain):
    assert not session.quote(chain[0], bid=(PRICES[0], 10))
    return session.flush()


def _check_cancelled(session, chain, report, backlog):
    scope = session.series.chain("U0")
    assert report.accepted + report.discarded == (2 * len(chain) if backlog else 1)
    assert report.discarded >= (2 * len(scope) - 200 if backlog else 0)
    book = session.quotes[scope]
    assert not book.bid_size.any()
    assert not book.ask_size.any()


def mass_cancel(responder, count, *, backlog):
    """Cancel one underlying, with both sides of the whole listing queued or one quote resting."""

    async def work(session, chain):
        times = []
        for _ in range(count):
            await session.take_over(session.underlyings)
            flush = (_queue_all if backlog else _quote_one)(session, chain)
            if not backlog:
                await flush
            start = time.perf_counter()
            await session.mass_cancel("U0")
            times.append(time.perf_counter() - start)
            _check_cancelled(session, chain, await flush, backlog)
        return times

    return _in_session(responder, work)[0]


def mass_cancel_from_a_thread(responder, count, *, backlog):
    """The same on the blocking host. Its loop would drain the queue, so the responder waits."""
    times = []
    with responder.config() as config, meiclient.connect(config) as session:
        chain = bench.whole_listing(session)
        for _ in range(count):
            session.take_over(session.underlyings).result()
            with responder.paused() if backlog else contextlib.nullcontext():
                flush = (_queue_all if backlog else _quote_one)(session, chain)
                if not backlog:
                    flush.result()
                time.sleep(0.002)  # for the loop to fall asleep
                start = time.perf_counter()
                cancel = session.mass_cancel("U0")
            cancel.result()
            times.append(time.perf_counter() - start)
            _check_cancelled(session, chain, flush.result(), backlog)
    responder.totals()
    return times


def blocking_mass_cancel(responder, count):
    times = []
    with responder.config() as config, meiclient.connect(config) as session:
        for _ in range(count):
            start = time.perf_counter()
            session.mass_cancel("U0").result()
            times.append(time.perf_counter() - start)
    responder.totals()
    return times


def fill_to_requote(responder, count):
    """The median, as the responder timed it: from sending a fill to receiving the requote."""

    class Refill(meiclient.Strategy):
        def on_start(self):
            self.fills = 0
            self.session.quote(bench.whole_listing(self.session)[0], bid=(PRICES[0], 10))

        def on_execution(self, execution):
            self.fills += 1
            self.session.quote(execution.series, bid=(PRICES[self.fills % 2], 10))
            if self.fills == count:
                self.session.flush().on_done(lambda _: self.session.close())

    with responder.config() as config:
        trio.run(meiclient.run_strategy, Refill(), config)
    totals = responder.totals()
    assert totals.quotes >= count + 1
    return totals.fill_to_quote_ns / 1e9


def bare_echo(responder, count):
    async def work(stream):
        await stream.send_all(BLOCK)
        for _ in range(count):
            received = 0
            while received < ANSWER_BYTES + FILL_BYTES:
                received += len(await stream.receive_some())
            await stream.send_all(BLOCK)
        await stream.receive_some()

    return _on_a_stream(responder, work)[1].fill_to_quote_ns / 1e9
