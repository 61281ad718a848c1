"""The kill switch: holds, which every process on one `state_dir` obeys until they are lifted.

Reads and writes of the store may complete late, and in any order. So a lift ends only the holds
that it names and those stored before it, and a hold binds until such a lift has been seen.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from meiclient.engine.outbox import Ticket
from meiclient.engine.store import HoldRecord
from meiclient.model.errors import MeiError, Refused, StorageError
from meiclient.model.events import Killed, Resumed
from meiclient.model.refusals import Obstacle, RefusalReason
from meiclient.model.reports import CancelReport
from meiclient.model.states import Hold, Scope
from meiclient.model.values.symbols import printable
from meiclient.model.values.times import from_epoch

if TYPE_CHECKING:
    from meiclient.engine.engine import Engine
    from meiclient.engine.guard import Guard


class Holds:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.active: dict[str | None, Hold] = {}  # the latest on each underlying
        self._in_force: dict[str | None, dict[str, HoldRecord]] = {}  # all of them, by ID
        self._lifted: dict[str, int] = {}  # by a hold's ID, the sequence of the lift that named it
        self._last_lift: dict[str | None, int] = {}
        self._reviving: dict[str, Ticket[None]] = {}  # by the ID of a lift that is being stored
        for record in engine.store.holds():
            if record.lifted:
                self._note_lift(record)
            else:
                self._keep(record.hold.underlying, [record])

    def covering(self, underlying: str | None) -> Hold | None:
        return self.active.get(None) or self.active.get(underlying)

    def obstacle(self, underlying: str | None) -> Obstacle | None:
        hold = self.covering(underlying)
        if hold is None:
            return None
        what, argument = (hold.underlying, f', "{underlying}"') if hold.underlying else ("All", "")
        text = (
            f"{what} is on hold since {hold.since:%Y-%m-%d %H:%M:%S} ({hold.reason}). "
            f"Call revive(reason{argument}), or run `meiclient resume`, to quote again."
        )
        return Obstacle(RefusalReason.HOLD, printable(text))

    def ids(self, underlying: str | None) -> frozenset[str]:
        """What a lift must name, to end all that holds the underlying here."""
        records = self._in_force.get(underlying, {}).values()
        return frozenset(each for record in records for each in record.ids)

    # Placing a hold.

    def place(self, what: str, records: Sequence[HoldRecord]) -> Ticket[CancelReport]:
        """Cancel for every MPID, and obey these holds. Every kill comes through here.

        The store comes after the wire, and is left to the caller. Until then, the holds bind this
        process alone.
        """
        engine = self.engine
        targets = [(q, each.hold.underlying) for each in records for q in engine.quoters.values()]
        cancel = engine.cancels.start(what, targets, Scope.ALL)
        for record in records:
            self._impose(record)
        return cancel

    def kill(self, reason: str, underlying: str | None) -> Ticket[CancelReport]:
        engine, what = self.engine, f"kill {underlying or 'everything'}"
        record = self._record(reason, underlying)
        cancel = self.place(what, [record])
        cancel.what = ""
        saved: Ticket[None] = Ticket("")
        engine.outbox.later.append(partial(self._save_hold, record, saved))

        ticket: Ticket[CancelReport] = Ticket(what)
        both = engine.outbox.gather("", [cancel, saved])
        both.then(
            lambda: (
                engine.outbox.fail(ticket, both.error)
                if both.error
                else engine.outbox.succeed(ticket, cancel.value)
            )
        )
        return ticket

    def _save_hold(self, record: HoldRecord, saved: Ticket[None]) -> None:
        engine = self.engine
        try:
            stored = engine.store.record_hold(record)
        except StorageError as cause:
            text = f"The hold binds only this process, and only until it ends. {cause}"
            with engine.lock:
                engine.outbox.fail(saved, StorageError(text))
            return
        with engine.lock:
            self.sync([stored])
            engine.outbox.succeed(saved, None)

    def _impose(self, record: HoldRecord) -> bool:
        """Whether it is a hold that was not in force before."""
        engine, hold = self.engine, record.hold
        others = self._in_force.get(hold.underlying, {})
        known = others.get(record.id)
        if known and known.sequence >= record.sequence:
            return False
        if not known and (
            record.sequence < self._lifted.get(record.id, 0)
            or any(_precedes(record, each) for each in others.values())
        ):
            return False
        # Whatever lifts a stored hold lifts those stored before it, so they need not be kept.
        kept = [each for each in others.values() if not _precedes(each, record)]
        self._keep(hold.underlying, [*kept, record])
        if known:
            return False
        for guard in self._guards(hold.underlying):
            engine.resets.discard(guard, Scope.ALL, "a hold")
        engine.reconsider()
        text = f"{hold.underlying or 'Everything'} is on hold: {hold.reason}"
        engine.outbox.emit(Killed(hold))
        engine.outbox.note(text)
        engine.outbox.warn(("hold", hold.underlying), text)
        return True

    # Lifting one.

    def revive(self, reason: str, underlying: str | None) -> Ticket[None]:
        engine = self.engine
        ticket: Ticket[None] = Ticket(f"revive {underlying or 'everything'}")
        self.sync(engine.store.holds())
        if underlying is not None and (obstacle := self.obstacle(None)):
            return engine.outbox.fail(ticket, obstacle.error())
        if underlying not in self.active:
            # Going on would reset protections that nobody has looked into.
            held = ", ".join(sorted(map(str, self.active))) or "nothing"
            text = f"There is no hold on {underlying or 'everything'} to lift. On hold: {held}."
            return engine.outbox.fail(ticket, Refused(printable(text), RefusalReason.HOLD))
        record = self._record(reason, underlying, lifts=self.ids(underlying))
        self._reviving[record.id] = ticket
        engine.outbox.later.append(partial(self._save_lift, record))
        return ticket

    def _save_lift(self, record: HoldRecord) -> None:
        engine, what = self.engine, record.hold.underlying or "Everything"
        text = f"{what} was put on hold again meanwhile, and stays on hold."
        error: MeiError = Refused(printable(text), RefusalReason.HOLD)
        try:
            stored = [engine.store.record_hold(record)]
        except StorageError as cause:
            stored, error = [], cause
        with engine.lock:
            self._obey(stored)
            if ticket := self._reviving.pop(record.id, None):
                engine.outbox.fail(ticket, error)

    def _lift(self, lift: HoldRecord) -> None:
        underlying = lift.hold.underlying
        is_new = lift.sequence > self._last_lift.get(underlying, 0)
        if not (is_new or underlying in self.active):
            return
        self._note_lift(lift)
        # An older release names no hold, which leaves the time to tell what it knew of.
        knew_until = lift.microseconds if is_new and not lift.lifts else None
        left = [
            each
            for each in self._in_force.get(underlying, {}).values()
            if each.id not in lift.lifts and not _precedes(each, lift)
            if each.sequence or knew_until is None or each.microseconds >= knew_until
        ]
        self._keep(underlying, left)
        # Even a hold that came and went unseen has left a protection behind.
        if not left:
            self._reset(lift.hold, self._reviving.pop(lift.id, None))

    def _note_lift(self, lift: HoldRecord) -> None:
        underlying = lift.hold.underlying
        self._last_lift[underlying] = max(lift.sequence, self._last_lift.get(underlying, 0))
        self._lifted.update(dict.fromkeys(lift.lifts, lift.sequence))

    def _reset(self, lift: Hold, ours: Ticket[None] | None) -> None:
        """Another process's lift resets only what this one has tried to quote."""
        engine, underlying = self.engine, lift.underlying
        what = f"revive {underlying or 'everything'}"
        engine.reconsider()
        engine.outbox.note(f"{what}: {lift.reason}")
        resets = [
            engine.resets.start(guard, Scope.ALL, if_permitted=not guard.wanted)
            for guard in self._guards(underlying)
            if (ours or guard.wanted) and self.covering(guard.underlying) is None
        ]
        ticket, whole = ours or Ticket(what), engine.outbox.gather("", resets)
        whole.then(lambda: engine.outbox.emit(Resumed(underlying, lift.reason)))
        whole.then(
            lambda: (
                engine.outbox.fail(ticket, whole.error)
                if whole.error
                else engine.outbox.succeed(ticket, None)
            )
        )

    # Following the store.

    def sync(self, records: Iterable[HoldRecord]) -> None:
        """Obey records from the store, however long ago they were read."""
        if not self.engine.closing:
            self._obey(records)

    def _obey(self, records: Iterable[HoldRecord]) -> None:
        # Holds first, so that lifting everything resets nothing that is about to be held.
        for record in sorted(records, key=lambda each: each.lifted):
            underlying = record.hold.underlying
            if record.lifted:
                self._lift(record)
            elif self._impose(record):
                ours = [(g.quoter, g.underlying) for g in self._guards(underlying) if g.claimed]
                if ours:
                    self.engine.cancels.start(f"kill {underlying or 'everything'}", ours, Scope.ALL)

    def _keep(self, underlying: str | None, records: list[HoldRecord]) -> None:
        if records:
            self._in_force[underlying] = {each.id: each for each in records}
            self.active[underlying] = [*self._in_force[underlying].values()][-1].hold
        elif self._in_force.pop(underlying, None):
            del self.active[underlying]

    def _record(
        self, reason: str, underlying: str | None, lifts: frozenset[str] = frozenset()
    ) -> HoldRecord:
        hold = Hold(underlying, reason, from_epoch(self.engine.timers.wall()))
        return HoldRecord(self.engine.store.new_id(), hold, bool(lifts), lifts)

    def _guards(self, underlying: str | None) -> list[Guard]:
        return [
            guard
            for quoter in self.engine.quoters.values()
            for cloud in self.engine.clouds.values()
            for guard in quoter.guards_on(cloud, underlying)
        ]


def _precedes(first: HoldRecord, second: HoldRecord) -> bool:
    """Whether the first is known to have been stored before the second."""
    return 0 < first.sequence < second.sequence or first.id in second.replaces
