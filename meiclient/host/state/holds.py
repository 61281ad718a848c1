"""Holds: one file for each underlying that has had one, and `@all.json` for everything."""

import contextlib
import datetime
import itertools
import os
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from attrs import evolve

from meiclient.engine.front.basics import UNREADABLE, HoldRecord, next_record
from meiclient.host.state.files import (
    Locker,
    make_folder,
    read_json,
    storing,
    write_all,
    write_json,
)
from meiclient.model.states import Hold
from meiclient.model.values.times import EXCHANGE_ZONE

VERSION = 1
_ALL = "@all"  # no symbol's file has this name, since `quote` escapes the @
_CHECKED = 64  # files, at each read of a folder that has not changed
# Seconds for which a file system may give two changes the same time.
_TICK, _COARSE_TICK = 0.05, 2.0
_TOGETHER = 25  # files that are written under one turn of the lock

_Batch = dict[Path, HoldRecord]


class HoldFiles:
    def __init__(
        self,
        folder: Path,
        on_stored: Callable[[list[HoldRecord]], None] = lambda _: None,
        rule: Callable[[HoldRecord | None, HoldRecord], HoldRecord] = next_record,
    ) -> None:
        self._folder = folder
        self._on_stored = on_stored
        self._rule = rule
        self._locker = Locker()
        self._known: dict[str, tuple[object, HoldRecord]] = {}
        self._misnamed: dict[str, HoldRecord] = {}  # from files named by hand, such as spy.json
        self._files: dict[str, HoldRecord] = {}  # as they were at the last listing
        self._latest: list[HoldRecord] = []
        self._to_check: deque[str] = deque()
        self._unreadable: list[str] = []
        self._stamp: object = None  # the folder's
        self._stamped_at = 0.0  # when that was first seen
        self._settled = False  # whether any change since the last listing must show in the stamp

    def save(
        self, records: Sequence[HoldRecord], check: Callable[[], None] = lambda: None
    ) -> list[HoldRecord]:
        latest = []
        for batch in _batches(records):
            latest += self._save({self._folder / name: each for name, each in batch.items()}, check)
        return latest

    def _save(self, batch: _Batch, check: Callable[[], None]) -> list[HoldRecord]:
        with storing("the hold", self._folder), contextlib.ExitStack() as stack:
            make_folder(self._folder)
            lock = self._locker.locked(self._folder, os.O_RDONLY)
            if any(record.lifted for record in batch.values()):
                stack.enter_context(lock)
                return self._lift(batch, check)
            try:
                stack.enter_context(lock)
            except OSError:
                # A hold cannot wait. Whoever has the lock may be about to store a lift over it,
                # so take its draft away, and write again in case that came too late.
                self._write(batch, check)
                for path in batch:
                    _lift_draft(path).unlink(missing_ok=True)
            return self._write(batch, check)

    def _lift(self, batch: _Batch, check: Callable[[], None]) -> list[HoldRecord]:
        drafts = {path: _lift_draft(path) for path in batch}
        with contextlib.ExitStack() as stack:
            for draft in drafts.values():
                draft.write_bytes(b"")  # before the read that the lift depends on
                stack.callback(draft.unlink, missing_ok=True)
            latest = self._write(batch, check, drafts)
        lifted = {each.hold.underlying for each in latest if each.lifted}
        for name, other in self._misnamed.items():
            if other.hold.underlying in lifted:
                path = self._folder / _name(other.hold.underlying)
                with contextlib.suppress(FileNotFoundError):
                    if not path.samefile(self._folder / name):  # as it is where case is ignored
                        (self._folder / name).unlink()
        return latest

    def _write(
        self, batch: _Batch, check: Callable[[], None], drafts: dict[Path, Path] | None = None
    ) -> list[HoldRecord]:
        stored = {path: self._stored(path) for path in batch}
        latest = {path: self._rule(stored[path], record) for path, record in batch.items()}
        if new := {path: record for path, record in latest.items() if record is not stored[path]}:
            try:
                write_all({path: plain_hold(record) for path, record in new.items()}, drafts, check)
            except OSError:
                self._on_stored([each for path, each in new.items() if self._stored(path) == each])
                raise
            self._on_stored(list(new.values()))
        return list(latest.values())

    def _stored(self, path: Path) -> HoldRecord | None:
        self._known.pop(path.name, None)
        return self._record(path.name) if os.path.lexists(path) else None

    def stand_in(self, holds: Mapping[str, HoldRecord]) -> None:
        """Have these, and no others, for a release that knows of no partial withdrawal.

        It takes each for a hold on the whole underlying. They are deleted and never lifted, since
        it would take a lift for that of a real hold too.
        """
        make_folder(self._folder)
        wanted = {_stand_in_name(underlying): record for underlying, record in holds.items()}
        found = set(filter(_is_stand_in, os.listdir(self._folder)))
        for name in filter(_is_stand_in, wanted.keys() - found):
            write_json(self._folder / name, plain_hold(wanted[name]))
        for name in found - wanted.keys():
            (self._folder / name).unlink(missing_ok=True)

    def read(self) -> list[HoldRecord]:
        """Cheap enough to call several times a second. A record that stands is the same object."""
        try:
            if self._has_changed():
                self._list()
        except OSError as error:
            self._stamp = None
            if isinstance(error, FileNotFoundError | NotADirectoryError):
                return []
            return [_unreadable(None, self._folder, error, error.errno)]
        return self._latest.copy()

    def _has_changed(self) -> bool:
        """Every release renames its files into place, which moves the folder's time."""
        status = self._folder.stat()
        stamp, now = (status.st_ino, status.st_mtime_ns, status.st_ctime_ns), time.monotonic()
        if stamp != self._stamp:
            self._stamp, self._stamped_at, self._settled = stamp, now, False
        if not self._settled:
            tick = _TICK if status.st_ctime_ns % 10**9 else _COARSE_TICK
            self._settled = now - self._stamped_at > tick
            return True
        # An editor may write in place, which does not, so the files are also checked in turn.
        count = min(_CHECKED, len(self._to_check))
        names = [self._to_check[at] for at in range(count)]
        self._to_check.rotate(-count)
        return any(self._record(name) is not self._files[name] for name in names + self._unreadable)

    def _list(self) -> None:
        names = sorted(name for name in os.listdir(self._folder) if name.endswith(".json"))
        names = [name for name in names if not _is_stand_in(name)]
        files = {name: self._record(name) for name in names}
        if files == self._files:
            self._files = files
            return
        latest: dict[str | None, HoldRecord] = {}
        misnamed = {}
        for name, record in files.items():
            if name == _name(record.hold.underlying):
                latest[record.hold.underlying] = record
            else:
                misnamed[name] = record
        for record in misnamed.values():
            other = latest.setdefault(record.hold.underlying, record)
            if other.lifted and not record.lifted:
                latest[record.hold.underlying] = evolve(record, sequence=0)
        if files.keys() != self._files.keys():
            self._to_check = deque(names)
        self._unreadable = [name for name in names if files[name].id.startswith(UNREADABLE)]
        self._files, self._misnamed, self._latest = files, misnamed, list(latest.values())

    def _record(self, name: str) -> HoldRecord:
        known, stamp = self._known.get(name), None
        try:
            status = os.stat(f"{self._folder}/{name}")  # a Path would take as long again to make
            stamp = status.st_ino, status.st_mtime_ns, status.st_size
            if known is None or known[0] != stamp:
                content = read_json(self._folder / name, VERSION)
                known = self._known[name] = stamp, parse_hold(_underlying(name), content)
        except (OSError, ValueError, KeyError, TypeError, OverflowError) as error:
            record = _unreadable(_underlying(name), self._folder / name, error, stamp)
            last = self._files.get(name)
            if last and (last.id, last.hold.reason) == (record.id, record.hold.reason):
                return last
            return evolve(record, sequence=stamp[1] // 1000) if stamp else record
        return known[1]


def _batches(records: Sequence[HoldRecord]) -> Iterator[dict[str, HoldRecord]]:
    """By file name, and in order. Each is all holds or all lifts."""
    for _, run in itertools.groupby(records, lambda record: record.lifted):
        batch: dict[str, HoldRecord] = {}
        for record in run:
            if (name := _name(record.hold.underlying)) in batch or len(batch) == _TOGETHER:
                yield batch
                batch = {}
            batch[name] = record
        yield batch


def plain_hold(record: HoldRecord) -> dict[str, Any]:
    return {
        "version": VERSION,
        "id": record.id,
        "state": "lifted" if record.lifted else "held",
        "reason": record.hold.reason,
        "time": record.hold.since.isoformat(),
        "sequence": record.sequence,
        **({"lifts": sorted(record.lifts)} if record.lifted else {}),
        **({"replaces": record.replaces} if record.replaces else {}),
        **({"ended": record.ended} if record.ended else {}),
    }


def parse_hold(underlying: str | None, content: dict[str, Any]) -> HoldRecord:
    since = datetime.datetime.fromisoformat(content["time"])
    hold = Hold(underlying, str(content["reason"]), since)
    record = HoldRecord(str(content["id"]), hold, content["state"] == "lifted")
    # An older release writes none of these.
    sequence = content.get("sequence", record.microseconds)
    lifts, replaces = content.get("lifts", []), content.get("replaces", [])
    ended = content.get("ended", [])
    if (type(sequence), type(lifts), type(replaces), type(ended)) != (int, list, list, list):
        raise ValueError("its place in the order of holds is damaged")
    return evolve(
        record,
        lifts=frozenset(map(str, lifts)),
        replaces=tuple(map(str, replaces)),
        sequence=max(sequence, 1),
        ended=tuple(map(str, ended)),
    )


def _name(underlying: str | None) -> str:
    return f"{_ALL if underlying is None else quote(underlying, safe='', errors='replace')}.json"


def _stand_in_name(underlying: str) -> str:
    """With every character escaped, which any release reads as the underlying."""
    return "".join(f"%{ord(each):02X}" for each in underlying) + ".json"


def _is_stand_in(name: str) -> bool:
    underlying = _underlying(name) if name.startswith("%") else None
    return underlying is not None and _name(underlying) != name == _stand_in_name(underlying)


def _underlying(name: str) -> str | None:
    stem = name.removesuffix(".json")
    return None if stem == _ALL else unquote(stem).upper()


def _lift_draft(path: Path) -> Path:
    return path.with_name(f".{path.name}.lift")


def _unreadable(underlying: str | None, path: Path, error: Exception, stamp: object) -> HoldRecord:
    reason = f"{path} cannot be read, so it counts as a hold: {error}"
    hold = Hold(underlying, reason, datetime.datetime.now(EXCHANGE_ZONE))
    return HoldRecord(f"{UNREADABLE}{path.name} {stamp}", hold, lifted=False)
