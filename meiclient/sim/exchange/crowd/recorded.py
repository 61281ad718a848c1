"""Everyone but the firm, as a recording has them."""

import math

from meiclient.sim.exchange.crowd import Crowd
from meiclient.sim.exchange.listing import Contract
from meiclient.sim.exchange.pricing import Worth
from meiclient.sim.exchange.state.book import Book, Interest
from meiclient.sim.exchange.state.market import MarketState
from meiclient.sim.exchange.trading import matching

_NOTICED = 0.0025  # the relative move of volatility at which every series is requoted
_NEVER = 1 << 62
_EVERYONE = 1  # the rival that stands for all the recorded size


class RecordedCrowd:
    """Recorded quotes rest as one market maker's, and recorded trades arrive as orders.

    Prices are in ten-thousandths of a dollar. A side with no price or no size is empty.
    """

    def __init__(self, market: MarketState) -> None:
        self._market = market
        self._middles: dict[Contract | None, float] = {}
        #: Each side as last recorded. What the firm takes of it stays gone while that stands.
        self._recorded: dict[tuple[Book, bool], tuple[int, int, int]] = {}

    def worth(self, contract: Contract, *_: float) -> Worth:
        """The recorded middle, or failing that the last that there was."""
        return self._middles.get(contract, math.nan), math.nan

    def quote(self, book: Book, bid: int, bid_size: int, ask: int, ask_size: int) -> None:
        bid, ask = bid if bid_size else 0, ask if ask_size else 0
        if ask:
            self._middles[book.contract] = (bid + ask) / 2
        elif bid and not bid <= self._middles.get(book.contract, math.nan):
            self._middles[book.contract] = bid
        if self._market.closed:
            return
        # Both move before either trades, so that priority is judged by the new width.
        for quote in self._set(book, True, bid, bid_size), self._set(book, False, ask, ask_size):
            if quote and quote.post() and book.is_open:
                # A record of several exchanges can be locked, and must not trade with itself.
                others = book.sides[not quote.is_bid].values()
                matching.allocate(
                    quote, [e for e in others if e.account and quote.reaches(e.price)]
                )

    def trade(self, book: Book, price: int, size: int, side: int) -> None:
        """`side` is the aggressor's: 1 for a buyer, -1 for a seller, and 0 if unknown."""
        middle = self._middles.setdefault(book.contract, price)
        if not (book.is_open and self._market.live):
            return
        is_bid, limit = side > 0 if side else price > middle, price
        if not side and price == middle:
            # It may have been either, so the firm has it only with a better price.
            is_bid = any(each.price < price for each in book.sides[False].values())
            limit += -1 if is_bid else 1
        self._recorded.pop((book, not is_bid), None)
        if left := size - matching.arrive(Interest.order(book, is_bid, limit, size)):
            # It traded with size that the quotes do not show.
            trade_id = next(self._market.ledger.trade_ids)
            book.option_class.cloud.feeds.trade(book.security_id, trade_id, price, left)

    def _set(self, book: Book, is_bid: bool, price: int, size: int) -> Interest | None:
        """Returns the quote if it has changed and still rests."""
        state = price, size, book.option_class.revision  # which rises when a book is cleared
        if self._recorded.get((book, is_bid)) == state:
            return None
        self._recorded[book, is_bid] = state
        quote = book.sides[is_bid].get(_EVERYONE)
        if not price:
            if quote:
                quote.remove()
            return None
        if quote is None:
            quote = Interest(book, is_bid, 0, 0, 0, rival=_EVERYONE)
            quote.rest()
        if quote.price != price:
            quote.sequence = book.option_class.cloud.next_sequence()
        quote.price, quote.size = price, size
        return quote


class FollowingCrowd(Crowd):
    """The invented crowd, round prices that it is given."""

    _following = False
    _quoted_volatility = math.inf
    _opens_at = _NEVER
    _entered = has_price = False

    def enter(self) -> None:
        """Start to quote, though not before the first price, or the firm would see it coming."""
        self._entered = True
        if self.has_price:
            self._makers.withdraw_until(self._clock.now)

    def move(self, spot: float, volatility: float) -> bool:
        """Either may be NaN, which leaves it as it was. Says whether it has set a timer."""
        option_class = self._option_class
        if spot > 0:
            option_class.spot = spot
        if volatility > 0:
            option_class.volatility = volatility
        if spot > 0 and not self.has_price:
            self.has_price = True
            if self._entered:
                self.enter()
        if abs(volatility - self._quoted_volatility) > _NOTICED * volatility:
            self._quoted_volatility = volatility
            option_class.revision += 1
        if self._following:
            return False
        self._following = True
        self._clock.call_after(self._delay, self._follow_move)
        return True

    def foresee(self, spot: float) -> None:
        """Tell the informed traders what the price will be."""
        if spot > 0:
            self._stock.forecast = spot

    def _follow_move(self) -> None:
        self._following = False
        self._makers.update()
