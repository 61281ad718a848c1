"""Holds: one file for each underlying that has had one, and `@all.json` for everything."""

import datetime
import os
from pathlib import Path
from urllib.parse import quote, unquote

from meiclient.engine.store import HoldRecord
from meiclient.host.state.files import make_folder, read_json, storing, write_json
from meiclient.model.states import Hold
from meiclient.model.times import EXCHANGE_ZONE

VERSION = 1
_ALL = "@all"  # no symbol's file has this name, since `quote` escapes the @


class HoldFiles:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._known: dict[str, tuple[object, HoldRecord]] = {}

    def save(self, record: HoldRecord) -> None:
        hold = record.hold
        name = _ALL if hold.underlying is None else quote(hold.underlying, safe="")
        content = {
            "version": VERSION,
            "id": record.id,
            "state": "lifted" if record.lifted else "held",
            "reason": hold.reason,
            "time": hold.since.isoformat(),
        }
        with storing("the hold", self._folder):
            make_folder(self._folder)
            write_json(path := self._folder / f"{name}.json", content)
            # A file that someone named by hand, such as spy.json, would outvote this for ever.
            for other in self._folder.glob("*.json") if record.lifted else ():
                if _underlying(other.name) == hold.underlying and not other.samefile(path):
                    other.unlink(missing_ok=True)

    def read(self) -> list[HoldRecord]:
        """Cheap enough to call several times a second: a file is parsed only when it changes."""
        try:
            with os.scandir(self._folder) as entries:
                files = sorted(entry.name for entry in entries if entry.name.endswith(".json"))
        except (FileNotFoundError, NotADirectoryError):
            return []
        except OSError as error:
            return [_unreadable(None, self._folder, error, error.errno)]
        return [self._record(name) for name in files]

    def _record(self, name: str) -> HoldRecord:
        path, underlying, stamp = self._folder / name, _underlying(name), None
        try:
            status = path.stat()
            stamp = status.st_ino, status.st_mtime_ns, status.st_size
            if self._known.get(name, (None,))[0] != stamp:
                content = read_json(path, VERSION)
                since = datetime.datetime.fromisoformat(content["time"])
                hold = Hold(underlying, str(content["reason"]), since)
                record = HoldRecord(str(content["id"]), hold, content["state"] == "lifted")
                self._known[name] = stamp, record
        except (OSError, ValueError, KeyError, TypeError) as error:
            return _unreadable(underlying, path, error, stamp)
        return self._known[name][1]


def _underlying(name: str) -> str | None:
    stem = name.removesuffix(".json")
    return None if stem == _ALL else unquote(stem).upper()


def _unreadable(underlying: str | None, path: Path, error: Exception, stamp: object) -> HoldRecord:
    reason = f"{path} cannot be read, so it counts as a hold: {error}"
    hold = Hold(underlying, reason, datetime.datetime.now(EXCHANGE_ZONE))
    return HoldRecord(f"unreadable {path.name} {stamp}", hold, lifted=False)
