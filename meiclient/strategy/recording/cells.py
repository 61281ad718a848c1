"""Turns a column's cells into numbers: a batch at once, or one by one if some are unusual."""

import contextlib
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from meiclient.model.values.prices import brief

#: Text or other objects, or an array of numbers or times.
Cells = list[Any] | NDArray[Any]
Floats = NDArray[np.float64]
Holds = Literal["time", "word", "number", "size"]
#: Given a table's headings, says where each column is that is wanted. Raises `InvalidArgument`.
Choose = Callable[[Sequence[str]], dict[str, int]]

_BLANKS = {"", "nan", "na", "n/a", "#n/a", "<na>", "nat", "null", "none", "\\n"}
_DECIMAL_COMMA = re.compile(r"-?\d+,(\d{1,2}|\d{4,})|0,\d+", re.ASCII)
_GROUPED = re.compile(r"-?\d{1,3}(,\d{3})+\.\d+", re.ASCII)


class Batch(NamedTuple):
    """Some rows of a table. No reader yields one that is empty.

    `numbers` are those of its lines or rows. `as_written` gives it again, with less parsed.
    """

    columns: dict[str, Cells]
    numbers: Sequence[int]
    counted_in: str
    as_written: "Callable[[], Batch] | None" = None


class BadCell(Exception):
    """What is wrong, in words that follow the column's name."""

    def __init__(self, index: int, problem: str) -> None:
        self.index = index
        self.problem = problem


def require(good: NDArray[np.bool_], cells: Cells, problem: str) -> None:
    """Raises `BadCell` for the first that is not good."""
    if not good.all():
        index = int(good.argmin())
        raise BadCell(index, f"{shown(cells[index])} {problem}")


def shown(cell: object) -> str:
    if is_blank(cell):
        return "is empty, and so"
    return brief(str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell))


def is_blank(cell: object) -> bool:
    return str(cell).strip().lower() in _BLANKS


def one_by_one(cells: Cells, parse: Callable[[Any], Any]) -> list[Any]:
    """`parse` raises `ValueError`, with words that follow the cell."""
    values = []
    for index, cell in enumerate(cells):
        try:
            values.append(parse(cell))
        except ValueError as error:
            raise BadCell(index, f"{shown(cell)} {error}") from None
    return values


def numbers(cells: Cells) -> Floats:
    """An empty cell is NaN."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu":
        # A float32 holds 600.1 as 600.09998, and prints it as it was meant.
        return (cells.astype(str) if cells.dtype == np.float32 else cells).astype(np.float64)
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        return np.fromiter(map(float, cells), np.float64, len(cells))
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        return np.array([math.nan if cell == "" else float(cell) for cell in cells])
    return np.array(one_by_one(cells, _number), np.float64)


def _number(cell: object) -> float:
    text = str(cell).strip().removeprefix("$")
    if text.lower() in _BLANKS:
        return math.nan
    if "," in text and _DECIMAL_COMMA.fullmatch(text):
        text = text.replace(",", ".")
    elif "," in text and _GROUPED.fullmatch(text):
        text = text.replace(",", "")
    try:
        return float(text)
    except ValueError:
        raise ValueError("is not a plain number, such as 1250 or 4.10") from None


class Numbering:
    """Numbers the distinct things that cells name, in the order that they come.

    Args:
        parse: Gives the thing. It is called once for each spelling.
    """

    def __init__(self, parse: Callable[[Any], Any]) -> None:
        self.keys: dict[Any, int] = {}
        self._parse = parse
        self._spellings: dict[Any, int] = {}

    def __call__(self, cells: Cells) -> NDArray[np.int32]:
        with contextlib.suppress(KeyError, TypeError):
            return np.fromiter(map(self._spellings.__getitem__, cells), np.int32, len(cells))
        return np.array(one_by_one(cells, self._learn), np.int32)

    def copy(self) -> "Numbering":
        other = Numbering(self._parse)
        other.keys, other._spellings = dict(self.keys), dict(self._spellings)
        return other

    def _learn(self, cell: object) -> int:
        if not isinstance(cell, str):
            raise ValueError("is not text")
        if (key := self._spellings.get(cell)) is None:
            thing = self._parse(cell.strip())
            key = self._spellings[cell] = self.keys.setdefault(thing, len(self.keys))
        return key
