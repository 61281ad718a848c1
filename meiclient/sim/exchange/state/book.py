# cython: language_level=3, annotation_typing=False, nonecheck=True
"""The book of one series or complex strategy, and the interest that rests on it.

`book.pxd` gives the attributes their C types. Keep the two in step.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple, Protocol

from meiclient.model.values.prices import TICKS
from meiclient.sim.exchange.pricing import PENNY, expiry_time, round_down, round_up
from meiclient.wire.codes import EQuoteKind, LiquidityType, Origin, SecurityScope, ShortSale, Side

if TYPE_CHECKING:
    from meiclient.sim.exchange.listing import Contract
    from meiclient.sim.exchange.state.accounts import Account, OptionClass
    from meiclient.sim.exchange.state.gateway import Gateway

#: Called after each change to a book, which may be one step of a larger event.
Watcher = Callable[["Book"], object]

_FAR = 1 << 62  # beyond any price


class Leg(NamedTuple):
    """What buying a strategy buys, or with a negative `ratio` sells. No `book` is the stock."""

    book: Book | None
    ratio: int


class Interest:
    """A quote or eQuote of the firm's `account` or of a `rival`, or else an order.

    Once gone, its size is 0. While it is managed (manual 10.12), `price` is where it is booked
    and `limit` is the price that it came with.
    """

    # Written out, because attrs cannot build a compiled class.
    __slots__ = (
        "account",
        "book",
        "client_message_id",
        "engaged",
        "equote_id",
        "event_id",
        "gateway",
        "index",
        "is_bid",
        "kind",
        "limit",
        "origin",
        "post_only",
        "price",
        "quoted_size",
        "rival",
        "sequence",
        "short_sale",
        "size",
    )

    def __init__(
        self,
        book: Book,
        is_bid: bool,
        price: int,
        size: int,
        sequence: int,
        account: Account | None = None,
        gateway: Gateway | None = None,
        client_message_id: int = 0,
        *,
        quoted_size: int = 0,
        post_only: int = 0,
        kind: EQuoteKind | None = None,
        equote_id: int = 0,
        event_id: int = 0,
        short_sale: ShortSale = ShortSale.NOT_APPLICABLE,
        origin: Origin = Origin.PRIORITY_CUSTOMER,
        rival: int = 0,
    ) -> None:
        self.book = book
        self.is_bid = is_bid
        self.price = price
        self.size = size
        self.sequence = sequence  # the engine's, which is also its time priority
        self.account = account
        self.gateway = gateway
        self.client_message_id = client_message_id
        self.index = 0
        self.quoted_size = quoted_size
        self.post_only = post_only
        self.kind = kind
        self.equote_id = equote_id
        self.event_id = event_id
        self.short_sale = short_sale
        self.origin = origin  # of an order
        self.rival = rival
        self.limit = 0
        self.engaged = True  # ARM may be counting trades on its side, until a quote resets that

    def __repr__(self) -> str:
        return f"<Interest {self.side.name} {self.size} at {self.price} of {self.maker!r}>"

    @staticmethod
    def order(book: Book, is_bid: bool, price: int, size: int) -> Interest:
        """A Priority Customer's, which has just reached the exchange."""
        sequence = book.option_class.cloud.next_sequence()
        order = Interest(book, is_bid, price, size, sequence)
        order.quoted_size = size
        return order

    @property
    def side(self) -> Side:
        return Side.BID if self.is_bid else Side.ASK

    @property
    def maker(self) -> str | int:
        """The MPID or the rival whose it is; 0 for an order."""
        return self.account.mpid if self.account else self.rival

    @property
    def is_quote(self) -> bool:
        return self.kind is None and bool(self.account or self.rival)

    @property
    def is_customer(self) -> bool:
        return not self.maker and self.origin is Origin.PRIORITY_CUSTOMER

    @property
    def shown(self) -> int:
        """The price displayed: for managed interest, a tick short of locking the away market."""
        if not self.limit:
            return self.price
        ticks = self.book.ticks
        return round_down(self.price - 1, ticks) if self.is_bid else round_up(self.price + 1, ticks)

    @property
    def liquidity(self) -> LiquidityType:
        if self.book.legs:
            return LiquidityType.COMPLEX_EQUOTE
        return LiquidityType.EQUOTE if self.kind else LiquidityType.QUOTE

    def reaches(self, price: int) -> bool:
        """Whether it would trade at this price."""
        return price <= self.price if self.is_bid else price >= self.price

    def rest(self) -> None:
        self.book.sides[self.is_bid][self._key] = self
        if self.account and self.kind is None:
            self.account.quotes[self] = None
        self.book.note_price(self)

    def post(self) -> bool:
        """Tell its book that it has just been given its price. Says whether it may meet anything.

        Nearly every quote meets nothing, and there are millions of them.
        """
        book, is_bid, price = self.book, self.is_bid, self.price
        self.limit = 0
        book.changed()
        book.note_price(self)
        if book.auction is not None or book.may_meet(not is_bid, price):
            return True
        return book.away_ask > 0 and (price >= book.away_ask if is_bid else price <= book.away_bid)

    def remove(self) -> None:
        self.size = 0
        if self.account:
            self.account.quotes.pop(self, None)
            if self.kind:
                self.account.equotes.pop((self.book, self.client_message_id), None)
        if self.book.sides[self.is_bid].pop(self._key, None):
            self.book.changed()

    @property
    def _key(self) -> object:
        # A market maker has one standard quote a side (manual 5.15), which is found by its name.
        if self.kind is None:
            return self.account.mpid if self.account else self.rival or self
        return self


