"""What is known of each MPID on each underlying, which is the unit that protections act on."""

from collections.abc import Callable, Iterator

from attrs import define

from meiclient.engine.base.context import Context
from meiclient.engine.base.signals import Signal
from meiclient.engine.core.table import Table
from meiclient.engine.reference.series import SeriesListing
from meiclient.engine.transport.cloud import Cloud
from meiclient.engine.transport.port import Port
from meiclient.model.complex import ComplexStrategy
from meiclient.model.states import Protection
from meiclient.model.values.symbols import printable
from meiclient.wire.codes import Side


@define
class Notices:
    """Puts the notices of one kind, simple or complex, in order with our resets."""

    time: int = -1  # of the latest
    acted_on: bool = False  # it was taken as proof of protection, so its copies add nothing
    reset_event: int = 0
    reset_port: Port | None = None
    cancelled_by_us: bool = False  # since that reset
    expected: bool = False  # one is to come, for a cancel of ours
    our_time: int = -1  # of the latest that did

    def expect_ours(self) -> None:
        self.cancelled_by_us = self.expected = True

    def is_after_reset(self, port: Port) -> bool:
        """Whether what a port says now must have happened after the last reset."""
        return port is self.reset_port or port.delivered >= self.reset_event


class ProtectionState:
    """A protection that is `None` is not known to be engaged, which is all MEI lets us say."""

    def __init__(self, listing: SeriesListing, table: Table, mpid: str, underlying: str) -> None:
        self._listing = listing
        self.table = table
        self.mpid = mpid
        self.underlying = underlying
        self.pair = mpid, underlying
        self.number = listing.catalogue.groups[underlying]
        self.quoting = table.underlying(self.number)
        self.quotes: Protection | None = None
        self.equotes: Protection | None = None
        self.complex: Protection | None = None
        self.arm2 = False
        self.simple_notices = Notices()
        self.complex_notices = Notices()
        self.protected_complex_sides: set[tuple[ComplexStrategy, Side]] = set()
        self.resets_pending = 0  # requested, and not yet over
        self.other_owner: str | None = None  # a live process of the firm's that has its lease
        self.wanted = False  # the user has tried to quote it
        self.watchers: list[Callable[[], bool]] = []  # run after a change, until they return true

    @property
    def cloud(self) -> Cloud:
        cloud = self._listing.cloud_of(self.underlying)
        assert cloud is not None
        return cloud


class ProtectionStates:
    """Each is made when it is first asked for."""

    def __init__(self, context: Context, listing: SeriesListing, tables: dict[str, Table]) -> None:
        self._work = context.work
        self._listing = listing
        self._tables = tables
        self._states: dict[str, dict[str, ProtectionState]] = {mpid: {} for mpid in tables}
        self._watched: dict[ProtectionState, None] = {}
        self._changed: dict[ProtectionState, None] = {}  # of those
        self.created: Signal[ProtectionState] = Signal()

    def get(self, mpid: str, underlying: str) -> ProtectionState:
        state = self._states[mpid].get(underlying)
        if state is None:
            state = ProtectionState(self._listing, self._tables[mpid], mpid, underlying)
            self._states[mpid][underlying] = state
            self.created.emit(state)
        return state

    def on(
        self, cloud: Cloud, mpid: str | None = None, underlying: str | None = None
    ) -> list[ProtectionState]:
        """Those of one MPID or all, on one underlying or all, as far as the cloud lists them."""
        if underlying is None:
            names = self._listing.underlyings_on(cloud)
        else:
            names = [underlying] if self._listing.cloud_of(underlying) is cloud else []
        mpids = [each for each in self._states if mpid is None or each == mpid]
        return [self.get(each, name) for each in mpids for name in names]

    def of(self, underlying: str | None) -> list[ProtectionState]:
        """Those of every MPID, on one underlying or all."""
        clouds = self._listing.clouds_for(underlying)
        return [state for cloud in clouds for state in self.on(cloud, None, underlying)]

    def __iter__(self) -> Iterator[ProtectionState]:
        """Those that have been made."""
        return iter([state for states in self._states.values() for state in states.values()])

    def call(self, name: str, state: ProtectionState) -> str:
        """A call on its underlying, as the user would write it."""
        view = f'mpid("{state.mpid}").' if len(self._states) > 1 else ""
        return f'{view}{name}("{printable(state.underlying)}")'

    def finish_sweeps(self, number: int) -> None:
        """Make an underlying's exposure exact, which a sweep that is left for later overstates."""
        for table in self._tables.values():
            if table.unswept:
                table.finish_sweeps(table.underlying(number))

    # Changes.

    def changed(self, state: ProtectionState) -> None:
        """Its permission is to be asked for again."""
        state.quoting.permission = -1
        self._work.dirty = self._work.changed = True
        if state.watchers:
            self._changed[state] = None

    def all_changed(self) -> None:
        self._changed |= self._watched

    def watch(self, state: ProtectionState, watcher: Callable[[], bool]) -> None:
        if not watcher():
            state.watchers.append(watcher)
            self._watched[state] = None

    def run_watchers(self) -> None:
        changed, self._changed = self._changed, {}
        for state in changed:
            watchers, state.watchers = state.watchers, []
            state.watchers[:0] = [watcher for watcher in watchers if not watcher()]
            if not state.watchers:
                self._watched.pop(state, None)
