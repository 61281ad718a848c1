"""The log on standard error, as text or JSON. A reader that stalls never holds up the loop."""

import contextlib
import datetime
import json
import logging
import queue
import sys
import threading
from collections.abc import Iterator

from meiclient.model.values.symbols import printable

_BACKLOG = 10_000  # lines
_FLUSH = 2.0  # seconds for the last of them to be written


@contextlib.contextmanager
def logging_to_stderr(level: str, *, as_json: bool) -> Iterator[None]:
    """For the SDK's logger and the strategy's alike, in place of any other handler on the root."""
    root, handler = logging.getLogger(), _Handler()
    handler.setFormatter(_Json() if as_json else _Text())
    before = root.handlers, root.level
    root.handlers = [handler]
    root.setLevel(level.upper())
    logging.captureWarnings(True)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        root.handlers = before[0]
        root.setLevel(before[1])
        handler.finish()


class _Handler(logging.Handler):
    """Writes from a thread. What finds the backlog full is dropped, and counted."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._dropped = 0
        self._writer = threading.Thread(target=self._write, name="meiclient log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._lines.qsize() >= _BACKLOG and not hasattr(record, "event"):
            self._dropped += 1
            return
        self._report_dropped()
        try:
            self._lines.put(self.format(record))
        except Exception:
            self.handleError(record)

    def finish(self) -> None:
        self._report_dropped()
        self._lines.put(None)
        self._writer.join(_FLUSH)

    def _report_dropped(self) -> None:
        if self._dropped:
            text = f"{self._dropped:,} lines were dropped, since the log was not being read."
            record = logging.LogRecord("meiclient", logging.WARNING, "", 0, text, None, None)
            self._lines.put(self.format(record))
            self._dropped = 0

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            # Looked up each time, since the live view puts a stream of its own there.
            with contextlib.suppress(OSError, ValueError, AttributeError):
                sys.stderr.write(f"{line}\n")
                sys.stderr.flush()


def _time(record: logging.LogRecord) -> str:
    moment = datetime.datetime.fromtimestamp(record.created, datetime.UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        """Further lines are indented, so that no message can pass for another record."""
        text = "\n  ".join(map(printable, super().format(record).split("\n")))
        return f"{_time(record)} {record.levelname} {record.name}: {text}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **{key: getattr(record, key) for key in ("event", "status") if hasattr(record, key)},
        }
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        return json.dumps(fields, default=str)
