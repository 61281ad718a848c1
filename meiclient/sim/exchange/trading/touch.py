# cython: language_level=3, annotation_typing=False, nonecheck=True
"""The best price on one side of a book: here, anywhere, or by way of a strategy's legs."""

from meiclient.model.values.prices import SCALE
from meiclient.sim.exchange.pricing import PENNY, round_down, round_up
from meiclient.sim.exchange.state.book import Book
from meiclient.sim.exchange.state.ledger import SHARES


def local(book: Book, is_bid: bool) -> int | None:
    found = None
    for each in book.sides[is_bid].values():
        found = _better(is_bid, found, each.price)
    return found


def best(book: Book, is_bid: bool) -> int | None:
    """For a series the NBBO, and for a strategy the better of its own book and its legs."""
    if book.legs:
        return _better(is_bid, local(book, is_bid), implied(book, is_bid))
    away = book.away_bid if is_bid else book.away_ask
    return _better(is_bid, local(book, is_bid), away or None)


def is_reached(book: Book, is_bid: bool) -> bool:
    """Whether anything on one side would trade at the other side's best price."""
    if not book.sides[is_bid]:
        return False
    price = best(book, not is_bid)
    return price is not None and book.may_meet(is_bid, price)


def implied(book: Book, is_bid: bool) -> int | None:
    """A strategy's price from the best in each leg. The stock is a penny either side of spot."""
    net = 0.0
    for leg, ratio in book.legs:
        at_bid = is_bid == (ratio > 0)
        if leg is None:
            spot = round(book.option_class.spot * SCALE / PENNY) * PENNY
            net += ratio * (spot - PENNY if at_bid else spot + PENNY) / SHARES
        elif (price := best(leg, at_bid)) is not None:
            net += ratio * price
        elif not at_bid:  # no bid is a bid of 0, but no offer has no price
            return None
    return (round_down if is_bid else round_up)(net, book.ticks)


def _better(is_bid: bool, one: int | None, other: int | None) -> int | None:
    if one is None or other is None:
        return other if one is None else one
    return one if (one > other) == is_bid else other
