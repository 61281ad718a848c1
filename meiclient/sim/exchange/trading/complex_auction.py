"""The standard auction of a complex order, which trades at one price (manual 7.04)."""

from meiclient.model.values.prices import MAX_PRICE
from meiclient.sim.exchange.clock import MS
from meiclient.sim.exchange.pricing import PENNY
from meiclient.sim.exchange.state.book import Interest
from meiclient.sim.exchange.trading import complex_book, matching, touch
from meiclient.sim.exchange.trading.auctions import Auction
from meiclient.sim.exchange.trading.crossing import find_cross
from meiclient.wire.codes import AuctionKind

TIMER = 200 * MS


def start(order: Interest) -> "ComplexAuction | None":
    """Auction an order on its arrival, unless its strategy is not in free trading."""
    return ComplexAuction(order) if complex_book.trades_freely(order.book) else None


class ComplexAuction(Auction):
    def __init__(self, order: Interest) -> None:
        # A limit that is through the legs' price counts, and is announced, as that price.
        self._limit = order.price
        far = touch.implied(order.book, not order.is_bid)
        if far is not None and order.reaches(far):
            order.price = far
        super().__init__(order, TIMER)

    def end(self, *, halted: bool = False, purged: bool = False) -> int:
        traded = super().end(halted=halted, purged=purged)
        self.agency.price = self._limit
        if self.agency.size and not halted:
            complex_book.place(self.agency)
        return traded

    def _announce(self) -> None:
        order, book = self.agency, self.agency.book
        wanted = order.size + sum(
            each.size for each in book.sides[order.is_bid].values() if each.reaches(order.price)
        )
        offered = sum(each.size for each in self._opposite())
        terms = book.security_id, AuctionKind.COMPLEX, self.event_id, order.side, order.price
        book.option_class.cloud.feeds.complex_auction(
            *terms, matched=min(wanted, offered), imbalance=wanted - offered
        )

    def _trade(self, makers: list[Interest]) -> None:
        agency, book = self.agency, self.agency.book
        ask, bid = (touch.implied(book, is_bid) for is_bid in (False, True))
        low = -MAX_PRICE if bid is None else bid + PENNY
        high = MAX_PRICE if ask is None else ask - PENNY
        everyone = [agency, *book.sides[agency.is_bid].values(), *makers]
        asks, bids = (
            [(each.price, each.size) for each in everyone if each.is_bid == is_bid]
            for is_bid in (False, True)
        )
        if cross := find_cross(bids, asks, book.ticks, low, high):
            matching.uncross(everyone, cross.price, self.event_id)
        # What is left goes on to the legs' own price, where the responses come first.
        far = ask if agency.is_bid else bid
        super()._trade([each for each in makers if each.price == far])
