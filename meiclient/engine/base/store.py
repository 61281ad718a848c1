"""What must outlast the process. The host keeps it in `state_dir`; a backtest, in memory."""

import datetime
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, Protocol

from attrs import evolve, frozen

from meiclient.model.desk.change import Change
from meiclient.model.errors import StorageError
from meiclient.model.states import Hold

Pair = tuple[str, str]  # an MPID and an underlying
Edit = Callable[[dict[str, Any]], dict[str, Any]]  # from a record's content to its next

UNREADABLE = "unreadable "  # begins the ID of the hold that a damaged file counts as
_MOST_REPLACED = 100  # so that a program which kills in a loop does not grow the record for ever


@frozen
class HoldRecord:
    """A hold, or the lifting of one. A record that merely vanishes lifts nothing.

    Attributes:
        id: New for each record.
        lifts: The IDs of the holds that it lifts. Empty in a lift by an older release.
        replaces: The IDs of the latest holds that a hold was stored over, which it stands for too.
        sequence: Its place among the underlying's stored records, or 0 while that is not known.
        ended: With a `[firm]`, the IDs of the latest holds that were lifted before it.
    """

    id: str
    hold: Hold
    lifted: bool
    lifts: frozenset[str] = frozenset()
    replaces: tuple[str, ...] = ()
    sequence: int = 0
    ended: tuple[str, ...] = ()

    @property
    def ids(self) -> set[str]:
        """What a lift must name, to end this hold."""
        return {self.id, *self.replaces}

    @property
    def microseconds(self) -> int:
        """When it was made. Raises `ValueError` or `OverflowError` for an absurd time."""
        return round(self.hold.since.timestamp() * 1_000_000)

    def audit_entry(self) -> "AuditEntry":
        hold, action = self.hold, "resume" if self.lifted else "hold"
        return AuditEntry(hold.since, action, hold.underlying or "everything", hold.reason)


@frozen
class DeskRecord:
    """What the desk has set, such as its limit changes. `content` is JSON, and only to be read."""

    revision: int  # rises with each change
    content: dict[str, Any]


@frozen
class AuditEntry:
    """Something that was done to a strategy. The store fills in where, and who if that is blank."""

    time: datetime.datetime
    action: str
    subject: str
    reason: str
    user: str = ""
    host: str = ""
    pid: int = 0


class Store(Protocol):
    """Whatever writes may raise `StorageError`."""

    def reserve_ids(self, cloud: str, count: int, within: range) -> range:
        """Up to `count` Client Message IDs, above all that were reserved on the cloud today."""

    def holds(self) -> list[HoldRecord]:
        """Each underlying's latest record. One that cannot be read is a hold."""

    def record_holds(
        self, records: Sequence[HoldRecord], check: Callable[[], None] = ...
    ) -> list[HoldRecord]:
        """Apply `next_record` to each as one step, and return those that are then the latest.

        What it stores, it puts in the audit log too. It calls `check` at the last moment before
        others could see a write, and an error from that calls the write off.
        """

    def desk_record(self, name: str) -> DeskRecord | None:
        """Raises `StorageError` for one that cannot be read."""

    def edit_desk_record(self, name: str, edit: Edit) -> bool:
        """Apply `next_revision` as one step, and say whether that changed anything.

        `edit` may be called more than once, and whatever it raises leaves the record as it was.
        """

    def append_audit(self, entries: Sequence[AuditEntry]) -> None:
        """It logs a failure and never raises, since nothing is left undone for want of a record."""

    def audit_log(self, since: datetime.date) -> Iterator[AuditEntry]:
        """From that day on, oldest first."""

    def new_id(self) -> str: ...

    def orphans(self) -> set[Pair]:
        """The pairs that processes which are now dead never released."""

    def claim(self, pair: Pair) -> None:
        """Record that this process may be about to have liquidity there."""

    def release(self, pair: Pair) -> None:
        """Record that neither this process nor a dead one has any there. Never raises."""


class LocalStore(Store, Protocol):
    """One host's, which can keep a copy of a firm's records. A copy is not audited."""

    def copy_holds(self, records: Sequence[HoldRecord]) -> object:
        """Apply `merged` to each."""

    def copy_desk_record(self, name: str, record: DeskRecord) -> None:
        """Unless a later revision is here."""


