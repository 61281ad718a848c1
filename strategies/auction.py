"""Answers PRIME, cPRIME and complex auctions. It is a sample."""

import math
from typing import Literal

import attrs
from attrs.validators import ge, gt

from meiclient import Auction, AuctionKind, ComplexCondition, ComplexStrategy, Leg, Series, Side

from .pricing import Priced, same_terms, solved_value

_SHARES = 100  # to a contract
_PENNY = 0.01  # a response may be in pennies, whatever the class (manual 6.07)


class Responder(Priced):
    """Responds where the start price leaves an edge over the theoretical value.

    Where the config has cToM, it sends no complex response that the strategy's book shuts out.

    Attributes:
        size: The most to respond with.
        edge: The least to make, in dollars a share on each option leg.
        improve: The most pennies to better the start price by. At that price itself, the order's
            own contra party comes first.
        max_position: In each series.
        short_sale: How a sale of stock is marked. Left out, no stock is sold.
    """

    size: int = attrs.field(default=10, validator=gt(0))
    edge: float = attrs.field(default=0.01, validator=ge(0))
    improve: int = attrs.field(default=2, validator=ge(0))
    max_position: int = attrs.field(default=50, validator=gt(0))
    short_sale: Literal["short", "not_short", "exempt"] | None = None

    def on_start(self) -> None:
        self.chains = {name: self.standard_chain(name) for name in self.underlyings}
        clouds = self.session.config.clouds
        self.with_ctom = {c.name for c in clouds if any(feed.kind == "ctom" for feed in c.feeds)}

    def on_listing(self, underlying: str) -> None:
        self.chains[underlying] = self.standard_chain(underlying)

    def on_auction(self, auction: Auction) -> None:
        if auction.kind not in (AuctionKind.PRIME, AuctionKind.COMPLEX) or auction.price is None:
            return
        instrument, side = auction.instrument, auction.response_side
        legs = [Leg(instrument, 1, Side.BID)] if isinstance(instrument, Series) else instrument.legs
        # What one unit of our response buys of each leg. Selling a strategy reverses its legs.
        bought = {leg.series: leg.ratio if leg.side is side else -leg.ratio for leg in legs}
        shares = bought.pop(None, 0)
        options = {series: n for series, n in bought.items() if series}
        if shares < 0 and not self.short_sale:
            return

        sign = 1 if side is Side.BID else -1
        worth = self.worth(instrument.underlying, options, shares)
        spare = worth - sign * float(auction.price) - self.edge * sum(map(abs, options.values()))
        size = min(self.size, auction.size, *(self.room(*leg) for leg in options.items()))
        if spare >= 0 and size > 0:  # NaN, for want of a price or a table, fails too
            pennies = min(self.improve, math.floor(spare / _PENNY))
            price = round(float(auction.price) + sign * _PENNY * pennies, 4)
            if isinstance(instrument, Series):
                if price > 0:
                    self.session.respond(auction, price, size)
            elif (net := self.against_book(auction, instrument, price)) is not None:
                marking = self.short_sale if shares < 0 else None
                self.session.respond(auction, net, size, short_sale=marking)

    def against_book(
        self, auction: Auction, strategy: ComplexStrategy, price: float
    ) -> float | None:
        """The price to respond at, which is at best `price`, or `None` if it could not trade."""
        if strategy.cloud not in self.with_ctom or (top := self.session.market.top(strategy)).stale:
            return price
        if top.condition is ComplexCondition.HALTED:
            return None
        # From here on, a higher price is a keener one, whichever our side.
        sign = 1 if auction.response_side is Side.BID else -1
        ours, theirs = (top.bid, top.ask) if sign > 0 else (top.ask, top.bid)
        price *= sign
        if theirs and auction.kind is AuctionKind.PRIME:
            # To lock the order's own side would end the auction early (manual 7.05).
            price = min(price, round(sign * float(theirs.price) - _PENNY, 4))
        if ours and (resting := sign * float(ours.price)) >= price:
            ahead = ours.size if resting > price else ours.customer_size
            if ahead >= auction.size + auction.matched_size:
                return None
        return sign * price if price >= sign * float(auction.price or 0) else None

    def worth(self, underlying: str, options: dict[Series, int], shares: int) -> float:
        """Of so many contracts and shares, on the scale of a net price."""
        chain = self.chains[underlying]
        found = [int(n) for leg in options for n in same_terms(chain, leg) if chain[int(n)] == leg]
        if len(found) < len(options):  # one is adjusted, or was listed a moment ago
            return math.nan
        greeks = self.greeks(underlying, chain[found])
        value = float(solved_value(greeks) @ list(options.values()))
        return value + greeks.spot * shares / _SHARES

    def room(self, series: Series, each: int) -> int:
        """How many times we may buy `each` contracts, or sell them if it is negative."""
        held = self.session.positions[series]
        return (self.max_position - (held if each > 0 else -held)) // abs(each)
