"""The `Store` of a firm on many hosts: its server, with a copy in each host's own store.

A hold is stored here first, so it needs no server. A lift or a change by the desk is stored on the
server first, or not at all. Either side then makes good what the other lacks.
"""

import contextlib
import datetime
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from attrs import evolve

from meiclient.engine.base.firm import FirmServer, Snapshot
from meiclient.engine.base.outbox import log
from meiclient.engine.base.store import (
    UNREADABLE,
    AuditEntry,
    DeskRecord,
    Edit,
    HoldRecord,
    LocalStore,
    merged,
    next_revision,
)
from meiclient.model.errors import FirmUnreachable, StorageError

_TRIES = 50  # at a compare-and-set, each of which fails only because another host's succeeded
_COPIED_TOGETHER = 250  # holds, so that a new one is not long behind thousands of others


class Copied(NamedTuple):
    has_changed: bool
    is_whole: bool


class FirmStore:
    """It blocks, and serves one thread. Reads fall back on the copy, with a warning."""

    def __init__(self, local: LocalStore, server: FirmServer, wall: Callable[[], int]) -> None:
        self.server = server
        self._local = local
        self._wall = wall
        self._names: list[str] = []  # of the desk's records that it follows
        self._shared: Snapshot | None = None
        self._compared: tuple[Snapshot, list[HoldRecord]] | None = None
        self._to_copy: list[HoldRecord] = []
        self._has_warned = False
        self.reserve_ids, self.new_id = server.reserve_ids, local.new_id
        self.orphans, self.claim, self.release = local.orphans, local.claim, local.release

    # Keeping the two in step.

    def fetch(self, names: Sequence[str] = ()) -> list[HoldRecord]:
        """Give the server the holds that it lacks. Returns those in force that the copy lacks."""
        self._names += [name for name in names if name not in self._names]
        self._exchange()
        return [evolve(each, sequence=0) for each in self._to_copy if not each.lifted]

    def copy(self) -> Copied:
        """The rest of the work, after `fetch`. It may leave some holds for the next."""
        some = self._to_copy[:_COPIED_TOGETHER]
        if some:
            self._local.copy_holds(some)
            del self._to_copy[: len(some)]
        changed = [name for name in self._names if self._level(name)]
        self.server.share_audit()
        return Copied(bool(some or changed), not self._to_copy)

    def _read(self) -> Snapshot:
        self._shared = self.server.read(self._names, self._shared)
        return self._shared

    def _exchange(
        self, new: Sequence[HoldRecord] = (), check: Callable[[], None] = lambda: None
    ) -> Snapshot:
        for _ in range(_TRIES):
            shared, local = self._read(), self._local.holds()
            if not new and self._compared == (shared, local):
                return shared
            ours = {each.hold.underlying: each for each in local}
            latest = dict(shared.holds)
            for each in [*local, *new]:
                if not each.id.startswith(UNREADABLE):  # a damaged file binds its own host
                    latest[each.hold.underlying] = merged(latest.get(each.hold.underlying), each)
            news = [each for name, each in latest.items() if each is not shared.holds.get(name)]
            if news:
                check()
            if not news or self.server.write(shared, news, {}):
                copies = ((merged(ours.get(name), each), name) for name, each in latest.items())
                lacking = [each for each, name in copies if each is not ours.get(name)]
                self._to_copy = sorted(lacking, key=lambda each: each.lifted)
                self._compared = shared, local
                return evolve(shared, holds=latest)
        raise _contended()

    def _copy_all(self) -> None:
        self._local.copy_holds(self._to_copy)
        self._to_copy = []

    def _level(self, name: str) -> bool:
        """Have the later revision on both sides. Says whether the copy changed."""
        shared = self._shared or self._read()
        ours, theirs = self._local.desk_record(name), shared.revisions.get(name, 0)
        if ours and ours.revision > theirs:
            if ours.revision > (shared := self._read()).revisions.get(name, 0):
                self.server.write(shared, [], {name: ours})  # or else it is tried next time
        elif theirs > (ours.revision if ours else 0) and (record := self.server.desk_record(name)):
            self._local.copy_desk_record(name, record)
            return True
        return False

    @contextlib.contextmanager
    def _or_the_copy(self) -> Iterator[None]:
        try:
            yield
        except FirmUnreachable as error:
            if not self._has_warned:
                log.warning("%s This host's copy stands in, and may be out of date.", error)
            self._has_warned = True

    # As a `Store`.

    def holds(self) -> list[HoldRecord]:
        with self._or_the_copy():
            self._exchange()
            self._copy_all()
        return self._local.holds()

    def record_holds(
        self, records: Sequence[HoldRecord], check: Callable[[], None] = lambda: None
    ) -> list[HoldRecord]:
        """`FirmUnreachable` leaves a hold in force on this host, to reach the firm later."""
        lifts = [each for each in records if each.lifted]
        self._local.record_holds([each for each in records if not each.lifted], check)
        shared = self._exchange(lifts, check).holds
        lifts = [each for each in lifts if shared[each.hold.underlying].id == each.id]
        self._local.append_audit([each.audit_entry() for each in lifts])
        self._copy_all()
        self.append_audit([])
        latest = {each.hold.underlying: each for each in self._local.holds()}
        return [latest[each.hold.underlying] for each in records]

    def share_holds(self, records: Sequence[HoldRecord]) -> None:
        """Put holds on the server, whether or not this host could store them."""
        self._exchange(records)
        self.append_audit([])

    def desk_record(self, name: str) -> DeskRecord | None:
        with self._or_the_copy():
            self._follow(name)
        return self._local.desk_record(name)

    def _follow(self, name: str) -> Snapshot:
        if name not in self._names:
            self._names.append(name)
        shared = self._read()
        self._level(name)
        return shared

    def edit_desk_record(self, name: str, edit: Edit) -> bool:
        for _ in range(_TRIES):
            shared = self._follow(name)
            if (record := next_revision(self._local.desk_record(name), edit)) is None:
                return False
            # The time keeps the order when the server has lost count.
            record = evolve(record, revision=max(record.revision, self._wall() // 1_000_000))
            if self.server.write(shared, [], {name: record}):
                try:
                    self._local.copy_desk_record(name, record)
                except StorageError as error:
                    log.error("The firm has the change, but this host has no copy. %s", error)
                return True
        raise _contended()

    def append_audit(self, entries: Sequence[AuditEntry]) -> None:
        self._local.append_audit(entries)
        with contextlib.suppress(StorageError):  # they are passed on later
            self.server.share_audit()

    def audit_log(self, since: datetime.date) -> Iterator[AuditEntry]:
        ours, theirs = list(self._local.audit_log(since)), []
        with self._or_the_copy():
            theirs = list(self.server.audit_log(since))
        known = set(ours)
        entries = ours + [each for each in theirs if each not in known]
        return iter(sorted(entries, key=lambda each: each.time.timestamp()))


def _contended() -> FirmUnreachable:
    return FirmUnreachable("Other hosts kept writing to the firm's server first. Try again.")
