"""Follows each fill of a backtest, to see what it was worth then and a little later."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import attrs

from meiclient.model.events import Execution, StockExecution
from meiclient.model.values.times import SECOND
from meiclient.sim.exchange.clock import Clock
from meiclient.strategy.backtesting.result import HORIZONS, Fill, Markout


@attrs.define
class _Followed:
    """`values` has the value at the fill, and then that at each horizon which has passed."""

    fill: Execution | StockExecution
    time: int
    multiplier: int
    spot: float
    values: list[float]

    def gains(self) -> list[float]:
        """Dollars on the whole fill, at once and at each horizon. NaN is unknown."""
        units, price = self.fill.signed_size * self.multiplier, float(self.fill.price)
        gains = [(value - price) * units for value in self.values]
        return gains + [math.nan] * (1 + len(HORIZONS) - len(gains))


class Markouts:
    def __init__(self, now: Callable[[], int], clock: Clock) -> None:
        self._now = now
        self._clock = clock  # the exchange's
        self._followed: list[_Followed] = []

    def follow(
        self,
        fill: Execution | StockExecution,
        multiplier: int,
        spot: float,
        value: Callable[[], float],
    ) -> float:
        """Returns its value now."""
        now, values = self._now(), [value()]
        self._followed.append(_Followed(fill, now, multiplier, spot, values))

        def mark() -> None:
            values.append(value())

        for seconds in HORIZONS:
            self._clock.observe_at(now + seconds * SECOND, mark)
        return values[0]

    def fills(self) -> Iterator[Fill]:
        for each in self._followed:
            fill, (edge, *later) = each.fill, map(known, each.gains())
            if isinstance(fill, Execution):
                names = fill.series.underlying, fill.series.symbol, fill.liquidity.name.lower()
            else:
                names = fill.underlying, fill.underlying, "stock_leg"
            prices = fill.price, known(each.spot), known(each.values[0])
            yield Fill(each.time / SECOND, *names, fill.signed_size, *prices, edge, tuple(later))

    def averages(self) -> Iterator[Markout]:
        """A stock leg counts too: the legs of a complex trade have a true price only together."""
        sizes = [each.fill.size * isinstance(each.fill, Execution) for each in self._followed]
        by_horizon = zip(*(each.gains() for each in self._followed), strict=True)
        for seconds, gains in zip((0, *HORIZONS), by_horizon, strict=False):
            marked = [pair for pair in zip(sizes, gains, strict=True) if not math.isnan(pair[1])]
            if contracts := sum(size for size, _ in marked):
                dollars = sum(gain for _, gain in marked) / contracts
                yield Markout(seconds, round(dollars, 4), contracts)


def known(dollars: float) -> float | None:
    """As a result holds it. NaN would neither go into JSON nor equal itself."""
    return None if math.isnan(dollars) else round(float(dollars), 4)
