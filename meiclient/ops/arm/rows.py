"""Rows of tidy text, and the limits on them, whichever kind of file they come from."""

import unicodedata
from collections.abc import Iterable, Iterator

from meiclient.model.errors import InvalidArgument

Row = tuple[int, list[str]]  # its number as a spreadsheet shows it, and its cells

ROWS = 100_000
COLUMNS = 26
_LONGEST_CELL = 200


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    """Those that are not empty, without their empty cells at the end."""
    for number, cells in rows:
        check_row(number)
        if any(cells[COLUMNS:]):
            raise too_wide(number)
        del cells[COLUMNS:]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def check_row(number: int) -> None:
    if number > ROWS:
        raise InvalidArgument(f"it has more than {ROWS:,} rows, counting empty ones")


def too_wide(number: int) -> InvalidArgument:
    return InvalidArgument(f"row {number} has more than {COLUMNS} columns")


def tidy(cell: str) -> str:
    """Without what a person cannot see: spaces of every kind around it, and zero-width marks."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell[:_LONGEST_CELL])[:_LONGEST_CELL]
        for mark in [each for each in set(cell) if unicodedata.category(each) == "Cf"]:
            cell = cell.replace(mark, "")
    return " ".join(cell.split(maxsplit=_LONGEST_CELL))[:_LONGEST_CELL]
