"""`session.quotes`: what rests, as far as can be known."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, overload

from attrs import asdict, frozen

from meiclient.client.views.slices import each_series, sliced_rows, symbols
from meiclient.engine.front import quotes
from meiclient.engine.front.driver import Driver
from meiclient.model.series import Series
from meiclient.model.states import QuoteState
from meiclient.model.values.frames import data_frame
from meiclient.model.values.pickles import defaults_when_unpickled
from meiclient.model.values.prices import SCALE

if TYPE_CHECKING:
    import numpy as np
    import pandas
    from numpy.typing import NDArray

    from meiclient.model.chain import Chain, Rows

    _Columns = list[NDArray[Any]]

_NOT_PEGGED: Any = False  # in one that was made without those columns


@defaults_when_unpickled
@frozen(eq=False)
class QuoteArrays:
    """What rests on a chain, aligned with it. An empty side has the price NaN and the size 0."""

    bid: NDArray[np.float64]
    bid_size: NDArray[np.int64]
    bid_in_doubt: NDArray[np.bool_]
    ask: NDArray[np.float64]
    ask_size: NDArray[np.int64]
    ask_in_doubt: NDArray[np.bool_]
    bid_pegged: NDArray[np.bool_] = _NOT_PEGGED
    ask_pegged: NDArray[np.bool_] = _NOT_PEGGED


class Quotes(Mapping[Series, QuoteState]):
    """Index by any series or chain. As a mapping, it holds those resting or in doubt."""

    def __init__(self, driver: Driver, quotes: quotes.Quotes) -> None:
        self._driver = driver
        self._quotes = quotes

    @overload
    def __getitem__(self, key: Series) -> QuoteState: ...
    @overload
    def __getitem__(self, key: Chain) -> QuoteArrays: ...
    def __getitem__(self, key: Any) -> QuoteState | QuoteArrays:
        catalogue = self._driver.catalogue
        if isinstance(key, Series):
            with self._driver.lock:
                return self._quotes.state(catalogue.row_of(key))
        from meiclient.model.chain import rows_in

        with self._driver.lock:
            rows = rows_in(catalogue, key)
        parts = [self._columns(part) for part in sliced_rows(self._driver, rows)]
        return QuoteArrays(*_joined(parts))

    def _columns(self, rows: Rows) -> _Columns:
        """In the order of `QuoteArrays`."""
        import numpy as np

        with self._driver.lock:
            orphaned, sides = self._quotes.orphaned(rows), self._quotes.cells(rows)
        columns: _Columns = []
        for side in sides:
            price, size, doubt, _ = side.T.copy()
            columns += np.where(size > 0, price / SCALE, np.nan), size, (doubt != 0) | orphaned
        return [*columns, *(sides[:, :, 3] != 0)]

    def _quoted(self) -> Iterator[_Columns]:
        """In slices: the rows that rest or are in doubt, and then their columns."""
        with self._driver.lock:
            used = self._driver.queries.used_rows(self._quotes.mpid)
        for rows in sliced_rows(self._driver, used):
            columns = self._columns(rows)
            all = QuoteArrays(*columns)
            kept = (all.bid_size > 0) | (all.ask_size > 0) | all.bid_in_doubt | all.ask_in_doubt
            yield [column[kept] for column in (rows, *columns)]

    def to_frame(self) -> pandas.DataFrame:
        """Those resting or in doubt, as a pandas DataFrame indexed by OCC symbol."""
        rows, *columns = _joined(list(self._quoted()))
        named = asdict(QuoteArrays(*columns), recurse=False)
        return data_frame(named, symbols(self._driver, rows))

    def __contains__(self, series: object) -> bool:
        state = self.get(series) if isinstance(series, Series) else None
        return state is not None and bool(state.bid or state.ask or state.in_doubt)

    def __iter__(self) -> Iterator[Series]:
        return each_series(self._driver, [row for p in self._quoted() for row in p[0].tolist()])

    def __len__(self) -> int:
        return sum(len(part[0]) for part in self._quoted())

    def __repr__(self) -> str:
        return f"<Quotes of {self._quotes.mpid} on {len(self):,} series>"


def _joined(parts: list[_Columns]) -> _Columns:
    import numpy as np

    return parts[0] if len(parts) == 1 else list(map(np.concatenate, zip(*parts, strict=True)))
