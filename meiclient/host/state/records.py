"""The desk's records, a file each: limit changes, withdrawals, and each day's positions."""

import os
from collections.abc import Callable
from pathlib import Path

from meiclient.engine.front.basics import DeskRecord
from meiclient.host.state.files import Locker, make_folder, read_json, storing, write_json
from meiclient.model.errors import StorageError

VERSION = 1
_LARGEST = 1 << 28  # bytes: more than the most entries take, with the longest reasons


class RecordFiles:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._locker = Locker()
        self._known: dict[str, tuple[object, DeskRecord]] = {}

    def read(self, name: str) -> DeskRecord | None:
        """Cheap enough to call several times a second. A record that stands is the same object."""
        path = f"{self._folder}/{name}.json"
        try:
            status = os.stat(path)
            stamp = status.st_ino, status.st_mtime_ns, status.st_size
            if name not in self._known or self._known[name][0] != stamp:
                content = read_json(Path(path), VERSION, _LARGEST)
                del content["version"]
                if type(revision := content.pop("revision", None)) is not int:
                    raise ValueError("it has no revision")
                self._known[name] = stamp, DeskRecord(revision, content)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError) as error:
            raise StorageError(
                f"Cannot read {path}: {getattr(error, 'strerror', None) or error}. Mend it, or "
                "delete it and enter again what it held."
            ) from error
        return self._known[name][1]

    def update(self, name: str, rule: Callable[[DeskRecord | None], DeskRecord | None]) -> bool:
        """`rule` gives the next record, or `None` to leave it."""
        with storing(f"the {name.partition('-')[0]}", self._folder):
            make_folder(self._folder)
            with self._locker.locked(self._folder, os.O_RDONLY):
                self._known.pop(name, None)  # two writes can leave one stamp
                if record := rule(self.read(name)):
                    head = {"version": VERSION, "revision": record.revision}
                    write_json(self._folder / f"{name}.json", head | record.content)
                return record is not None
