"""A place among the day's executions that means the same after a restart.

Ports replay side by side, so the order of executions differs from run to run, and an index would
not do. A cursor is how far each port's own sequence has been read:

    v1;2027-01-04;1/full1#3=1200;1/full2+#3=87

That is the format version, the trading date, then for each stream its port (with `+` at the
backup address), its exchange session, and its last sequence number that held an execution.

When a port cannot resume and the session keeps its number, the sequences may have begun again.
The streams then get new names: 256 times the time of that reload is added to the session.
"""

import re
from collections.abc import Collection
from functools import lru_cache

from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import brief

Marks = dict[str, int]

_SESSIONS = 256  # a session's number is one byte
_CURSOR = re.compile(r"v1;(\d{4}-\d\d-\d\d)((?:;[\w/+-]+#\d+=\d{1,20})*)", re.ASCII)


@lru_cache(1024)
def stream_name(port: str, backup: bool, session: int, reload: int = 0) -> str:
    return f"{port}{'+' * backup}#{session + _SESSIONS * reload}"


def adopt(marks: Marks, our_reloads: Collection[int]) -> Marks:
    """Another process's latest reload left a cloud's streams as this process first found them."""
    streams = {name: _split(name) for name in marks}
    latest: dict[tuple[str, int], int] = {}
    for port, session, reload in streams.values():
        if reload not in our_reloads:
            key = port.partition("/")[0], session
            latest[key] = max(reload, latest.get(key, 0))
    adopted = {}
    for name, (port, session, reload) in streams.items():
        if reload in our_reloads:
            adopted[name] = marks[name]
        elif reload == latest[port.partition("/")[0], session]:
            adopted[f"{port}#{session}"] = marks[name]
    return adopted


def _split(stream: str) -> tuple[str, int, int]:
    port, _, number = stream.partition("#")
    reload, session = divmod(int(number[:30]), _SESSIONS)
    return port, session, reload


def format_cursor(day: str, marks: Marks) -> str:
    cursor = f"v1;{day}"
    for stream, mark in marks.items():
        cursor += f";{stream}={mark}"
    return cursor


def parse_cursor(cursor: object, day: str) -> Marks:
    """Its marks. A cursor from another day has seen none of this one's executions."""
    match = _CURSOR.fullmatch(cursor) if isinstance(cursor, str) else None
    if match is None:
        raise InvalidArgument(f"{brief(cursor)} is not a cursor. Pass an execution's .cursor.")
    if match[1] != day:
        return {}
    pairs = (part.split("=") for part in match[2].split(";")[1:])
    return {stream: int(mark) for stream, mark in pairs}
