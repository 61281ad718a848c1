"""The widest quotes that count in the opening (MEI 3.6, 4.2.4)."""

from decimal import Decimal

from meiclient.engine.base.outbox import Outbox
from meiclient.engine.transport.cloud import Cloud
from meiclient.engine.transport.inbound import MessageContext
from meiclient.model import events
from meiclient.model.catalogue import Catalogue
from meiclient.model.values.prices import SCALE, to_decimal
from meiclient.wire import mei


class Widths:
    def __init__(self, outbox: Outbox, catalogue: Catalogue) -> None:
        self._outbox = outbox
        self._catalogue = catalogue
        # By cloud and tick class: from each low price, the width and the long-term multiplier.
        self._widths: dict[tuple[str, int], dict[int, tuple[int, int]]] = {}
        self._relief: dict[tuple[str, str], int] = {}

    def on_width(self, message: mei.OpeningQuoteWidth, context: MessageContext) -> None:
        if not context.accept_if_new(("width", message.increment, message.low_price), message):
            return
        table = self._widths.setdefault((context.cloud.name, message.increment.byte), {})
        if message.low_price == 0:
            table.clear()  # a changed table is sent again whole (MEI 3.6)
        table[message.low_price] = message.max_width, message.long_term_multiplier
        prices = map(to_decimal, (message.low_price, *table[message.low_price]))
        self._outbox.emit(
            events.OpeningWidthChanged(
                message.increment, *prices, **context.event_fields(message.time)
            )
        )

    def on_relief(self, message: mei.QuoteWidthRelief, context: MessageContext) -> None:
        if context.accept_if_new(("relief", message.underlying), message):
            self._relief[context.cloud.name, message.underlying] = message.multiplier
            self._outbox.emit(
                events.WidthReliefChanged(
                    message.underlying or None,
                    to_decimal(message.multiplier),
                    **context.event_fields(message.time),
                )
            )

    def valid(self, row: int, bid: int) -> Decimal | None:
        """MEI 4.2.4: the table's width, times both reliefs and any long-term multiplier."""
        catalogue, cloud = self._catalogue, self._catalogue.cloud[row]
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
