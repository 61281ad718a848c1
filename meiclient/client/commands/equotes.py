"""The user's handle on an eQuote, and the checks on what makes one."""

from __future__ import annotations

from decimal import Decimal

from attrs import evolve

from meiclient.client.requests import Request
from meiclient.client.runtime import Runtime
from meiclient.engine.engine import Engine
from meiclient.engine.orders import Order, Terms
from meiclient.engine.outbox import Ticket
from meiclient.model.complex import ComplexStrategy
from meiclient.model.errors import InvalidArgument
from meiclient.model.events import Execution, StockExecution
from meiclient.model.series import Series
from meiclient.model.states import EQuoteState
from meiclient.model.values.prices import (
    MAX_SIZE,
    Price,
    brief,
    parse_price,
    parse_whole,
    to_decimal,
)
from meiclient.model.values.symbols import parse_code
from meiclient.wire.codes import EQuoteKind, ShortSale, Side

_PENNY = 100


class EQuote(Request[None]):
    """One eQuote, live. As a `Request` it is answered by the exchange's acknowledgement."""

    def __init__(self, runtime: Runtime, order: Order, ticket: Ticket[None]) -> None:
        super().__init__(runtime, ticket)
        self._order = order

    @property
    def instrument(self) -> Series | ComplexStrategy:
        return self._order.terms.instrument

    @property
    def side(self) -> Side:
        return self._order.terms.side

    @property
    def kind(self) -> EQuoteKind:
        return self._order.terms.kind

    @property
    def tag(self) -> object:
        """What was passed as `tag`, which its executions carry too."""
        return self._order.tag

    @property
    def state(self) -> EQuoteState:
        return self._order.state

    @property
    def price(self) -> Decimal:
        return to_decimal(self._order.price)

    @property
    def open_size(self) -> int:
        """What may yet be filled, in contracts or in units of the complex strategy."""
        with self._runtime.lock:
            return self._order.open_size

    @property
    def equote_id(self) -> int | None:
        return self._order.equote_id

    @property
    def fills(self) -> tuple[Execution | StockExecution, ...]:
        """Its executions so far: for a complex eQuote, one for each leg of each trade."""
        with self._runtime.lock:
            return tuple(self._order.fills)

    def finished(self) -> Request[EQuoteState]:
        """Answers with the final state, once nothing of it can be open."""
        return Request(self._runtime, self._order.finished)

    def replace(
        self, price: Price, open_size: int, *, event_id: int | None = None
    ) -> Request[None]:
        """A new price, and the size to be open from now on: fills are not taken off it.

        With `event_id`, it also moves to that event (MEI 4.1.3).
        """
        with self._runtime as engine:
            terms = self._order.latest_terms
            if event_id is not None and _event(terms.kind, event_id) != terms.event_id:
                terms = _for_event(terms, event_id)
            amounts = parse_amounts(engine, terms, price, open_size)
            return Request(self._runtime, engine.equotes.replace(self._order, terms, *amounts))

    def cancel(self) -> Request[None]:
        """Answers when it is no longer open, whether by this cancel or because it had ended."""
        with self._runtime as engine:
            return Request(self._runtime, engine.equotes.cancel(self._order))

    def __repr__(self) -> str:
        what = f"{self.kind.name} {self.side.name.lower()} {self.instrument} at {self.price}"
        return f"<EQuote {what}: {self.state.value}, {self.open_size} open>"


def simple_terms(
    engine: Engine, series: Series, side: Side | str, kind: EQuoteKind | str, event_id: int
) -> Terms:
    row, side, kind = (
        engine.catalogue.row_of(series),
        parse_code(Side, side),
        parse_code(EQuoteKind, kind),
    )
    legs = ((2 * row + (side is Side.ASK), 1),)
    series = engine.catalogue.series(row)
    return _for_event(Terms(series, side, kind, 0, ShortSale.NOT_APPLICABLE, legs), event_id)


def _for_event(terms: Terms, event_id: int) -> Terms:
    """The opening is event 0. Any other may be a PRIME auction, which takes pennies."""
    event_id = _event(terms.kind, event_id)
    in_pennies = terms.kind is EQuoteKind.AOC and event_id != 0
    return evolve(terms, event_id=event_id, in_pennies=in_pennies)


def complex_terms(
    engine: Engine,
    strategy: ComplexStrategy,
    side: Side | str,
    kind: EQuoteKind | str,
    event_id: int,
    short_sale: ShortSale | str | None,
) -> Terms:
    if not isinstance(strategy, ComplexStrategy):
        raise InvalidArgument(f"{brief(strategy)} is not one of session.complex_strategies.")
    side, kind = parse_code(Side, side), parse_code(EQuoteKind, kind)
    if kind not in (EQuoteKind.IOC, EQuoteKind.AOC):
        raise InvalidArgument(f"A complex eQuote is IOC or AOC, not {kind.name}.")
    # Selling the strategy reverses each leg.
    legs = tuple(
        (
            2 * engine.catalogue.row_of(leg.series) + (leg.side is not side)
            if leg.series
            else None,
            leg.ratio,
        )
        for leg in strategy.legs
    )
    sells_stock = any(leg.series is None and leg.side is not side for leg in strategy.legs)
    marking = parse_code(ShortSale, ShortSale.NOT_APPLICABLE if short_sale is None else short_sale)
    if sells_stock == (marking is ShortSale.NOT_APPLICABLE):
        raise InvalidArgument(
            "This eQuote sells stock. Pass short_sale='short', 'not_short' or 'exempt'."
            if sells_stock
            else "This eQuote sells no stock, so it takes no short_sale."
        )
    return Terms(strategy, side, kind, _event(kind, event_id), marking, legs)


def _event(kind: EQuoteKind, event_id: int) -> int:
    event_id = parse_whole(event_id, "event_id", 0, 2**32 - 1)
    if event_id and kind is EQuoteKind.OPG:
        raise InvalidArgument("An OPG eQuote takes no event_id.")
    return event_id


def parse_amounts(engine: Engine, terms: Terms, price: Price, size: int) -> tuple[int, int]:
    units = parse_price(price, signed=terms.is_complex)
    ratio = max(ratio for _, ratio in terms.legs)  # the stock's counts too (MEI 4.1.5)
    name = "A size" if ratio == 1 else f"With a leg ratio of {ratio}, a size"
    size = parse_whole(size, name, 1, MAX_SIZE // ratio)
    if isinstance(terms.instrument, Series):
        row = engine.catalogue.row_of(terms.instrument)
        tick = _PENNY if terms.in_pennies else engine.gate.tick(row, units)
        if not units or units % tick:
            raise InvalidArgument(
                f"{to_decimal(units)} is not a price for {terms.instrument}, which moves by "
                f"{to_decimal(tick)} there."
            )
    return units, size
