"""Holds: one file for each underlying that has had one, and `@all.json` for everything."""

import contextlib
import datetime
import os
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from attrs import evolve

from meiclient.engine.front.basics import HoldRecord, next_record
from meiclient.host.state.files import Locker, make_folder, read_json, storing, write_json
from meiclient.model.states import Hold
from meiclient.model.values.times import EXCHANGE_ZONE

VERSION = 1
_ALL = "@all"  # no symbol's file has this name, since `quote` escapes the @


class HoldFiles:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._locker = Locker()
        self._known: dict[str, tuple[object, HoldRecord]] = {}
        self._misnamed: dict[str, HoldRecord] = {}  # from files named by hand, such as spy.json

    def save(self, record: HoldRecord) -> HoldRecord:
        path = self._folder / _name(record.hold.underlying)
        with storing("the hold", self._folder), contextlib.ExitStack() as stack:
            make_folder(self._folder)
            stack.callback(os.close, lock := os.open(self._folder, os.O_RDONLY))
            if record.lifted:
                self._locker.lock(lock)
                return self._lift(path, record)
            try:
                self._locker.lock(lock)
            except OSError:
                # A hold cannot wait. Whoever has the lock may be about to store a lift over it,
                # so take its draft away, and write again in case that came too late.
                self._write(path, record)
                _lift_draft(path).unlink(missing_ok=True)
            return self._write(path, record)

    def _lift(self, path: Path, record: HoldRecord) -> HoldRecord:
        draft = _lift_draft(path)
        draft.write_bytes(b"")  # before the read that the lift depends on
        try:
            latest = self._write(path, record, draft)
        finally:
            draft.unlink(missing_ok=True)
        for name, other in self._misnamed.items() if latest.lifted else ():
            if other.hold.underlying == record.hold.underlying:
                with contextlib.suppress(FileNotFoundError):
                    if not path.samefile(self._folder / name):  # as it is where case is ignored
                        (self._folder / name).unlink()
        return latest

    def _write(self, path: Path, record: HoldRecord, draft: Path | None = None) -> HoldRecord:
        self._known.pop(path.name, None)
        stored = self._record(path.name) if os.path.lexists(path) else None
        latest = next_record(stored, record)
        if latest is not stored:
            write_json(path, _content(latest), draft)
        return latest

    def read(self) -> list[HoldRecord]:
        """Cheap enough to call several times a second: a file is parsed only when it changes."""
        try:
            with os.scandir(self._folder) as entries:
                files = sorted(entry.name for entry in entries if entry.name.endswith(".json"))
        except (FileNotFoundError, NotADirectoryError):
            return []
        except OSError as error:
            return [_unreadable(None, self._folder, error, error.errno)]
        latest: dict[str | None, HoldRecord] = {}
        misnamed = {}
        for name in files:
            record = self._record(name)
            if name == _name(record.hold.underlying):
                latest[record.hold.underlying] = record
            else:
                misnamed[name] = record
        for record in misnamed.values():
            other = latest.setdefault(record.hold.underlying, record)
            if other.lifted and not record.lifted:
                latest[record.hold.underlying] = evolve(record, sequence=0)
        self._misnamed = misnamed
        return list(latest.values())

    def _record(self, name: str) -> HoldRecord:
        path, underlying, stamp = self._folder / name, _underlying(name), None
        try:
            status = path.stat()
            stamp = status.st_ino, status.st_mtime_ns, status.st_size
            known = self._known.get(name)
            if known is None or known[0] != stamp:
                known = self._known[name] = stamp, _parse(underlying, read_json(path, VERSION))
        except (OSError, ValueError, KeyError, TypeError, OverflowError) as error:
            record = _unreadable(underlying, path, error, stamp)
            return evolve(record, sequence=stamp[1] // 1000) if stamp else record
        return known[1]


def _content(record: HoldRecord) -> dict[str, Any]:
    return {
        "version": VERSION,
        "id": record.id,
        "state": "lifted" if record.lifted else "held",
        "reason": record.hold.reason,
        "time": record.hold.since.isoformat(),
        "sequence": record.sequence,
        **({"lifts": sorted(record.lifts)} if record.lifted else {}),
        **({"replaces": record.replaces} if record.replaces else {}),
    }


def _parse(underlying: str | None, content: dict[str, Any]) -> HoldRecord:
    since = datetime.datetime.fromisoformat(content["time"])
    hold = Hold(underlying, str(content["reason"]), since)
    record = HoldRecord(str(content["id"]), hold, content["state"] == "lifted")
    # An older release writes none of these.
    sequence = content.get("sequence", record.microseconds)
    lifts, replaces = content.get("lifts", []), content.get("replaces", [])
    if (type(sequence), type(lifts), type(replaces)) != (int, list, list):
        raise ValueError("its place in the order of holds is damaged")
    return evolve(
        record,
        lifts=frozenset(map(str, lifts)),
        replaces=tuple(map(str, replaces)),
        sequence=max(sequence, 1),
    )


def _name(underlying: str | None) -> str:
    return f"{_ALL if underlying is None else quote(underlying, safe='', errors='replace')}.json"


def _underlying(name: str) -> str | None:
    stem = name.removesuffix(".json")
    return None if stem == _ALL else unquote(stem).upper()


def _lift_draft(path: Path) -> Path:
    return path.with_name(f".{path.name}.lift")


def _unreadable(underlying: str | None, path: Path, error: Exception, stamp: object) -> HoldRecord:
    reason = f"{path} cannot be read, so it counts as a hold: {error}"
    hold = Hold(underlying, reason, datetime.datetime.now(EXCHANGE_ZONE))
    return HoldRecord(f"unreadable {path.name} {stamp}", hold, lifted=False)
