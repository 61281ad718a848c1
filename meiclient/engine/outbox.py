"""What the engine has to say: events, outcomes, warnings and notes for the journal."""

import logging
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, Generic, TypeVar

from meiclient.engine.timers import Timers
from meiclient.model.errors import MeiError
from meiclient.model.events import Event, RequestFailed
from meiclient.model.values.symbols import printable
from meiclient.model.values.times import SECOND

_T = TypeVar("_T")

log = logging.getLogger("meiclient")
_WARNING_INTERVAL = 5 * SECOND


class Ticket(Generic[_T]):
    """The outcome of a request, once there is one. Users see it as a `Request`."""

    __slots__ = ("callbacks", "done", "error", "followers", "value", "what")
    value: _T

    def __init__(self, what: str) -> None:
        self.what = what  # empty for a part of another request, whose failure that one reports
        self.done = False
        self.error: Exception | None = None  # a `MeiError`, unless a bug ended the session
        self.followers: list[Callable[[], object]] = []  # the engine's own, run at once
        self.callbacks: list[Callable[[], object]] = []  # anyone else's, run later

    def then(self, follower: Callable[[], object]) -> None:
        if self.done:
            follower()
        else:
            self.followers.append(follower)


class Outbox:
    """Whatever could block, or call back into the session, waits in `later`.

    The engine's caller runs that once it has let go of the lock and written to the sockets.
    """

    def __init__(self, timers: Timers) -> None:
        self._timers = timers
        self._warned: dict[Hashable, tuple[int, int]] = {}  # when, and how many held back since
        self.later: list[Callable[[], object]] = []
        self.notes: list[str] = []
        self.emit: Callable[[Event], None] = lambda event: None
        self.wants: Callable[[type[Event]], bool] = lambda kind: False  # asked for by type

    def succeed(self, ticket: Ticket[_T], value: _T) -> Ticket[_T]:
        if not ticket.done:
            ticket.value = value
            self._settle(ticket)
        return ticket

    def fail(self, ticket: Ticket[_T], error: Exception) -> Ticket[_T]:
        if not ticket.done:
            ticket.error = error
            if ticket.what and isinstance(error, MeiError):
                self.emit(RequestFailed(ticket.what, error))
                self.warn(
                    (ticket.what.split()[0], type(error).__name__), f"{ticket.what} failed: {error}"
                )
            self._settle(ticket)
        return ticket

    def _settle(self, ticket: Ticket[Any]) -> None:
        ticket.done = True
        self.later += ticket.callbacks
        followers, ticket.followers, ticket.callbacks = ticket.followers, [], []
        for follower in followers:
            follower()

    def gather(self, what: str, parts: Sequence[Ticket[Any]]) -> Ticket[None]:
        """Settles when all its parts have, with the first error among them."""
        whole: Ticket[None] = Ticket(what)
        left = len(parts) + 1

        def count() -> None:
            nonlocal left
            left -= 1
            if left == 0:
                error = next((part.error for part in parts if part.error), None)
                _ = self.fail(whole, error) if error else self.succeed(whole, None)

        for part in parts:
            part.then(count)
        count()
        return whole

    def warn(self, kind: Hashable, text: str) -> None:
        """Log a warning, unless one of its kind was logged in the last few seconds."""
        now = self._timers.now()
        last, held = self._warned.get(kind, (now - _WARNING_INTERVAL, 0))
        if now - last < _WARNING_INTERVAL:
            self._warned[kind] = last, held + 1
            return
        self._warned[kind] = now, 0
        more = f" ({held:,} more like this were not logged)" if held else ""
        self.later.append(partial(log.warning, "%s%s", printable(text), more))

    def note(self, text: str) -> None:
        """Put a decision on record."""
        self.notes.append(text)
        self.later.append(partial(log.info, "%s", printable(text)))
