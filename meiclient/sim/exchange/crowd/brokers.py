"""Members who bring their customers' larger orders to auctions and to the complex book."""

import random
from collections.abc import Iterator

from meiclient.sim.exchange import complex_auction, complex_book, prime, touch
from meiclient.sim.exchange.accounts import OptionClass
from meiclient.sim.exchange.book import Book, Interest, Leg
from meiclient.sim.exchange.crowd.customers import BLOCK, Customers
from meiclient.sim.exchange.crowd.makers import Makers
from meiclient.sim.exchange.legs import can_price, net_value
from meiclient.sim.exchange.pricing import PENNY
from meiclient.sim.exchange.scenario import Flow

_STRATEGIES = 12  # in each underlying


class Brokers:
    def __init__(
        self, option_class: OptionClass, customers: Customers, makers: Makers, flow: Flow
    ) -> None:
        self._option_class = option_class
        self._customers = customers
        self._makers = makers
        shapes = _shapes(customers.series) if flow.complex else ()
        self._strategies = [
            complex_book.list_strategy(option_class, legs)
            for _, legs in zip(range(_STRATEGIES), shapes, strict=False)
        ]

    def send_prime(self, dice: random.Random) -> None:
        book = self._customers.choose(dice)
        agency, value = self._customers.draft(book, dice, BLOCK), self._option_class.worth(book)
        if self._price(agency, value.value, dice.uniform(0.6, 1)):
            self._pair(agency, value.value, dice)

    def send_complex(self, dice: random.Random) -> None:
        if not self._strategies:
            return
        book = dice.choice(self._strategies)
        order, value = self._customers.draft(book, dice, BLOCK // 2), net_value(book)
        route = dice.choices(["cprime", "auction", "book"], [2, 2, 1])[0]
        if not self._price(order, value, dice.uniform(0.3, 0.9 if route == "cprime" else 1.2)):
            return
        if route == "cprime":
            self._pair(order, value, dice)
            return
        self._customers.expire(order, dice)
        if route == "auction" and (auction := complex_auction.start(order)):
            self._makers.respond(auction, value, dice)
        else:
            complex_book.place(order)

    def reevaluate(self) -> None:
        for book in self._strategies:
            if any(book.sides):
                complex_book.reevaluate(book)

    def _price(self, order: Interest, value: float, reach: float) -> bool:
        """Go this share of the way from the value to the other side. False if it cannot be sent."""
        book = order.book
        far = touch.best(book, not order.is_bid)
        if far is None or not (book.is_open and self._customers.welcome(book)):
            return False
        order.price = round((value + (far - value) * reach) / PENNY) * PENNY
        return can_price(book, order.price) if book.legs else order.price > 0

    def _pair(self, agency: Interest, value: float, dice: random.Random) -> None:
        halfway = round((agency.price + value) / 2 / PENNY) * PENNY
        contras = [prime.Contra(), prime.Contra(auto_match=halfway)]
        if not agency.book.legs:
            contras.append(prime.Contra(last_priority=True))
        contra = dice.choices(contras, [6, 3, 1][: len(contras)])[0]
        if auction := prime.start(agency, contra):
            self._makers.respond(auction, value, dice)


def _shapes(series: list[Book]) -> Iterator[tuple[Leg, ...]]:
    """A vertical, a straddle, a calendar and a buy-write on each call, if the legs are listed."""
    books = {book.contract: book for book in series if book.contract}
    for call, book in books.items():
        if call.right != "C":
            continue
        higher = (c for c in books if c > call and c._replace(strike=call.strike) == call)
        later = (c for c in books if c > call and c._replace(expiry=call.expiry) == call)
        if contract := min(higher, default=None):
            yield Leg(book, 1), Leg(books[contract], -1)
        if put := books.get(call._replace(right="P")):
            yield Leg(book, 1), Leg(put, 1)
        if contract := min(later, default=None):
            yield Leg(books[contract], 1), Leg(book, -1)
        yield Leg(book, -1), Leg(None, 100)
