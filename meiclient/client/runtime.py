"""Where the driver, its host and the user's threads meet."""

from __future__ import annotations

import threading
from collections.abc import Awaitable, Callable, Collection
from typing import TYPE_CHECKING, Protocol

from meiclient.client.topics import Kinds, Topics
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


class Runtime:
    """`with runtime as driver:` is a command: it takes the lock, and has a poll follow.

    `read_answers` takes in those that have come, if the host can do so on the caller's thread.
    `before_peg` is told the underlying, without the lock, so that a runner can set its spot.
    `before_stream` is told the types of each that opens, so that a backtest can start a feed.
    """

    def __init__(self, driver: Driver, host: Host, read_answers: Callback = lambda: None) -> None:
        self.driver = driver
        self.host = host
        self.read_answers = read_answers
        self.feeds: FeedInputs | None = None
        self.before_peg: Callable[[str], None] | None = None
        self.before_stream: Callable[[Kinds], None] = lambda types: None
        self.topics = Topics()
        driver.listen(self.topics.emit, self.topics.wants, self.is_heard)
        driver.lifecycle.closed.then(self.topics.end)

    def is_heard(self, kind: type[Event]) -> bool:
        """Whether any stream would take an event of this type. The caller holds the lock."""
        return self.topics.is_heard(kind)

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


def only(mpids: tuple[str, ...]) -> str:
    """The MPID of a view, for what cannot be done in the name of several."""
    if len(mpids) != 1:
        raise InvalidArgument(
            f'This session has several MPIDs. Choose one: session.mpid("{mpids[0]}").'
        )
    return mpids[0]
