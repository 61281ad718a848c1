"""Makes each call of a strategy's hooks take virtual time."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial

from meiclient.strategy.backtesting.host import VirtualHost
from meiclient.strategy.base import Strategy, overrides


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
    try:
        yield
    finally:
        for name in hooks:
            delattr(strategy, name)
