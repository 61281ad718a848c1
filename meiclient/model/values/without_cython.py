"""Stands in for the decorators of Cython that a `.pxd` cannot apply."""

from typing import TypeVar

_T = TypeVar("_T")


def cclass(cls: _T) -> _T:
    return cls


no_gc = cclass
