"""Quotes a second, from the call until the last is acknowledged. A quote is one side."""

import asyncio
import subprocess
import time

import numpy as np
import trio

import meiclient
from tests.benchmarks import bench


class Requoter:
    """Moves every side of the listing each round, and checks that all of it arrived."""

    def __init__(self, session, scalar):
        self.session = session
        self.chain = bench.whole_listing(session)
        cents = 100 + np.arange(len(self.chain)) % 150
        self.surfaces = [((cents + up) / 100, (cents + up + 5) / 100) for up in (0, 1)]
        self.calls = scalar and [
            [
                (s, (f"{b:.2f}", 10), (f"{a:.2f}", 10))
                for s, b, a in zip(self.chain, *surface, strict=True)
            ]
            for surface in self.surfaces
        ]
        self.rounds = self.accepted = 0

    def requote(self):
        self.rounds += 1
        if self.calls:
            quote = self.session.quote
            for series, bid, ask in self.calls[self.rounds % 2]:
                quote(series, bid=bid, ask=ask)
        else:
            bid, ask = self.surfaces[self.rounds % 2]
            self.session.quote_many(self.chain, bid=bid, bid_size=10, ask=ask, ask_size=10)
        return self.session.flush()

    def check_booked(self):
        bid, ask = self.surfaces[self.rounds % 2]
        book = self.session.quotes[self.chain]
        assert np.array_equal([book.bid, book.ask], [bid, ask])
        self.quotes = 2 * len(self.chain) * self.rounds
        self.price_sum = round((bid + ask).sum() * 10_000)
        assert self.session.statistics().quotes_accepted == self.quotes


async def _awaiting(opening, rounds, scalar):
    async with opening as session:
        requoter = Requoter(session, scalar)
        await requoter.requote()
        start = time.perf_counter()
        for _ in range(rounds):
            await requoter.requote()
        seconds = time.perf_counter() - start
        requoter.check_booked()
    return requoter, seconds


def _blocking(config, rounds, scalar):
    with meiclient.connect(config) as session:
        requoter = Requoter(session, scalar)
        requoter.requote().result()
        start = time.perf_counter()
        for _ in range(rounds):
            requoter.requote().result()
        seconds = time.perf_counter() - start
        requoter.check_booked()
    return requoter, seconds


def ours(responder, rounds, *, host="trio", scalar=False, plain=False):
    with responder.config(plain=plain) as config:
        if host == "trio":
            requoter, seconds = trio.run(_awaiting, meiclient.open_session(config), rounds, scalar)
        elif host == "asyncio":
            opening = meiclient.aio.open_session(config)
            requoter, seconds = asyncio.run(_awaiting(opening, rounds, scalar))
        else:
            requoter, seconds = _blocking(config, rounds, scalar)
    assert responder.totals()[:2] == (requoter.quotes, requoter.price_sum)
    return 2 * len(requoter.chain) * rounds / seconds


def bare_c(responder, quotes):
    command = [bench.build("client"), str(responder.port), str(quotes // 50)]
    seconds = float(subprocess.check_output(command))
    assert responder.totals().quotes == quotes
    return quotes / seconds


def main(rounds):
    with bench.responder(10_000) as responder:
        print(ours(responder, rounds))
