"""Where the engine, its host and the user's threads meet."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Any, Protocol

from meiclient.engine.engine import Engine
from meiclient.engine.outbox import log
from meiclient.model.errors import MeiError
from meiclient.model.events import Event

if TYPE_CHECKING:
    from meiclient.client.feed_link import FeedLink
    from meiclient.client.streams import EventStream

Callback = Callable[[], object]
# Arranges for a callback to be run, from any thread, and returns the way to call that off.
Subscribe = Callable[[Callback], Callback]


class Host(Protocol):
    """What runs a session: trio, a thread with trio on it, or a backtest."""

    def wake(self) -> None:
        """There is new work. Poll the engine soon. Any thread may call this."""

    def poll_now(self) -> None:
        """The same, but at once if this is the loop's thread."""

    def call(self, callback: Callback) -> None:
        """Run a user's callback where it cannot delay the protocol more than their code could."""

    def wait(self, subscribe: Subscribe) -> Awaitable[None]:
        """Sleep, in the caller's async library, until the callback is run."""

    def may_block(self) -> bool:
        """False on the thread that would have to do the waking."""

    def join(self) -> None:
        """Once the session has closed, wait for whatever ran it to finish."""


class Runtime:
    """`with runtime:` is a command: it takes the lock, and then sees to what the engine wants."""

    def __init__(self, engine: Engine, host: Host) -> None:
        self.engine = engine
        self.host = host
        self.lock: Any = engine.lock
        self.feeds: FeedLink | None = None  # set by a host that reads any
        self.woken = False  # the host owes us a poll. It clears this, under the lock.
        self.kept: set[EventStream[Any]] = set()  # those that only a callback reads
        self._streams: list[weakref.ref[EventStream[Any]]] = []
        engine.outbox.emit = self._emit
        engine.outbox.wants = self._wants
        engine.lifecycle.closed.then(self._end_streams)

    def __enter__(self) -> Engine:
        self.lock.acquire()
        return self.engine

    def __exit__(self, *_: object) -> None:
        later = self.take_later()
        self.lock.release()
        self.host.poll_now()
        if later:
            run_all(later)
            self.host.poll_now()

    def wake(self) -> None:
        if not self.woken:
            self.woken = True
            self.host.wake()

    def take_later(self) -> list[Callback]:
        later, self.engine.outbox.later = self.engine.outbox.later, []
        return later

    def block(self, subscribe: Subscribe, timeout: float | None, what: str) -> None:
        """Sleep on this thread until the callback is run. Raises `TimeoutError`."""
        if not self.host.may_block():
            raise MeiError(
                f"Waiting for {what} here would block the loop that serves it. Await it."
            )
        ready = threading.Event()
        unsubscribe = subscribe(ready.set)
        try:
            if not ready.wait(timeout):
                raise TimeoutError(f"Still waiting for {what} after {timeout:g} s.")
        finally:
            unsubscribe()

    # Streams are held weakly, so that one which is dropped costs nothing.

    def subscribe(self, stream: EventStream[Any]) -> None:
        self._streams = [ref for ref in self._streams if (old := ref()) and not old.ended]
        self._streams.append(weakref.ref(stream))
        if self.engine.closed:
            stream.end()

    def _live_streams(self) -> list[EventStream[Any]]:
        return [stream for ref in self._streams if (stream := ref()) and not stream.ended]

    def _emit(self, event: Event) -> None:
        for stream in self._live_streams():
            stream.offer(event)

    def _wants(self, kind: type[Event]) -> bool:
        return (
            any(stream.names(kind) for stream in self._live_streams()) if self._streams else False
        )

    def _end_streams(self) -> None:
        for stream in self._live_streams():
            stream.end()


def run_all(callbacks: list[Callback]) -> None:
    for callback in callbacks:
        try:
            callback()
        except Exception:
            log.exception("A callback raised. The session carries on.")
