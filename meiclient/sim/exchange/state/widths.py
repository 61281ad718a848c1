"""The widest quote that is valid for an opening (MEI 3.6, 4.2.4)."""

from typing import NamedTuple

from meiclient.model.values.prices import SCALE, TICKS


class WidthRow(NamedTuple):
    """In ten-thousandths. It holds from `low_price` up to the next row's."""

    low_price: int
    max_width: int
    long_term_multiplier: int


_SAMPLE = (WidthRow(0, 2500, 20_000), WidthRow(20_000, 4000, 20_000))  # MEI Appendix C


class Widths:
    def __init__(self) -> None:
        self.tables: dict[str, tuple[WidthRow, ...]] = dict.fromkeys(TICKS, _SAMPLE)
        self.relief: dict[str, int] = {}  # by underlying; blank is the whole exchange

    def valid_width(self, underlying: str, tick_class: str, bid: int, long_term: bool) -> int:
        row = max(row for row in self.tables[tick_class] if row.low_price <= bid)
        exchange, own = self.relief.get("", SCALE), self.relief.get(underlying, SCALE)
        term = row.long_term_multiplier if long_term else SCALE
        return row.max_width * exchange * own * term // SCALE**3
