"""What the exchange lists, and the state of its market."""

from __future__ import annotations

import datetime
import operator
from typing import TYPE_CHECKING

from meiclient.engine.series_runs import load_run
from meiclient.engine.timers import NEVER
from meiclient.model import events
from meiclient.model.catalogue import closing_second
from meiclient.model.complex import ComplexStrategy
from meiclient.model.series import Series
from meiclient.model.states import Phase
from meiclient.model.values.prices import TICKS, UNKNOWN_TICKS
from meiclient.model.values.times import SECOND
from meiclient.wire import mei
from meiclient.wire.codes import (
    Activity,
    EventReason,
    Flag,
    SeriesStatus,
    SystemStatus,
    UnderlyingStatus,
)
from meiclient.wire.errors import Unusable

if TYPE_CHECKING:
    from meiclient.engine.cloud import Cloud
    from meiclient.engine.engine import Engine
    from meiclient.engine.port import Port
    from meiclient.engine.router import Arrival

_SERIES = mei.SeriesUpdate.layout
_SERIES_FIELDS = """time product_id underlying root expiry strike right active closing_only
    long_term acceptance_increment posting_increment priority_width closing_time"""
_series_fields = operator.itemgetter(*map(_SERIES.index, _SERIES_FIELDS.split()))
_YES, _ACTIVE = Flag.YES.byte, Activity.ACTIVE.byte
_LOW_TICKS, _HIGH_TICKS = zip(*(TICKS.get(chr(n), UNKNOWN_TICKS) for n in range(256)), strict=True)
_BYTES = [bytes([byte]) for byte in range(256)]
_PHASES = {
    UnderlyingStatus.OPENING: Phase.OPEN,
    UnderlyingStatus.REOPENING: Phase.OPEN,
    UnderlyingStatus.HALTED: Phase.HALTED,
    UnderlyingStatus.CLOSED: Phase.CLOSED,
}


