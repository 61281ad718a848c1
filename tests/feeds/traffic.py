"""A random market, and the books that a subscriber must end up with."""

import itertools
import random
from collections import Counter
from decimal import Decimal

from meiclient.sim.feeds.ticks import Best
from meiclient.wire.codes import AuctionKind, Origin, Side
from tests.feeds.rig import series_update


class Traffic:
    """Keeps its own record of what it told the publisher, by strike."""

    def __init__(self, publisher, seed):
        self._publisher = publisher
        self._random = random.Random(seed)
        self._ids = itertools.count(1)
        self.auctions = []

    def start(self, session):
        """Each session deals the Product IDs out afresh."""
        self.strikes = self._random.sample(range(590, 610), 20)
        self.tops, self.sales, self.orders = {}, {}, {}
        self._publisher.start_session(session)
        for product_id, strike in enumerate(self.strikes, 1):
            self._publisher.announce(series_update(product_id, strike))

    def step(self):
        for _ in range(self._random.randint(1, 4)):
            product_id = self._random.randint(1, len(self.strikes))
            act = self._random.choice(
                [self._top, self._top, self._sale, self._order, self._auction]
            )
            act(product_id, self.strikes[product_id - 1])

    def _side(self):
        size = self._random.choice([0, 10, 25, 70_000])
        price = 100 * self._random.choice([5, 410, 411, 70_000]) if size else 0
        return Best(price, size, self._random.choice([0, size // 2]))

    def _top(self, product_id, strike):
        bid, ask = self.tops.get(strike, (Best(), Best()))
        changes = [(self._side(), ask), (bid, self._side()), (self._side(), self._side())]
        self.tops[strike] = self._random.choice(changes)
        self._publisher.top(product_id, *self.tops[strike])

    def _sale(self, product_id, strike):
        self.sales[strike] = next(self._ids)
        self._publisher.trade(product_id, self.sales[strike], 41_000, 3)

    def _order(self, product_id, strike):
        order_id = 10 * product_id + self._random.randrange(4)
        if self._random.random() < 0.3:
            self.orders.pop(order_id, None)
            self._publisher.close_order(order_id)
            return
        side, price = (Side.BID, Side.ASK)[order_id % 2], self._random.choice([41_000, 42_000])
        size, origin = self._random.randrange(4), self._random.choice(list(Origin)[:2])
        self.orders[order_id] = (strike, side, price, size, origin)
        self._publisher.order(order_id, product_id, side, price, 9, size, origin=origin)

    def _auction(self, product_id, strike):
        self.auctions.append((next(self._ids), strike))
        event_id = self.auctions[-1][0]
        self._publisher.auction(product_id, AuctionKind.PRIME, event_id, Side.BID, 100, matched=5)

    def check_books(self, market, *, sales=True):
        for strike in self.strikes:
            series = market.series.find("SPY", "2027-01-15", "C", strike)
            assert series.product_id == self.strikes.index(strike) + 1
            top = market.top(series)
            assert not top.stale
            assert (_best(top.bid), _best(top.ask)) == self.tops.get(strike, (Best(), Best()))
            if sales:
                assert (top.last and top.last.trade_id) == self.sales.get(strike)
            self._check_orders(market.orders(series), strike)

    def _check_orders(self, book, strike):
        expected, found = Counter(), Counter()
        for own_strike, side, price, size, origin in self.orders.values():
            if own_strike == strike:
                level = (side, Decimal(price) / 10_000)
                expected[*level, "all"] += size
                expected[*level, "customer"] += size * (origin is Origin.PRIORITY_CUSTOMER)
        for side, levels in ((Side.BID, book.bids), (Side.ASK, book.asks)):
            for level in levels:
                found[side, level.price, "all"] = level.size
                found[side, level.price, "customer"] = level.customer_size
        assert found == expected
        assert not book.stale


def _best(side):
    return Best(int(side.price * 10_000), *(side.size, side.customer_size)) if side else Best()
