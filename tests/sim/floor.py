"""Plays the crowd by hand, so that a test sets every price and size itself."""

from typing import Any

from meiclient.model.values.prices import to_decimal
from meiclient.sim import Exchange
from meiclient.sim.exchange.control.access import find_book
from meiclient.sim.exchange.state.book import Book, Interest
from meiclient.sim.exchange.trading import away, matching
from meiclient.wire import ais, mor, tom
from meiclient.wire.codes import Side
from tests.sim.firm import ASK, BID, CALL, join, only, units

_DECODERS = {"ais": ais.decode, "mor": mor.decode, "tom": tom.decode}


def published(exchange: Exchange, feed: str, kind: Any = object) -> list[Any]:
    """All that a feed has carried today."""
    exchange.tick(exchange.market.clock.now)
    stream = exchange.market.clouds[0].feeds.streams[feed]
    return only(kind, [_DECODERS[feed](data) for data in stream.history(1, stream.sequence)])


class Floor:
    """An exchange with feeds and no ARM, and a firm whose MPIDs are A, B and C."""

    def __init__(self, **options: Any) -> None:
        self.exchange, self.firm = join({"arm": None}, mpids=list("ABC"), feeds=True, **options)
        self.firm.mpid = "A"

    def book(self, security: str | int) -> Book:
        return find_book(self.exchange.market, security)

    def order(self, security: str | int, side: Side, price: str, size: int) -> Interest:
        return Interest.order(self.book(security), side is BID, units(price), size)

    def move_away(self, bid: str, ask: str, series: str = CALL) -> None:
        self.book(series).away = units(ask), units(bid)
        away.on_move(self.book(series))

    def rival(self, series: str, bid: str, ask: str, size: int) -> None:
        for side, price in ((BID, bid), (ASK, ask)):
            quote = self.order(series, side, price, size)
            quote.rival = 1
            matching.place(quote)

    def quote(self, mpid: str, bid: str, ask: str, size: int, series: str = CALL) -> None:
        self.firm.mpid = mpid
        self.firm.block((series, BID, bid, size), (series, ASK, ask, size))

    def respond(self, mpid: str, auction: Any, price: str, size: int) -> str:
        self.firm.mpid, agency = mpid, auction.agency
        security, side = (
            agency.book.symbol or agency.book.security_id,
            ASK if agency.is_bid else BID,
        )
        response = self.firm.equote(security, side, price, size, "A", event=auction.event_id)
        return response.status.letter

    def fills(self) -> list[tuple[str, str, int]]:
        return [(each.mpid, str(each.price), each.signed_size) for each in self.exchange.executions]

    def prints(self) -> dict[str, int]:
        """The volume at each price on ToM."""
        volumes: dict[str, int] = {}
        for trade in published(self.exchange, "tom", tom.Trade):
            price = str(to_decimal(trade.price))
            volumes[price] = volumes.get(price, 0) + trade.size
        return volumes

    def top(self, series: str = CALL) -> list[tuple[str, int]]:
        self.exchange.tick(self.firm.now)
        sides = self.exchange.market.clouds[0].feeds.tops[self.exchange.product_id(series)]
        return [(str(to_decimal(side.price)), side.size) for side in sides]