class Market:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.catalogue = engine.catalogue
        self.phases: dict[str, tuple[Phase, datetime.datetime | None]] = {}
        self._closing_times: dict[int, int] = {}  # by underlying, in ns. Made when asked for.
        self.series_statuses: dict[int, SeriesStatus] = {}
        self._cloud_numbers = {name: cloud.number for name, cloud in engine.clouds.items()}
        self.catalogue.on_change = self._list_in_gate

    # Finding things.

    def cloud_of(self, underlying: str) -> Cloud | None:
        group = self.catalogue.groups.get(underlying)
        if group is None:
            return None
        return self.engine.clouds.get(self.catalogue.cloud_of(group))

    def clouds_for(self, underlying: str | None) -> list[Cloud]:
        """The underlying's cloud, or every cloud that might be."""
        cloud = None if underlying is None else self.cloud_of(underlying)
        return [cloud] if cloud else [each for each in self.engine.clouds.values() if each.ports]

    def cloud_name(self, instrument: Series | ComplexStrategy) -> str:
        if isinstance(instrument, Series):
            return self.catalogue.cloud[self.catalogue.row_of(instrument)]
        return self.catalogue.cloud_of(self.catalogue.group_of(instrument.underlying))

    def security_id(self, instrument: Series | ComplexStrategy) -> int:
        """Its Product ID or Strategy ID in this exchange session, or 0."""
        if isinstance(instrument, Series):
            return self.catalogue.product_id[self.catalogue.row_of(instrument)]
        current = self.engine.strategies.current(instrument)
        return current.strategy_id if current else 0

    def instrument(
        self, cloud: Cloud, security_id: int, *, complex: bool
    ) -> Series | ComplexStrategy | None:
        if complex:
            return self.engine.strategies.by_id.get((cloud.name, security_id))
        row = self.catalogue.products(cloud.name).get(security_id)
        return None if row is None else self.catalogue.series(row)

    def phase(self, underlying: str) -> Phase:
        """MEI 2.2b announces no close for an underlying, so that is told by the time."""
        catalogue, cloud = self.catalogue, self.cloud_of(underlying)
        if cloud and (cloud.status is SystemStatus.CLOSED or cloud.session_ended):
            return Phase.CLOSED
        group = catalogue.groups[underlying]
        if group not in self._closing_times:
            rows = [row for row in catalogue.rows_of[group] if catalogue.active[row]]
            times = map(catalogue.closing_time.__getitem__, rows or catalogue.rows_of[group])
            self._closing_times[group] = max(times) * SECOND
        if self.engine.clock.time_of_day() >= self._closing_times[group]:
            return Phase.CLOSED
        return self.phases.get(underlying, (Phase.PRE_OPEN, None))[0]

    # Series.

    def on_series(self, port: Port, data: bytes, replayed: bool) -> None:
        """Read with no message object, since a cloud sends hundreds of thousands."""
        catalogue, cloud, engine = self.catalogue, port.cloud.name, self.engine
        time, product, underlying, root, expiry, strike, right, active, closing, long, *rest = (
            _series_fields(_SERIES.struct.unpack_from(data))
        )
        if not product:
            raise Unusable("a series has the Product ID 0")
        row = catalogue.intern(cloud, underlying, root, expiry, strike, _BYTES[right])
        was_active, active = catalogue.active[row], active == _ACTIVE
        rest[-1] = closing_second(rest[-1])
        if not catalogue.describe(
            row, cloud, product, time, active, closing == _YES, long == _YES, *rest
        ):
            return
        if was_active and not active:
            self._deactivate(port, row, min(time, NEVER))
        if engine.positions.unplaced:
            engine.positions.place()
        if not replayed or port.resumed or engine.outbox.wants(events.SeriesUpdated):
            engine.outbox.emit(
                events.SeriesUpdated(
                    catalogue.series(row),
                    active,
                    cloud=cloud,
                    time=engine.time(time),
                    replayed=replayed,
                )
            )

    def on_run(self, port: Port, packets: bytes, size: int, sequence: int) -> int:
        """The quick way, for when no series needs more than listing."""
        engine = self.engine
        announced = port.resumed or engine.outbox.wants(events.SeriesUpdated)
        if announced or port.testing or engine.positions.unplaced:
            return 0
        count = load_run(self.catalogue, port.cloud.name, packets, size, sequence)
        self._list_new_rows()
        return count

    def _list_in_gate(self, row: int) -> None:
        if row >= self.engine.gate.rows:
            self._list_new_rows()
        else:
            self._copy_to_gate(slice(row, row + 1))

    def _list_new_rows(self) -> None:
        """Let the gate see the rows that have been added to the catalogue."""
        gate, underlyings = self.engine.gate, self.catalogue.underlyings
        if gate.rows < len(self.catalogue.group):
            while gate.groups < len(underlyings):
                self.engine.limits.add(underlyings[gate.groups])
            self._copy_to_gate(slice(gate.rows, len(self.catalogue)))

    def _copy_to_gate(self, rows: slice) -> None:
        self._closing_times.clear()
        catalogue, ticks = self.catalogue, self.catalogue.tick_class[rows]
        self.engine.gate.describe(
            rows.start,
            group=catalogue.group[rows],
            cloud=list(map(self._cloud_numbers.__getitem__, catalogue.cloud[rows])),
            product=catalogue.product_id[rows],
            active=catalogue.active[rows],
            closing_only=catalogue.closing_only[rows],
            low_tick=list(map(_LOW_TICKS.__getitem__, ticks)),
            high_tick=list(map(_HIGH_TICKS.__getitem__, ticks)),
        )

    def _deactivate(self, port: Port, row: int, time: int) -> None:
        """Its quotes and eQuotes are cancelled, with no other notice (MEI 3.1)."""
        engine = self.engine
        time = time if engine.config.session.shared_clock else NEVER
        engine.gate.inactive_at[row] = time % NEVER
        for quoter in engine.quoters.values():
            for side in (2 * row, 2 * row + 1):
                quoter.table.purge(quoter.table.side(side), time, True, port.witness)
        engine.equotes.purge_series(row, port)

    # Status.

    def on_system(self, message: mei.SystemState, at: Arrival) -> None:
        status, cloud = message.status, at.cloud
        is_about_test = status in (SystemStatus.TEST_STARTED, SystemStatus.TEST_ENDED)
        if is_about_test:
            # A port that lags is still inside the test, when the cloud no longer is.
            at.port.testing, at.port.test_began = status is SystemStatus.TEST_STARTED, message.time
        elif at.port.testing:
            return
        if at.is_news("system", message):
            if status.known:
                cloud.testing = status is SystemStatus.TEST_STARTED
            if status is SystemStatus.TEST_ENDED:
                cloud.test_ended = message.time
            elif status.known and not is_about_test:
                cloud.status = status
            if status is SystemStatus.CLOSED:
                self.engine.protections.empty_book(cloud, "the end of system hours", message.time)
            self.engine.outbox.emit(events.SystemStatusChanged(status, **at.stamp(message.time)))
        self.engine.reconsider()
        for port in cloud.ports:
            port.probe()

    def on_underlying(self, message: mei.UnderlyingTradingStatus, at: Arrival) -> None:
        underlying, status = message.underlying, message.status
        if status is UnderlyingStatus.HALTED and not at.replayed:
            self.engine.protections.on_halt(underlying, message.time, at.port)
        if at.is_news(("status", underlying), message):
            expected = self._expected(message.expected_time)
            if status in _PHASES:
                self.phases[underlying] = _PHASES[status], expected
            manual = message.reason is EventReason.MANUAL
            self.engine.outbox.emit(
                events.UnderlyingStatusChanged(
                    underlying, status, manual, expected, **at.stamp(message.time)
                )
            )

    def on_series_status(self, message: mei.SeriesTradingStatus, at: Arrival) -> None:
        if at.is_news(("status", message.product_id), message):
            series = self.instrument(at.cloud, message.product_id, complex=False)
            if not isinstance(series, Series):
                raise Unusable(f"a status for Product ID {message.product_id}, which is not listed")
            expected = self._expected(message.expected_time)
            self.series_statuses[self.catalogue.row_of(series)] = message.status
            self.engine.outbox.emit(
                events.SeriesStatusChanged(
                    series, message.status, expected, **at.stamp(message.time)
                )
            )

    def _expected(self, time: int) -> datetime.datetime | None:
        return self.engine.time(time) if time else None

    def forget(self, cloud: Cloud) -> None:
        """Drop all that lasted one exchange session."""
        for row in self.catalogue.forget_products(cloud.name).values():
            self.engine.gate.inactive_at[row] = 0
            self.series_statuses.pop(row, None)
        self.engine.strategies.forget(cloud.name)
        self.engine.router.forget(cloud)
        self.phases = {
            u: phase for u, phase in self.phases.items() if self.cloud_of(u) is not cloud
        }
        self.engine.widths.forget(cloud)
