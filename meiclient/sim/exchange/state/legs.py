"""Splits a complex strategy's net price into a price for each leg."""

from meiclient.model.values.prices import SCALE
from meiclient.sim.exchange.pricing import PENNY
from meiclient.sim.exchange.state.book import Book, Leg
from meiclient.sim.exchange.state.ledger import SHARES

_HIGHEST = 0xFFFF_FFFF


def net_value(book: Book) -> float:
    return sum(_weight(leg) * _value(book, leg) for leg in book.legs) / SHARES


def can_price(book: Book, net: int) -> bool:
    """Whether positive leg prices can make this net price: buying every leg is never a credit."""
    prices = leg_prices(book, net)
    error = net * SHARES - _worth(book, prices)
    return abs(error) < max(abs(_weight(leg)) for leg in book.legs)


def leg_prices(book: Book, net: int) -> list[int]:
    """Starts each leg at its value, then moves legs until they add up to `net`."""
    prices = [max(round(_value(book, leg) / PENNY), 1) * PENNY for leg in book.legs]
    # Options move before the stock does, and small ratios first, since they divide evenly.
    order = sorted(enumerate(book.legs), key=lambda item: (not item[1].book, abs(item[1].ratio)))
    for n, leg in order:
        gap, weight = net * SHARES - _worth(book, prices), _weight(leg)
        steps = abs(gap) // abs(weight) * (1 if (gap > 0) == (weight > 0) else -1)
        prices[n] = min(max(prices[n] + steps, PENNY), _HIGHEST)
    return prices


def _weight(leg: Leg) -> int:
    return leg.ratio * SHARES if leg.book else leg.ratio


def _worth(book: Book, prices: list[int]) -> int:
    return sum(_weight(leg) * price for leg, price in zip(book.legs, prices, strict=True))


def _value(book: Book, leg: Leg) -> float:
    option_class = book.option_class
    return option_class.value(leg.book) if leg.book else option_class.spot * SCALE
