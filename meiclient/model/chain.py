"""An ordered set of series, with NumPy columns to price it by."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import NDArray

from meiclient.model.catalogue import Catalogue
from meiclient.model.errors import InvalidArgument
from meiclient.model.series import Series
from meiclient.model.values.frames import data_frame
from meiclient.model.values.labels import PLAIN, aligned, labels_of
from meiclient.model.values.prices import SCALE, brief
from meiclient.model.values.read_only import ReadOnly

if TYPE_CHECKING:
    from array import array

    import pandas

Rows = NDArray[np.int64]

_UNIX_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SLICE = 1 << 15  # NumPy keeps the GIL while it joins strings
_COLUMNS = ("strike", "expiry", "is_call", "active", "closing_only", "priority_width")


def take(column: array[int], rows: Rows) -> NDArray[Any]:
    """A copy of some cells of a flat column. The caller holds the catalogue's lock."""
    return np.asarray(memoryview(column))[rows]


def symbols_of(catalogue: Catalogue, rows: Rows) -> list[str]:
    """`Series.symbol` for many rows. Each distinct root, expiry and strike is formatted once."""

    def spelt(cells: NDArray[Any], spell: Callable[[int], str]) -> NDArray[np.object_]:
        distinct, positions = np.unique(cells, return_inverse=True)
        return np.array(list(map(spell, distinct.tolist())), object)[positions]

    def day_and_right(cell: int) -> str:
        return f"{datetime.date.fromordinal(cell >> 1):%y%m%d}{'PC'[cell & 1]}"

    with catalogue.lock:
        columns = catalogue.root, catalogue.expiry, catalogue.is_call, catalogue.strike
        root, expiry, is_call, strike = (take(column, rows) for column in columns)
    symbols: list[str] = []
    for start in range(0, len(rows), _SLICE):
        part = slice(start, start + _SLICE)
        symbols += (
            spelt(root[part], lambda number: f"{catalogue.roots[number]:<6}")
            + spelt(expiry[part] << 1 | is_call[part], day_and_right)
            + spelt(strike[part], lambda units: f"{int(units / SCALE * 1e3 + 0.5):08d}")
        ).tolist()
    return symbols


class Chain(Sequence[Series]):
    """An immutable sequence of series. Get one from `session.series.chain()`.

    Its columns are read-only arrays, as the listing stood when it was made: `strike` and
    `priority_width` in dollars (NaN where there is no width), `expiry` as `datetime64[D]`,
    `closing_time` as `timedelta64[s]` since midnight in New York, and the masks `is_call`,
    `active` and `closing_only`. A mask, a slice or an array of indices gives a smaller chain, and
    `+` joins two. A mask that is indexed by symbol is aligned by it.
    """

    strike = ReadOnly[NDArray[np.float64]]()
    expiry = ReadOnly[NDArray[np.datetime64]]()
    closing_time = ReadOnly[NDArray[np.timedelta64]]()
    is_call = ReadOnly[NDArray[np.bool_]]()
    active = ReadOnly[NDArray[np.bool_]]()
    closing_only = ReadOnly[NDArray[np.bool_]]()
    priority_width = ReadOnly[NDArray[np.float64]]()

    def __init__(
        self, catalogue: Catalogue, rows: Rows, query: Callable[[], Chain] | None = None
    ) -> None:
        self._catalogue = catalogue
        self._rows = rows = np.ascontiguousarray(rows, np.int64)
        rows.setflags(write=False)
        self._query = query
        with catalogue.lock:
            days = take(catalogue.expiry, rows) - _UNIX_EPOCH
            width = take(catalogue.priority_width, rows) / SCALE
            columns = {
                "strike": take(catalogue.strike, rows) / SCALE,
                "expiry": days.astype("datetime64[D]"),
                "closing_time": take(catalogue.closing_time, rows).astype("timedelta64[s]"),
                "is_call": take(catalogue.is_call, rows) != 0,
                "active": take(catalogue.active, rows) != 0,
                "closing_only": take(catalogue.closing_only, rows) != 0,
            }
        columns["priority_width"] = np.where(width > 0, width, np.nan)
        for values in columns.values():
            values.setflags(write=False)
        vars(self).update(columns)  # in one step, since a strategy cuts chains on every tick

    def refreshed(self) -> Chain:
        """The chain as it is listed now.

        One that came straight from `series.chain()` gains the series listed since. One that was
        cut from another keeps its members, with current columns.
        """
        return self._query() if self._query else Chain(self._catalogue, self._rows)

    def to_frame(self) -> pandas.DataFrame:
        """The columns as a pandas DataFrame, indexed by OCC symbol."""
        columns = {name: getattr(self, name) for name in _COLUMNS}
        return data_frame(columns, [self._symbols])

    @cached_property
    def _symbols(self) -> list[str]:
        return symbols_of(self._catalogue, self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Series]:
        return map(self._catalogue.series, self._rows.tolist())

    @overload
    def __getitem__(self, index: int) -> Series: ...
    @overload
    def __getitem__(
        self, index: slice | NDArray[Any] | list[int] | list[bool] | pandas.Series[Any]
    ) -> Chain: ...
    def __getitem__(self, index: Any) -> Series | Chain:
        if (
            type(index) not in PLAIN
            and labels_of(index) is not None
            and index.dtype.kind not in "iu"
        ):
            index = np.asarray(aligned(index, self, "The mask"))
            if index.dtype != np.bool_:
                raise InvalidArgument("A mask must be True or False for each series, with no gap.")
        rows = self._rows[index]
        if rows.ndim == 0:
            return self._catalogue.series(int(rows))
        if rows.ndim != 1:
            raise InvalidArgument("A chain takes a one-dimensional mask or index.")
        return Chain(self._catalogue, rows)

    def __add__(self, other: Chain) -> Chain:
        if not isinstance(other, Chain):
            return NotImplemented
        rows = np.concatenate([self._rows, rows_in(self._catalogue, other)])
        return Chain(self._catalogue, rows, lambda: self.refreshed() + other.refreshed())

    def __repr__(self) -> str:
        ends = f": {self[0]} to {self[-1]}" if len(self) else ""
        return f"<Chain of {len(self):,} series{ends}>"


def rows_in(catalogue: Catalogue, chain: Chain) -> Rows:
    """A chain's rows in a catalogue, which need not be the one that it came from."""
    if not isinstance(chain, Chain):
        raise InvalidArgument(f"{brief(chain)} is not a Series or a Chain. See session.series.")
    if chain._catalogue is catalogue:
        return chain._rows
    return np.array([catalogue.row_of(series) for series in chain], np.int64)
