# cython: language_level=3, annotation_typing=False, nonecheck=True
"""The competing market makers, and the best bid and offer of the other exchanges."""

import math
import random
from array import array

from meiclient.model.values.prices import SCALE
from meiclient.sim.exchange import pricing
from meiclient.sim.exchange.pricing import PENNY, TRADING_SECONDS
from meiclient.sim.exchange.scenario import Scenario
from meiclient.sim.exchange.state.accounts import OptionClass
from meiclient.sim.exchange.state.book import Book, Interest
from meiclient.sim.exchange.trading import auctions, away, matching
from meiclient.wire.codes import EQuoteKind, UnderlyingStatus

_AWAY = 1.5  # times the nearest competitor's edge
_RESPONSE_CHANCE = 0.4
_PENNY, _SCALE = PENNY, SCALE  # named again here to become C numbers


class Rival:
    """`width` is its edge, as a multiple of the first's."""

    def __init__(self, number: int, width: float) -> None:
        self.number = number
        self.width = width
        self.size = 10 * number


class Makers:
    """They know what each option is worth, and requote when it has moved by half their edge.

    The first shows the smallest size at the best price, which leaves the firm room to compete.
    """

    def __init__(self, option_class: OptionClass, scenario: Scenario) -> None:
        self._option_class = option_class
        self._market = option_class.cloud.market
        self._caution = max(scenario.volatility_ratio, 1) * SCALE / math.sqrt(TRADING_SECONDS)
        count = scenario.competitors
        self._rivals = [Rival(n + 1, 1 + (_AWAY - 1) * n / count) for n in range(count)]
        self._quotes: list[Interest | None] = []  # by series, rival and side. They may be gone.
        self._series: list[Book] = []
        self._rows: dict[Book, int] = {}
        #: The spots between which each series' quotes stand.
        self._low = self._high = array("d")
        self._seen = (False, -1)
        self._steps = 0
        self._back_at = self._market.clock.now
        self._market.trade_watchers.append(self._on_trade)

    @property
    def present(self) -> bool:
        market, halted = self._market, self._option_class.status is UnderlyingStatus.HALTED
        return market.live and not halted and market.clock.now >= self._back_at

    def withdraw_until(self, time: int) -> None:
        self._back_at = time
        self.update()

    def update(self) -> bool:
        """Returns whether they are present."""
        option_class, spot, present = self._option_class, self._option_class.spot, self.present
        if (present, option_class.revision) != self._seen:
            self._seen = present, option_class.revision
            self._start_afresh(present)
        if not present:
            return False
        self._steps += 1
        if not self._steps % 10:  # options age even while the spot stands still
            self._high[self._steps // 10 % len(self._series)] = 0
        stale = []
        for row in range(len(self._series)):
            low, high = self._low[row], self._high[row]
            if low > spot or high < spot:
                stale.append(row)
        for row in stale:
            self._requote(row)
        return True

    def edge(self, value: float, delta: float) -> float:
        """How far from its value the nearest competitor quotes an option."""
        one_second = self._option_class.spot * self._option_class.volatility * self._caution
        return _PENNY + 3 * one_second * abs(delta) + value / 500

    def respond(self, auction: auctions.Auction, value: float, dice: random.Random) -> None:
        """Some answer an auction at once, giving up to half of its edge to the agency order."""
        agency, cloud = auction.agency, self._option_class.cloud
        for rival in self._rivals:
            price = agency.price + (value - agency.price) * dice.uniform(-0.2, 0.5)
            price = round(price / PENNY) * PENNY
            price = min(price, agency.price) if agency.is_bid else max(price, agency.price)
            has_edge = price > value if agency.is_bid else price < value
            if dice.random() < _RESPONSE_CHANCE and has_edge and agency.book.auction is auction:
                terms = agency.book, not agency.is_bid, price, agency.size, cloud.next_sequence()
                auction.respond(Interest(*terms, kind=EQuoteKind.AOC, rival=rival.number))

    def _start_afresh(self, present: bool) -> None:
        self._series = [book for book in self._option_class.books if book.contract]
        self._rows = {book: row for row, book in enumerate(self._series)}
        self._quotes = [None] * (2 * len(self._series) * len(self._rivals))
        zeros = [0.0] * len(self._series)
        self._low, self._high = array("d", zeros), array("d", zeros)
        for book in self._series:
            if not (present and book.active):
                away.withdraw(book)

    def _on_trade(self, book: Book, _price: int, _size: int) -> None:
        if (row := self._rows.get(book)) is not None:
            self._high[row] = 0  # whoever traded refills at the next step

    def _requote(self, row: int) -> None:
        book = self._series[row]
        if not book.active:
            return
        value, delta = self._option_class.worth(book)
        edge, ticks, spot = self.edge(value, delta), book.ticks, self._option_class.spot
        slack = edge / 2 / max(abs(delta), 0.05) / _SCALE
        self._low[row], self._high[row] = spot - slack, spot + slack

        moved: list[Interest] = []
        at = 2 * row * len(self._rivals)
        for rival in self._rivals:
            width = edge * rival.width
            self._set(at, book, rival, True, pricing.round_down(value - width, ticks), moved)
            self._set(at + 1, book, rival, False, pricing.round_up(value + width, ticks), moved)
            at += 2
        book.away_bid = max(pricing.round_down(value - edge * _AWAY, ticks), 0)
        book.away_ask = pricing.round_up(value + edge * _AWAY, ticks)
        cloud = self._option_class.cloud
        sequence = cloud.sequence
        for quote in moved:
            quote.sequence = sequence = sequence + 1
        cloud.sequence = sequence
        # Only now, when none of them is left at an old price for another to trade with.
        for quote in moved:
            if quote.post():
                matching.arrive(quote)
        away.on_move(book)

    def _set(
        self, at: int, book: Book, rival: Rival, is_bid: bool, price: int, moved: list[Interest]
    ) -> None:
        """Change one side of a competitor's quote. It joins `moved` if it has changed and rests."""
        quote = self._quotes[at]
        if quote is None or not quote.size:
            quote = book.sides[is_bid].get(rival.number)
        if price <= 0:
            if quote is not None:
                quote.remove()
        elif quote is None or quote.price != price or quote.size != rival.size:
            if quote is None:
                quote = Interest(book, is_bid, 0, 0, 0, rival=rival.number)
                quote.rest()
            quote.price, quote.size = price, rival.size
            moved.append(quote)
        self._quotes[at] = quote
