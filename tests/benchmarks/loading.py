"""Logging in to a large listing, and what the session then holds in memory."""

import gc
import time
import tracemalloc

import trio

import meiclient
from tests.benchmarks import bench, throughput


def load_rate(responder):
    """Series a second, from the call to open until the block is entered."""

    async def main(config):
        start = time.perf_counter()
        async with meiclient.open_session(config) as session:
            return len(session.series) / (time.perf_counter() - start)

    with responder.config() as config:
        rate = trio.run(main, config)
    responder.totals()
    return rate


def memory(responder, *rounds):
    """Bytes a series, all quoted; then the bytes in use after each of these numbers of rounds."""

    def in_use():
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    async def main(config):
        async with meiclient.open_session(config) as session:
            chain = bench.whole_listing(session)
            session.quote_many(chain, bid=1, bid_size=10, ask=2, ask_size=10)
            assert (await session.flush()).accepted == 2 * len(chain)
            del chain
            sizes = [in_use() / len(session.series)]
            requoter = throughput.Requoter(session, scalar=False)
            for target in rounds:
                while requoter.rounds < target:
                    await requoter.requote()
                sizes.append(in_use())
            return sizes

    with responder.config() as config:
        tracemalloc.start()
        try:
            sizes = trio.run(main, config)
        finally:
            tracemalloc.stop()
    responder.totals()
    return sizes
