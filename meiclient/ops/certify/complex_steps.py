"""Complex eQuotes, in a listed strategy whose legs are all named series."""

from collections.abc import Iterator
from decimal import Decimal

from meiclient.client.commands.equotes import EQuote
from meiclient.model.complex import ComplexStrategy
from meiclient.model.errors import Rejected
from meiclient.model.states import EQuoteState
from meiclient.ops.certify.findings import Failed, NeedsMiax, Seen, Unsettled
from meiclient.ops.certify.session_quoter import SessionQuoter
from meiclient.wire.codes import EQuoteKind, EQuoteStatus, Side

_PENNY = Decimal("0.01")
_KINDS = "a straddle, a strangle or a vertical spread"

_Terms = tuple[ComplexStrategy, Side, Decimal]


async def immediate_equote(quoter: SessionQuoter) -> Seen:
    strategy, side, price = await _choose(quoter)
    await quoter.check_ready_for_equote()
    equote = quoter.view.complex_equote(strategy, side, price, 1, EQuoteKind.IOC)
    await _accepted(equote)
    if not await quoter.until(equote.finished().done, quoter.timing.answer):
        raise Failed("It was accepted, and no cancel notification followed.")
    return Seen(f"One at {price} in {strategy} was accepted, and ended as {equote.state.value}.")


async def auction_response(quoter: SessionQuoter) -> Seen:
    quoter.require_ais()
    strategy, side, price = await _choose(quoter)
    await quoter.check_ready_for_equote()
    await _accepted(equote := await quoter.respond_to_staff(strategy, side, price, 1))
    try:
        await equote.cancel()
    except Rejected:  # the auction has ended first
        await quoter.until(equote.finished().done, quoter.timing.answer)
    if equote.state not in (EQuoteState.CANCELLED, EQuoteState.FILLED):
        raise Failed(f"It was accepted, and is now {equote.state.value}.")
    return Seen(f"One at {price} in {strategy} was accepted, and ended as {equote.state.value}.")


async def _accepted(equote: EQuote) -> None:
    try:
        await equote
    except Rejected as error:
        if error.status is EQuoteStatus.COMPLEX_DISABLED:
            raise NeedsMiax("Ask MIAX to switch complex trading on.") from None
        if error.status is EQuoteStatus.OUTSIDE_PRICE_RANGE:
            raise Unsettled(
                "The exchange takes no price so far from this strategy's market. Name the two "
                "series of a straddle."
            ) from None
        raise


async def _choose(quoter: SessionQuoter) -> _Terms:
    if len(quoter.named) < 2:
        raise Unsettled(f"Give --series again, for the other leg of {_KINDS} that is listed.")

    def found() -> _Terms | None:
        return next(_candidates(quoter), None)

    if (terms := found()) is None:
        with quoter.report.asking_staff(f"list {_KINDS} of {', '.join(map(str, quoter.named))}"):
            while (terms := found()) is None:
                await quoter.until(bool, quoter.timing.poll)
    return terms


def _candidates(quoter: SessionQuoter) -> Iterator[_Terms]:
    for strategy in quoter.session.complex_strategies:
        is_ours = strategy.active and strategy.underlying == quoter.underlying
        is_named = is_ours and all(leg.series in quoter.named for leg in strategy.legs)
        if is_named and (terms := _far_from_the_market(strategy)):
            yield strategy, *terms


def _far_from_the_market(strategy: ComplexStrategy) -> tuple[Side, Decimal] | None:
    """The side that gets what has worth, for next to nothing. Most kinds have no such price."""
    first, *others = strategy.legs
    if all(leg.side is first.side for leg in others):
        side, paid = first.side, _PENNY * sum(leg.ratio for leg in strategy.legs)
    elif (side_or_none := _side_that_buys_vertical(strategy)) is not None:
        side, paid = side_or_none, -_PENNY
    else:
        return None
    return side, paid if side is Side.BID else -paid


def _side_that_buys_vertical(strategy: ComplexStrategy) -> Side | None:
    """Buying the dearer leg and selling the cheaper is never worth less than nothing."""
    legs = {leg.series: leg for leg in strategy.legs if leg.series}
    shapes = {(each.root, each.expiry, each.right, leg.ratio) for each, leg in legs.items()}
    if len(legs) != 2 or len(shapes) != 1:
        return None
    return legs[min(legs, key=lambda each: each.strike if each.is_call else -each.strike)].side
