"""A command that the exchange has yet to answer."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Generator
from functools import partial
from typing import Any, Generic, Self, TypeVar

from meiclient.client.runtime import Callback, Runtime
from meiclient.engine.outbox import Ticket

_T = TypeVar("_T")


class Request(Generic[_T]):
    """The command has already been made. Await this, or not: giving up on it cancels nothing."""

    def __init__(self, runtime: Runtime, ticket: Ticket[_T]) -> None:
        self._runtime = runtime
        self._ticket = ticket

    def done(self) -> bool:
        return self._ticket.done

    def result(self, timeout: float | None = None) -> _T:
        """Its answer, blocking this thread until there is one.

        Raises:
            MeiError: The request failed, or it is unsettled and this is the loop's own thread.
            TimeoutError: It is still unsettled after `timeout` seconds. It is still tracked.
        """
        ticket = self._ticket
        if not ticket.done:
            self._runtime.block(self._subscribe, timeout, ticket.what or "an answer")
        if ticket.error is not None:
            raise ticket.error.with_traceback(None)
        return ticket.value

    def __await__(self) -> Generator[Any, None, _T]:
        yield from self._runtime.host.wait(self._subscribe).__await__()
        return self.result()

    def on_done(self, callback: Callable[[Self], object]) -> None:
        """Call back with this request once it is settled, whether it failed or not."""
        self._subscribe(partial(self._runtime.host.call, partial(callback, self)))

    def _subscribe(self, callback: Callback) -> Callback:
        with self._runtime.lock:
            if not self._ticket.done:
                self._ticket.callbacks.append(callback)
                return partial(self._unsubscribe, callback)
        callback()
        return lambda: None

    def _unsubscribe(self, callback: Callback) -> None:
        if not self._ticket.done:
            with self._runtime.lock, contextlib.suppress(ValueError):
                self._ticket.callbacks.remove(callback)

    def __repr__(self) -> str:
        ticket = self._ticket
        state = (
            "pending" if not ticket.done else f"failed: {ticket.error}" if ticket.error else "done"
        )
        return f"<Request {ticket.what} {state}>"
