"""Answering an auction."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from attrs import evolve

from meiclient.engine.base.blocker import Blocker
from meiclient.engine.front import equote_terms
from meiclient.model.auction import Auction
from meiclient.model.complex import ComplexStrategy
from meiclient.model.errors import InvalidArgument
from meiclient.model.refusals import RefusalReason
from meiclient.model.values.prices import Price, brief, parse_price, parse_whole, to_decimal
from meiclient.model.values.times import MS
from meiclient.wire.codes import AuctionKind, EQuoteKind, ShortSale

if TYPE_CHECKING:
    from meiclient.engine.engine import Engine
    from meiclient.engine.liquidity.equotes.terms import Terms
    from meiclient.feeds.channel import Channel


def staleness(
    channels: Mapping[str, Channel], now: int, auction: Auction, max_age_ms: int | None
) -> Blocker | None:
    """Why it is too late to answer, if it is. Raises `InvalidArgument`."""
    if not isinstance(auction, Auction):
        raise InvalidArgument(f"{brief(auction)} is not an Auction. See session.events(Auction).")
    channel = channels.get(auction.feed)
    if channel is None or auction._source != id(channel.reader):
        raise InvalidArgument(f"{auction!r} did not come from this session's feeds.")
    if max_age_ms is None:
        max_age_ms = channel.config.max_auction_age_ms
    max_age_ms = parse_whole(max_age_ms, "max_age_ms", 0, 86_400_000)

    age = now - auction._began
    if auction._session != channel.session or channel.restarting:
        problem = "is from an exchange session that has ended"
    elif age > max_age_ms * MS:
        problem = f"began {age // MS:,} ms ago, and the limit is {max_age_ms:,} ms"
    else:
        return None
    text = f"Auction {auction.event_id} in {auction.instrument} {problem}. Wait for the next."
    return Blocker(RefusalReason.STALE_AUCTION, text)


def terms(
    engine: Engine, auction: Auction, price: Price, short_sale: ShortSale | str | None
) -> Terms:
    instrument, shared = auction.instrument, (auction.response_side, EQuoteKind.AOC)
    if isinstance(instrument, ComplexStrategy):
        return equote_terms.complex_terms(engine, instrument, *shared, auction.event_id, short_sale)
    if short_sale is not None:
        raise InvalidArgument("This response sells no stock, so it takes no short_sale.")
    terms = equote_terms.simple_terms(engine, instrument, *shared, auction.event_id)
    if auction.kind is AuctionKind.PRIME and auction.event_id:
        return terms
    # Only PRIME takes pennies in every class (manual 6.07).
    tick, units = instrument.tick(price), parse_price(price)
    if units % parse_price(tick):
        event = "exposure" if auction.kind is AuctionKind.EXPOSURE else "opening"
        raise InvalidArgument(
            f"{to_decimal(units)} is not a price for the {event} of {instrument},"
            f" which moves by {tick} there."
        )
    return evolve(terms, in_pennies=False)
