"""Whether the client's book and positions are the simulator's."""

from collections.abc import Mapping
from decimal import Decimal

from attrs import frozen

from meiclient.client.session import Session
from meiclient.client.views.quotes import QuoteArrays
from meiclient.model.chain import Chain
from meiclient.model.series import Series
from meiclient.model.values.prices import parse_price, to_decimal
from meiclient.ops.demo.remote_simulator import RemoteSimulator, Truth
from meiclient.wire.codes import Side

Level = tuple[Decimal, int] | None


@frozen
class Comparison:
    """The client's counts, and each difference as the client's value and the simulator's."""

    resting: int
    in_doubt: int
    positions: int
    differing_quotes: dict[tuple[str, Side], tuple[Level, Level]]
    differing_positions: dict[str, tuple[int, int]]


async def standstill(session: Session, sim: RemoteSimulator) -> Truth:
    """Once the customers have stopped, bring both ends to rest, with the quotes still up."""
    while True:
        fills = len(session.executions)
        await session.flush()
        # Any request would do: its answer comes behind every fill that was on its way.
        await session.set_arm(None, percent=105, period_ms=1000)
        if len(session.executions) == fills:  # or the strategy has answered one
            truth: Truth = await sim.ask("truth")
            return truth


def compare(
    chain: Chain, rests: QuoteArrays, held: Mapping[Series, int], truth: Truth
) -> Comparison:
    """Sides in doubt are left out."""
    symbols, quotes, doubtful = [series.symbol for series in chain], {}, set()
    for side, *columns in (
        (Side.BID, rests.bid, rests.bid_size, rests.bid_in_doubt),
        (Side.ASK, rests.ask, rests.ask_size, rests.ask_in_doubt),
    ):
        for symbol, price, size, in_doubt in zip(symbols, *columns, strict=True):
            if in_doubt:
                doubtful.add((symbol, side))
            elif size:
                quotes[symbol, side] = to_decimal(parse_price(price)), int(size)
    positions = {series.symbol: net for series, net in held.items()}

    differing_quotes = {
        key: (ours, theirs)
        for key in (quotes.keys() | truth.quotes.keys()) - doubtful
        if (ours := quotes.get(key)) != (theirs := truth.quotes.get(key))
    }
    differing_positions = {
        symbol: (own, true)
        for symbol in positions.keys() | truth.positions.keys()
        if (own := positions.get(symbol, 0)) != (true := truth.positions.get(symbol, 0))
    }
    counts = len(quotes), len(doubtful), len(positions)
    return Comparison(*counts, differing_quotes, differing_positions)
