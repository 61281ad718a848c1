"""A call for liquidity."""

import datetime
from decimal import Decimal

from attrs import field, frozen

from meiclient.model.complex import ComplexStrategy
from meiclient.model.events import Event
from meiclient.model.series import Series
from meiclient.wire.codes import AuctionKind, Side


@frozen(kw_only=True, repr=False)
class Auction(Event):
    """A simple or complex liquidity seeking event (AIS 4.5, 4.6). See `session.respond`.

    A size that Appendix C does not give this kind of event is 0.

    Attributes:
        event_id: 0 for an opening imbalance, which is announced again as it changes.
        agency_side: The side that wants liquidity: the agency order's, or the imbalance's.
        price: Where the event starts. `None` for an opening that has no price yet.
        paired_size: The agency order of a PRIME or cPRIME auction.
        matched_size: What already has a counterparty at the price.
        route_size: What may be sent to other exchanges.
        imbalance_size: What has no counterparty. If negative, the excess is on the other side.
        must_fill_size: The part of the imbalance that is priced through the price.
        attributed_id: The executing broker, where the order names it.
        time: When the exchange announced it, if the feed has said which second it is.
        age: How long it had been running when it became an event, in seconds, leaving out the
            shortest delay that the feed has shown.
        recovered: Both lines missed it, and it came from a retransmission line.
    """

    instrument: Series | ComplexStrategy
    kind: AuctionKind
    event_id: int
    agency_side: Side
    price: Decimal | None
    paired_size: int = 0
    matched_size: int = 0
    route_size: int = 0
    imbalance_size: int = 0
    must_fill_size: int = 0
    attributed_id: str | None = None
    feed: str
    time: datetime.datetime | None
    age: float = field(eq=False)
    recovered: bool = field(eq=False)
    # Whose clock `_began` is on, and the exchange session that its IDs belong to.
    _source: int = field(eq=False)
    _began: int = field(eq=False)
    _session: int = field(eq=False)

    @property
    def response_side(self) -> Side:
        """The side that a response takes."""
        return Side.ASK if self.agency_side is Side.BID else Side.BID

    @property
    def size(self) -> int:
        """What a response can expect to meet: the agency order, or what is not yet matched."""
        return self.paired_size or max(self.imbalance_size, 0) + self.route_size

    def __repr__(self) -> str:
        verb = "buy" if self.agency_side is Side.BID else "sell"
        price = "" if self.price is None else f" at {self.price}"
        wanted = f"{verb} {self.size} {self.instrument}{price}"
        return f"<Auction {self.event_id} ({self.kind.name}): {wanted}>"
