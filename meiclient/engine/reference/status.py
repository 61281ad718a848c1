"""The state of the system, and of trading in each underlying and series."""

import datetime

from meiclient.engine.base.context import Context
from meiclient.engine.base.signals import Signal
from meiclient.engine.reference.series import SeriesListing
from meiclient.engine.transport.cloud import Cloud
from meiclient.engine.transport.inbound import MessageContext
from meiclient.engine.transport.port import Port
from meiclient.model import events
from meiclient.model.series import Series
from meiclient.model.states import Phase
from meiclient.wire import mei
from meiclient.wire.codes import EventReason, SeriesStatus, SystemStatus, UnderlyingStatus
from meiclient.wire.errors import Unusable

_PHASES = {
    UnderlyingStatus.OPENING: Phase.OPEN,
    UnderlyingStatus.REOPENING: Phase.OPEN,
    UnderlyingStatus.HALTED: Phase.HALTED,
    UnderlyingStatus.CLOSED: Phase.CLOSED,
}


class TradingStatus:
    """Each signal ends with the exchange's time."""

    def __init__(self, context: Context, listing: SeriesListing) -> None:
        self._context = context
        self._listing = listing
        self._announced: dict[str, tuple[Phase, datetime.datetime | None]] = {}
        self.series_statuses: dict[int, SeriesStatus] = {}
        self.closed: Signal[Cloud, int] = Signal()
        self.halted: Signal[str, Port, int] = Signal()

    def phase(self, underlying: str) -> Phase:
        """MEI 2.2b announces no close for an underlying, so that is told by the time."""
        cloud = self._listing.cloud_of(underlying)
        if cloud and (cloud.status is SystemStatus.CLOSED or cloud.session_ended):
            return Phase.CLOSED
        if self._context.clock.time_of_day() >= self._listing.closing_time(underlying):
            return Phase.CLOSED
        return self._announced.get(underlying, (Phase.PRE_OPEN, None))[0]

    def opens_at(self, underlying: str) -> datetime.datetime | None:
        return self._announced.get(underlying, (None, None))[1]

    def on_system(self, message: mei.SystemState, context: MessageContext) -> None:
        status, cloud, port = message.status, context.cloud, context.port
        is_about_test = status in (SystemStatus.TEST_STARTED, SystemStatus.TEST_ENDED)
        if is_about_test:
            # A port that lags is still inside the test, when the cloud no longer is.
            port.testing, port.test_began = status is SystemStatus.TEST_STARTED, message.time
        elif port.testing:
            return
        if context.accept_if_new("system", message):
            if status.known:
                cloud.testing = status is SystemStatus.TEST_STARTED
            if status is SystemStatus.TEST_ENDED:
                cloud.test_ended = message.time
            elif status.known and not is_about_test:
                cloud.status = status
            if status is SystemStatus.CLOSED:
                self.closed.emit(cloud, message.time)
            fields = context.event_fields(message.time)
            self._context.outbox.emit(events.SystemStatusChanged(status, **fields))
        self._context.work.invalidate_permissions()
        for each in cloud.ports:
            each.probe()

    def on_underlying(self, message: mei.UnderlyingTradingStatus, context: MessageContext) -> None:
        underlying, status = message.underlying, message.status
        if status is UnderlyingStatus.HALTED and not context.replayed:
            self.halted.emit(underlying, context.port, message.time)
        if context.accept_if_new(("status", underlying), message):
            expected = self._expected(message.expected_time)
            if status in _PHASES:
                self._announced[underlying] = _PHASES[status], expected
            manual = message.reason is EventReason.MANUAL
            fields = context.event_fields(message.time)
            self._context.outbox.emit(
                events.UnderlyingStatusChanged(underlying, status, manual, expected, **fields)
            )

    def on_series(self, message: mei.SeriesTradingStatus, context: MessageContext) -> None:
        if context.accept_if_new(("status", message.product_id), message):
            series = self._listing.instrument(context.cloud, message.product_id, complex=False)
            if not isinstance(series, Series):
                raise Unusable(f"a status for Product ID {message.product_id}, which is not listed")
            expected = self._expected(message.expected_time)
            self.series_statuses[self._listing.catalogue.row_of(series)] = message.status
            fields = context.event_fields(message.time)
            self._context.outbox.emit(
                events.SeriesStatusChanged(series, message.status, expected, **fields)
            )

    def _expected(self, time: int) -> datetime.datetime | None:
        return self._context.clock.moment(time) if time else None

    def forget(self, cloud: Cloud) -> None:
        clouds = self._listing.catalogue.cloud
        self.series_statuses = {
            row: status for row, status in self.series_statuses.items() if clouds[row] != cloud.name
        }
        for underlying in self._listing.underlyings_on(cloud):
            self._announced.pop(underlying, None)
