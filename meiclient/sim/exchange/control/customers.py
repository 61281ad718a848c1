"""The other side of the firm's trades."""

import functools
import itertools
import random

from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import (
    MAX_PRICE,
    MAX_SIZE,
    Price,
    brief,
    parse_price,
    parse_whole,
)
from meiclient.model.values.symbols import parse_code
from meiclient.sim.exchange.clock import parse_duration
from meiclient.sim.exchange.control.access import Access, Security, find_book, find_mpid
from meiclient.sim.exchange.state.arrivals import Arrivals
from meiclient.sim.exchange.state.book import Book, Interest
from meiclient.sim.exchange.state.legs import can_price
from meiclient.sim.exchange.state.market import MarketState
from meiclient.sim.exchange.trading import matching
from meiclient.sim.exchange.trading.auctions import Auction
from meiclient.wire.codes import Side


class Customers(Access):
    def buy(self, series: Security, size: int, limit: Price | None = None) -> int:
        """Buy from the book at once, as a customer. Returns the size traded, which may be 0."""
        return self._take(series, Side.BID, limit, size)

    def sell(self, series: Security, size: int, limit: Price | None = None) -> int:
        """Sell to the book at once, as a customer. Returns the size traded, which may be 0."""
        return self._take(series, Side.ASK, limit, size)

    def _take(self, series: Security, side: Side, limit: Price | None, size: int) -> int:
        with self._access() as market:
            book = find_book(market, series)
            at_market = MAX_PRICE if side is Side.BID else -MAX_PRICE
            price = at_market if limit is None else _limit(book, limit)
            return matching.arrive(_order(book, side, price, size))

    def place_order(self, series: Security, side: Side | str, price: Price, size: int) -> int:
        """Enter a customer's limit order, whose remainder rests. Returns the size traded."""
        with self._access() as market:
            book = find_book(market, series)
            order = _order(book, side, _limit(book, price), size)
            if market.closed or not book.tradable:
                raise InvalidArgument("That series or complex strategy is closed for trading.")
            return matching.place(order)

    def cancel_orders(self, series: Security) -> None:
        """Remove the customer orders that rest in a series or complex strategy."""
        with self._access() as market:
            for interest in find_book(market, series).interest():
                if not interest.maker:
                    interest.remove()

    def set_customer_flow(self, per_second: float, *, max_size: int = 5, seed: int = 0) -> None:
        """Have customers trade with the firm's quotes at random. A rate of 0 stops them."""
        if not isinstance(per_second, int | float) or not (
            per_second == 0 or 0.001 <= per_second <= 10_000
        ):
            raise InvalidArgument(
                f"The flow must be 0, or 0.001 to 10,000 orders a second, not {brief(per_second)}."
            )
        max_size = parse_whole(max_size, "max_size", 1, MAX_SIZE)
        with self._access() as market:
            if market.flow:
                market.flow.stopped = True
            send = functools.partial(_hit_the_firm, market, max_size)
            market.flow = Arrivals(market.clock, per_second, random.Random(seed), send)

    def start_auction(
        self,
        series: Security,
        side: Side | str,
        price: Price,
        size: int,
        *,
        duration_ms: int | None = None,
        mpid: str | None = None,
    ) -> int:
        """Start an auction of an agency order on `side`, and return its Event ID.

        It lasts for `duration_ms`, or until `end_auction`. With `mpid`, the order is that MPID's
        own, which may not trade with it.
        """
        with self._access() as market:
            book = find_book(market, series)
            agency = _order(book, side, _limit(book, price), size)
            duration = None if duration_ms is None else parse_duration(duration_ms, "duration_ms")
            if book.auction or market.closed or not (book.is_open and book.tradable):
                raise InvalidArgument("An auction needs an open series that is not in one already.")
            return Auction(agency, duration, mpid and find_mpid(market, mpid)).event_id

    def end_auction(self, event_id: int) -> int:
        """Trade the agency order with the responses and the book. Returns the size traded."""
        with self._access() as market:
            if event_id not in market.auctions:
                raise InvalidArgument(f"No auction with the Event ID {brief(event_id)} is running.")
            return market.auctions[event_id].end()


def _limit(book: Book, limit: Price) -> int:
    price = parse_price(limit, signed=bool(book.legs))
    if not (can_price(book, price) if book.legs else price):
        raise InvalidArgument(f"Nothing could trade at a price of {brief(limit)}.")
    return price


def _order(book: Book, side: Side | str, price: int, size: int) -> Interest:
    is_bid = parse_code(Side, side) is Side.BID
    size = parse_whole(size, "size", 1, MAX_SIZE)
    return Interest.order(book, is_bid, price, size)


def _hit_the_firm(market: MarketState, max_size: int, dice: random.Random) -> None:
    """A customer trades with any one of the firm's quotes, whatever its price."""
    if quoting := [account for account in market.accounts() if account.quotes]:
        account = dice.choice(quoting)
        position = dice.randrange(len(account.quotes))
        quote = next(itertools.islice(account.quotes, position, None))
        size = dice.randint(1, max_size)
        matching.arrive(Interest.order(quote.book, not quote.is_bid, quote.price, size))
