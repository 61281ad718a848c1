"""A command that the exchange has yet to answer."""

from __future__ import annotations

from collections.abc import Callable, Generator
from functools import partial
from typing import Any, Generic, Self, TypeVar

from meiclient.client.runtime import Runtime
from meiclient.engine.front.basics import Callback, Future

_T = TypeVar("_T")


class Request(Generic[_T]):
    """The command has already been made. Await this, or not: giving up on it cancels nothing."""

    def __init__(self, runtime: Runtime, future: Future[_T]) -> None:
        self._runtime = runtime
        self._future = future

    def done(self) -> bool:
        """Whether it is settled, by an answer or by a failure."""
        return self._future.done

    def result(self, timeout: float | None = None) -> _T:
        """Its answer, blocking this thread until there is one.

        Raises:
            MeiError: The request failed, or it is unsettled and this is the loop's own thread.
            TimeoutError: It is still unsettled after `timeout` seconds. It is still tracked.
        """
        future = self._future
        if not future.done:
            self._runtime.block(self._subscribe, timeout, future.what or "an answer")
        if future.error is not None:
            raise future.error.with_traceback(None)
        return future.value

    def __await__(self) -> Generator[Any, None, _T]:
        if not self._future.done:
            self._runtime.read_answers()
        yield from self._runtime.host.wait(self._subscribe).__await__()
        return self.result()

    def on_done(self, callback: Callable[[Self], object]) -> None:
        """Call back with this request once it is settled, whether it failed or not."""
        self._subscribe(partial(self._runtime.host.call, partial(callback, self)))

    def _subscribe(self, callback: Callback) -> Callback:
        with self._runtime.driver.lock:
            if not self._future.done:
                self._future.callbacks += (callback,)
                return partial(self._unsubscribe, callback)
        callback()
        return lambda: None

    def _unsubscribe(self, callback: Callback) -> None:
        if not (future := self._future).done:
            with self._runtime.driver.lock:
                future.callbacks = tuple(each for each in future.callbacks if each is not callback)

    def __repr__(self) -> str:
        future = self._future
        state = (
            "pending" if not future.done else f"failed: {future.error}" if future.error else "done"
        )
        return f"<Request {future.what} {state}>"
