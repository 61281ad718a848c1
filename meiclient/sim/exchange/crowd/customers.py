"""Orders in single series: from customers who know nothing, and from traders who know better."""

import itertools
import math
import random
from bisect import bisect_left

from meiclient.model.values.prices import SCALE
from meiclient.sim.exchange.clock import SECOND
from meiclient.sim.exchange.crowd.makers import Makers
from meiclient.sim.exchange.crowd.stock import Stock
from meiclient.sim.exchange.pricing import round_down, round_up
from meiclient.sim.exchange.state.accounts import OptionClass
from meiclient.sim.exchange.state.book import Book, Interest
from meiclient.sim.exchange.trading import matching, opening
from meiclient.wire.codes import Origin

#: How much larger than an ordinary order are those for an opening or an auction.
BLOCK = 10
_SERIES_WATCHED = 4  # by one informed trader


class Customers:
    def __init__(
        self, option_class: OptionClass, stock: Stock, makers: Makers, max_size: int
    ) -> None:
        self._option_class = option_class
        self._stock = stock
        self._makers = makers
        self._max_size = max_size
        #: The series of the day's start, the busiest first, and then those listed since.
        self.series = sorted(option_class.books, key=_popularity, reverse=True)
        self._weights = list(itertools.accumulate(map(_popularity, self.series)))
        option_class.cloud.new_book_watchers.append(self._on_new_series)

    def _on_new_series(self, book: Book) -> None:
        if book.option_class is self._option_class:
            self.series.append(book)
            self._weights.append(self._weights[-1] + _popularity(book))

    def choose(self, dice: random.Random) -> Book:
        return self.series[bisect_left(self._weights, dice.random() * self._weights[-1])]

    def draft(self, book: Book, dice: random.Random, scale: int = 1) -> Interest:
        """A customer's order on either side, more often small than large, yet to be priced."""
        size = 1 + int(self._max_size * scale * dice.random() ** 2)
        return Interest.order(book, dice.random() < 0.5, 0, size)

    def welcome(self, book: Book) -> bool:
        """Whether the exchange is taking orders for a series or strategy."""
        quoted = all(each.away_ask for each in book.series()) if book.legs else book.away_ask > 0
        return quoted and book.tradable and book.option_class.cloud.market.live

    def expire(self, order: Interest, dice: random.Random) -> None:
        """Have what is left of an order cancelled in a while."""
        clock = self._option_class.cloud.market.clock
        clock.call_after(dice.randrange(5 * SECOND, 30 * SECOND), order.remove)

    def take(self, dice: random.Random) -> None:
        """Trade at any price that is as good as another exchange's, or wait for the opening."""
        book = self.choose(dice)
        order = self.draft(book, dice, 1 if book.is_open else BLOCK)
        if book.is_open:
            if self._price(order, edges=2):
                matching.arrive(order)
        elif self._price(order, edges=4):
            self._leave(order, dice)

    def rest(self, dice: random.Random) -> None:
        """Join or improve the competitors' price, now and then by too much."""
        order = self.draft(self.choose(dice), dice)
        if self._price(order, edges=dice.uniform(-1, 0.3)):
            self._leave(order, dice)

    def pick_off(self, dice: random.Random) -> None:
        """Take the first quote found that will be wrong in five seconds."""
        spot = self._stock.foreseen()
        for book in [self.choose(dice) for _ in range(_SERIES_WATCHED)]:
            order = self.draft(book, dice)
            order.origin = Origin.BROKER_DEALER
            order.is_bid = (spot > self._option_class.spot) == book.is_call
            value = self._option_class.value(book, spot)
            order.price = (round_down if order.is_bid else round_up)(value, book.ticks)
            if self.welcome(book) and matching.arrive(order):
                return

    def _price(self, order: Interest, edges: float) -> bool:
        """Have it pay up to so many of a competitor's edges. False if it cannot be sent."""
        book = order.book
        value, delta = self._option_class.worth(book)
        premium = edges * self._makers.edge(value, delta)
        # One who means to trade rounds towards the other side, and one who means to wait away.
        rounded = round_up if order.is_bid == (edges > 1) else round_down
        order.price = rounded(value + (premium if order.is_bid else -premium), book.ticks)
        if not order.is_bid:
            order.price = max(order.price, book.ticks[0])
        return order.price > 0 and self.welcome(book)

    def _leave(self, order: Interest, dice: random.Random) -> None:
        matching.place(order)
        self.expire(order, dice)
        if not order.book.is_open:
            opening.indicate(order.book)


def _popularity(book: Book) -> float:
    """Customers favour strikes near the money, and early expiries."""
    option_class, contract = book.option_class, book.contract
    assert contract
    days = max((contract.expiry - option_class.cloud.market.listing.trading_date).days, 0)
    distance = math.log(contract.strike / SCALE / option_class.spot) / option_class.volatility
    return 1 / (1 + (10 * distance) ** 2) / (1 + days / 60)
