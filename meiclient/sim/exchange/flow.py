"""Random customers, who trade with whatever the firm is quoting."""

import itertools
import random

from meiclient.sim.exchange import matching
from meiclient.sim.exchange.book import Interest
from meiclient.sim.exchange.clock import SECOND
from meiclient.sim.exchange.market import Market


class Flow:
    """Orders arrive as a Poisson process, until `market.flow` is something else."""

    def __init__(self, market: Market, per_second: float, max_size: int, seed: int) -> None:
        self._market = market
        self._per_second = per_second
        self._max_size = max_size
        self._random = random.Random(seed)
        self._schedule()

    def _schedule(self) -> None:
        delay = round(self._random.expovariate(self._per_second) * SECOND)
        self._market.clock.call_after(max(delay, 1), self._arrive)

    def _arrive(self) -> None:
        if self._market.flow is not self:
            return
        self._schedule()
        if quoting := [account for account in self._market.accounts() if account.quotes]:
            account = self._random.choice(quoting)
            position = self._random.randrange(len(account.quotes))
            quote = next(itertools.islice(account.quotes, position, None))
            size, sequence = self._random.randint(1, self._max_size), account.cloud.next_sequence()
            matching.arrive(Interest(quote.book, not quote.is_bid, quote.price, size, sequence))
