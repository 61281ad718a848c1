"""Quotes a second, from the call until the last is acknowledged. A quote is one side."""

import asyncio
import functools
import subprocess
import time

import attrs
import numpy as np
import trio

import meiclient
from tests.benchmarks import bench


class Requoter:
    """Moves every side of the listing each round, and checks that all of it arrived."""

    def __init__(self, session, scalar=False):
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

    def resting(self):
        book = self.session.quotes[self.chain]
        return [book.bid, book.ask]

    def check_booked(self):
        bid, ask = self.surfaces[self.rounds % 2]
        assert np.array_equal(self.resting(), [bid, ask])
        self.quotes = 2 * len(self.chain) * self.rounds
        self.price_sum = round((bid + ask).sum() * 10_000)
        assert self.session.statistics().quotes_accepted == self.quotes


class ChainRequoter(Requoter):
    """The same quotes, with a call for each underlying, and the MPIDs taking those in turn."""

    def __init__(self, session):
        super().__init__(session)
        views = [session.mpid(mpid) for mpid in session.config.mpids]
        self.parts, stop = [], 0
        for n, name in enumerate(sorted(session.underlyings)):
            chain = session.series.chain(name)
            start, stop = stop, stop + len(chain)
            prices = [(bid[start:stop], ask[start:stop]) for bid, ask in self.surfaces]
            self.parts.append((views[n % len(views)], chain, prices))

    def requote(self):
        self.rounds += 1
        for view, chain, prices in self.parts:
            bid, ask = prices[self.rounds % 2]
            view.quote_many(chain, bid=bid, bid_size=10, ask=ask, ask_size=10)
        return self.session.flush()

    def resting(self):
        books = [view.quotes[chain] for view, chain, _ in self.parts]
        return np.hstack([[book.bid, book.ask] for book in books])


def _other_threads_time():
    return time.process_time() - time.thread_time()


async def _awaiting(opening, rounds, make_requoter):
    async with opening as session:
        requoter = make_requoter(session)
        await requoter.requote()
        start = time.perf_counter()
        for _ in range(rounds):
            await requoter.requote()
        seconds, others = time.perf_counter() - start, _other_threads_time()
        requoter.check_booked()
    # What the journal's thread still had to do at the last answer is part of the work.
    return requoter, seconds + _other_threads_time() - others


def _blocking(config, rounds, make_requoter):
    with meiclient.connect(config) as session:
        requoter = make_requoter(session)
        requoter.requote().result()
        start = time.perf_counter()
        for _ in range(rounds):
            requoter.requote().result()
        seconds, others = time.perf_counter() - start, _other_threads_time()
        requoter.check_booked()
    return requoter, seconds + _other_threads_time() - others


def ours(responder, rounds, *, host="trio", scalar=False, plain=False, firm=None):
    make = functools.partial(Requoter, scalar=scalar)
    with responder.config(plain=plain) as config:
        config = attrs.evolve(config, firm=firm)
        if host == "trio":
            requoter, seconds = trio.run(_awaiting, meiclient.open_session(config), rounds, make)
        elif host == "asyncio":
            opening = meiclient.aio.open_session(config)
            requoter, seconds = asyncio.run(_awaiting(opening, rounds, make))
        else:
            requoter, seconds = _blocking(config, rounds, make)
    assert responder.totals()[:2] == (requoter.quotes, requoter.price_sum)
    return 2 * len(requoter.chain) * rounds / seconds


def mixed(responder, rounds):
    """Two MPIDs and a call for each underlying, against a responder that fills as it goes."""
    with responder.config(mpids=("MM01", "MM02")) as config:
        opening = meiclient.open_session(config)
        requoter, seconds = trio.run(_awaiting, opening, rounds, ChainRequoter)
    totals, statistics = responder.totals(), requoter.session.statistics()
    assert totals[:2] == (requoter.quotes, requoter.price_sum)
    assert statistics.executions == totals.fills == statistics.blocks_sent // 10
    return 2 * len(requoter.chain) * rounds / seconds


def bare_c(responder, quotes):
    command = [bench.build("client"), str(responder.port), str(quotes // 50)]
    seconds = float(subprocess.check_output(command))
    assert responder.totals().quotes == quotes
    return quotes / seconds


def main(rounds):
    with bench.responder(10_000) as responder:
        print(ours(responder, rounds))
