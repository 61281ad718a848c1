"""Orders that arrive at random."""

import itertools
import random
from collections.abc import Callable

from meiclient.sim.exchange import matching
from meiclient.sim.exchange.book import Interest
from meiclient.sim.exchange.clock import SECOND, Clock
from meiclient.sim.exchange.market import Market


class Arrivals:
    """A Poisson process, which calls `send` until it is stopped."""

    def __init__(
        self,
        clock: Clock,
        per_second: float,
        dice: random.Random,
        send: Callable[[random.Random], None],
    ) -> None:
        self.stopped = False
        self._clock = clock
        self._per_second = per_second
        self._dice = dice
        self._send = send
        if per_second:
            self._schedule()

    def _schedule(self) -> None:
        delay = round(self._dice.expovariate(self._per_second) * SECOND)
        self._clock.call_after(max(delay, 1), self._arrive)

    def _arrive(self) -> None:
        if not self.stopped:
            self._schedule()
            self._send(self._dice)


def hit_the_firm(market: Market, max_size: int, dice: random.Random) -> None:
    """A customer trades with any one of the firm's quotes, whatever its price."""
    if quoting := [account for account in market.accounts() if account.quotes]:
        account = dice.choice(quoting)
        position = dice.randrange(len(account.quotes))
        quote = next(itertools.islice(account.quotes, position, None))
        size = dice.randint(1, max_size)
        matching.arrive(Interest.order(quote.book, not quote.is_bid, quote.price, size))
