"""What a verb of the control socket is, and how a layer above the host adds one."""

import contextlib
from collections.abc import Awaitable, Callable, Iterator
from typing import Protocol

from meiclient.client.session import Session
from meiclient.host.control.client import Json


class Caller(Protocol):
    async def send(self, answer: Json) -> None: ...
    def has_left(self) -> bool: ...


#: Given the request, on the session's loop. It sends its answer, or raises `MeiError` to refuse.
Verb = Callable[[Session, Json, Caller], Awaitable[None]]

_added: dict[Session, dict[str, Verb]] = {}


@contextlib.contextmanager
def offering(session: Session, name: str, verb: Verb) -> Iterator[None]:
    """Have one session's socket take this verb, for the length of the block."""
    verbs = _added.setdefault(session, {})
    verbs[name] = verb
    try:
        yield
    finally:
        del verbs[name]
        if not verbs:
            del _added[session]


def added_to(session: Session) -> dict[str, Verb]:
    return _added.get(session, {})
