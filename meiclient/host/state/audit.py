"""The audit log: a file for each day in New York, a line of JSON for each entry."""

import datetime
import getpass
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from attrs import evolve

from meiclient.engine.front.basics import AuditEntry, log
from meiclient.host.state.files import make_folder, parse
from meiclient.model.errors import StorageError
from meiclient.model.values.symbols import printable
from meiclient.model.values.times import EXCHANGE_ZONE

VERSION = 1
_LONGEST_LINE = 1 << 20
_LONGEST_TEXT = 10_000  # characters, each of which may take 12 bytes


class AuditFiles:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def append(self, entries: Sequence[AuditEntry]) -> None:
        """One write in append mode, which no other process's can come between."""
        if not entries:
            return
        user, host, pid = current_user(), os.uname().nodename, os.getpid()
        signed = (evolve(each, user=each.user or user, host=host, pid=pid) for each in entries)
        lines = [json.dumps({"version": VERSION} | plain_entry(each)) for each in signed]
        data = "".join(f"{line}\n" for line in lines).encode()
        path = self._folder / f"{datetime.datetime.now(EXCHANGE_ZONE):%Y-%m-%d}.jsonl"
        try:
            make_folder(self._folder)
            with open(path, "a+b", buffering=0) as file:
                if (size := file.tell()) and os.pread(file.fileno(), 1, size - 1) != b"\n":
                    data = b"\n" + data  # so that a line cut short does not spoil this one
                if file.write(data) < len(data):
                    raise OSError("the disk is full")
                os.fsync(file.fileno())
        except OSError as error:
            problem = printable(f"Cannot write to {path}: {error.strerror or error}")
            log.error("%s. This is missing from the audit log: %s", problem, lines[0])

    def read(self, since: datetime.date) -> Iterator[AuditEntry]:
        try:
            for path in sorted(self._folder.glob("????-??-??.jsonl")):
                if path.stem >= since.isoformat():
                    yield from _entries(path)
        except OSError as error:
            text = f"Cannot read the audit log in {self._folder}: {error.strerror}."
            raise StorageError(printable(text)) from error


def plain_entry(entry: AuditEntry) -> dict[str, Any]:
    return {
        "time": entry.time.isoformat(),
        "action": entry.action,
        "subject": entry.subject[:_LONGEST_TEXT],
        "reason": entry.reason[:_LONGEST_TEXT],
        "user": entry.user[:_LONGEST_TEXT],
        "host": entry.host,
        "pid": entry.pid,
    }


def _entries(path: Path) -> Iterator[AuditEntry]:
    time = datetime.datetime.fromtimestamp(path.stat().st_mtime, EXCHANGE_ZONE)
    with path.open("rb") as file:
        yield from parse_lines(iter(partial(file.readline, _LONGEST_LINE), b""), path.name, time)


def parse_lines(lines: Iterable[bytes], name: str, time: datetime.datetime) -> Iterator[AuditEntry]:
    """A damaged line is an entry too, since a log must not hide that it has a hole."""
    for number, line in enumerate(lines, 1):
        try:
            found = parse(line, VERSION)
            texts = (str(found[key]) for key in ("action", "subject", "reason", "user", "host"))
            action, subject, reason, user, host = texts
            (when := datetime.datetime.fromisoformat(found["time"])).timestamp()
            yield AuditEntry(time := when, action, subject, reason, user, host, int(found["pid"]))
        except (ValueError, KeyError, TypeError, OverflowError):
            if line.strip():
                yield AuditEntry(time, "unreadable", f"line {number} of {name}", "")


def current_user() -> str:
    """The commands run as the strategy's user, so whoever used sudo to be it is named too."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a user with no name, as in a container
        user = str(os.getuid())
    person = os.environ.get("SUDO_USER", user)
    return user if person == user else f"{person} as {user}"
