"""Executions and cancel notifications: which quote or eQuote each is for, and who must hear."""

from meiclient.engine.base.context import Context
from meiclient.engine.base.signals import Signal
from meiclient.engine.core import quote_ref, side_index
from meiclient.engine.liquidity.equotes.book import EQuotes
from meiclient.engine.liquidity.quotes import Quotes
from meiclient.engine.reference.series import SeriesListing
from meiclient.engine.risk.completeness import Completeness
from meiclient.engine.risk.ledger import Copies, Fill, Ledger
from meiclient.engine.transport.inbound import MessageContext
from meiclient.model.events import QuoteCancelled
from meiclient.model.series import Series
from meiclient.wire import mei
from meiclient.wire.codes import LiquidityType, Side, TradeSide
from meiclient.wire.errors import Unusable


class Fills:
    def __init__(
        self,
        context: Context,
        listing: SeriesListing,
        ledger: Ledger,
        completeness: Completeness,
        quotes: Quotes,
        equotes: EQuotes,
    ) -> None:
        self._context = context
        self._listing = listing
        self._ledger = ledger
        self._completeness = completeness
        self._quotes = quotes
        self._equotes = equotes
        # The row, the exchange's time and the signed size, of one made since the start.
        self.filled: Signal[int, int, int] = Signal()

    def on_execution(self, message: Fill, context: MessageContext) -> None:
        if not (message.side.known and message.status.known):
            self._completeness.note_loss(context.port)
            raise Unusable("an execution has an unknown side or status, and was not counted")
        copies = self._ledger.accept_if_new(message, context)
        context.note_id(message.client_message_id)
        if copies is None:
            return
        if isinstance(message, mei.StockExecution):
            version = self._equotes.find(context.cloud, message)
            tag = version.order.tag if version else None
            execution = self._ledger.book_stock(message, context, copies, tag)
            if version:
                version.fill(None, execution)
        elif not self._book(message, context, copies):
            self._ledger.unplaced.append((message, context, copies))
            self._context.work.invalidate_permissions()
            if not context.replayed:  # in a replay, another port may be about to list it
                raise Unusable(f"an execution names Product ID {message.product_id}, not listed")

    def place(self) -> None:
        """Book the executions whose series has now been listed."""
        if self._ledger.unplaced:
            self._ledger.unplaced = [
                (message, context, copies)
                for message, context, copies in self._ledger.unplaced
                if (context.session, context.reload)
                != (context.cloud.session, context.cloud.reload)
                or not self._book(message, context, copies)
            ]
            self._context.work.invalidate_permissions()

    def _book(self, message: mei.Execution, context: MessageContext, copies: Copies) -> bool:
        catalogue, cloud = self._listing.catalogue, context.cloud
        row = catalogue.products(cloud.name).get(message.product_id)
        if row is None:
            return False
        index, version = side_index(row, ask=message.side is TradeSide.SOLD), None
        if message.liquidity is LiquidityType.QUOTE:
            ref = quote_ref(message.client_message_id, message.quote_index)
            self._quotes.fill(cloud, message.mpid, index, ref, message.size)
        else:
            version = self._equotes.find(cloud, message)
        tag = version.order.tag if version else None
        execution = self._ledger.book(row, message, context, copies, tag)
        if version:
            version.fill(index, execution)
        if not context.before_start:
            self.filled.emit(row, message.time, execution.signed_size)
        return True

    def on_cancel(self, message: mei.CancelNotification, context: MessageContext) -> None:
        if message.liquidity is not LiquidityType.QUOTE:
            self._equotes.on_cancel(message, context)
            return
        series = self._listing.instrument(context.cloud, message.security_id, complex=False)
        if not isinstance(series, Series) or not message.side.known:
            raise Unusable("a cancel names a series or side that is unknown")
        index = side_index(self._listing.catalogue.row_of(series), ask=message.side is Side.ASK)
        ref = quote_ref(message.client_message_id, message.quote_index)
        self._quotes.cancelled(context.port, message.mpid, index, ref)
        if context.accept_if_new(("cancel", message.mpid, index), message):
            fields = context.event_fields(message.time)
            event = QuoteCancelled(series, message.side, message.reason, message.mpid, **fields)
            self._context.outbox.emit(event)
