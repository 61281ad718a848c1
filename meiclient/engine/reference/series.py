"""What the exchange lists: keeps the catalogue, and the risk checks' copy of it."""

import operator

from meiclient.engine.base.context import Context
from meiclient.engine.base.signals import Signal
from meiclient.engine.base.timers import NEVER
from meiclient.engine.core.risk import RiskChecks
from meiclient.engine.reference.complex import ComplexListing
from meiclient.engine.reference.series_runs import load_run
from meiclient.engine.transport.cloud import Cloud
from meiclient.engine.transport.port import Port
from meiclient.model.catalogue import Catalogue, closing_second
from meiclient.model.complex import ComplexStrategy
from meiclient.model.events import SeriesUpdated
from meiclient.model.series import Series
from meiclient.model.values.prices import TICKS, UNKNOWN_TICKS
from meiclient.model.values.times import SECOND
from meiclient.wire import mei
from meiclient.wire.codes import Activity, Flag
from meiclient.wire.errors import Unusable

Instrument = Series | ComplexStrategy

_SERIES = mei.SeriesUpdate.layout
_SERIES_FIELDS = """time product_id underlying root expiry strike right active closing_only
    long_term acceptance_increment posting_increment priority_width closing_time"""
_series_fields = operator.itemgetter(*map(_SERIES.index, _SERIES_FIELDS.split()))
_YES, _ACTIVE = Flag.YES.byte, Activity.ACTIVE.byte
_LOW_TICKS, _HIGH_TICKS = zip(*(TICKS.get(chr(n), UNKNOWN_TICKS) for n in range(256)), strict=True)
_BYTES = [bytes([byte]) for byte in range(256)]


class SeriesListing:
    def __init__(
        self,
        context: Context,
        catalogue: Catalogue,
        checks: RiskChecks,
        clouds: dict[str, Cloud],
        strategies: ComplexListing,
    ) -> None:
        self._context = context
        self._checks = checks
        self._clouds = clouds
        self._cloud_numbers = {name: cloud.number for name, cloud in clouds.items()}
        self.catalogue = catalogue
        self.strategies = strategies
        self.underlying_listed: Signal[str] = Signal()
        self.series_listed: Signal[[]] = Signal()
        self.deactivated: Signal[int, int, Port] = Signal()  # the row, and the exchange's time
        # Worked out when asked for, and dropped when the listing changes.
        self._by_cloud: dict[str, list[str]] = {}
        self._closing_times: dict[int, int] = {}
        catalogue.on_change = self._on_change

    # Finding things.

    def cloud_of(self, underlying: str) -> Cloud | None:
        number = self.catalogue.groups.get(underlying)
        return None if number is None else self._clouds.get(self.catalogue.cloud_of(number))

    def clouds_for(self, underlying: str | None) -> list[Cloud]:
        """The underlying's cloud, or every cloud that might be."""
        cloud = None if underlying is None else self.cloud_of(underlying)
        return [cloud] if cloud else [each for each in self._clouds.values() if each.ports]

    def underlyings_on(self, cloud: Cloud) -> list[str]:
        if not self._by_cloud:
            for number, name in enumerate(self.catalogue.underlyings):
                self._by_cloud.setdefault(self.catalogue.cloud_of(number), []).append(name)
        return self._by_cloud.get(cloud.name, [])

    def cloud_listing(self, instrument: Instrument) -> Cloud:
        catalogue = self.catalogue
        if isinstance(instrument, Series):
            return self._clouds[catalogue.cloud[catalogue.row_of(instrument)]]
        return self._clouds[catalogue.cloud_of(catalogue.group_of(instrument.underlying))]

    def security_id(self, instrument: Instrument) -> int:
        """Its Product ID or Strategy ID in this exchange session, or 0."""
        if isinstance(instrument, Series):
            return self.catalogue.product_id[self.catalogue.row_of(instrument)]
        current = self.strategies.current(instrument)
        return current.strategy_id if current else 0

    def instrument(self, cloud: Cloud, security_id: int, *, complex: bool) -> Instrument | None:
        if complex:
            return self.strategies.by_id.get((cloud.name, security_id))
        row = self.catalogue.products(cloud.name).get(security_id)
        return None if row is None else self.catalogue.series(row)

    def closing_time(self, underlying: str) -> int:
        """That of its last series, in nanoseconds since midnight."""
        catalogue, number = self.catalogue, self.catalogue.groups[underlying]
        if number not in self._closing_times:
            rows = [row for row in catalogue.rows_of[number] if catalogue.active[row]]
            times = map(catalogue.closing_time.__getitem__, rows or catalogue.rows_of[number])
            self._closing_times[number] = max(times) * SECOND
        return self._closing_times[number]

    # Series updates.

    def on_series(self, port: Port, data: bytes, replayed: bool) -> None:
        catalogue, cloud = self.catalogue, port.cloud.name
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
        self.series_listed.emit()
        if not replayed or self._is_announced(port):
            series, moment = catalogue.series(row), self._context.clock.moment(time)
            event = SeriesUpdated(series, active, cloud=cloud, time=moment, replayed=replayed)
            self._context.outbox.emit(event)

    def on_run(self, port: Port, packets: bytes, size: int, sequence: int) -> int:
        """The quick way, for when no series needs more than listing."""
        if port.testing or self._is_announced(port):
            return 0
        count = load_run(self.catalogue, port.cloud.name, packets, size, sequence)
        self._list_new_rows()
        self.series_listed.emit()
        return count

    def _is_announced(self, port: Port) -> bool:
        """Whether the series in a replay are events."""
        return port.client.resuming or self._context.outbox.wants(SeriesUpdated)

    def _deactivate(self, port: Port, row: int, time: int) -> None:
        """Its quotes and eQuotes are cancelled, with no other notice (MEI 3.1)."""
        time = time if self._context.config.session.shared_clock else NEVER
        self._checks.inactive_at[row] = time % NEVER
        self._checks.last_inactive = max(self._checks.last_inactive, time % NEVER)
        self.deactivated.emit(row, time, port)

    def _on_change(self, row: int) -> None:
        if row >= self._checks.rows:
            self._list_new_rows()
        else:
            self._copy(slice(row, row + 1))

    def _list_new_rows(self) -> None:
        checks, underlyings = self._checks, self.catalogue.underlyings
        if checks.rows < len(self.catalogue):
            while len(checks.underlyings) < len(underlyings):
                self.underlying_listed.emit(underlyings[len(checks.underlyings)])
            self._copy(slice(checks.rows, len(self.catalogue)))

    def _copy(self, rows: slice) -> None:
        self._by_cloud.clear()
        self._closing_times.clear()
        catalogue, ticks = self.catalogue, self.catalogue.tick_class[rows]
        self._checks.describe(
            rows.start,
            underlying=catalogue.group[rows],
            cloud=list(map(self._cloud_numbers.__getitem__, catalogue.cloud.of(rows))),
            product=catalogue.product_id[rows],
            active=catalogue.active[rows],
            closing_only=catalogue.closing_only[rows],
            low_tick=list(map(_LOW_TICKS.__getitem__, ticks)),
            high_tick=list(map(_HIGH_TICKS.__getitem__, ticks)),
        )

    def forget(self, cloud: Cloud) -> None:
        """Product IDs last one exchange session."""
        catalogue, checks = self.catalogue, self._checks
        catalogue.on_change = checks.delist
        try:
            catalogue.forget_products(cloud.name)
        finally:
            catalogue.on_change = self._on_change
        self._closing_times.clear()
        for row in [row for row in checks.inactive_at if catalogue.cloud[row] == cloud.name]:
            del checks.inactive_at[row]
