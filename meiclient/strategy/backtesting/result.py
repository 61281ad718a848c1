"""What a backtest returns. It holds only plain values, so it can be pickled."""

from __future__ import annotations

import json
from decimal import Decimal
from typing import Any

import attrs

from meiclient.model.values.prices import own_context
from meiclient.strategy.profit import Profit


@attrs.frozen
class Sample:
    """One moment, `time` seconds in.

    Attributes:
        profit: The total, in dollars.
        realised: Likewise, before fees.
        positions: Net contracts, by underlying.
        engagement: The most of an ARM allowance in use since the sample before. 1 trips it.
        two_sided: The share of series quoted within the width that counts.
    """

    time: float
    profit: float
    realised: float
    positions: dict[str, int]
    engagement: float
    two_sided: float


@attrs.frozen
class Markout:
    """What fills were worth so many `seconds` later, in dollars a contract, before fees."""

    seconds: float
    dollars: float
    contracts: int


@attrs.frozen
class Interruption:
    """A time out of the market, until a reset or another cause. `end` is `None` if neither came."""

    underlying: str
    cause: str
    start: float
    end: float | None


@attrs.frozen
class UnderlyingResult:
    """`time_quoted`, `series_met`, `obligations_met` and `short` are those of its compliance."""

    profit: Decimal
    contracts: int
    position: int
    time_quoted: float
    series_met: float
    obligations_met: bool
    short: dict[str, float]


@attrs.frozen(kw_only=True, repr=False)
class BacktestResult:
    """docs/backtesting.md describes each field."""

    strategy: str
    parameters: dict[str, Any]
    seed: int
    seconds: float
    latency_ms: float
    series: int
    profit: Profit
    fills: int
    contracts: int
    quotes_sent: int
    quotes_rejected: int
    positions: dict[str, int]
    shares: dict[str, int]
    underlyings: dict[str, UnderlyingResult]
    markouts: tuple[Markout, ...]
    protections: tuple[Interruption, ...]
    samples: tuple[Sample, ...]
    caveats: tuple[str, ...]

    def to_json(self) -> str:
        """The same text for the same inputs, in any process."""
        values = attrs.asdict(self)
        values["profit"]["total"] = self.profit.total
        return json.dumps(values, default=float, allow_nan=False)

    def to_html(self) -> str:
        """A report that needs no other file, script or network."""
        from meiclient.strategy.backtesting.report import render

        return render(self)

    def __repr__(self) -> str:
        what = f"{self.strategy}, seed {self.seed}, {self.seconds:g} s"
        with own_context():
            profit = f"{self.profit.total:,.2f}"
        return f"<BacktestResult of {what}: {self.fills:,} fills, profit {profit}>"
