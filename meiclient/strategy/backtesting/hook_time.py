"""Makes each call of a strategy's hooks and timers take virtual time."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, cast

from meiclient.strategy.backtesting.host import VirtualHost
from meiclient.strategy.base import Strategy, overrides
from meiclient.strategy.clock import Clock, Pending
from meiclient.strategy.sources import Listener


@contextlib.contextmanager
def charging(strategy: Strategy, host: VirtualHost, duration: int) -> Iterator[None]:
    """A hook sees the market as it starts, and its quotes go out `duration` later."""
    in_hook = False

    def charged(hook: Callable[..., object], *arguments: object, **keywords: object) -> object:
        nonlocal in_hook
        if in_hook:  # one that calls another is still one call
            return hook(*arguments, **keywords)
        in_hook = True
        try:
            with host.busy(duration):
                return hook(*arguments, **keywords)
        finally:
            in_hook = False

    hooks = [name for name in vars(Strategy) if name.startswith("on_") and name != "on_stop"]
    hooks = [name for name in hooks if duration and overrides(strategy, name)]
    for name in hooks:
        setattr(strategy, name, partial(charged, getattr(strategy, name)))
    clock = strategy.clock
    if duration:
        strategy.clock = cast(Clock, _ChargingClock(clock, charged))
    try:
        yield
    finally:
        strategy.clock = clock
        for name in hooks:
            delattr(strategy, name)


class _ChargingClock:
    """The strategy's alone. The runner's own timers take no time."""

    def __init__(self, clock: Clock, charged: Callable[..., object]) -> None:
        self._clock = clock
        self._charged = charged

    def __getattr__(self, name: str) -> Any:
        return getattr(self._clock, name)

    def after(self, seconds: float, callback: Callable[[], object]) -> Pending:
        return self._clock.after(seconds, partial(self._charged, callback))


class QueuedSource:
    """As live, word of a tick waits its turn behind whatever arrived while a hook ran."""

    def __init__(self, source: Any, host: VirtualHost) -> None:
        self.spot, self.volatility = source.spot, source.volatility
        self._source = source
        self._host = host

    def add_tick_listener(self, listener: Listener) -> object:
        waiting: dict[str, None] = {}

        def tell() -> None:
            underlying = next(iter(waiting))
            del waiting[underlying]
            listener(underlying)

        def note(underlying: str) -> None:
            if underlying not in waiting:
                waiting[underlying] = None
                self._host.enqueue(tell)

        return self._source.add_tick_listener(note)