class RunningAuction(Protocol):
    """What the rest of the exchange sees of a book's auction, whatever its kind."""

    event_id: int
    agency: Interest
    responses: list[Interest]

    def crosses_own(self, mpid: str, is_bid: bool, price: int) -> bool: ...
    def respond(self, response: Interest) -> None: ...
    def on_arrival(self, incoming: Interest) -> None: ...
    def end(self, *, halted: bool = False, purged: bool = False) -> int: ...
    def abandon(self) -> None: ...


class Book:
    """A series, which has a `contract`, or a complex strategy, which has `legs`."""

    __slots__ = (
        "_symbol",
        "active",
        "auction",
        "away_ask",
        "away_bid",
        "closing_only",
        "contract",
        "expires",
        "firm_ask",
        "firm_bid",
        "high_tick",
        "highest_bid",
        "imbalance_ends",
        "is_call",
        "legs",
        "low_tick",
        "lowest_ask",
        "option_class",
        "security_id",
        "sides",
        "strike",
        "ticks",
        "watchers",
    )

    def __init__(
        self,
        option_class: OptionClass,
        security_id: int,
        contract: Contract | None = None,
        legs: tuple[Leg, ...] = (),
    ) -> None:
        self.option_class = option_class
        self.security_id = security_id
        self.contract = contract
        self.legs = legs
        self._symbol = ""
        self.ticks = (PENNY, PENNY) if legs else TICKS[option_class.underlying.tick_class]
        self.low_tick, self.high_tick = self.ticks  # for the compiled quote path
        self.active = True
        self.closing_only = False
        self.auction: RunningAuction | None = None
        self.away_ask = self.away_bid = 0
        self.imbalance_ends: int | None = None
        #: Asks, then bids, so that `is_bid` is the index. Neither is in any order.
        self.sides: tuple[dict[object, Interest], dict[object, Interest]] = ({}, {})
        #: No bid or ask is beyond these, and they are out of reach while any is managed.
        self.highest_bid, self.lowest_ask = -_FAR, _FAR
        #: The quotes that the firm entered last, which spare a look in `sides`. They may be gone.
        self.firm_bid: Interest | None = None
        self.firm_ask: Interest | None = None
        market = option_class.cloud.market
        self.watchers = market.book_watchers
        today, closes = market.listing.trading_date, option_class.closes
        self.expires = expiry_time(contract, today, closes) if contract else 0
        self.strike = contract.strike if contract else 0
        self.is_call = bool(contract and contract.right == "C")
        option_class.books.append(self)

    @property
    def away(self) -> tuple[int, int] | None:
        """The other exchanges' best offer and bid, in the order of `sides`. 0 is no bid."""
        return (self.away_ask, self.away_bid) if self.away_ask else None

    @away.setter
    def away(self, prices: tuple[int, int] | None) -> None:
        self.away_ask, self.away_bid = prices or (0, 0)

    @property
    def symbol(self) -> str:
        """The OCC symbol; empty for a complex strategy."""
        if self.contract and not self._symbol:
            self._symbol = self.contract.symbol
        return self._symbol

    @property
    def scope(self) -> SecurityScope:
        return SecurityScope.COMPLEX_STRATEGY if self.legs else SecurityScope.SERIES

    @property
    def tradable(self) -> bool:
        """A strategy stops trading with any of its legs (MEI 3.1)."""
        for leg, _ in self.legs:
            if leg and not leg.active:
                return False
        return self.active

    @property
    def is_open(self) -> bool:
        return self.option_class.is_open and self.imbalance_ends is None

    def series(self) -> list[Book]:
        """The option legs of a strategy, or else the series itself."""
        return [leg.book for leg in self.legs if leg.book] or [self]

    def interest(self) -> Iterator[Interest]:
        """All that rests, and the responses to its auction. Safe to remove from."""
        responses = self.auction.responses if self.auction else []
        everything = [*self.sides[True].values(), *self.sides[False].values(), *responses]
        return (each for each in everything if each.size)

    def top(self, is_bid: bool, orders: list[Interest]) -> tuple[int, int, int]:
        """The best price that one side shows, the size there, and how much of it is orders.

        All the side's orders are added to `orders` on the way, since this runs at every quote.
        """
        best = size = order_size = 0
        side = self.sides[is_bid]
        for each in side.values():
            if each.kind is not None:  # eQuotes are not displayed (MEI 4.1.3)
                continue
            is_order = not each.rival and each.account is None
            if is_order:
                orders.append(each)
            price = each.shown if each.limit else each.price
            if not size or (price > best if is_bid else price < best):
                best, size, order_size = price, 0, 0
            if price == best:
                size += each.size
                if is_order:
                    order_size += each.size
        return best, size, order_size

    def note_price(self, interest: Interest) -> None:
        """Call it whenever resting interest may have become more aggressive."""
        if interest.is_bid:
            self.highest_bid = _FAR if interest.limit else max(self.highest_bid, interest.price)
        else:
            self.lowest_ask = -_FAR if interest.limit else min(self.lowest_ask, interest.price)

    def may_meet(self, is_bid: bool, price: int) -> bool:
        """Whether anything on one side is managed, or would trade at this price."""
        if self.highest_bid < price if is_bid else self.lowest_ask > price:
            return False
        # The bound may be that of interest which has since moved or gone.
        if is_bid:
            self.highest_bid = -_FAR
        else:
            self.lowest_ask = _FAR
        side = self.sides[is_bid]
        for each in side.values():
            self.note_price(each)
        return self.highest_bid >= price if is_bid else self.lowest_ask <= price

    def changed(self) -> None:
        for watcher in self.watchers:
            watcher(self)
