"""Multi-leg instruments."""

from attrs import field, frozen

from meiclient.model.series import Series
from meiclient.model.values.symbols import printable
from meiclient.wire.codes import Side


@frozen
class Leg:
    """One leg, with the side that a buyer of the strategy takes. The stock has no `series`."""

    series: Series | None
    ratio: int
    side: Side

    def __str__(self) -> str:
        return f"{'+' if self.side is Side.BID else '-'}{self.ratio} {self.series or 'shares'}"


@frozen(repr=False)
class ComplexStrategy:
    """A complex strategy, as it was defined when looked up. Two are equal when their legs are.

    `strategy_id` lasts one exchange session, and has nothing to do with Product IDs.
    """

    underlying: str
    legs: tuple[Leg, ...]
    cloud: str = field(eq=False)
    strategy_id: int = field(eq=False)
    active: bool = field(eq=False)

    def __str__(self) -> str:
        return ", ".join(map(str, self.legs))

    def __repr__(self) -> str:
        return f"<ComplexStrategy {self.strategy_id} on {printable(self.underlying)}: {self}>"
