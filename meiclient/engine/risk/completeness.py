"""Knowing when fills may be missing, and how much could have filled unseen."""

from collections.abc import Callable
from typing import NamedTuple

from meiclient.engine.base.context import Context
from meiclient.engine.base.signals import Signal
from meiclient.engine.base.timers import NEVER
from meiclient.engine.core.risk import PendingFills, RiskChecks
from meiclient.engine.risk.drops import Drops
from meiclient.engine.risk.ledger import Ledger
from meiclient.engine.risk.protection import ProtectionState
from meiclient.engine.transport.cloud import Cloud
from meiclient.engine.transport.port import Port


class _Gap(NamedTuple):
    """Why fills may be missing for good, with the size that could have filled unseen.

    They were made on `cloud`, no later than `time`.
    """

    text: str
    pending: PendingFills
    cloud: Cloud | None
    time: int


class Completeness:
    def __init__(
        self,
        context: Context,
        checks: RiskChecks,
        ledger: Ledger,
        ports: list[Port],
        drops: Drops | None,
    ) -> None:
        self._context = context
        self._checks = checks
        self._ledger = ledger
        self._drops = drops
        self._ports = [port for port in ports if not port.is_priority]
        self._unread = set(self._ports)
        self._garbled: set[Port] = set()
        self._inherited: dict[Port, int] = {}  # until when a dead process's quotes rested
        self._address: dict[Port, str] = {}  # where each port last caught up
        self._gaps: dict[object, _Gap] = {}
        self.address_left: Signal[Port, PendingFills] = Signal()
        self.was_reconciled: Signal[[]] = Signal()
        self.inherited: Signal[ProtectionState] = Signal()
        self.firm_caveats: Callable[[], list[str]] = list

    def unread_ports(self, cloud: Cloud) -> list[str]:
        """Those that have fills which no position or exposure allows for."""
        if not (self._garbled or self._ledger.unplaced or self._unread or self._inherited):
            return []
        ports = self._garbled | {each[1].port for each in self._ledger.unplaced}
        ports |= set() if self._is_cleared(cloud) else self._unread
        ports |= {p for p, event in self._inherited.items() if not p.up and p.delivered < event}
        return sorted(port.name for port in ports if port.cloud is cloud)

    def orphan_cancelled(self, state: ProtectionState) -> None:
        """A dead process's quotes, of sizes that we never knew, could trade until now."""
        self.inherited.emit(state)
        ports = [port for port in state.cloud.ports if not port.is_priority]
        self._inherited |= dict.fromkeys(ports, self._context.timers.next_event())
        if not all(port.up for port in ports):
            self._context.work.invalidate_permissions()

    def caveats(self) -> list[str]:
        ports = [port for port in self._ports if not self._is_cleared(port.cloud)]
        unplaced = self._ledger.unplaced
        caveats = [gap.text for gap in self._gaps.values()]
        caveats += [f"Port {p.name} is not caught up." for p in ports if not (p.up or p.leaving)]
        caveats += [f"Port {p.name} skipped its replay." for p in ports if not p.replay]
        if unplaced:
            caveats.append(f"{len(unplaced)} executions name a series that is not listed.")
        return caveats + (self._drops.caveats() if self._drops else []) + self.firm_caveats()

    def _is_cleared(self, cloud: Cloud) -> bool:
        """Whether a drop brings the trades that its ports do not."""
        return self._drops is not None and self._drops.known_until(cloud) is not None

    def settle(self) -> None:
        """Close the gaps that the drops have read past."""
        settled = False
        for key, gap in list(self._gaps.items()):
            known = self._drops.known_until(gap.cloud) if self._drops and gap.cloud else None
            if known is not None and known >= gap.time:
                del self._gaps[key]
                gap.pending.release(gap.pending.watermark)
                self._garbled -= {key}
                self._context.outbox.note(f"The drop has settled this: {gap.text}")
                settled = True
        if settled:
            if not self._gaps:
                self.was_reconciled.emit()
            self._context.work.invalidate_permissions()

    def reconciled(self) -> None:
        for gap in self._gaps.values():
            gap.pending.release(gap.pending.watermark)
        if self._drops:
            self._drops.reconciled()
        self.was_reconciled.emit()
        for each in self._gaps, self._unread, self._garbled, self._inherited, self._ledger.unplaced:
            each.clear()
        self._context.outbox.note("Positions reconciled")
        self._context.work.invalidate_permissions()

    def _gap(
        self, key: object, text: str, cloud: Cloud | None, time: int | None = None
    ) -> PendingFills:
        if key not in self._gaps:
            self._context.outbox.warn("gap", f"Positions may be incomplete. {text}")
        pending = self._gaps[key].pending if key in self._gaps else PendingFills(self._checks)
        time = self._context.timers.now() if time is None else time
        self._gaps[key] = _Gap(text, pending, cloud, time)
        return pending

    def note_loss(self, port: Port) -> None:
        self._gap(port, f"Port {port.name} had a message that could not be read.", port.cloud)
        self._garbled.add(port)
        self._context.work.invalidate_permissions()

    def note_gap(self, text: str, cloud: Cloud) -> None:
        """Fills up to now may be missing, on ports that are not this session's."""
        self._gap(text, text, cloud)

    def close_gap(self, text: str) -> None:
        if self._gaps.pop(text, None):
            self._context.outbox.note(f"Another process's drop has settled this: {text}")

    def note_failure(self) -> None:
        self._gap("failure", "The session failed, perhaps while it was booking a fill.", None)

    def port_caught_up(self, port: Port) -> None:
        if port.replay:
            self._unread.discard(port)
        if port.is_priority:
            return
        before = self._address.get(port, port.config.address)
        self._address[port] = port.address
        if before != port.address:
            self._leave_address(port, before)
        if gap := self._gaps.pop((port, port.address, port.session), None):
            gap.pending.release(gap.pending.watermark)

    def _leave_address(self, port: Port, address: str) -> None:
        """It is not known whether one of a port's two addresses replays the other's fills."""
        text = f"Port {port.name} has left {address}, which may hold fills that were not read."
        pending = self._gap((port, address, port.session), text, port.cloud)
        for writer in port.pipe.writers:
            writer.hold_for_unread_fills(pending)
        port.pending_fills.hand_over(pending)
        self.address_left.emit(port, pending)

    def first_session(self, cloud: Cloud) -> None:
        if cloud.session > 1 and any(port.replay for port in cloud.ports):
            text = f"Cloud {cloud.name} is in session {cloud.session}, and replays no earlier one."
            self._gap(cloud, text, cloud, -NEVER)

    def session_changed(self, cloud: Cloud) -> None:
        """Whatever the old session's ports had yet to deliver will never come."""
        text = f"Cloud {cloud.name} began a new session, and the end of the last was not read."
        pending = self._gap((cloud, "ended"), text, cloud)
        for port in cloud.ports:
            port.pending_fills.hand_over(pending)
            self._address.pop(port, None)