class MemoryStore:
    """Hand it from one engine to the next, and it is a restart."""

    def __init__(self) -> None:
        self._next_id: dict[str, int] = {}
        self._holds: dict[str | None, HoldRecord] = {}
        self._claims: set[Pair] = set()
        self._desk: dict[str, DeskRecord] = {}
        self._audit: list[AuditEntry] = []
        self._records = 0

    def reserve_ids(self, cloud: str, count: int, within: range) -> range:
        ids = next_ids(cloud, self._next_id.get(cloud, 0), count, within)
        self._next_id[cloud] = ids.stop
        return ids

    def holds(self) -> list[HoldRecord]:
        return list(self._holds.values())

    def record_holds(
        self, records: Sequence[HoldRecord], check: Callable[[], None] = lambda: None
    ) -> list[HoldRecord]:
        check()
        return list(map(self.record_hold, records))

    def record_hold(self, record: HoldRecord) -> HoldRecord:
        stored = self._holds.get(record.hold.underlying)
        latest = next_record(stored, record)
        self.save_hold(latest)
        if latest is not stored:
            self.append_audit([latest.audit_entry()])
        return latest

    def save_hold(self, record: HoldRecord) -> None:
        """The write alone, which a subclass can make fail."""
        self._holds[record.hold.underlying] = record

    def desk_record(self, name: str) -> DeskRecord | None:
        return self._desk.get(name)

    def edit_desk_record(self, name: str, edit: Edit) -> bool:
        if record := next_revision(self._desk.get(name), edit):
            self._desk[name] = record
        return record is not None

    def copy_holds(self, records: Sequence[HoldRecord]) -> None:
        for record in records:
            self.save_hold(merged(self._holds.get(record.hold.underlying), record))

    def copy_desk_record(self, name: str, record: DeskRecord) -> None:
        if name not in self._desk or self._desk[name].revision < record.revision:
            self._desk[name] = record

    def append_audit(self, entries: Sequence[AuditEntry]) -> None:
        self._audit += entries

    def audit_log(self, since: datetime.date) -> Iterator[AuditEntry]:
        return (each for each in self._audit if each.time.date() >= since)

    def new_id(self) -> str:
        self._records += 1
        return str(self._records)

    def orphans(self) -> set[Pair]:
        return set(self._claims)

    def claim(self, pair: Pair) -> None:
        self._claims.add(pair)

    def release(self, pair: Pair) -> None:
        self._claims.discard(pair)


def next_record(stored: HoldRecord | None, record: HoldRecord) -> HoldRecord:
    """What a store keeps when it is given `record`, which may have been long on its way."""
    sequence = stored.sequence + 1 if stored else 1
    held = stored if stored and not stored.lifted else None
    if record.lifted:
        # Whoever made it must have known of every hold that it would end.
        return held if held and held.ids - record.lifts else evolve(record, sequence=sequence)
    if stored and record.id in stored.ids | stored.lifts:
        return stored
    replaces = (*held.replaces, held.id)[-_MOST_REPLACED:] if held else ()
    # The time keeps the order when the count is lost, with a file that is deleted or damaged.
    return evolve(record, replaces=replaces, sequence=max(sequence, record.microseconds))


def merged(stored: HoldRecord | None, other: HoldRecord) -> HoldRecord:
    """What a store keeps when it hears of another's record: `stored` itself, if that is no news.

    Two stores agree once each has heard the other, whatever either has missed or lost. No clock
    decides whether a hold is in force: it is, until some lift has named it.
    """
    if stored is None:
        return evolve(other, sequence=1 if other.lifted else max(other.microseconds, 1))
    if (stored.id, stored.replaces, stored.ended) == (other.id, other.replaces, other.ended):
        return stored
    dead = {*stored.ended, *stored.lifts, *other.ended, *other.lifts}

    def rank(record: HoldRecord) -> tuple[bool, bool, int, str]:
        is_live = not record.lifted and not record.ids <= dead
        return is_live, record.lifted, record.microseconds, record.id

    latest = max(stored, other, key=rank)
    older = other if latest is stored else stored
    ended = _latest([*older.ended, *sorted(older.lifts)], latest.ended, latest.lifts)
    held = [] if older.lifted or latest.lifted else [*older.replaces, older.id]
    replaces = _latest(held, latest.replaces, {latest.id, *dead})
    if latest is stored and replaces == stored.replaces:
        return stored if ended == stored.ended else evolve(stored, ended=ended)
    sequence = max(stored.sequence + 1, 0 if latest.lifted else latest.microseconds)
    return evolve(latest, replaces=replaces, ended=ended, sequence=sequence)


def _latest(earlier: list[str], ids: tuple[str, ...], but: Collection[str]) -> tuple[str, ...]:
    more = [each for each in dict.fromkeys(earlier) if each not in ids and each not in but]
    return (*more, *ids)[-_MOST_REPLACED:]


def commit(store: Store, change: Change) -> bool:
    """Store a change and put it in the audit log, unless it leaves the record as it is."""
    if changed := store.edit_desk_record(change.record, change.edit):
        store.append_audit([AuditEntry(change.time, change.action, change.subject, change.reason)])
    return changed


def next_revision(stored: DeskRecord | None, edit: Edit) -> DeskRecord | None:
    """What a store keeps after an edit, or `None` if that changes nothing."""
    before = stored or DeskRecord(0, {})
    content = edit(before.content)
    return None if content == before.content else DeskRecord(before.revision + 1, content)


def next_ids(cloud: str, first_free: int, count: int, within: range) -> range:
    start = max(first_free, within.start)
    if start >= within.stop:
        raise StorageError(
            f"Cloud {cloud} has used all of today's Client Message IDs. Widen message_ids."
        )
    return range(start, min(start + count, within.stop))
