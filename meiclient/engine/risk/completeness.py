"""Knowing when fills may be missing, and how much could have filled unseen."""

from meiclient.engine.base.context import Context
from meiclient.engine.base.signals import Signal
from meiclient.engine.core.risk import PendingFills, RiskChecks
from meiclient.engine.risk.ledger import Ledger
from meiclient.engine.transport.cloud import Cloud
from meiclient.engine.transport.port import Port


class Completeness:
    def __init__(
        self, context: Context, checks: RiskChecks, ledger: Ledger, ports: list[Port]
    ) -> None:
        self._context = context
        self._checks = checks
        self._ledger = ledger
        self._ports = [port for port in ports if not port.is_priority]
        self._unread = set(self._ports)
        self._garbled: set[Port] = set()
        self._inherited: dict[Port, int] = {}  # until when a dead process's quotes rested
        self._address: dict[Port, str] = {}  # where each port last caught up
        # Why fills may be missing for good, with the size that could have filled unseen.
        self._gaps: dict[object, tuple[str, PendingFills]] = {}
        self.address_left: Signal[Port, PendingFills] = Signal()
        self.was_reconciled: Signal[[]] = Signal()

    def unread_ports(self, cloud: Cloud) -> list[str]:
        """Those that have fills which no position or exposure allows for."""
        ports = self._unread | self._garbled | {each[1].port for each in self._ledger.unplaced}
        ports |= {p for p, event in self._inherited.items() if not p.up and p.delivered < event}
        return sorted(port.name for port in ports if port.cloud is cloud)

    def orphan_cancelled(self, cloud: Cloud) -> None:
        """A dead process's quotes, of sizes that we never knew, could trade until now."""
        ports = [port for port in cloud.ports if not port.is_priority]
        self._inherited |= dict.fromkeys(ports, self._context.timers.next_event())
        if not all(port.up for port in ports):
            self._context.work.invalidate_permissions()

    def caveats(self) -> list[str]:
        ports, unplaced = self._ports, self._ledger.unplaced
        caveats = [text for text, _ in self._gaps.values()]
        caveats += [f"Port {p.name} is not caught up." for p in ports if not (p.up or p.leaving)]
        caveats += [f"Port {p.name} skipped its replay." for p in ports if not p.replay]
        if unplaced:
            caveats.append(f"{len(unplaced)} executions name a series that is not listed.")
        return caveats

    def reconciled(self) -> None:
        for _, pending in self._gaps.values():
            pending.release(pending.watermark)
        self.was_reconciled.emit()
        for each in self._gaps, self._unread, self._garbled, self._inherited, self._ledger.unplaced:
            each.clear()
        self._context.outbox.note("Positions reconciled")
        self._context.work.invalidate_permissions()

    def _gap(self, key: object, text: str) -> PendingFills:
        if key not in self._gaps:
            self._gaps[key] = text, PendingFills(self._checks)
            self._context.outbox.warn("gap", f"Positions may be incomplete. {text}")
        return self._gaps[key][1]

    def note_loss(self, port: Port) -> None:
        self._gap(port, f"Port {port.name} had a message that could not be read.")
        self._garbled.add(port)
        self._context.work.invalidate_permissions()

    def note_failure(self) -> None:
        self._gap("failure", "The session failed, perhaps while it was booking a fill.")

    def port_caught_up(self, port: Port) -> None:
        if port.replay:
            self._unread.discard(port)
        if port.is_priority:
            return
        before = self._address.get(port, port.config.address)
        self._address[port] = port.address
        if before != port.address:
            self._leave_address(port, before)
        _, pending = self._gaps.pop((port, port.address, port.session), (None, None))
        if pending:
            pending.release(pending.watermark)

    def _leave_address(self, port: Port, address: str) -> None:
        """It is not known whether one of a port's two addresses replays the other's fills."""
        text = f"Port {port.name} has left {address}, which may hold fills that were not read."
        pending = self._gap((port, address, port.session), text)
        for writer in port.pipe.writers:
            writer.hold_for_unread_fills(pending)
        port.pending_fills.hand_over(pending)
        self.address_left.emit(port, pending)

    def first_session(self, cloud: Cloud) -> None:
        if cloud.session > 1 and any(port.replay for port in cloud.ports):
            text = f"Cloud {cloud.name} is in session {cloud.session}, and replays no earlier one."
            self._gap(cloud, text)

    def session_changed(self, cloud: Cloud) -> None:
        """Whatever the old session's ports had yet to deliver will never come."""
        text = f"Cloud {cloud.name} began a new session, and the end of the last was not read."
        pending = self._gap((cloud, "ended"), text)
        for port in cloud.ports:
            port.pending_fills.hand_over(pending)
            self._address.pop(port, None)
