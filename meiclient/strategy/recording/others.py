"""Takes the firm's own quotes out of the top of market, or a replay would compete with them."""

from collections.abc import Sequence
from decimal import Decimal

from meiclient.model.market_data import TopOfMarket
from meiclient.model.series import Series
from meiclient.model.values.prices import to_decimal, to_units
from meiclient.strategy.recording.folders import Side, firm_side

#: A price in ten-thousandths, and a size.
Level = tuple[int, int]
#: For each MPID, as `Quotes.shown` gives it.
Ours = Sequence[Sequence[Level]]


class Others:
    """Where the firm alone is best, ToM hides everyone else. They are put one tick behind."""

    def __init__(self) -> None:
        self._last: dict[tuple[Series, bool], tuple[Side, Side]] = {}  # as shown, and as theirs

    def has_seen(self, series: Series) -> bool:
        return (series, True) in self._last

    def best(self, top: TopOfMarket, ours: Ours) -> tuple[Side, Side]:
        """The bid and the ask. `ours` has each MPID's quote as it was when `top` came."""
        bids, asks = [each[:2] for each in ours], [each[2:] for each in ours]
        return (
            self._side(top.series, True, firm_side(top.bid), bids),
            self._side(top.series, False, firm_side(top.ask), asks),
        )

    def _side(self, series: Series, is_bid: bool, shown: Side, ours: Ours) -> Side:
        before, theirs = self._last.get((series, is_bid), (None, None))
        # A side that has not changed may still show a quote that we know to have gone.
        if shown is None:
            theirs = None
        elif shown != before:
            price, size = shown
            units = to_units(price)
            for levels in ours:
                size -= next((many for at, many in levels if many and at == units), 0)
            if size > 0:
                theirs = price, size
            elif behind := _behind(series, price, is_bid):
                theirs = behind, theirs[1] if theirs else 1
            else:
                theirs = None
        self._last[series, is_bid] = shown, theirs
        return theirs


def _behind(series: Series, price: Decimal, is_bid: bool) -> Decimal:
    units = to_units(price)
    tick = to_units(series.tick(price if is_bid else to_decimal(units + 1)))
    return to_decimal(max(units - tick, 0) if is_bid else units + tick)
