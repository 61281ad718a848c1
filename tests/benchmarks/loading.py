"""Logging in to a large listing, and what the session then holds in memory."""

import gc
import time
import tracemalloc

import trio

import meiclient
from tests.benchmarks import throughput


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
    """Bytes a series once loaded; then the bytes in use after each of these numbers of rounds."""

    def in_use():
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    async def main(config):
        async with meiclient.open_session(config) as session:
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
