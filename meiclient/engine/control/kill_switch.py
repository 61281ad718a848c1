"""The kill switch: holds, which every process on one `state_dir` obeys until they are lifted."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

from meiclient.engine.base.context import Context
from meiclient.engine.base.futures import Future
from meiclient.engine.base.store import HoldRecord, Store
from meiclient.engine.control.mass_cancel import MassCancels
from meiclient.engine.control.resets import Resets
from meiclient.engine.risk.holds import Holds
from meiclient.engine.risk.ownership import Ownership
from meiclient.engine.risk.protection import ProtectionState, ProtectionStates
from meiclient.model.cancel_report import CancelReport
from meiclient.model.errors import Refused, StorageError
from meiclient.model.events import Killed, Resumed
from meiclient.model.refusals import RefusalReason
from meiclient.model.states import Hold, Scope
from meiclient.model.values.symbols import printable


class KillSwitch:
    """An underlying of `None` is everything."""

    def __init__(
        self,
        context: Context,
        states: ProtectionStates,
        holds: Holds,
        ownership: Ownership,
        cancels: MassCancels,
        resets: Resets,
    ) -> None:
        self._context = context
        self._states = states
        self._holds = holds
        self._ownership = ownership
        self._cancels = cancels
        self._resets = resets
        self._reviving: dict[str, Future[None]] = {}  # by the ID of a lift that is being stored
        self._kills: Counter[str | None] = Counter()  # so that a revive lifts none made after it
        self._changes = _Changes()
        self._reading: Future[Any] | None = None

    # Placing a hold.

    def place(self, what: str, records: Sequence[HoldRecord]) -> Future[CancelReport]:
        """Cancel for every MPID, and obey these holds. Every kill comes through here.

        The store comes after the wire, and is left to the caller. Until then, the holds bind this
        process alone.
        """
        mpids = self._context.config.mpids
        targets = [(mpid, each.hold.underlying) for each in records for mpid in mpids]
        cancel = self._cancels.start(what, targets, Scope.ALL)
        for record in records:
            self._kills[record.hold.underlying] += 1
            self._impose(record)
        return cancel

    def kill(self, reason: str, underlying: str | None) -> Future[CancelReport]:
        outbox, what = self._context.outbox, f"kill {underlying or 'everything'}"
        record = self._record(reason, underlying)
        cancel, stored = self.place(what, [record]), self.store([record])
        cancel.what = ""
        future: Future[CancelReport] = Future(what)

        def answer() -> None:
            if cancel.error:
                outbox.fail(future, cancel.error)
            elif stored.error:
                text = f"The hold binds only this process, and only until it ends. {stored.error}"
                outbox.fail(future, StorageError(text))
            else:
                outbox.succeed(future, cancel.value)

        outbox.gather("", [cancel, stored]).then(answer)
        return future

    def store(self, records: Sequence[HoldRecord]) -> Future[list[HoldRecord]]:
        """Store holds or lifts, and obey what is then the latest."""
        future = self._context.storage.ask(lambda store: list(map(store.record_hold, records)))
        future.then(lambda: None if future.error else self._obey(future.value))
        return future

    def _impose(self, record: HoldRecord) -> bool:
        hold, outbox = record.hold, self._context.outbox
        if not self._holds.impose(record):
            return False
        for state in self._changed(hold.underlying):
            self._resets.drop_unsent(state, Scope.ALL, "a hold")
        text = f"{hold.underlying or 'Everything'} is on hold: {hold.reason}"
        outbox.emit(Killed(hold))
        outbox.note(text)
        outbox.warn(("hold", hold.underlying), text)
        return True

    def _changed(self, underlying: str | None) -> list[ProtectionState]:
        states = self._states.of(underlying)
        for state in states:
            self._states.changed(state)
        return states

    # Lifting one.

    def revive(self, reason: str, underlying: str | None) -> Future[None]:
        future: Future[None] = Future(f"revive {underlying or 'everything'}")
        holds, kills, asked = self._holds, self._kills[underlying], self._context.clock.now()
        known = holds.ids(underlying)

        def lift() -> None:
            # The store answers later, and a hold that was placed meanwhile must stay.
            unseen = holds.ids(underlying) - known
            is_newer = unseen and (known or holds.has_any_after(underlying, asked))
            if is_newer or kills != self._kills[underlying]:
                self._context.outbox.fail(future, _held_again(underlying))
            else:
                self._revive(future, reason, underlying)

        self.read().then(lift)
        return future

    def _revive(self, future: Future[None], reason: str, underlying: str | None) -> None:
        outbox, holds = self._context.outbox, self._holds
        if underlying is not None and (blocker := holds.blocker(None)):
            outbox.fail(future, blocker.error())
        elif underlying not in holds.active:
            # Going on would reset protections that nobody has looked into.
            held = ", ".join(sorted(map(str, holds.active))) or "nothing"
            text = f"There is no hold on {underlying or 'everything'} to lift. On hold: {held}."
            outbox.fail(future, Refused(printable(text), RefusalReason.HOLD))
        else:
            record = self._record(reason, underlying, lifts=holds.ids(underlying))
            self._reviving[record.id] = future
            stored = self.store([record])
            stored.then(partial(self._lift_stored, record, stored))

    def _lift_stored(self, record: HoldRecord, stored: Future[list[HoldRecord]]) -> None:
        if future := self._reviving.pop(record.id, None):
            self._context.outbox.fail(future, stored.error or _held_again(record.hold.underlying))

    def _reset(self, lift: Hold, ours: Future[None] | None) -> None:
        """Another process's lift resets only what this one has tried to quote."""
        outbox, underlying = self._context.outbox, lift.underlying
        what = f"revive {underlying or 'everything'}"
        outbox.note(f"{what}: {lift.reason}")
        resets = [
            self._resets.start(state, Scope.ALL, if_permitted=not state.wanted)
            for state in self._changed(underlying)
            if (ours or state.wanted) and self._holds.covering(state.underlying) is None
        ]
        future, whole = ours or Future(what), outbox.gather("", resets)
        whole.then(lambda: outbox.emit(Resumed(underlying, lift.reason)))
        whole.then(lambda: outbox.finish(future, whole.error))

    # Following the store.

    def load(self) -> Future[list[HoldRecord]]:
        """What is on hold at the start is no event, and leaves nothing to cancel or reset."""

        def adopt() -> None:
            for record in [] if future.error else future.value:
                _ = self._holds.lift(record) if record.lifted else self._holds.impose(record)

        future = self._reading = self._context.storage.ask(self._changes.read)
        future.then(adopt)
        return future

    def poll(self) -> None:
        """Look for other processes' holds, unless the last look has yet to come back."""
        if self._reading is not None and self._reading.done:
            self.read()

    def read(self) -> Future[None]:
        """Obey what has changed in the store. It settles when all of that has been obeyed."""
        future, obeyed = self._context.storage.ask(self._changes.read), Future[None]("")
        earlier, self._reading = self._reading, obeyed

        def obey() -> None:
            records = [] if future.error else sorted(future.value, key=lambda each: each.lifted)
            done = self._context.in_slices(records, self.sync)
            done.then(lambda: self._context.outbox.succeed(obeyed, None))

        self._context.outbox.gather("", [future, earlier or future]).then(obey)
        return obeyed

    def sync(self, records: Sequence[HoldRecord]) -> None:
        """Obey records from the store, however long ago they were read."""
        if not self._context.run.closing:
            self._obey(records)

    def _obey(self, records: Sequence[HoldRecord]) -> None:
        # Holds first, so that lifting everything resets nothing that is about to be held.
        for record in sorted(records, key=lambda each: each.lifted):
            underlying = record.hold.underlying
            if record.lifted:
                if self._holds.lift(record):
                    self._reset(record.hold, self._reviving.pop(record.id, None))
            elif self._impose(record):
                claims = self._ownership.claims
                if ours := [s.pair for s in self._states.of(underlying) if s in claims]:
                    self._cancels.start(f"kill {underlying or 'everything'}", ours, Scope.ALL)

    def _record(
        self, reason: str, underlying: str | None, lifts: frozenset[str] = frozenset()
    ) -> HoldRecord:
        hold = Hold(underlying, reason, self._context.clock.now())
        return HoldRecord(self._context.storage.new_id(), hold, bool(lifts), lifts)


def _held_again(underlying: str | None) -> Refused:
    text = f"{underlying or 'Everything'} was put on hold again meanwhile, and stays on hold."
    return Refused(printable(text), RefusalReason.HOLD)


class _Changes:
    """It is used on the store's thread alone, so that the loop sees only what is new."""

    def __init__(self) -> None:
        self._last: dict[str | None, HoldRecord] = {}

    def read(self, store: Store) -> list[HoldRecord]:
        last, self._last = self._last, {each.hold.underlying: each for each in store.holds()}
        return [
            record
            for key, record in self._last.items()
            if record is not last.get(key) and record != last.get(key)
        ]
