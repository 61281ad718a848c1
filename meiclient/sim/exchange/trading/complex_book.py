"""Complex orders: matched with each other, or legged into the series (manual 7.02, 7.03)."""

from meiclient.sim.exchange.reporting import notices
from meiclient.sim.exchange.state.accounts import OptionClass
from meiclient.sim.exchange.state.book import Book, Interest, Leg
from meiclient.sim.exchange.trading import matching, touch
from meiclient.wire.codes import UpdateReason


def list_strategy(option_class: OptionClass, legs: tuple[Leg, ...]) -> Book:
    cloud = option_class.cloud
    strategy = Book(option_class, next(cloud.market.strategy_ids), legs=legs)
    cloud.strategies[strategy.security_id] = strategy
    notices.strategy(strategy, UpdateReason.NEW)
    return strategy


def trades_freely(book: Book) -> bool:
    """An auction in the strategy or in any leg suspends it (manual 7.08)."""
    live = book.option_class.cloud.market.live
    return live and all(each.is_open and not each.auction for each in (book, *book.series()))


def place(order: Interest) -> None:
    """Trade a customer's order as far as it can, and rest the remainder."""
    if order.book.auction:
        order.book.auction.on_arrival(order)
    _work(order)
    if order.size:
        order.rest()
        order.book.changed()


def reevaluate(book: Book) -> None:
    """Look again at the orders that rest, since the legs have moved."""
    for is_bid in False, True:
        if touch.is_reached(book, is_bid):  # which is rare
            for _, level in matching.levels(book.sides[is_bid].values()):
                for order in level:
                    if _may_trade(order):
                        _work(order)


def _may_trade(order: Interest) -> bool:
    price = touch.best(order.book, not order.is_bid)
    return price is not None and order.reaches(price)


def _work(order: Interest) -> None:
    while order.size and trades_freely(order.book):
        others = order.book.sides[not order.is_bid].values()
        price, level = next(matching.levels(others), (order.price, []))
        limit = price if order.reaches(price) else order.price
        if not (_leg(order, limit) or (limit == price and matching.allocate(order, level))):
            return


def _leg(order: Interest, limit: int) -> bool:
    """Trade every leg in its ratio at the NBBO, if that makes a net price within `limit`."""
    net, units, parts = 0, order.size, []
    for book, ratio in order.book.legs:
        buys = order.is_bid == (ratio > 0)
        if book is None or not book.sides[not buys]:  # a stock leg rules it out (manual 7.06)
            return False
        price, level = next(matching.levels(book.sides[not buys].values()))
        if price != touch.best(book, not buys):
            return False
        net += ratio * price
        units = min(units, sum(each.size for each in level) // abs(ratio))
        parts.append((Interest(book, buys, price, order.size * abs(ratio), 0), abs(ratio), level))
    if not units or (net > limit if order.is_bid else net < limit):
        return False
    order.size -= units
    if not order.size:
        order.remove()
    order.book.changed()
    order.book.option_class.cloud.feeds.complex_trade(order.book.security_id, net, units)
    matching.execute(
        [
            (taker, maker, taker.price, size)
            for taker, ratio, level in parts
            for maker, size in matching.fills(units * ratio, level)
        ]
    )
    return True
