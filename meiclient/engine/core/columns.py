"""Flat arrays that grow. A compiled module holds a view of each, so none can grow in place."""

from array import array
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    Column = array[int]
else:
    Column = array

INT8, INT16, INT32, INT64 = "B", "H", "i", "q"


def column(kind: str, length: int = 1) -> Column:
    return array(kind, [0]) * length


def assign(cells: Column, first: int, values: Sequence[int]) -> None:
    view = memoryview(cells)
    view[first : first + len(values)] = array(view.format, values)


def roomy(length: int) -> int:
    """A capacity that leaves room to grow."""
    return length + length // 16 + 64


def grow(owner: object, names: str, length: int) -> None:
    """Replace each of an object's named columns with a longer copy, padded with zeros."""
    for name in names.split():
        old = memoryview(getattr(owner, name))
        new = column(old.format, length)
        memoryview(new)[: len(old)] = old
        setattr(owner, name, new)
