"""The list of a firm's running sessions, and the queues that carry the desk's requests to them."""

import contextlib
import os
import re
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from meiclient.host.firm import values
from meiclient.host.firm.server import Server
from meiclient.model.errors import StorageError

LONGEST_REQUEST = 1 << 18  # bytes
LONGEST_ANSWER = 64 << 20  # in all its lines

_MOST_SESSIONS = 200
_KEPT_MS = 10_000  # for a request or an answer that nobody takes
_LOOK = 0.005  # seconds between looks for an answer
_NAME = re.compile(r"(\d{1,9})-[0-9a-f]{1,32}\.(session|repl)", re.ASCII)
_ID = re.compile(r"[0-9a-f]{32}", re.ASCII)

_NOW = "local time = redis.call('TIME'); local now = time[1] * 1000 + math.floor(time[2] / 1000)\n"
_POP = "local line = redis.call('LPOP', KEYS[1]); return line and string.sub(line, 1, ARGV[1])"
_PUSH = "redis.call('RPUSH', KEYS[1], ARGV[1]); redis.call('PEXPIRE', KEYS[1], ARGV[2])"
_ENTER = f"""{_NOW}
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1])
"""
_LIST = f"""{_NOW}
local found = redis.call('ZRANGE', KEYS[1], now, '+inf', 'BYSCORE', 'LIMIT', 0, ARGV[1])
for at, each in ipairs(found) do found[at] = string.sub(each, 1, 1000) end
return found
"""


class Listed(NamedTuple):
    """A running session. `name` is that of its control socket."""

    name: str
    host: str

    @property
    def pid(self) -> int:
        return int(self.name.partition("-")[0])


class Requests:
    """Every method raises `StorageError`."""

    def __init__(self, server: Server) -> None:
        self._server = server
        self._sessions = server.key("sessions")

    # For the desk.

    def sessions(self) -> list[Listed]:
        found = self._server.run(_LIST, [self._sessions], _MOST_SESSIONS + 1)
        if len(found) > _MOST_SESSIONS:
            raise StorageError(f"The firm's server lists more than {_MOST_SESSIONS} sessions.")
        listed = {}
        for data in found:
            with contextlib.suppress(ValueError, KeyError, TypeError):
                entry = values.decode(data)
                if _NAME.fullmatch(name := entry["name"]):
                    listed[name] = Listed(name, values.as_text(entry["host"], 64))
        return sorted(listed.values(), key=lambda each: (each.host, each.name))

    def ask(self, session: Listed, request: dict[str, Any], timeout: float) -> Iterator[bytes]:
        """The lines of the answer. Raises `TimeoutError` if none comes for `timeout` seconds."""
        server, id, room = self._server, os.urandom(16).hex(), LONGEST_ANSWER
        data = values.encode({"id": id, "request": request}, LONGEST_REQUEST)
        with server.client() as client:
            client.set(server.key("asking", id), 1, px=max(int(timeout * 1000), 1))
        server.run(_PUSH, [server.key("requests", session.name)], data, _KEPT_MS)
        deadline = time.monotonic() + timeout
        while (line := server.run(_POP, [server.key("answers", id)], room + 1)) != b"":
            if line is not None:
                if (room := room - max(len(line), 1000)) < 0:
                    raise StorageError(f"An answer has more than {LONGEST_ANSWER:,} bytes.")
                yield line
                deadline = time.monotonic() + timeout
            elif time.monotonic() < deadline:
                time.sleep(_LOOK)
            else:
                raise TimeoutError

    # For a session.

    def enter(self, session: Listed, for_ms: int) -> None:
        self._server.run(_ENTER, [self._sessions], values.encode(session._asdict()), for_ms)

    def leave(self, session: Listed) -> None:
        with self._server.client() as client:
            client.zrem(self._sessions, values.encode(session._asdict()))

    def take(self, session: Listed) -> tuple[str, dict[str, Any]] | None:
        """The ID and the content of the next request. One that makes no sense is dropped."""
        key = self._server.key("requests", session.name)
        if data := self._server.run(_POP, [key], LONGEST_REQUEST + 1):
            with contextlib.suppress(ValueError, KeyError, TypeError):
                content = values.decode(data, LONGEST_REQUEST)
                if _ID.fullmatch(content["id"]) and isinstance(content["request"], dict):
                    return content["id"], content["request"]
        return None

    def is_awaited(self, id: str) -> bool:
        with self._server.client() as client:
            return bool(client.exists(self._server.key("asking", id)))

    def answer(self, id: str, line: bytes) -> None:
        """An empty line ends the answer."""
        self._server.run(_PUSH, [self._server.key("answers", id)], line, _KEPT_MS)
