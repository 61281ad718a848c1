"""Members who bring their customers' larger orders to auctions and to the complex book."""

import itertools
import random
from collections.abc import Iterator

from meiclient.sim.exchange.crowd.customers import BLOCK, Customers
from meiclient.sim.exchange.crowd.makers import Makers
from meiclient.sim.exchange.pricing import PENNY, round_down, round_up
from meiclient.sim.exchange.scenario import Flow
from meiclient.sim.exchange.state.accounts import OptionClass
from meiclient.sim.exchange.state.book import Book, Interest, Leg
from meiclient.sim.exchange.state.legs import can_price, net_value
from meiclient.sim.exchange.trading import complex_auction, complex_book, prime, touch

_STRATEGIES = 10  # in each underlying
#: A complex order's size against an ordinary one, and how far it may go towards the legs.
#: What can end up legging is small, or it would trip a quoter's ARM each time.
_ROUTES = {"cprime": (BLOCK, 0.9), "auction": (2, 0.9), "book": (1, 1.3)}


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
            for legs in itertools.islice(shapes, _STRATEGIES)
        ]
        self._rota = itertools.cycle(self._strategies)

    def send_prime(self, dice: random.Random) -> None:
        book = self._customers.choose(dice)
        agency, value = self._customers.draft(book, dice, BLOCK), self._option_class.value(book)
        if self._price(agency, value, dice.uniform(0.5, 0.9)):
            self._pair(agency, value, dice)

    def send_complex(self, dice: random.Random) -> None:
        if not self._strategies:
            return
        book = dice.choice(self._strategies)
        route = dice.choices(list(_ROUTES), [2, 2, 1])[0]
        scale, most = _ROUTES[route]
        order, value = self._customers.draft(book, dice, scale), net_value(book)
        if not self._price(order, value, dice.uniform(0.3, most)):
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
        """One strategy at each call, in turn."""
        if (book := next(self._rota, None)) and any(book.sides):
            complex_book.reevaluate(book)

    def _price(self, order: Interest, value: float, share: float) -> bool:
        """Go this share of the way from the value to the other side. False if it cannot be sent."""
        book = order.book
        far = touch.best(book, not order.is_bid)
        if far is None or not (book.is_open and self._customers.welcome(book)):
            return False
        rounded = round_down if order.is_bid else round_up
        order.price = rounded(value + (far - value) * share, (PENNY, PENNY))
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
