"""Ctrl-C and SIGTERM, which both ask for an orderly end."""

import signal
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Self

import trio

from meiclient.strategy.runner import hook_depth

_PATIENCE = 1.0  # seconds for a hook to return after a signal


class Hung(BaseException):
    """Raised inside a hook that outstays a signal. No `except Exception` of its own stops it."""


class Signals(ExitStack):
    """In its block, the first signal cancels the innermost `interruptible`, and others do nothing.

    The way out is bounded, and a second Ctrl-C would only cut its cancel short.
    """

    def __enter__(self) -> Self:
        self._token = trio.lowlevel.current_trio_token()
        self._scopes: list[trio.CancelScope] = []
        self._received = False
        handlers = {
            signal.SIGINT: self._on_signal,
            signal.SIGTERM: self._on_signal,
            signal.SIGALRM: self._on_alarm,
        }
        for number, handler in handlers.items():
            self.callback(signal.signal, number, signal.signal(number, handler))
        self.callback(signal.setitimer, signal.ITIMER_REAL, 0)
        return self

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        with trio.CancelScope() as scope:
            self._scopes.append(scope)
            try:
                yield
            finally:
                self._scopes.remove(scope)

    def _on_signal(self, _: int, __: FrameType | None) -> None:
        if not self._received:
            self._received = True
            signal.setitimer(signal.ITIMER_REAL, _PATIENCE, _PATIENCE / 10)
            self._token.run_sync_soon(self._cancel)

    def _cancel(self) -> None:
        signal.setitimer(signal.ITIMER_REAL, 0)
        if self._scopes:
            self._scopes[-1].cancel()

    def _on_alarm(self, _: int, frame: FrameType | None) -> None:
        """The loop has not had a turn since the signal."""
        frames = [each for each, _ in traceback.walk_stack(frame)][::-1]
        depth = hook_depth(frames)
        # Never inside a command, which would leave the engine torn.
        if depth is not None and not any(map(_in_session, frames[depth:])):
            raise Hung("It was still running a second after the signal.")


def _in_session(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).startswith(("meiclient.client", "meiclient.engine"))
