"""Takes the firm's own quotes out of the top of market, or a replay would compete with them."""

from collections.abc import Sequence
from decimal import Decimal

from meiclient.model.market_data import TopOfMarket
from meiclient.model.series import Series
from meiclient.model.states import Level, QuoteState
from meiclient.model.values.prices import to_decimal, to_units
from meiclient.strategy.recording.folders import Side, firm_side


class Others:
    """Where the firm alone is best, ToM hides everyone else. They are put one tick behind."""

    def __init__(self) -> None:
        self._last: dict[tuple[Series, bool], tuple[Side, Side]] = {}  # as shown, and as theirs

    def has_seen(self, series: Series) -> bool:
        return (series, True) in self._last

    def best(self, top: TopOfMarket, ours: Sequence[QuoteState]) -> tuple[Side, Side]:
        """The bid and the ask. `ours` has each MPID's quote as it was when `top` came."""
        bids = [(each.in_flight_bid, each.bid) for each in ours]
        asks = [(each.in_flight_ask, each.ask) for each in ours]
        return (
            self._side(top.series, True, firm_side(top.bid), bids),
            self._side(top.series, False, firm_side(top.ask), asks),
        )

    def _side(
        self, series: Series, is_bid: bool, shown: Side, ours: Sequence[Sequence[Level | None]]
    ) -> Side:
        before, theirs = self._last.get((series, is_bid), (None, None))
        # A side that has not changed may still show a quote that we know to have gone.
        if shown is None:
            theirs = None
        elif shown != before:
            price, size = shown
            for levels in ours:
                size -= next((x.size for x in levels if x and x.size and x.price == price), 0)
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
