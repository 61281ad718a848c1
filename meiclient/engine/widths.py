"""The widest quotes that count in the opening (MEI 3.6, 4.2.4)."""

from __future__ import annotations

from decimal import Decimal
from typing import TYPE_CHECKING

from meiclient.model import events
from meiclient.model.values.prices import SCALE, to_decimal
from meiclient.wire import mei

if TYPE_CHECKING:
    from meiclient.engine.cloud import Cloud
    from meiclient.engine.engine import Engine
    from meiclient.engine.router import Arrival


class Widths:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        # By cloud and tick class: from each low price, the width and the long-term multiplier.
        self._widths: dict[tuple[str, int], dict[int, tuple[int, int]]] = {}
        self._relief: dict[tuple[str, str], int] = {}

    def on_width(self, message: mei.OpeningQuoteWidth, at: Arrival) -> None:
        if not at.is_news(("width", message.increment, message.low_price), message):
            return
        table = self._widths.setdefault((at.cloud.name, message.increment.byte), {})
        if message.low_price == 0:
            table.clear()  # a changed table is sent again whole (MEI 3.6)
        table[message.low_price] = message.max_width, message.long_term_multiplier
        prices = map(to_decimal, (message.low_price, *table[message.low_price]))
        self.engine.outbox.emit(
            events.OpeningWidthChanged(message.increment, *prices, **at.stamp(message.time))
        )

    def on_relief(self, message: mei.QuoteWidthRelief, at: Arrival) -> None:
        if at.is_news(("relief", message.underlying), message):
            self._relief[at.cloud.name, message.underlying] = message.multiplier
            self.engine.outbox.emit(
                events.WidthReliefChanged(
                    message.underlying or None,
                    to_decimal(message.multiplier),
                    **at.stamp(message.time),
                )
            )

    def steps(self, row: int) -> list[int]:
        """The bids, in order, from which each of a series' opening widths holds."""
        key = self.engine.catalogue.cloud[row], self.engine.catalogue.posting_class[row]
        return sorted(self._widths.get(key, ()))

    def valid(self, row: int, bid: int) -> Decimal | None:
        """MEI 4.2.4: the table's width, times both reliefs and any long-term multiplier."""
        catalogue, cloud = self.engine.catalogue, self.engine.catalogue.cloud[row]
        table = self._widths.get((cloud, catalogue.posting_class[row]), {})
        low = max((low for low in table if low <= bid), default=None)
        if low is None:
            return None
        width, long_term = table[low]
        width *= long_term if catalogue.long_term[row] else SCALE
        for underlying in ("", catalogue.underlyings[catalogue.group[row]]):
            width *= self._relief.get((cloud, underlying), SCALE)
        return to_decimal(width // SCALE**3)

    def forget(self, cloud: Cloud) -> None:
        self._widths = {key: rows for key, rows in self._widths.items() if key[0] != cloud.name}
        self._relief = {key: value for key, value in self._relief.items() if key[0] != cloud.name}
