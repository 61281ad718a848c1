"""The kill switch: holds, which every process on one `state_dir` obeys until they are lifted."""

from collections import Counter, deque
from collections.abc import Sequence
from functools import partial
from typing import Any

from attrs import define, field

from meiclient.engine.base.context import Context
from meiclient.engine.base.futures import Future
from meiclient.engine.base.store import HoldRecord, Store
from meiclient.engine.control.mass_cancel import MassCancels
from meiclient.engine.control.resets import Resets, dropped
from meiclient.engine.risk.holds import Holds
from meiclient.engine.risk.ownership import Ownership
from meiclient.engine.risk.protection import ProtectionState, ProtectionStates
from meiclient.model.cancel_report import CancelReport
from meiclient.model.errors import FirmUnreachable, Refused, StorageError
from meiclient.model.events import Killed, Resumed
from meiclient.model.refusals import RefusalReason
from meiclient.model.states import Hold, Scope
from meiclient.model.values.symbols import printable


@define(eq=False)
class _Revive:
    """A call of `revive`, with what was known when it was made."""

    future: Future[None]
    call: Hold  # its underlying, reason and time
    known: frozenset[str]  # the IDs of the holds
    kills: int
    states: list[ProtectionState]
    read: Future[None]
    lift: HoldRecord | None = None  # once the store has been given it
    over: Future[None] = field(factory=lambda: Future(""))  # it needs the store no longer

    def check(self) -> None:
        """For the store's thread, so that a lift which has been given up is not written."""
        if self.over.done:
            raise StorageError("The revive was given up.")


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
        self._revives: deque[_Revive] = deque()  # one at a time, so that each sees the last's lift
        self._advancing = False
        self._kills: Counter[str | None] = Counter()  # so that a revive lifts none made after it
        self._tripped: list[HoldRecord] = []  # for the store, at the next poll
        self._changes = _Changes()
        self._reading: Future[Any] | None = None
        self._obeying = context.outbox.succeed(Future[None](""), None)

    # Placing a hold.

    def place(self, what: str, records: Sequence[HoldRecord]) -> Future[CancelReport]:
        """Cancel for every MPID, and obey these holds. Every kill comes through here.

        The store comes after the wire, and is left to the caller. Until then, the holds bind this
        process alone.
        """
        mpids = self._context.config.mpids
        targets = [(mpid, each.hold.underlying) for each in records for mpid in mpids]
        cancel = self._cancels.start(what, targets, Scope.ALL, needs_lease=False)
        for record in records:
            self._kills[record.hold.underlying] += 1
            self._impose(record)
        return cancel

    def kill(self, reason: str, underlying: str | None) -> Future[CancelReport]:
        outbox, what = self._context.outbox, f"kill {underlying or 'everything'}"
        record = self._record(reason, underlying)
        cancel, stored = self.place(what, [record]), self.store([record])
        self._context.storage.on_stall(stored, partial(outbox.fail, stored))
        shared = self._share(record, stored)
        cancel.what = ""
        future: Future[CancelReport] = Future(what)

        def answer() -> None:
            if cancel.error:
                outbox.fail(future, cancel.error)
            elif stored.error:
                outbox.fail(future, _not_stored(stored.error))
            elif shared.error:
                text = f"The hold binds this host, and is not yet firm-wide. {shared.error}"
                outbox.fail(future, FirmUnreachable(text))
            else:
                outbox.succeed(future, cancel.value)

        outbox.gather("", [cancel, stored, shared]).then(answer)
        return future

    def _share(self, record: HoldRecord, stored: Future[Any]) -> Future[Any]:
        """It follows the store, which would not audit a hold that it had from the firm."""
        storage, outbox, shared = self._context.storage, self._context.outbox, Future[None]("")
        if not storage.is_shared:
            return stored

        def share() -> None:
            sent = storage.ask_firm(lambda firm: firm.share_holds([record]))
            sent.then(lambda: outbox.finish(shared, sent.error))

        storage.on_stall(shared, partial(outbox.fail, shared))
        stored.then(share)
        return shared

    def trip(self, reason: str, underlying: str) -> None:
        """A breaker's kill. Thousands may come at once, so those of one read share a write."""
        record, work = self._record(reason, underlying), self._context.work
        self.place(f"kill {underlying}", [record])
        if not self._tripped:
            work.watchers.append(self._store_tripped)
            work.changed = True
        self._tripped.append(record)

    def _store_tripped(self) -> bool:
        records, self._tripped = self._tripped, []
        self._store_or_report(records)
        return True

    def _store_or_report(self, records: list[HoldRecord]) -> None:
        outbox, stored = self._context.outbox, self.store(records)
        self._context.storage.on_stall(stored, partial(outbox.fail, stored))

        def answer() -> None:
            if stored.error and len(records) > 1:  # one bad file must not keep the others out
                for record in records:
                    self._store_or_report([record])
            elif stored.error:
                failed = Future[None](f"kill {records[0].hold.underlying}")
                outbox.fail(failed, _not_stored(stored.error))

        stored.then(answer)

    def store(self, records: Sequence[HoldRecord]) -> Future[list[HoldRecord]]:
        """Store holds or lifts, and obey what is then the latest."""
        storage = self._context.storage
        ask = storage.ask_shared if any(each.lifted for each in records) else storage.ask
        future = ask(lambda store: store.record_holds(records))
        future.then(lambda: None if future.error else self._obey(future.value))
        return future

    def _impose(self, record: HoldRecord) -> bool:
        hold, outbox = record.hold, self._context.outbox
        if not self._holds.impose(record):
            return False
        for state in self._changed(hold.underlying):
            self._resets.drop_unsent(state, Scope.ALL, "a hold")
            self._resets.after_lift.pop(state, None)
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
        holds, states = self._holds, self._states.of(underlying)
        call, known = Hold(underlying, reason, self._context.clock.now()), holds.ids(underlying)
        revive = _Revive(future, call, known, self._kills[underlying], states, self.read())
        for state in states:
            other = None if underlying else state.underlying  # whose hold would cover it too
            frees = other not in holds.active or bool(self._resets.planned(state))
            self._resets.plan(state, revive, quotes_wait=bool(known) and frees)
        self._revives.append(revive)
        revive.read.then(self._advance)
        self._context.storage.on_stall(revive.over, partial(self._give_up, revive))
        return future

    def _advance(self) -> None:
        if self._advancing:  # thousands may be refused in a row, which must not recurse
            return
        self._advancing, revives = True, self._revives
        while revives:
            if revives[0].over.done:
                revives.popleft()
            elif revives[0].read.done and revives[0].lift is None:
                self._lift(revives[0])
            else:
                break
        self._advancing = False

    def _lift(self, revive: _Revive) -> None:
        holds, underlying = self._holds, revive.call.underlying
        # The store answers later, and a hold that was placed meanwhile must stay.
        is_newer = holds.has_any_after(underlying, revive.call.since, revive.known)
        if is_newer or revive.kills != self._kills[underlying]:
            self._end(revive, _held_again(underlying))
        elif underlying is not None and (blocker := holds.blocker(None)):
            self._end(revive, blocker.error())
        elif underlying not in holds.active:
            # Going on would reset protections that nobody has looked into.
            held = ", ".join(sorted(map(str, holds.active))) or "nothing"
            text = f"There is no hold on {underlying or 'everything'} to lift. On hold: {held}."
            self._end(revive, Refused(printable(text), RefusalReason.HOLD))
        else:
            lift = self._record(revive.call.reason, underlying, lifts=holds.ids(underlying))
            revive.lift = lift
            stored = self._context.storage.ask_shared(
                lambda s: s.record_holds([lift], revive.check)
            )
            stored.then(partial(self._lift_answered, revive, stored))

    def _lift_answered(self, revive: _Revive, stored: Future[list[HoldRecord]]) -> None:
        if stored.error is None:
            self._obey(stored.value)
        elif isinstance(stored.error, FirmUnreachable):  # the server may have the lift all the same
            self._give_up(revive, stored.error)
        self._end(revive, stored.error or _held_again(revive.call.underlying))

    def _give_up(self, revive: _Revive, error: StorageError) -> None:
        if revive.lift and (hold := self._holds.active.get(revive.call.underlying)):
            # It may be too late to call the write off, so the same hold follows, under a new ID.
            again = HoldRecord(self._context.storage.new_id(), hold, lifted=False)
            self._holds.impose(again)
            self.store([again])
        self._end(revive, StorageError(f"The hold was not lifted. {error}"))

    def _end(self, revive: _Revive, error: Exception | None) -> None:
        if not revive.over.done:
            self._context.outbox.succeed(revive.over, None)
            for state in revive.states:
                self._resets.unplan(state, revive)
            if error:
                self._context.outbox.fail(revive.future, error)
            self._advance()

    def _reset(self, lift: HoldRecord) -> None:
        """Another process's lift resets only what this one has tried to quote."""
        outbox, underlying, reason = self._context.outbox, lift.hold.underlying, lift.hold.reason
        what = f"revive {underlying or 'everything'}"
        outbox.note(f"{what}: {reason}")
        first = self._revives[0] if self._revives else None
        ours = first if first and first.lift and first.lift.id == lift.id else None
        planned, resets = set(ours.states if ours else ()), []
        for state in self._changed(underlying):
            is_ours = (ours or state.wanted) and not state.other_owner
            if is_ours and self._holds.covering(state.underlying) is None:
                if state in planned and ours not in self._resets.planned(state):
                    error = dropped(state, "a later mass cancel or protection")
                    reset = outbox.fail(Future[None](""), error)
                else:
                    reset = self._resets.start(state, Scope.ALL, if_permitted=not state.wanted)
                self._resets.after_lift[state] = reset
                resets.append(reset)
        future, whole = ours.future if ours else Future[None](what), outbox.gather("", resets)
        whole.then(lambda: outbox.emit(Resumed(underlying, reason)))
        whole.then(lambda: outbox.finish(future, whole.error))
        if ours:
            self._end(ours, None)

    # Following the store.

    def load(self) -> Future[list[HoldRecord]]:
        """What is on hold at the start is no event, and leaves nothing to cancel or reset."""

        def adopt() -> None:
            self._holds.were_read = True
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
        self._reading = obeyed

        def obey() -> None:
            if not self._obeying.done:  # an earlier read, which is being obeyed in slices
                self._obeying.then(obey)
                return
            records = [] if future.error else sorted(future.value, key=lambda each: each.lifted)
            self._obeying = self._context.in_slices(records, self.sync)
            self._obeying.then(lambda: self._context.outbox.succeed(obeyed, None))

        future.then(obey)
        return obeyed

    def sync(self, records: Sequence[HoldRecord]) -> None:
        """Obey records from the store, however long ago they were read."""
        if not self._context.run.closing:
            self._obey(records)

    def _obey(self, records: Sequence[HoldRecord]) -> None:
        # Holds first, so that lifting everything resets nothing that is about to be held.
        for record in sorted(records, key=lambda each: each.lifted):
            if not record.lifted:
                self._obey_hold(record)
            elif self._holds.lift(record):
                self._reset(record)

    def _obey_hold(self, record: HoldRecord) -> None:
        underlying, resets = record.hold.underlying, self._resets
        states = self._states.of(underlying)
        plans = [(state, revive) for state in states for revive in resets.planned(state)]
        if self._impose(record):
            if ours := [state.pair for state in states if state in self._ownership.claims]:
                self._cancels.start(f"kill {underlying or 'everything'}", ours, Scope.ALL)
            # It may be older than these revives, each of which will look at its time.
            for state, revive in plans:
                resets.plan(state, revive, quotes_wait=False)

    def _record(
        self, reason: str, underlying: str | None, lifts: frozenset[str] = frozenset()
    ) -> HoldRecord:
        hold = Hold(underlying, reason, self._context.clock.now())
        return HoldRecord(self._context.storage.new_id(), hold, bool(lifts), lifts)


def _not_stored(error: Exception) -> StorageError:
    return StorageError(f"The hold is not stored, so it binds only this process. {error}")


def _held_again(underlying: str | None) -> Refused:
    text = f"{underlying or 'Everything'} was put on hold again meanwhile, and stays on hold."
    return Refused(printable(text), RefusalReason.HOLD)


class _Changes:
    """It is used on the store's thread alone, so that the loop sees only what is new."""

    def __init__(self) -> None:
        self._records: list[HoldRecord] = []
        self._last: dict[str | None, HoldRecord] = {}

    def read(self, store: Store) -> list[HoldRecord]:
        before, self._records = self._records, list(store.holds())
        if before == self._records:  # which is quick, since they are the same objects
            return []
        last, self._last = self._last, {each.hold.underlying: each for each in self._records}
        return [
            record
            for key, record in self._last.items()
            if record is not last.get(key) and record != last.get(key)
        ]
