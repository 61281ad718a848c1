"""What an eQuote is for."""

from attrs import frozen

from meiclient.model.complex import ComplexStrategy
from meiclient.model.series import Series
from meiclient.wire.codes import EQuoteKind, ShortSale, Side


@frozen
class Terms:
    """All but the price and the size. In `legs`, the stock's side is `None`."""

    instrument: Series | ComplexStrategy
    side: Side
    kind: EQuoteKind
    event_id: int
    short_sale: ShortSale
    legs: tuple[tuple[int | None, int], ...]  # the table's side, and the ratio
    in_pennies: bool = False  # whatever the series' own increment

    @property
    def is_complex(self) -> bool:
        return isinstance(self.instrument, ComplexStrategy)

    @property
    def rests(self) -> bool:
        return self.kind in (EQuoteKind.AOC, EQuoteKind.OPG)
