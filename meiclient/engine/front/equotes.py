"""Entering eQuotes, and a handle on each. The arguments are as the user gave them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from meiclient.engine.base.blocker import Blocker
from meiclient.engine.engine import Engine
from meiclient.engine.front import equote_terms
from meiclient.engine.front.basics import Future
from meiclient.engine.liquidity.equotes.order import Order
from meiclient.engine.liquidity.equotes.terms import Terms
from meiclient.model.complex import ComplexStrategy
from meiclient.model.events import Execution, StockExecution
from meiclient.model.series import Series
from meiclient.model.states import EQuoteState
from meiclient.model.values.prices import Price
from meiclient.model.values.symbols import parse_underlying
from meiclient.wire.codes import EQuoteKind, ShortSale, Side

if TYPE_CHECKING:
    from meiclient.feeds.channel import Channel
    from meiclient.model.auction import Auction


class Progress(NamedTuple):
    """What changes in an eQuote."""

    state: EQuoteState
    price: int
    open_size: int
    equote_id: int | None


class EQuoteHandle:
    def __init__(self, engine: Engine, order: Order, acknowledged: Future[None]) -> None:
        self._engine = engine
        self._order = order
        terms = order.terms
        self.instrument, self.side, self.kind = terms.instrument, terms.side, terms.kind
        self.tag = order.tag
        self.acknowledged = acknowledged
        self.finished: Future[EQuoteState] = order.finished

    def progress(self) -> Progress:
        order = self._order
        return Progress(order.state, order.price, order.open_size, order.equote_id)

    def fills(self) -> tuple[Execution | StockExecution, ...]:
        return self._order.fills

    def replace(self, price: Price, size: int, event_id: int | None) -> Future[None]:
        terms = equote_terms.moved(self._order.latest_terms, event_id)
        amounts = equote_terms.parse_amounts(self._engine, terms, price, size)
        return self._engine.equotes.replace(self._order, terms, *amounts)

    def cancel(self) -> Future[None]:
        return self._engine.equotes.cancel(self._order)


class EQuotes:
    """Each raises `InvalidArgument`."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def simple(
        self,
        mpid: str,
        series: Series,
        side: Side | str,
        price: Price,
        size: int,
        kind: EQuoteKind | str,
        event_id: int,
        tag: object,
    ) -> EQuoteHandle:
        terms = equote_terms.simple_terms(self._engine, series, side, kind, event_id)
        return self._enter(mpid, terms, price, size, tag)

    def complex(
        self,
        mpid: str,
        strategy: ComplexStrategy,
        side: Side | str,
        price: Price,
        size: int,
        kind: EQuoteKind | str,
        event_id: int,
        tag: object,
        short_sale: ShortSale | str | None,
    ) -> EQuoteHandle:
        terms = equote_terms.complex_terms(self._engine, strategy, side, kind, event_id, short_sale)
        return self._enter(mpid, terms, price, size, tag)

    def respond(
        self,
        mpid: str,
        channels: Mapping[str, Channel],
        auction: Auction,
        price: Price,
        size: int,
        tag: object,
        short_sale: ShortSale | str | None,
        max_age_ms: int | None,
    ) -> EQuoteHandle:
        """`channels` are the session's feeds, by name."""
        from meiclient.engine.front import auctions

        too_late = auctions.staleness(channels, self._engine.timers.now(), auction, max_age_ms)
        terms = auctions.terms(self._engine, auction, price, short_sale)
        return self._enter(mpid, terms, price, size, tag, too_late)

    def _enter(
        self,
        mpid: str,
        terms: Terms,
        price: Price,
        size: int,
        tag: object,
        blocker: Blocker | None = None,
    ) -> EQuoteHandle:
        engine = self._engine
        amounts = equote_terms.parse_amounts(engine, terms, price, size)
        underlying = parse_underlying(terms.instrument.underlying)
        engine.catalogue.group_of(underlying)  # which raises unless it is listed
        state = engine.states.get(mpid, underlying)
        return EQuoteHandle(engine, *engine.equotes.start(state, terms, *amounts, tag, blocker))
