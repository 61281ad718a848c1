"""How a lower part tells a higher one. `engine.py` connects them all, in the order that matters."""

from collections.abc import Callable
from typing import Generic, ParamSpec

_P = ParamSpec("_P")


class Signal(Generic[_P]):
    def __init__(self) -> None:
        self._listeners: list[Callable[_P, object]] = []

    def connect(self, *listeners: Callable[_P, object]) -> None:
        self._listeners += listeners

    def emit(self, *args: _P.args, **kwargs: _P.kwargs) -> None:
        for listener in self._listeners:
            listener(*args, **kwargs)
