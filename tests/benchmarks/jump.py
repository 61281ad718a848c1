"""After the underlying jumps: how soon the threatened quotes leave, by the session's own journal.

python -m tests.benchmarks.jump docs/images/risk-after-a-jump.png
"""

import collections
import logging
import sys
import time
from statistics import median

import numpy as np
import trio

import meiclient
from meiclient import capture
from tests.benchmarks import bench

SPOT, JUMP = 600, 6
Block = collections.namedtuple("Block", "seconds sides")  # since the jump; by product and side


class Quoter:
    """Quotes a chain of mixed delta and size round a spot, by pegs or from ready arrays."""

    def __init__(self, session, pegged):
        self.session, self.pegged = session, pegged
        self.chain = bench.whole_listing(session)
        dice, count = np.random.default_rng(0), len(self.chain)
        self.delta = dice.uniform(0.02, 1, count) * np.where(self.chain.is_call, 1, -1)
        self.size = dice.choice([1, 5, 10, 10, 20, 50, 100], count)
        self.prices = {m: self.prices_at(m) for m in (-JUMP / 10, 0, JUMP)}
        self.products = np.array([series.product_id for series in self.chain])
        bid, ask = self.prices[0]
        self.terms = {"bid": bid, "bid_size": self.size, "ask": ask, "ask_size": self.size}
        if pegged:
            bounds = {"max_move": 2 * JUMP, "max_age_ms": 60_000}
            assert not session.peg(self.chain, spot=SPOT, delta=self.delta, **self.terms, **bounds)

    def prices_at(self, move):
        return 9.9 + self.delta * move, 10.1 + self.delta * move

    def move(self, move):
        if self.pegged:
            self.session.set_spot("U0", SPOT + move)
        else:
            self.terms["bid"], self.terms["ask"] = self.prices[move]
            self.session.quote_many(self.chain, **self.terms)
        return self.session.flush()

    def at_risk(self):
        """The dollars that each side of the quotes at `SPOT` has to lose on the jump."""
        dollars = 100 * self.size * np.abs(self.delta) * JUMP
        keys = zip(self.products.tolist(), (self.delta > 0).tolist(), strict=True)
        return dict(zip(keys, dollars.tolist(), strict=True))


def jumps(responder, count, *, pegged, behind=False):
    """What was at risk, and for each jump the blocks that followed it."""

    async def main():
        async with meiclient.open_session(config) as session:
            quoter, spans = Quoter(session, pegged), []
            for _ in range(count):
                await quoter.move(0)
                await trio.sleep(0.002)
                if behind:
                    quoter.move(-JUMP / 10)  # which fills the window, and leaves the rest queued
                start = time.time_ns()
                assert not (await quoter.move(JUMP)).rejected_count
                spans.append((start, time.time_ns()))
            return quoter.at_risk(), spans

    with responder.config() as config:
        at_risk, spans = trio.run(main)
        (journal,) = (config.state_dir / "journal").iterdir()
        with journal.open("rb") as file:
            sent = [record for record in capture.Reader(file) if record.type == "BulkQuote"]
    responder.totals()
    return at_risk, [
        [_block(r, start) for r in sent if start <= r.time <= end] for start, end in spans
    ]


def _block(record, start):
    sides = [
        (quote.product_id, quote.side is meiclient.Side.ASK) for quote in record.message.quotes
    ]
    return Block((record.time - start) / 1e9, sides)


def _cleared(at_risk, blocks):
    """The dollars that each block takes out of harm's way."""
    left = dict(at_risk)
    dollars = [sum(left.pop(side, 0) for side in block.sides) for block in blocks]
    assert not left
    return np.array(dollars)


def cost(responder, **options):
    """Dollars at risk times the number of the block: as sent, and in the best order."""
    at_risk, (blocks,) = jumps(responder, 1, **options)
    cleared, best = _cleared(at_risk, blocks), np.sort(list(at_risk.values()))[::-1]
    return cleared @ np.arange(1, len(cleared) + 1), best @ (np.arange(len(best)) // 50 + 1)


def first_block(responder, count):
    return median(blocks[0].seconds for blocks in jumps(responder, count, pegged=True)[1])


def rate(responder, rounds, *, pegged):
    """Quotes a second, with every side moving on each tick."""

    async def main():
        async with meiclient.open_session(config) as session:
            quoter = Quoter(session, pegged)
            await quoter.move(0)
            start, accepted = time.perf_counter(), 0
            for _ in range(rounds):
                for move in JUMP, 0:
                    accepted += (await quoter.move(move)).accepted
            assert accepted == 4 * rounds * len(quoter.chain)
            return accepted / (time.perf_counter() - start)

    with responder.config() as config:
        quotes = trio.run(main)
    responder.totals()
    return quotes


def _curve(at_risk, blocks):
    total = sum(at_risk.values())
    left = total - np.cumsum(_cleared(at_risk, blocks))
    return [0, *(1e3 * block.seconds for block in blocks)], np.array([total, *left]) / 1e6


def plot(path, count=21):
    """Each line is the jump of median length. Chain order has risk order's blocks and times."""
    from matplotlib import pyplot

    def typical(pegged):
        at_risk, all = jumps(responder, count, pegged=pegged)
        return at_risk, sorted(all, key=lambda blocks: blocks[-1].seconds)[count // 2]

    with bench.responder(5000, underlyings=1) as responder:
        (at_risk, by_risk), (_, by_peg) = typical(False), typical(True)
    sides = [(product, is_ask) for product, _ in at_risk for is_ask in (False, True)]
    by_chain = [Block(b.seconds, sides[50 * n : 50 * n + 50]) for n, b in enumerate(by_risk)]
    figure, axes = pyplot.subplots(figsize=(7, 3.6), layout="constrained")
    for blocks, label, colour in (
        (by_chain, "Chain order", "#888888"),
        (by_risk, "Risk order, from quote_many", "#1f6fb4"),
        (by_peg, "Pegs, from set_spot", "#d9600a"),
    ):
        axes.step(*_curve(at_risk, blocks), where="post", label=label, color=colour, linewidth=2)
    axes.set(
        xlabel="Milliseconds after the call", ylabel="Still at risk, $ million", xlim=0, ylim=0
    )
    axes.set_title("5,000 series after a 1% jump in the underlying", loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=130, metadata={"Software": None})


if __name__ == "__main__":
    logging.getLogger("meiclient").setLevel(logging.ERROR)
    plot(sys.argv[1])
