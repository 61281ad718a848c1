"""Streams of events. The session only ever appends to one, so no reader can hold it up."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Generic, Self, TypeVar, cast

from meiclient.client.runtime import Runtime
from meiclient.client.topics import must_be_named
from meiclient.engine.front.basics import Callback, log, run_all
from meiclient.model.clearing_events import PositionChange
from meiclient.model.errors import InvalidArgument, Overflow, StreamClosed
from meiclient.model.events import Event
from meiclient.model.values.prices import brief

_E = TypeVar("_E", bound=Event)


class EventStream(Generic[_E]):
    """Read with `async for`, `for`, `await receive()` or `get()`.

    Iteration ends when the stream or its session is closed. A stream that falls `stream_capacity`
    events behind yields those, and then raises `Overflow`. Of `TopOfMarket` events, it keeps only
    the newest for each series, and they do not count.
    """

    def __init__(self, runtime: Runtime, types: tuple[type[_E], ...], capacity: int | None) -> None:
        for each in types:
            if not (isinstance(each, type) and issubclass(each, Event)):
                raise InvalidArgument(f"{brief(each)} is not an event class, such as Execution.")
            if each is PositionChange:
                raise InvalidArgument("PositionChange comes from session.positions.changes().")
        runtime.before_stream(types)
        self._ended = False
        self._runtime = runtime
        self._types = types
        self._capacity = capacity
        self._events: deque[_E] = deque()
        self._newest: dict[object, _E] = {}  # to yield in place of the one that is queued
        self._overflowed = False
        self._waiters: list[Callback] = []
        self._number = 0
        with runtime.driver.lock:
            self._topic = topic = runtime.topics.join(self, types)
            self._copied = topic.start + len(topic.events)
            if runtime.driver.lifecycle.closed.done:
                self._leave()

    @property
    def ended(self) -> bool:
        """Whether it will take no more events. Some may still be waiting."""
        with self._runtime.driver.lock:
            self._catch_up()
            return self._ended

    def names(self, kind: type[Event]) -> bool:
        """Whether it was opened for this class of event, or for a base of it."""
        return issubclass(kind, self._types)

    def offer(self, event: Event) -> None:
        """Add an event to this stream alone, if it is of a kind that the stream takes."""
        is_taken = isinstance(event, self._types) if self._types else not must_be_named(event)
        with self._runtime:
            if is_taken and not self.ended:
                self._append([cast(_E, event)])
                self._wake()

    # With the lock held.

    def _catch_up(self) -> None:
        """Copy what is new on the topic. Nothing was read meanwhile, so it overflows no later."""
        topic = self._topic
        if self._ended or not (new := topic.events[self._copied - topic.start :]):
            return
        self._copied += len(new)
        fits = self._capacity is None or len(self._events) + len(new) <= self._capacity
        if fits and not topic.has_market_data:
            self._events += new  # type: ignore[arg-type]
            return
        self._append(cast(list[_E], new))

    def _append(self, events: list[_E]) -> None:
        for event in events:
            if (key := _supersedes(event)) is not None:
                if key not in self._newest:
                    self._events.append(event)
                self._newest[key] = event
            elif len(self._events) - len(self._newest) == self._capacity:
                self._overflowed = True
                self._leave()
                return
            else:
                self._events.append(event)

    def _has_events(self) -> bool:
        if not self._events:
            self._catch_up()
        return bool(self._events)

    def _count(self) -> int:
        self._catch_up()
        return len(self._events)

    def _take(self) -> _E | None:
        self._catch_up()
        if not self._events:
            return None
        event = self._events.popleft()
        return self._newest.pop(_supersedes(event), event) if self._newest else event

    def end(self) -> None:
        """Take no more events, and keep those that wait. The session calls this as it closes."""
        self._catch_up()
        self._leave()

    def _leave(self) -> None:
        self._ended = True
        self._topic.streams.pop(self._number, None)
        self._wake()

    def _wait(self, callback: Callback) -> None:
        self._waiters.append(callback)
        self._topic.waiting.add(self)

    def _wake(self) -> None:
        self._topic.waiting.discard(self)
        self._runtime.driver.defer(self._waiters)
        self._waiters = []

    # For readers.

    async def receive(self) -> _E:
        """The next event. Raises `Overflow`, or `StreamClosed` when there will be no more."""
        while True:
            await self._runtime.host.wait(self._subscribe)
            if (event := self.get_nowait()) is not None:
                return event

    def get(self, timeout: float | None = None) -> _E:
        """The same, blocking this thread. Raises `TimeoutError` after `timeout` seconds."""
        deadline = None if timeout is None else time.monotonic() + timeout
        while (event := self.get_nowait()) is None:
            self._runtime.block(self._subscribe, timeout, "an event")
            timeout = None if deadline is None else max(0, deadline - time.monotonic())
        return event

    def get_nowait(self) -> _E | None:
        """The same, or `None` if no event is waiting."""
        with self._runtime.driver.lock:
            if (event := self._take()) is not None:
                return event
            if self._overflowed:
                raise self._overflow()
            if self._ended:
                raise StreamClosed("The stream is closed.")
        return None

    def _overflow(self) -> Overflow:
        return Overflow(
            f"This stream fell {self._capacity:,} events behind. Open a new one. "
            "session.executions has every execution."
        )

    def close(self) -> None:
        """Take no more events. Those already here can still be read."""
        with self._runtime:
            self.end()

    def _subscribe(self, callback: Callback) -> Callback:
        with self._runtime.driver.lock:
            if not (self._has_events() or self._ended):
                self._wait(callback)
                return partial(self._unsubscribe, callback)
        callback()
        return lambda: None

    def _unsubscribe(self, callback: Callback) -> None:
        with self._runtime.driver.lock:
            self._waiters = [waiter for waiter in self._waiters if waiter != callback]
            if not self._waiters:
                self._topic.waiting.discard(self)

    def _feed_later(self, callback: Callable[[_E], object]) -> None:
        """Pass each event to a callback, wherever the host runs those."""
        runtime = self._runtime

        def feed() -> None:
            while True:
                with runtime.driver.lock:
                    if (event := self._take()) is None:
                        if self._ended:
                            break
                        self._wait(resume)
                        return
                run_all([partial(callback, event)])
            if self._overflowed:
                log.error("An event callback will be called no more. %s", self._overflow())

        resume = partial(runtime.host.call, feed)
        self._subscribe(resume)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> _E:
        try:
            return await self.receive()
        except StreamClosed:
            raise StopAsyncIteration from None

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> _E:
        try:
            return self.get()
        except StreamClosed:
            raise StopIteration from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        kinds = ", ".join(each.__name__ for each in self._types) or "events"
        with self._runtime.driver.lock:
            return f"<EventStream of {kinds}: {self._count():,} waiting>"


def _supersedes(event: Event) -> object:
    """What an event is the latest value of, if only the latest matters."""
    return getattr(event, "_subject", None)
