"""Public attributes that refuse assignment, which could only be ignored or do harm.

Other names stay free, so a program may keep an attribute of its own, or patch a method.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Generic, NoReturn, TypeVar

_T = TypeVar("_T")


class ReadOnly(Generic[_T]):
    """An attribute that is set once, by `__init__`. `advice` says what to do instead."""

    def __init__(self, advice: str = "") -> None:
        self._advice = advice

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    if TYPE_CHECKING:  # with no __get__, a read goes straight to the instance's dict

        def __get__(self, instance: object, owner: type | None = None) -> _T: ...

    def __set__(self, instance: object, value: _T) -> None:
        if self._name in instance.__dict__:
            _refuse(instance, self._name, self._advice)
        instance.__dict__[self._name] = value

    def __delete__(self, instance: object) -> None:
        _refuse(instance, self._name, self._advice)


class cached_read_only(cached_property[_T]):
    """A `cached_property` that cannot be assigned."""

    def __set__(self, instance: object, value: _T) -> None:
        _refuse(instance, self.attrname)

    def __delete__(self, instance: object) -> None:
        _refuse(instance, self.attrname)


def _refuse(instance: object, name: str | None, advice: str = "") -> NoReturn:
    raise AttributeError(f"{type(instance).__name__}.{name} is read-only. {advice}".rstrip())
