"""Requoting thousands of underlyings, a few at a time."""

from collections import deque
from collections.abc import Callable, Iterable

from meiclient import Strategy

_AT_ONCE = 25  # underlyings, after which fills and heartbeats get a turn


class Rounds:
    def __init__(self, strategy: Strategy, requote: Callable[[str], object]) -> None:
        self._clock = strategy.clock
        self._requote = requote
        self._left: deque[str] = deque()

    def start(self, underlyings: Iterable[str]) -> None:
        """A round that is still under way goes on instead, so that every underlying has a turn."""
        if not self._left:
            self.add(underlyings)

    def add(self, underlyings: Iterable[str]) -> None:
        """Give each a turn, unless it has one to come."""
        waiting = set(self._left)
        self._left.extend(name for name in underlyings if name not in waiting)
        if not waiting:
            self._go_on()

    def _go_on(self) -> None:
        for _ in range(min(_AT_ONCE, len(self._left))):
            self._requote(self._left.popleft())
        if self._left:
            self._clock.after(0, self._go_on)
