"""The checks on what makes an eQuote. Each raises `InvalidArgument`."""

from attrs import evolve

from meiclient.engine.engine import Engine
from meiclient.engine.liquidity.equotes.terms import Terms
from meiclient.model.complex import ComplexStrategy
from meiclient.model.errors import InvalidArgument
from meiclient.model.series import Series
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


def moved(terms: Terms, event_id: int | None) -> Terms:
    """The terms of a replacement, which may name another event."""
    stays = event_id is None or _event(terms.kind, event_id) == terms.event_id
    return terms if stays else _for_event(terms, event_id or 0)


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
        tick = _PENNY if terms.in_pennies else engine.checks.tick(row, units)
        if not units or units % tick:
            raise InvalidArgument(
                f"{to_decimal(units)} is not a price for {terms.instrument}, which moves by "
                f"{to_decimal(tick)} there."
            )
    return units, size
