"""What the engine has to say: events, outcomes, warnings and notes for the journal."""

import logging
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, TypeVar

from meiclient.engine.base.futures import Future
from meiclient.engine.base.timers import Timers
from meiclient.model.errors import MeiError
from meiclient.model.events import Event, RequestFailed
from meiclient.model.values.symbols import printable
from meiclient.model.values.times import SECOND

_T = TypeVar("_T")

log = logging.getLogger("meiclient")
_WARNING_INTERVAL = 5 * SECOND


class Outbox:
    """Whatever could block, or call back into the session, waits in `deferred`.

    The engine's caller runs that once it has let go of the lock and written to the sockets.
    """

    def __init__(self, timers: Timers) -> None:
        self._timers = timers
        self._warned: dict[Hashable, tuple[int, int]] = {}  # when, and how many held back since
        self.deferred: list[Callable[[], object]] = []
        self.notes: list[str] = []
        self.emit: Callable[[Event], None] = lambda event: None
        self.wants: Callable[[type[Event]], bool] = lambda kind: False  # asked for by type
        self.is_heard: Callable[[type[Event]], bool] = lambda kind: True  # by any stream

    def succeed(self, future: Future[_T], value: _T) -> Future[_T]:
        if not future.done:
            future.value = value
            self._settle(future)
        return future

    def fail(self, future: Future[_T], error: Exception) -> Future[_T]:
        if not future.done:
            future.error = error
            if future.what and isinstance(error, MeiError):
                self.emit(RequestFailed(future.what, error))
                self.warn(
                    (future.what.split()[0], type(error).__name__), f"{future.what} failed: {error}"
                )
            self._settle(future)
        return future

    def finish(self, future: Future[None], error: Exception | None) -> None:
        _ = self.fail(future, error) if error else self.succeed(future, None)

    def _settle(self, future: Future[Any]) -> None:
        future.done = True
        self.deferred += future.callbacks
        followers, future.followers, future.callbacks = future.followers, None, ()
        for follower in followers or ():
            follower()

    def gather(self, what: str, parts: Sequence[Future[Any]]) -> Future[None]:
        """Settles when all its parts have, with the first error among them."""
        whole: Future[None] = Future(what)
        left = len(parts) + 1

        def count() -> None:
            nonlocal left
            left -= 1
            if left == 0:
                self.finish(whole, next((part.error for part in parts if part.error), None))

        for part in parts:
            part.then(count)
        count()
        return whole

    def warn(self, kind: Hashable, text: str) -> None:
        """Log a warning, unless one of its kind was logged in the last few seconds."""
        if self.holds_back(kind):
            return
        held = self._warned.get(kind, (0, 0))[1]
        self._warned[kind] = self._timers.now(), 0
        more = f" ({held:,} more like this were not logged)" if held else ""
        self.deferred.append(partial(log.warning, "%s%s", printable(text), more))

    def holds_back(self, kind: Hashable) -> bool:
        """Whether a warning of this kind would not be logged now. If so, it is counted."""
        last, held = self._warned.get(kind, (None, 0))
        if last is None or self._timers.now() - last >= _WARNING_INTERVAL:
            return False
        self._warned[kind] = last, held + 1
        return True

    def note(self, text: str) -> None:
        """Put a decision on record."""
        self.notes.append(text)
        self.deferred.append(partial(log.info, "%s", printable(text)))
