"""The firm's audit log: every host's files, passed on line by line.

The server keeps how much it has of each file. So a line is added once, whichever process of the
host sends it, and a server that comes back empty is given them all again.
"""

import contextlib
import datetime
import hashlib
import time
from collections.abc import Iterator
from pathlib import Path

from meiclient.engine.front.basics import AuditEntry
from meiclient.host.firm import scripts
from meiclient.host.firm.server import Server
from meiclient.host.state.audit import parse_lines
from meiclient.model.values.times import EXCHANGE_ZONE

_DAYS_KEPT = 30
_DAYS_SENT = 7
_RECHECK = 5.0  # seconds between looks at what the server has, if the files have not grown
_LONGEST_LINE = 1 << 18  # bytes, which is also the most that is sent at a time
_PAGE = 200  # lines
_MOST_LINES = 1_000_000  # of a day


class ServerAudit:
    def __init__(self, server: Server, folder: Path) -> None:
        self._server = server
        self._folder = folder
        self._sent: dict[datetime.date, int] = {}  # bytes
        self._checked_at = -_RECHECK

    def share(self) -> None:
        is_due = time.monotonic() >= self._checked_at + _RECHECK
        for day in _last_days(_DAYS_SENT if is_due else 1):
            path = self._folder / f"{day}.jsonl"
            with contextlib.suppress(OSError):
                if is_due or path.stat().st_size != self._sent.get(day):
                    self._send(day, path)
        if is_due:
            self._checked_at = time.monotonic()

    def _send(self, day: datetime.date, path: Path) -> None:
        keys = [self._server.key("audit", day), self._server.key("audit", day, "sent")]
        with path.open("rb") as file:
            # Its first line has the time, the host and the process, so it names the file.
            name = hashlib.sha256(file.readline(_LONGEST_LINE)).hexdigest()[:16]
            start, data = -1, b""
            for _ in range(100):  # the rest waits, so that no hold does
                terms = name, start, start + len(data), _DAYS_KEPT * 86_400
                has = self._server.run(scripts.APPEND_AUDIT, keys, *terms, *data.splitlines())
                start = self._sent[day] = file.seek(min(max(has, 0), 1 << 40))
                data = file.read(_LONGEST_LINE)
                if b"\n" in data or len(data) < _LONGEST_LINE:
                    data = data[: data.rfind(b"\n") + 1]
                if not data:
                    break

    def read(self, since: datetime.date) -> Iterator[AuditEntry]:
        for day in _last_days(_DAYS_KEPT):
            if day >= since:
                start = datetime.datetime.combine(day, datetime.time(), EXCHANGE_ZONE)
                yield from parse_lines(self._lines(day), f"the firm's log of {day}", start)

    def _lines(self, day: datetime.date) -> Iterator[bytes]:
        key = self._server.key("audit", day)
        for at in range(0, _MOST_LINES, _PAGE):
            page = self._server.run(scripts.READ_AUDIT, [key], at, at + _PAGE - 1, _LONGEST_LINE)
            yield from page
            if len(page) < _PAGE:
                return


def _last_days(count: int) -> list[datetime.date]:
    today = datetime.datetime.now(EXCHANGE_ZONE).date()
    return [today - datetime.timedelta(back) for back in reversed(range(count))]
