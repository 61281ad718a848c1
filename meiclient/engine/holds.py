"""The kill switch: holds, which every process on one `state_dir` obeys until they are lifted."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from meiclient.engine.outbox import Ticket
from meiclient.engine.store import HoldRecord
from meiclient.model.errors import Refused, StorageError
from meiclient.model.events import Killed, Resumed
from meiclient.model.refusals import Obstacle, RefusalReason
from meiclient.model.reports import CancelReport
from meiclient.model.states import Hold, Scope
from meiclient.model.symbols import printable
from meiclient.model.times import from_epoch

if TYPE_CHECKING:
    from meiclient.engine.engine import Engine
    from meiclient.engine.guard import Guard


class Holds:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        records = engine.store.holds()
        self.active = {each.hold.underlying: each.hold for each in records if not each.lifted}
        self._seen = {record.id for record in records}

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

    def kill(self, reason: str, underlying: str | None) -> Ticket[CancelReport]:
        engine, what = self.engine, f"kill {underlying or 'everything'}"
        targets = [(quoter, underlying) for quoter in engine.quoters.values()]
        cancel = engine.cancels.start(what, targets, Scope.ALL)
        cancel.what = ""
        record = self._record(reason, underlying, lifted=False)
        self._impose(record.hold)
        # The disk comes after the wire. Until then, the hold binds this process alone.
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
        engine, error = self.engine, None
        try:
            if self.active.get(record.hold.underlying) is record.hold:
                engine.store.save_hold(record)
        except StorageError as cause:
            error = StorageError(
                f"The hold binds only this process, and only until it ends. {cause}"
            )
        with engine.catalogue.lock:
            _ = engine.outbox.fail(saved, error) if error else engine.outbox.succeed(saved, None)

    def revive(self, reason: str, underlying: str | None) -> Ticket[None]:
        engine, what = self.engine, f"revive {underlying or 'everything'}"
        self.sync(engine.store.holds())
        if underlying is not None and (obstacle := self.obstacle(None)):
            return engine.outbox.fail(Ticket(what), obstacle.error())
        if underlying not in self.active:
            # Going on would reset protections that nobody has looked into.
            held = ", ".join(sorted(map(str, self.active))) or "nothing"
            text = f"There is no hold on {underlying or 'everything'} to lift. On hold: {held}."
            return engine.outbox.fail(Ticket(what), Refused(printable(text), RefusalReason.HOLD))
        try:
            engine.store.save_hold(self._record(reason, underlying, lifted=True))
        except StorageError as error:
            return engine.outbox.fail(Ticket(what), error)
        return self._lift(reason, underlying, everywhere=True)

    def sync(self, records: list[HoldRecord]) -> None:
        """Obey what other processes have stored."""
        for record in records:
            if record.id in self._seen or self.engine.closing:
                continue
            self._seen.add(record.id)
            hold = record.hold
            if record.lifted:
                self._lift(hold.reason, hold.underlying, everywhere=False)
                continue
            self._impose(hold)
            ours = [(g.quoter, g.underlying) for g in self._guards(hold.underlying) if g.claimed]
            if ours:
                self.engine.cancels.start(
                    f"kill {hold.underlying or 'everything'}", ours, Scope.ALL
                )

    def _record(self, reason: str, underlying: str | None, *, lifted: bool) -> HoldRecord:
        hold = Hold(underlying, reason, from_epoch(self.engine.timers.wall()))
        record = HoldRecord(self.engine.store.new_id(), hold, lifted)
        self._seen.add(record.id)
        return record

    def _guards(self, underlying: str | None) -> list[Guard]:
        return [
            guard
            for quoter in self.engine.quoters.values()
            for cloud in self.engine.clouds.values()
            for guard in quoter.guards_on(cloud, underlying)
        ]

    def _impose(self, hold: Hold) -> None:
        engine, what = self.engine, hold.underlying or "Everything"
        self.active[hold.underlying] = hold
        for guard in self._guards(hold.underlying):
            engine.resets.discard(guard, Scope.ALL, "a hold")
        engine.reconsider()
        engine.outbox.emit(Killed(hold))
        engine.outbox.note(f"{what} is on hold: {hold.reason}")
        engine.outbox.warn(("hold", hold.underlying), f"{what} is on hold: {hold.reason}")

    def _lift(self, reason: str, underlying: str | None, *, everywhere: bool) -> Ticket[None]:
        """Another process's word resets only what this one has tried to quote."""
        engine, what = self.engine, f"revive {underlying or 'everything'}"
        self.active.pop(underlying, None)
        engine.reconsider()
        engine.outbox.note(f"{what}: {reason}")
        resets = [
            engine.resets.start(guard, Scope.ALL, if_permitted=not guard.wanted)
            for guard in self._guards(underlying)
            if (everywhere or guard.wanted) and self.covering(guard.underlying) is None
        ]
        engine.outbox.gather("", resets).then(
            lambda: engine.outbox.emit(Resumed(underlying, reason))
        )
        return engine.outbox.gather(what, resets)
