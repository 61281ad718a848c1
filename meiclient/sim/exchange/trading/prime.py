"""PRIME and cPRIME: auctions in which a contra order guarantees the fill (manual 6.07, 7.05)."""

from attrs import frozen

from meiclient.model.values.prices import MAX_PRICE
from meiclient.sim.exchange.clock import MS
from meiclient.sim.exchange.pricing import PENNY
from meiclient.sim.exchange.state.book import Interest
from meiclient.sim.exchange.trading import matching, touch
from meiclient.sim.exchange.trading.allocation import share, share_with_contra
from meiclient.sim.exchange.trading.auctions import Auction
from meiclient.wire.codes import Origin

TIMER = 100 * MS
_SMALL = 50  # contracts


@frozen(kw_only=True)
class Contra:
    """The contra order's instructions. With neither, it is a single-price submission.

    Attributes:
        auto_match: It matches the responses at each price as far as this one.
        last_priority: It gives up its guarantee, and takes only what is left.
    """

    auto_match: int | None = None
    last_priority: bool = False


def start(agency: Interest, contra: Contra) -> "Prime | None":
    """Auction an order that is stopped at its price, unless it is rejected or fills at once."""
    book = agency.book
    if book.auction or not (_may_start_complex if book.legs else _may_start_simple)(agency):
        return None
    others = book.sides[not agency.is_bid].values()
    matching.allocate(agency, [e for e in others if e.limit and agency.reaches(e.price)])
    return Prime(agency, contra) if agency.size else None


def _may_start_simple(agency: Interest) -> bool:
    book, is_bid = agency.book, agency.is_bid
    beside = book.sides[is_bid].values()
    near, far = touch.best(book, is_bid), touch.best(book, not is_bid)
    if any(each.limit or each.post_only for each in beside):
        return False
    if any(not each.maker and each.reaches(agency.price) for each in beside):
        return False  # an order, unlike a quote, must be improved on
    if near is not None and far is not None and abs(far - near) == PENNY and agency.size < _SMALL:
        return False
    return _is_within(agency, near, far, margin=0)


def _may_start_complex(agency: Interest) -> bool:
    book = agency.book
    for leg in book.series():
        if leg.auction or any(each.limit for each in leg.interest()):
            return False
    near, far = touch.best(book, agency.is_bid), touch.best(book, not agency.is_bid)
    return _is_within(agency, near, far, margin=PENNY)


def _is_within(agency: Interest, near: int | None, far: int | None, margin: int) -> bool:
    bid, ask = (near, far) if agency.is_bid else (far, near)
    above_bid = bid is None or agency.price >= bid + margin
    return above_bid and (ask is None or agency.price <= ask - margin)


class Prime(Auction):
    def __init__(self, agency: Interest, contra: Contra) -> None:
        super().__init__(agency, TIMER)
        self._terms = contra
        self._size = size = agency.size
        limit = agency.price if contra.auto_match is None else contra.auto_match
        self._contra = Interest(agency.book, not agency.is_bid, limit, size, 0, origin=Origin.FIRM)

    def respond(self, response: Interest) -> None:
        super().respond(response)
        if self._is_marketable(response):
            self.end()

    def on_arrival(self, incoming: Interest) -> None:
        prices = [each.price for each in self.responses if each.size]
        if incoming.is_bid != self.agency.is_bid:
            improves = any(incoming.reaches(p) and incoming.price != p for p in prices)
            if improves or self._is_marketable(incoming):
                self._end_early(incoming)
        elif not incoming.is_quote:
            reached = any(map(incoming.reaches, (self.agency.price, *prices)))
            if reached or self._is_marketable(incoming):
                self._end_early(incoming)

    def _is_marketable(self, interest: Interest) -> bool:
        price = touch.best(interest.book, not interest.is_bid)
        return price is not None and interest.reaches(price)

    def _end_early(self, incoming: Interest) -> None:
        """What ends an auction may trade in it, or with the responses that it leaves."""
        self.abandon()
        makers = self._opposite()
        if incoming.is_bid == self.agency.is_bid:
            self._trade(makers)
            left = [e for e in self._opposite() if not (e.maker and e.maker == incoming.maker)]
            left = [each for each in left if incoming.reaches(each.price)]
            matching.allocate(incoming, left, self.event_id)
        else:
            # A market order has no price unless there is a market for it to meet.
            priced = abs(incoming.price) < MAX_PRICE or self._is_marketable(incoming)
            joins = priced and incoming not in makers and self.agency.reaches(incoming.price)
            self._trade([*makers, incoming] if joins else makers)
        self._cancel_responses()

    def _trade(self, makers: list[Interest]) -> None:
        agency, left, trades = self.agency, self.agency.size, []
        # Nobody trades through the best price on the agency order's own side.
        near = touch.best(agency.book, agency.is_bid)
        best = near if near is None or agency.reaches(near) else agency.price
        for price, level in matching.levels(makers, best):
            parts = zip((*level, self._contra), self._shares(left, price, level), strict=True)
            for maker, size in parts:
                if size:
                    trades.append((agency, maker, price, size))
                    left -= size
        if left:
            trades.append((agency, self._contra, agency.price, left))
        matching.execute(trades, self.event_id)

    def _shares(self, left: int, price: int, level: list[Interest]) -> list[int]:
        """What each in the level gets of what is left, and then what the contra order gets."""
        claims = [matching.claim(each) for each in level]
        for n, each in enumerate(level):
            if each in self.responses:
                claims[n] = claims[n]._replace(size=min(each.size, self._size))
        offered = sum(claim.size for claim in claims)
        if not self._contra.reaches(price):
            return [*share(left, claims), 0]
        if price != self.agency.price and 2 * offered < left:
            return [*share(left, claims), offered]
        shares = share_with_contra(
            left,
            claims,
            original=self._size,
            auto_match=self._terms.auto_match is not None,
            last_priority=self._terms.last_priority,
        )
        return [*shares, left - sum(shares)]
