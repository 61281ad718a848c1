"""Answers PRIME, cPRIME and complex auctions. Its model is European, and it is a sample."""

import math
from typing import Literal

import attrs
from attrs.validators import ge, gt

from meiclient import Auction, AuctionKind, Leg, Series, Side

from .pricing import Priced, same_terms

_SHARES = 100  # to a contract
_PENNY = 0.01  # a response may be in pennies, whatever the class (manual 6.07)


class Responder(Priced):
    """Responds where the start price leaves an edge over the theoretical value.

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
        if spare >= 0 and size > 0:  # NaN, from a source that has no price, fails too
            pennies = min(self.improve, math.floor(spare / _PENNY))
            price = round(float(auction.price) + sign * _PENNY * pennies, 4)
            if price > 0 or not isinstance(instrument, Series):
                marking = self.short_sale if shares < 0 else None
                self.session.respond(auction, price, size, short_sale=marking)

    def worth(self, underlying: str, options: dict[Series, int], shares: int) -> float:
        """Of so many contracts and shares, on the scale of a net price."""
        chain = self.chains[underlying]
        found = [int(n) for leg in options for n in same_terms(chain, leg) if chain[int(n)] == leg]
        if len(found) < len(options):  # one is adjusted, or was listed after the start
            return math.nan
        greeks = self.greeks(underlying, chain[found])
        return float(greeks.value @ list(options.values())) + greeks.spot * shares / _SHARES

    def room(self, series: Series, each: int) -> int:
        """How many times we may buy `each` contracts, or sell them if it is negative."""
        held = self.session.positions[series]
        return (self.max_position - (held if each > 0 else -held)) // abs(each)
