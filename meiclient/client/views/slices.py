"""For work that grows with the listing, and may be asked for on the loop's own thread."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

from meiclient.engine.front.driver import Driver
from meiclient.model.series import Series

if TYPE_CHECKING:
    from meiclient.model.chain import Rows

_T = TypeVar("_T")

_ITEMS = 1000  # for work in Python
_ROWS = 20_000  # for work in NumPy


def sliced(driver: Driver, items: Sequence[_T]) -> Iterator[Sequence[_T]]:
    """Let go of the lock after each slice, since heartbeats and cancels go in between."""
    return (items[part] for part in _slices(driver, len(items), _ITEMS))


def sliced_rows(driver: Driver, rows: Rows) -> Iterator[Rows]:
    """The same for an array. An empty one has one slice."""
    return (rows[part] for part in _slices(driver, len(rows), _ROWS))


def is_one_slice(rows: Rows) -> bool:
    return len(rows) <= _ROWS


def each_series(driver: Driver, rows: Sequence[int]) -> Iterator[Series]:
    for part in sliced(driver, rows):
        yield from map(driver.catalogue.series, part)


def symbols(driver: Driver, rows: Rows) -> Iterator[list[str]]:
    from meiclient.model.chain import symbols_of

    return (symbols_of(driver.catalogue, part) for part in sliced_rows(driver, rows))


def _slices(driver: Driver, count: int, size: int) -> Iterator[slice]:
    yield slice(0, size)
    for start in range(size, count, size):
        driver.keep_alive()
        yield slice(start, start + size)
