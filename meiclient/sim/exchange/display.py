"""What the books show to the feeds: their tops on ToM, and their orders on MOR."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from meiclient.sim.feeds.ticks import Best
from meiclient.wire.codes import QuoteCondition, UnderlyingStatus

if TYPE_CHECKING:
    from meiclient.sim.exchange.book import Book, Interest
    from meiclient.sim.exchange.market import Market


class Display:
    """A book is shown once it has settled, so that no step of a match is taken for a market."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._changed: dict[Book, None] = {}
        self._shown: dict[Book, dict[Interest, tuple[int, int]]] = {}  # first size, and last

    def note(self, book: Book) -> None:
        self._changed[book] = None

    def flush(self) -> None:
        # Subscribers discard what comes in a test (MOR 4.3), and the books are real.
        if self._changed and not self._market.testing:
            books, self._changed = self._changed, {}
            for book in books:
                self._show_orders(book)
                if not book.legs:
                    asks, bids = (_best(book, side.values()) for side in book.sides)
                    book.option_class.cloud.feeds.top(book.security_id, bids, asks)

    def _show_orders(self, book: Book) -> None:
        feeds, before = book.option_class.cloud.feeds, self._shown.pop(book, {})
        orders = [each for side in book.sides for each in side.values() if each.account is None]
        for order in orders:
            first, last = before.pop(order, (order.size, None))
            self._shown.setdefault(book, {})[order] = (first, order.size)
            if order.size != last:
                terms = (order.sequence, book.security_id, order.side, order.price)
                feeds.order(*terms, first, order.size, is_complex=bool(book.legs))
        for order in before:
            feeds.close_order(order.sequence)


def _best(book: Book, side: Iterable[Interest]) -> Best:
    shown = [each for each in side if each.kind is None]  # eQuotes are not displayed (MEI 4.1.3)
    if not shown:
        return Best()
    price = (max if shown[0].is_bid else min)(each.price for each in shown)
    level = [each for each in shown if each.price == price]
    customer_size = sum(each.size for each in level if each.account is None)
    if book.option_class.status is UnderlyingStatus.HALTED:
        condition = QuoteCondition.HALTED
    elif not book.option_class.is_open:
        condition = QuoteCondition.NOT_FIRM
    else:
        condition = QuoteCondition.PUBLIC_CUSTOMER if customer_size else QuoteCondition.REGULAR
    return Best(price, sum(each.size for each in level), customer_size, condition)
