"""What the books show to the feeds: their tops on ToM and cToM, and their orders on MOR."""

from meiclient.sim.exchange.state.book import Book, Interest, Watcher
from meiclient.sim.exchange.state.market import MarketState
from meiclient.sim.feeds.complex_ticks import NetBest
from meiclient.sim.feeds.ticks import Best
from meiclient.wire.codes import ComplexCondition, QuoteCondition, UnderlyingStatus

_EMPTY = Best()
_new = tuple.__new__  # a NamedTuple's own is a Python call
_REGULAR, _CUSTOMER = QuoteCondition.REGULAR, QuoteCondition.PUBLIC_CUSTOMER  # look-ups are slow


class Display:
    """A book is shown once it has settled, so that no step of a match is taken for a market."""

    def __init__(self, market: MarketState) -> None:
        self._market = market
        self._changed: dict[Book, None] = {}
        self._shown: dict[Book, dict[Interest, int]] = {}  # each order's remaining size
        self._note: Watcher = self._changed.setdefault
        self._shows_series = not {"tom", "mor"}.isdisjoint(market.feed_settings.kinds)
        if market.feed_settings.kinds:
            market.book_watchers.append(self._note)
            market.trade_watchers.append(_show_complex_sale)

    def withhold_tom(self) -> None:
        """Leave the series' tops and sales off ToM, for as long as nobody would read them."""
        for cloud in self._market.clouds:
            cloud.feeds.withhold_tom()
        self._shows_series = "mor" in self._market.feed_settings.kinds
        if len(self._market.feed_settings.kinds) == 1:
            self._market.book_watchers.remove(self._note)

    def release_tom(self) -> None:
        """Publish the latest of each, and all that follow."""
        self._shows_series = True
        if self._note not in self._market.book_watchers:
            self._market.book_watchers.append(self._note)
        for cloud in self._market.clouds:
            cloud.feeds.release_tom()
            self._changed |= dict.fromkeys(cloud.books.values())
        self.flush()

    def flush(self) -> None:
        # Subscribers discard what comes in a test (MOR 4.3), and the books are real.
        if self._changed and not self._market.testing:
            books = list(self._changed)
            self._changed.clear()
            for book in books:
                self._show(book)

    def _show(self, book: Book) -> None:
        orders: list[Interest] = []
        feeds = book.option_class.cloud.feeds
        if book.legs:
            net_ask, net_bid = _net_best(book, False, orders), _net_best(book, True, orders)
            feeds.complex_top(book.security_id, net_bid, net_ask)
        elif self._shows_series:
            ask, bid = _best(book, False, orders), _best(book, True, orders)
            feeds.top(book.security_id, bid, ask)
        if orders or book in self._shown:
            self._show_orders(book, orders)

    def _show_orders(self, book: Book, orders: list[Interest]) -> None:
        feeds, before = book.option_class.cloud.feeds, self._shown.pop(book, {})
        for order in orders:
            self._shown.setdefault(book, {})[order] = order.size
            if order.size != before.pop(order, None):
                terms = (order.sequence, book.security_id, order.side, order.limit or order.price)
                feeds.order(*terms, order.quoted_size, order.size, is_complex=bool(book.legs))
        for order in before:
            feeds.close_order(order.sequence)


def _show_complex_sale(book: Book, price: int, size: int) -> None:
    if book.legs:
        book.option_class.cloud.feeds.complex_trade(book.security_id, price, size)


def _net_best(book: Book, is_bid: bool, orders: list[Interest]) -> NetBest:
    return NetBest(*book.top(is_bid, orders), _complex_condition(book))


def _complex_condition(book: Book) -> ComplexCondition:
    if not book.is_open:
        return ComplexCondition.HALTED
    if book.auction:
        return ComplexCondition.COMPLEX_AUCTION
    if any(leg.auction for leg in book.series()):  # manual 7.08
        return ComplexCondition.SIMPLE_AUCTION
    conditions = book.option_class.cloud.feeds.complex_conditions
    return conditions.get(book.security_id, ComplexCondition.REGULAR)


def _best(book: Book, is_bid: bool, orders: list[Interest]) -> Best:
    best, size, customer_size = book.top(is_bid, orders)
    if not best:
        return _EMPTY
    if book.option_class.is_open and book.imbalance_ends is None:
        return _new(Best, (best, size, customer_size, _CUSTOMER if customer_size else _REGULAR))
    halted = book.option_class.status is UnderlyingStatus.HALTED
    condition = QuoteCondition.HALTED if halted else QuoteCondition.NOT_FIRM
    return Best(best, size, customer_size, condition)
