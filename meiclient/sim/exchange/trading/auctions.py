"""What every auction has: an agency order, and the AOC eQuotes that answer it (manual 6.07)."""

from meiclient.sim.exchange.reporting import notices
from meiclient.sim.exchange.state.book import Interest
from meiclient.sim.exchange.trading import matching
from meiclient.wire.codes import AuctionKind, CancelReason


class Auction:
    """By itself, the auction of the control API: it has no contra order, and never ends early.

    Attributes:
        mpid: The firm's MPID that the agency order belongs to, if any.
    """

    def __init__(self, agency: Interest, duration: int | None, mpid: str | None = None) -> None:
        self._market = market = agency.book.option_class.cloud.market
        self.event_id = next(market.event_ids)
        self.agency = agency
        self.mpid = mpid
        self.responses: list[Interest] = []
        agency.book.auction = market.auctions[self.event_id] = self
        if duration is not None:
            market.clock.call_after(duration, self._expire)
        self._announce()
        self._show()

    def crosses_own(self, mpid: str, is_bid: bool, price: int) -> bool:
        return mpid == self.mpid and is_bid != self.agency.is_bid and self.agency.reaches(price)

    def respond(self, response: Interest) -> None:
        self.responses.append(response)

    def on_arrival(self, incoming: Interest) -> None:
        """Unrelated interest has come to the book, and is about to be matched."""

    def end(self, *, halted: bool = False, purged: bool = False) -> int:
        """Fill the agency order, and cancel what is left of the responses. Returns its fill.

        With `purged`, a purge is about to take what is left.
        """
        size = self.agency.size
        self.abandon()
        self._trade(self._opposite(halted=halted))
        if not purged:
            self._cancel_responses()
        return size - self.agency.size

    def abandon(self) -> None:
        self.agency.book.auction = None
        del self._market.auctions[self.event_id]
        self._show()

    def _show(self) -> None:
        """cToM says whether a strategy, or one of its legs, is in an auction."""
        book, cloud = self.agency.book, self.agency.book.option_class.cloud
        if book.legs:
            book.changed()
        elif "ctom" in cloud.feeds.streams:
            for strategy in book.option_class.books if cloud.strategies else ():
                if strategy.legs and book in strategy.series():
                    strategy.changed()

    def _announce(self) -> None:
        agency, book = self.agency, self.agency.book
        feeds = book.option_class.cloud.feeds
        terms = book.security_id, AuctionKind.PRIME, self.event_id, agency.side, agency.price
        (feeds.complex_auction if book.legs else feeds.auction)(*terms, matched=agency.size)

    def _expire(self) -> None:
        if self.agency.book.auction is self:
            self.end()

    def _opposite(self, *, halted: bool = False) -> list[Interest]:
        """What the agency order can trade with. In a halt that is the responses alone."""
        agency = self.agency
        resting = () if halted else agency.book.sides[not agency.is_bid].values()
        return [e for e in (*self.responses, *resting) if e.size and agency.reaches(e.price)]

    def _trade(self, makers: list[Interest]) -> None:
        matching.allocate(self.agency, makers, self.event_id)

    def _cancel_responses(self) -> None:
        for response in self.responses:
            if response.size:
                notices.cancel(response, CancelReason.UNEXECUTED)
