"""Reservations of Client Message IDs: for each cloud, a file with each day's next free ID."""

import datetime
import os
from pathlib import Path

from meiclient.engine.front.basics import next_ids
from meiclient.host.state.files import Locker, make_folder, read_json, storing, write_json
from meiclient.model.errors import StorageError

VERSION = 1
_DAYS_KEPT = 7  # so that a clock which jumps to another day and back loses nothing


class IdFiles:
    def __init__(self, folder: Path, day: datetime.date) -> None:
        self._folder = folder
        self._day = day.isoformat()
        self._locker = Locker()

    def reserve(self, cloud: str, count: int, within: range) -> range:
        path = self._folder / f"{cloud}.json"
        with storing("Client Message IDs", path):
            make_folder(self._folder)
            with self._locker.locked(path.with_suffix(".lock"), os.O_WRONLY | os.O_CREAT):
                days = _read(path)
                ids = next_ids(cloud, days.pop(self._day, 0), count, within)
                days = dict(list(days.items())[1 - _DAYS_KEPT :])
                days[self._day] = ids.stop
                write_json(path, {"version": VERSION, "next": days})
        return ids


def _read(path: Path) -> dict[str, int]:
    try:
        days = read_json(path, VERSION).get("next")
        if not isinstance(days, dict) or any(type(mark) is not int for mark in days.values()):
            raise ValueError("its table of IDs is damaged")
    except FileNotFoundError:
        return {}
    except ValueError as error:
        raise StorageError(
            f"Cannot read {path}: {error}. Delete it, and if IDs were used today, move "
            "message_ids above them."
        ) from error
    return days
