"""Changes a running strategy's parameters: all of those asked for, or none."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, cast

import attrs

from meiclient.engine.front.basics import Callback
from meiclient.model.errors import ConfigError
from meiclient.strategy.base import Strategy
from meiclient.strategy.parameters import build

Values = dict[str, Any]


class Parameters:
    """Use it on the loop. `as_hook` makes a call at once, or raises `MeiError`.

    Attributes:
        listeners: Each is told the new values, once the strategy has accepted them.
    """

    def __init__(self, strategy: Strategy, as_hook: Callable[[Callback], None]) -> None:
        self.listeners: list[Callable[[Values], object]] = []
        self._strategy = strategy
        self._as_hook = as_hook

    def current(self) -> Values:
        fields = attrs.fields(cast(Any, type(self._strategy)))
        return {field.name: getattr(self._strategy, field.name) for field in fields if field.init}

    def check(self, values: Mapping[str, Any]) -> Values:
        """Those that would change, after the checks of a start. Raises `ConfigError`."""
        now = self.current()
        trial = build(type(self._strategy), now | dict(values))
        changed = {key: getattr(trial, key) for key in values if getattr(trial, key) != now[key]}
        if "underlyings" in changed:
            raise ConfigError(
                "underlyings cannot change during a run. To stop quoting one, use meiclient cancel."
            )
        return changed

    def change(self, values: Mapping[str, Any]) -> Values:
        """Returns those that changed. Raises `ConfigError` if they are refused, or `MeiError`."""
        refusals: list[ConfigError] = []
        if changed := self.check(values):
            self._as_hook(partial(self._apply, changed, refusals.append))
        if refusals:
            raise refusals[0]
        return changed

    def _apply(self, changed: Values, refuse: Callable[[ConfigError], object]) -> None:
        # Past attrs' own setters, which would check each value against the others' old ones.
        state = vars(self._strategy)
        before = {key: state[key] for key in changed}
        state.update(changed)
        try:
            self._strategy.on_parameters(dict(changed))
        except ConfigError as error:
            state.update(before)
            refuse(error)
        else:
            for listener in self.listeners:
                listener(changed)
