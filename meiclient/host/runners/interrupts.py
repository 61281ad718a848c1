"""Ctrl-C and SIGTERM: `catching` for the hosts with a loop, and the rest for the blocking one.

Python raises a signal's exception between any two bytecodes of the main thread. In the middle of
a command, that would tear the engine's state or leave its lock held, and the cancel on exit needs
both. So a signal that comes then is sent again once the command is over.
"""

import os
import signal
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import FrameType
from typing import Any, Protocol

from meiclient.model.errors import InvalidArgument

TERMINATED = 128 + signal.SIGTERM  # the exit status that a shell gives for it
QUOTES_MAY_REST = 3  # the exit status in its place, when the cancel was not confirmed


class Protected(Protocol):
    def defer(self, action: Callable[[], None]) -> bool:
        """If this thread is in a command, run `action` after it and return true."""

    def stop(self) -> None: ...

    def has_left_quotes(self) -> bool:
        """Wait for the close that `stop` began, and say whether quotes may still rest."""


_sessions: dict[Protected, bool] = {}  # and whether each asked for SIGTERM
_terminated: set[Protected] = set()
_exits: weakref.WeakSet[SystemExit] = weakref.WeakSet()  # those still on their way out
_previous: dict[int, Any] = {}


@contextmanager
def catching(numbers: Iterable[int], action: Callable[[], object]) -> Iterator[list[int]]:
    """In the block these signals only join the list, and run an action that is safe in a handler.

    trio's receiver will not do: it raises an unread signal again, under the default handler.
    """
    caught: list[int] = []

    def handle(number: int, _: FrameType | None) -> None:
        caught.append(number)
        action()

    with ExitStack() as stack:
        for each in numbers:
            stack.callback(signal.signal, each, signal.signal(each, handle) or signal.SIG_DFL)
        yield caught


def termination(quotes_may_rest: bool) -> SystemExit:
    """What SIGTERM ends in, once the session has closed."""
    return SystemExit(QUOTES_MAY_REST if quotes_may_rest else TERMINATED)


class _Terminated(SystemExit):
    """It is raised while the sessions are still closing, so its status waits for them."""

    def __init__(self, sessions: set[Protected]) -> None:
        super().__init__(TERMINATED)
        self._sessions = sessions
        _exits.add(self)

    @property
    def code(self) -> str | int | None:  # type: ignore[override]
        return termination(any(each.has_left_quotes() for each in self._sessions)).code


def on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def require_main_thread() -> None:
    if not on_main_thread():
        raise InvalidArgument("handle_sigterm works only on the main thread, which gets signals.")


def protect(session: Protected, *, sigterm: bool) -> None:
    """A program's own SIGINT handler is left alone, as trio and asyncio leave it."""
    _sessions[session] = sigterm
    if on_main_thread() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        _previous[signal.SIGINT] = signal.signal(signal.SIGINT, _handle)
    if sigterm and signal.getsignal(signal.SIGTERM) is not _handle:
        _previous[signal.SIGTERM] = signal.signal(signal.SIGTERM, _handle)


def forget(session: Protected) -> None:
    _sessions.pop(session, None)
    _terminated.discard(session)
    if on_main_thread():
        _exits.clear()
    _restore()


def _restore() -> None:
    """Only the main thread may. Until it does, `_handle` acts as the old handler would."""
    asked = list(_sessions.values())
    for number, needed in (signal.SIGINT, bool(asked)), (signal.SIGTERM, any(asked)):
        if not needed and on_main_thread() and signal.getsignal(number) is _handle:
            signal.signal(number, _previous[number] or signal.SIG_DFL)


def _handle(number: int, _: FrameType | None) -> None:
    sessions = _sessions.copy()
    again = partial(signal.pthread_kill, threading.get_ident(), number)
    if any(session.defer(again) for session in sessions):
        return
    if number == signal.SIGINT:
        raise KeyboardInterrupt
    asked = {session for session, sigterm in sessions.items() if sigterm}
    if not (asked or _exits):  # a session's thread can end before this one has left the block
        _restore()
        signal.raise_signal(number)
    elif not asked <= _terminated:  # a second signal must not cut the cancel short
        _terminated.update(asked)
        for session in asked:
            session.stop()
        raise _Terminated(asked)


os.register_at_fork(after_in_child=_sessions.clear)
