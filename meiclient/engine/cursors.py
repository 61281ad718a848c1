"""A place among the day's executions that means the same after a restart.

Ports replay side by side, so the order of executions differs from run to run, and an index would
not do. A cursor is how far each port's own sequence has been read:

    v1;2027-01-04;1/full1#3=1200;1/full2+#3=87

That is the format version, the trading date, then for each stream its port (with `+` at the
backup address), its exchange session, and its last sequence number that held an execution.
"""

import datetime
import re

from meiclient.model.errors import InvalidArgument
from meiclient.model.prices import brief

Marks = dict[str, int]

_CURSOR = re.compile(r"v1;(\d{4}-\d\d-\d\d)((?:;[\w/+-]+#\d+=\d{1,20})*)", re.ASCII)


def stream_name(port: str, backup: bool, session: int) -> str:
    return f"{port}{'+' * backup}#{session}"


def format_cursor(day: datetime.date, marks: Marks) -> str:
    return ";".join([f"v1;{day}", *(f"{stream}={mark}" for stream, mark in marks.items())])


def parse_cursor(cursor: object, day: datetime.date) -> Marks:
    """Its marks. A cursor from another day has seen none of this one's executions."""
    match = _CURSOR.fullmatch(cursor) if isinstance(cursor, str) else None
    if match is None:
        raise InvalidArgument(f"{brief(cursor)} is not a cursor. Pass an execution's .cursor.")
    if match[1] != str(day):
        return {}
    pairs = (part.split("=") for part in match[2].split(";")[1:])
    return {stream: int(mark) for stream, mark in pairs}
