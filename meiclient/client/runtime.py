"""Where the driver, its host and the user's threads meet."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Awaitable, Callable, Collection
from typing import TYPE_CHECKING, Protocol

from meiclient.engine.front.basics import Callback, run_all
from meiclient.engine.front.driver import Driver
from meiclient.model.errors import InvalidArgument, MeiError
from meiclient.model.events import Event

if TYPE_CHECKING:
    from meiclient.engine.front.feeds import FeedInputs

# Arranges for a callback to be run, from any thread, and returns the way to call that off.
Subscribe = Callable[[Callback], Callback]


class Host(Protocol):
    """What runs a session: trio, a thread with trio on it, or a backtest."""

    def poll_now(self) -> None:
        """Have the driver poll: at once if this is the loop's thread, and otherwise soon."""

    def call(self, callback: Callback) -> None:
        """Run a user's callback where it cannot delay the protocol more than their code could."""

    def wait(self, subscribe: Subscribe) -> Awaitable[None]:
        """Sleep, in the caller's async library, until the callback is run."""

    def may_block(self) -> bool:
        """False on the thread that would have to do the waking."""

    def join(self) -> None:
        """Once the session has closed, wait for whatever ran it to finish."""


class Stream(Protocol):
    """A reader of events. These are called with the lock held."""

    @property
    def ended(self) -> bool: ...
    def names(self, kind: type[Event]) -> bool: ...
    def offer(self, event: Event) -> None: ...
    def end(self) -> None: ...


class Runtime:
    """`with runtime as driver:` is a command: it takes the lock, and has a poll follow."""

    def __init__(self, driver: Driver, host: Host) -> None:
        self.driver = driver
        self.host = host
        self.feeds: FeedInputs | None = None
        self.kept: set[Stream] = set()  # those that only a callback reads
        self._streams: list[weakref.ref[Stream]] = []
        driver.listen(self._emit, self._wants)
        driver.lifecycle.closed.then(self._end_streams)

    def __enter__(self) -> Driver:
        self.driver.lock.acquire()
        return self.driver

    def __exit__(self, *_: object) -> None:
        driver = self.driver
        callbacks = driver.take_deferred() if driver.deferred else None
        driver.lock.release()
        self.host.poll_now()
        if callbacks:
            run_all(callbacks)
            self.host.poll_now()

    def add_feeds(self, clouds: Collection[str], *, offline: bool = False) -> FeedInputs:
        """For a host that reads any. Raises `ConfigError`."""
        self.feeds = self.driver.feeds(self, clouds, offline=offline)
        return self.feeds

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

    def subscribe(self, stream: Stream) -> None:
        self._streams = [ref for ref in self._streams if (old := ref()) and not old.ended]
        self._streams.append(weakref.ref(stream))
        if self.driver.lifecycle.closed.done:
            stream.end()

    def _live_streams(self) -> list[Stream]:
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


def only(mpids: tuple[str, ...]) -> str:
    """The MPID of a view, for what cannot be done in the name of several."""
    if len(mpids) != 1:
        raise InvalidArgument(
            f'This session has several MPIDs. Choose one: session.mpid("{mpids[0]}").'
        )
    return mpids[0]
