"""Starts the drops, passes on their records, and says how far they can be relied on."""

from collections import deque
from functools import partial

from meiclient.engine.base.blocker import Blocker
from meiclient.engine.base.context import Context
from meiclient.engine.base.futures import Future
from meiclient.engine.base.signals import Signal
from meiclient.engine.base.timers import NEVER
from meiclient.engine.risk.cleared_ledger import ClearedLedger
from meiclient.engine.risk.cursors import stream_name
from meiclient.engine.transport.cloud import Cloud
from meiclient.engine.transport.drop import Drop
from meiclient.model.refusals import RefusalReason
from meiclient.model.trades import Trade
from meiclient.model.values.times import MS


class Drops:
    """A session's drops, of which it has at least one.

    Attributes:
        suspended: A cloud takes no quotes from now, for want of a drop that the config requires.
        advanced: `known_until` may have moved.
    """

    def __init__(
        self, context: Context, ledger: ClearedLedger, drops: list[Drop], clouds: list[Cloud]
    ) -> None:
        self._context = context
        self._ledger = ledger
        self._drops = drops
        self._clouds = clouds
        self._carrying = {c.name: [d for d in drops if d.terms.carries(c.name)] for c in clouds}
        self._losses: dict[Drop, dict[str, None]] = {drop: {} for drop in drops}
        self._patience = max(drop.terms.confirm_ms for drop in drops) * MS
        self._unconfirmed: deque[tuple[int, Trade]] = deque()  # each with its deadline
        self._started = False
        self.suspended: Signal[Cloud] = Signal()
        self.advanced: Signal[[]] = Signal()
        ledger.awaits_record.connect(self._await_record)
        for drop in drops:
            drop.on_record = ledger.add_record
            drop.began.connect(partial(_name_stream, drop))
            drop.reading.connect(ledger.expect_records)
            drop.changed.connect(self._on_change)
            drop.checked.connect(self.advanced.emit)
            drop.lost.connect(partial(self._note_loss, drop))

    def open(self) -> Future[None]:
        """Settles once each has caught up or failed. They follow the ports, which list series."""
        context, loaded = self._context, Future[None]("")
        ports = [port for cloud in self._clouds for port in cloud.ports]

        def check() -> bool:
            if not self._started:
                loading = (not p.up and (p.logged_in or p.problem is None) for p in ports)
                if not context.run.opened and any(loading):
                    return False
                self._started = True
                for drop in self._drops:
                    drop.dial()
            if not any(drop.loading for drop in self._drops):
                context.outbox.succeed(loaded, None)
            return loaded.done

        context.work.watchers.append(check)
        self._on_change()
        return loaded

    # How they stand.

    def _on_change(self) -> None:
        for cloud in self._clouds:
            missing = [d for d in self._carrying[cloud.name] if d.terms.required and _is_down(d)]
            if not missing:
                cloud.suspensions.pop(self, None)
            elif self not in cloud.suspensions:
                text = (
                    f"Cloud {cloud.name} takes no quotes until the drop {missing[0].name}, which "
                    "the config requires, has caught up. Wait for Connected."
                )
                cloud.suspensions[self] = Blocker(RefusalReason.POSITION_UNKNOWN, text)
                self.suspended.emit(cloud)
        self.advanced.emit()
        self._ledger.wake_readers()
        self._context.work.invalidate_permissions()

    def _note_loss(self, drop: Drop, text: str) -> None:
        if text not in self._losses[drop]:
            self._losses[drop][text] = None
            self._context.outbox.warn(("gap", drop.name), f"Positions may be incomplete. {text}")
            self._context.work.invalidate_permissions()

    def known_until(self, cloud: Cloud) -> int | None:
        """All of a cloud's trades up to this time are counted. `None` if that cannot be said."""
        if not any(port.has_been_up and port.replay for port in cloud.ports):
            return None  # its series are not listed, so none of its trades counts
        return self.read_until(cloud.name)

    def read_until(self, cloud: str) -> int | None:
        """The same for its records having come, which needs no port there."""
        drops = [drop for drop in self._drops if drop.terms.carries(cloud)]
        if not drops or any(self._losses[d] or d.testing or not d.has_all_records for d in drops):
            return None
        return min(NEVER if d.finished else d.pipe.last_heard - self._patience for d in drops)

    def caveats(self) -> list[str]:
        caveats = [f"{drop} is not caught up." for drop in self._drops if _is_down(drop)]
        caveats += [f"{drop} is in a test session." for drop in self._drops if drop.testing]
        caveats += [text for losses in self._losses.values() for text in losses]
        return caveats + self._ledger.caveats()

    def reconciled(self) -> None:
        self._ledger.reconciled()
        for losses in self._losses.values():
            losses.clear()

    # Fills that no record confirms.

    def _await_record(self, trade: Trade, cloud: str) -> None:
        if self._carrying[cloud]:
            timers = self._context.timers
            self._unconfirmed.append((timers.now() + self._patience, trade))
            if len(self._unconfirmed) == 1:
                timers.timeout(self._unconfirmed[0][0], self._check_fills)

    def _check_fills(self) -> None:
        timers, waiting, late = self._context.timers, self._unconfirmed, []
        if not self._started or any(drop.logged_in and not drop.up for drop in self._drops):
            timers.after(self._patience, self._check_fills)  # the replay may yet have them
            return
        while waiting and (waiting[0][0] <= timers.now() or waiting[0][1].is_confirmed):
            trade = waiting.popleft()[1]
            if trade.fill and not trade.is_confirmed:
                late.append(trade.fill)
        if waiting:
            timers.timeout(waiting[0][0], self._check_fills)
        if late:
            more = f", nor {len(late) - 1:,} more" if late[1:] else ""
            text = (
                f"The drop has not confirmed execution {late[0].execution_id} in {late[0].symbol} "
                f"within {self._patience // MS:,} ms{more}. `meiclient reconcile` lists the breaks."
            )
            self._context.outbox.warn("unconfirmed", text)
            self._context.outbox.note(text)


def _name_stream(drop: Drop) -> None:
    drop.stream = stream_name(drop.name, drop.on_backup, drop.client.session)


def _is_down(drop: Drop) -> bool:
    return not (drop.has_all_records or drop.leaving)
