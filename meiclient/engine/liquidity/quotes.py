"""Standard quotes: what the compiled core leaves for Python."""

from functools import partial

from meiclient.engine.base.blocker import Blocker
from meiclient.engine.base.context import Context
from meiclient.engine.base.signals import Signal
from meiclient.engine.core.blocks import BlockWriter
from meiclient.engine.core.intake import QuoteIntake
from meiclient.engine.core.records import RefusalLog, SideState
from meiclient.engine.core.table import Table
from meiclient.engine.liquidity.refusals import RefusalReports, Refusals
from meiclient.engine.risk.permission import Permission
from meiclient.engine.risk.protection import ProtectionState, ProtectionStates
from meiclient.engine.transport.cloud import Cloud, LostRequest
from meiclient.engine.transport.port import Port
from meiclient.model.catalogue import Catalogue
from meiclient.model.refusals import RefusalReason
from meiclient.model.values.times import MS
from meiclient.wire.codes import QuoteStatus

_SWEEP_DELAY = 3 * MS  # long enough for the cancel that left the sweep to be answered first
_SWEEP_SLICE = 2500  # series


class Quotes:
    def __init__(
        self,
        context: Context,
        catalogue: Catalogue,
        tables: dict[str, Table],
        ports: list[Port],
        states: ProtectionStates,
        permission: Permission,
        refusals: RefusalReports,
    ) -> None:
        self._context = context
        self._catalogue = catalogue
        self._states = states
        self._permission = permission
        self._refusals = refusals
        self._sweeping = False
        self.tables = tables
        self.intakes: dict[str, QuoteIntake] = {}
        self.rejected_for_protection: Signal[ProtectionState, Port, int] = Signal()
        for mpid, table in tables.items():
            table.ask = partial(self._ask, mpid)
            siblings = [each for each in tables.values() if each is not table]
            self.intakes[mpid] = QuoteIntake(table, siblings)
            for port in ports:
                if port.kind == "full":
                    writer = BlockWriter(table, mpid, port.cloud.number, port.number)
                    port.pipe.writers.append(writer)

    def _state(self, mpid: str, number: int) -> ProtectionState:
        return self._states.get(mpid, self._catalogue.underlyings[number])

    def _ask(self, mpid: str, number: int) -> Blocker | None:
        return self._permission.ask(self._state(mpid, number))

    def report(self, mpid: str, log: RefusalLog | None = None) -> Refusals:
        """Tell of the refusals that the table has collected, or of those in another log."""
        if log is None:
            table = self.tables[mpid]
            log, table.refused = table.refused, RefusalLog()
        return self._refusals.report(mpid, log)

    def follow_up(self) -> None:
        """See to the refusals and the sweeps that the core has left."""
        for mpid, table in self.tables.items():
            if table.refused.count:
                self.report(mpid)
            if table.unswept and not self._sweeping:
                self._sweeping = True
                self._context.timers.after(_SWEEP_DELAY, self._sweep)

    def _sweep(self) -> None:
        for table in self.tables.values():
            table.sweep_some(_SWEEP_SLICE)
        self._sweeping = any(table.unswept for table in self.tables.values())
        if self._sweeping:
            self._context.timers.after(0, self._sweep)

    def has_any_in_flight(self, cloud: Cloud, mpid: str, underlying: str | None) -> bool:
        """Whether new quotes may be on their way to the exchange."""
        if cloud.has_lost_request(mpid, underlying, reset=False):
            return True
        if underlying is None:
            return any(port.pipe.has_blocks_of(mpid) for port in cloud.ports)
        number = self._catalogue.groups.get(underlying)
        return number is not None and self.tables[mpid].underlying(number).in_flight > 0

    def withdraw_all(self, cloud: Cloud) -> None:
        for state in self._states.on(cloud):
            state.table.withdraw_unsent(state.quoting)
            state.table.withdraw_all(state.quoting)

    # What the exchange says.

    def on_rejections(self, port: Port) -> None:
        for writer in port.pipe.writers:
            rejected, writer.rejected = writer.rejected, []
            if rejected:
                self.report(writer.mpid)
            for side, status, time in rejected:
                if status is QuoteStatus.UNDER_PROTECTION:
                    state = self._state(writer.mpid, side.underlying.risk.number)
                    self.rejected_for_protection.emit(state, port, time)
                elif status is QuoteStatus.SINGLE_SIDE_PROTECTION:
                    side.single_side_protected = 1

    def fill(self, cloud: Cloud, mpid: str, index: int, ref: int, size: int) -> None:
        if table := self.tables.get(mpid):
            side = table.side(index)
            table.fill(side, ref, size)
            for port in cloud.ports if side.in_flight else ():
                port.pipe.fill(side, ref, size)
            if side.pegged:
                table.pegs[side.underlying].fill(side, ref, size)

    def cancelled(self, port: Port, mpid: str, index: int, ref: int) -> None:
        """The exchange has cancelled one quote."""
        if table := self.tables.get(mpid):
            side = table.side(index)
            if side.resting_ref == ref and side.resting_time:
                table.mark_cancelled(side, port.in_order_port)
            for each in port.cloud.ports:
                each.pipe.cancel(side, ref)

    def series_deactivated(self, row: int, time: int, port: Port) -> None:
        for table in self.tables.values():
            for index in 2 * row, 2 * row + 1:
                table.cancel_if_acked_by(table.side(index), time, True, port.in_order_port)

    # Ports coming and going.

    def port_up(self, port: Port) -> None:
        for writer in port.pipe.writers:
            writer.table.repeat_withdrawals(writer.table.sides_on(port.cloud.number))

    def port_down(self, port: Port) -> None:
        text = f"Port {port.name} went down before this quote was sent. Quote it again."
        for writer in port.pipe.writers:
            writer.rejected = []
            lost = port.pipe.lose_blocks(writer)
            sides = writer.table.sides_on(port.cloud.number)
            writer.doubt_resting(sides)
            writer.drop_queued(sides, Blocker(RefusalReason.NOT_CONNECTED, text))
            writer.end_pegs(sides)
            if lost:
                names = {self._catalogue.underlyings[side.underlying.risk.number] for side in lost}
                on_end = partial(_cannot_arrive, writer.table, port.cloud, lost)
                port.cloud.add_lost_request(LostRequest(port, writer.mpid, names, on_end=on_end))
            writer.table.repeat_withdrawals(sides)
        self.follow_up()


def _cannot_arrive(table: Table, cloud: Cloud, sides: list[SideState]) -> None:
    for side in sides:
        side.lost_in_flight -= 1
    table.repeat_withdrawals(table.sides_on(cloud.number))
