"""Answers PRIME, cPRIME and complex auctions. Its model is European, and it is a sample."""

import math
from decimal import Decimal
from typing import Literal

import attrs
import numpy as np
from attrs.validators import ge, gt

from meiclient import Auction, AuctionKind, Leg, Series, Side

from .pricing import Priced, same_terms, standard_root

_SHARES = 100  # to a contract
_PENNY = Decimal("0.01")  # a response may be in pennies, whatever the class (manual 6.07)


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
        self.roots = {name: standard_root(self, name) for name in self.underlyings}
        self.chains = {u: self.session.series.chain(u, root=root) for u, root in self.roots.items()}

    def on_auction(self, auction: Auction) -> None:
        if auction.kind not in (AuctionKind.PRIME, AuctionKind.COMPLEX) or auction.price is None:
            return
        instrument, side = auction.instrument, auction.response_side
        legs = [Leg(instrument, 1, Side.BID)] if isinstance(instrument, Series) else instrument.legs
        # What one unit of our response buys of each leg. Selling a strategy reverses its legs.
        bought = {leg.series: leg.ratio if leg.side is side else -leg.ratio for leg in legs}
        shares = bought.pop(None, 0)
        root = self.roots[instrument.underlying]
        options = {series: n for series, n in bought.items() if series and series.root == root}
        if len(options) < len(bought) or (shares < 0 and not self.short_sale):
            return

        sign = 1 if side is Side.BID else -1
        worth = self.worth(instrument.underlying, options, shares)
        spare = worth - sign * float(auction.price) - self.edge * sum(map(abs, options.values()))
        size = min(self.size, auction.size, *(self.room(*leg) for leg in options.items()))
        if spare >= 0 and size > 0:  # NaN, from a source that has no price, fails too
            price = auction.price + sign * _PENNY * min(self.improve, math.floor(spare * 100))
            if price > 0 or not isinstance(instrument, Series):
                marking = self.short_sale if shares < 0 else None
                self.session.respond(auction, price, size, short_sale=marking)

    def worth(self, underlying: str, options: dict[Series, int], shares: int) -> float:
        """Of so many contracts and shares, on the scale of a net price."""
        chain = self.chains[underlying]
        legs = chain[np.concatenate([same_terms(chain, series) for series in options])]
        if len(legs) < len(options):  # one was listed after the start
            return math.nan
        greeks = self.greeks(underlying, legs)
        return float(greeks.value @ list(options.values())) + greeks.spot * shares / _SHARES

    def room(self, series: Series, each: int) -> int:
        """How many times we may buy `each` contracts, or sell them if it is negative."""
        held = self.session.positions[series]
        return (self.max_position - (held if each > 0 else -held)) // abs(each)
