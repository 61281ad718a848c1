"""Liquidity-seeking events: an agency order, and the AOC eQuotes that answer it (manual 6.07)."""

from attrs import Factory, define

from meiclient.sim.exchange import matching, notices
from meiclient.sim.exchange.book import Interest
from meiclient.wire.codes import AuctionKind, CancelReason


@define(eq=False)
class Auction:
    event_id: int
    agency: Interest
    mpid: str | None  # the firm's MPID that the agency order belongs to, if any
    responses: list[Interest] = Factory(list)

    def crosses_own(self, mpid: str, is_bid: bool, price: int) -> bool:
        return mpid == self.mpid and is_bid != self.agency.is_bid and self.agency.reaches(price)


def start(agency: Interest, mpid: str | None) -> Auction:
    market = agency.book.option_class.cloud.market
    auction = Auction(next(market.event_ids), agency, mpid)
    agency.book.auction = market.auctions[auction.event_id] = auction
    book, feeds = agency.book, agency.book.option_class.cloud.feeds
    terms = (book.security_id, AuctionKind.PRIME, auction.event_id, agency.side, agency.price)
    (feeds.complex_auction if book.legs else feeds.auction)(*terms, matched=agency.size)
    return auction


def end(auction: Auction, *, responses_only: bool = False) -> int:
    """Fill the agency order, and cancel what is left of the responses. Returns the size traded."""
    agency, book = auction.agency, auction.agency.book
    resting = () if responses_only else book.sides[not agency.is_bid].values()
    makers = [each for each in (*auction.responses, *resting) if agency.reaches(each.price)]
    traded = matching.allocate(agency, makers, event_id=auction.event_id)
    for response in auction.responses:
        if response.size:
            notices.cancel(response, CancelReason.UNEXECUTED)
    abandon(auction)
    return traded


def abandon(auction: Auction) -> None:
    book = auction.agency.book
    book.auction = None
    del book.option_class.cloud.market.auctions[auction.event_id]
