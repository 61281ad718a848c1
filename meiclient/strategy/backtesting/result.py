"""What a backtest returns. It pickles as plain values, without its `instance`."""

from __future__ import annotations

import datetime
import json
from decimal import Decimal
from typing import TYPE_CHECKING, Any, SupportsIndex

import attrs

from meiclient.model.values.pickles import defaults_when_unpickled
from meiclient.model.values.prices import own_context
from meiclient.strategy.profit import Profit

if TYPE_CHECKING:
    import pandas

HORIZONS = (1, 2, 5, 10, 30, 60)  # seconds after a fill, at which it is marked out

Recorded = float | str | None


@attrs.frozen
class Attribution:
    """Where a profit came from, in dollars. The five add up to it exactly.

    Attributes:
        edge: What the fills were worth when they were made, less what they cost.
        move: What the underlying's moves then did to them, by delta and gamma.
        hedging: The profit on hedges and on `book_stock`'s fills, after the cost in their prices.
        fees: Negative where they were paid.
        rest: Chiefly the passing of time, and changes in implied volatility.
    """

    edge: Decimal = Decimal(0)
    move: Decimal = Decimal(0)
    hedging: Decimal = Decimal(0)
    fees: Decimal = Decimal(0)
    rest: Decimal = Decimal(0)


@attrs.frozen
class Fill:
    """An execution, `time` seconds in. `size` is negative for a sale, and `None` is unknown.

    Attributes:
        value: The market's, when the strategy heard of the fill.
        edge: What the whole fill had made then, in dollars before fees.
        markouts: The same after 1, 2, 5, 10, 30 and 60 seconds.
    """

    time: float
    underlying: str
    symbol: str
    liquidity: str
    size: int
    price: Decimal
    spot: float | None
    value: float | None
    edge: float | None
    markouts: tuple[float | None, ...]


@attrs.frozen
class HedgeFill:
    """Stock from a hedge or from `book_stock`. `shares` is negative for a sale."""

    time: float
    underlying: str
    shares: int
    price: Decimal
    spot: float | None


@attrs.frozen
class Record:
    """One call of `Strategy.record`."""

    time: float
    values: dict[str, Recorded]


@defaults_when_unpickled
@attrs.frozen
class Sample:
    """One moment, `time` seconds in.

    Attributes:
        profit: The total, in dollars.
        realised: Likewise, before fees.
        positions: Net contracts, by underlying.
        engagement: The most of an ARM allowance in use since the sample before. 1 trips it.
        two_sided: The share of series quoted within the width that counts.
        shares: Net stock, in the underlyings that have any.
    """

    time: float
    profit: float
    realised: float
    positions: dict[str, int]
    engagement: float
    two_sided: float
    attribution: Attribution = Attribution()
    shares: dict[str, int] | None = None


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


@defaults_when_unpickled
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
    attribution: Attribution = Attribution()


@defaults_when_unpickled
@attrs.frozen(kw_only=True, repr=False)
class BacktestResult:
    """docs/reference/results.md describes each field."""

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
    began: datetime.datetime | None = None
    recorded: tuple[str, ...] = ()
    feed_latency_ms: float | None = None
    entry_latency_ms: float | None = None
    response_latency_ms: float | None = None
    hook_ms: float = 0.0
    hedge_cost: float = 0.0
    hedge_delay_ms: float = 0.0
    attribution: Attribution = Attribution()
    executions: tuple[Fill, ...] = ()
    hedges: tuple[HedgeFill, ...] = ()
    records: tuple[Record, ...] = ()
    instance: Any = attrs.field(default=None, eq=False)

    def to_frame(self, table: str = "fills") -> pandas.DataFrame:
        """The "fills", "samples", "records" or "hedges". Raises `InvalidArgument` for another."""
        from meiclient.strategy.backtesting.frames import to_frame

        return to_frame(self, table)

    def to_json(self) -> str:
        """The same text for the same inputs, in any process."""
        values = attrs.asdict(self, filter=lambda field, _: field.name != "instance")
        values["began"] = self.began and self.began.isoformat()
        values["profit"]["total"] = self.profit.total
        return json.dumps(values, default=float, allow_nan=False)

    def to_html(self) -> str:
        """A report that needs no other file, script or network."""
        from meiclient.strategy.backtesting.report import render

        return render(self)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """The instance holds its session and the whole exchange, and stays in this process."""
        return object.__reduce_ex__(attrs.evolve(self, instance=None), protocol)

    def __repr__(self) -> str:
        what = f"{self.strategy}, seed {self.seed}, {self.seconds:g} s"
        with own_context():
            profit = f"{self.profit.total:,.2f}"
        return f"<BacktestResult of {what}: {self.fills:,} fills, profit {profit}>"
