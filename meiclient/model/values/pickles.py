"""Keeps the pickles of an earlier release whole."""

from typing import Any, TypeVar

import attrs

_T = TypeVar("_T", bound=type[Any])


def defaults_when_unpickled(cls: _T) -> _T:
    """For an attrs class that has gained fields, which an older pickle would leave unset."""
    restore = cls.__setstate__
    defaults = {
        field.name: field.default
        for field in attrs.fields(cls)
        if field.default is not attrs.NOTHING and not hasattr(field.default, "factory")
    }
    cls.__setstate__ = lambda self, state: restore(self, defaults | state)
    return cls
