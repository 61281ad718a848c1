"""`session.quotes`: what rests, as far as can be known."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, overload

from attrs import asdict, frozen

from meiclient.engine.front import quotes
from meiclient.engine.front.driver import Driver
from meiclient.model.series import Series
from meiclient.model.states import QuoteState
from meiclient.model.values.frames import data_frame
from meiclient.model.values.prices import SCALE

if TYPE_CHECKING:
    import numpy as np
    import pandas
    from numpy.typing import NDArray

    from meiclient.model.chain import Chain, Rows


@frozen(eq=False)
class QuoteArrays:
    """What rests on a chain, aligned with it. An empty side has the price NaN and the size 0."""

    bid: NDArray[np.float64]
    bid_size: NDArray[np.int64]
    bid_in_doubt: NDArray[np.bool_]
    ask: NDArray[np.float64]
    ask_size: NDArray[np.int64]
    ask_in_doubt: NDArray[np.bool_]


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
        with self._driver.lock:
            if isinstance(key, Series):
                return self._quotes.state(catalogue.row_of(key))
            from meiclient.model.chain import rows_in

            return self._arrays(rows_in(catalogue, key))

    def _arrays(self, rows: Rows) -> QuoteArrays:
        import numpy as np

        orphaned = self._quotes.orphaned(rows)
        columns: list[Any] = []
        for side in self._quotes.resting(rows):
            price, size, doubt = side.T.copy()
            columns += np.where(size > 0, price / SCALE, np.nan), size, (doubt != 0) | orphaned
        return QuoteArrays(*columns)

    def _quoted(self) -> Chain:
        from meiclient.model.listing import Listing

        with self._driver.lock:
            chain = Listing(self._driver.catalogue).chain()
            all = self[chain]
        return chain[(all.bid_size > 0) | (all.ask_size > 0) | all.bid_in_doubt | all.ask_in_doubt]

    def to_frame(self) -> pandas.DataFrame:
        """Those resting or in doubt, as a pandas DataFrame indexed by OCC symbol."""
        with self._driver.lock:
            chain = self._quoted()
            columns = asdict(self[chain], recurse=False)
        return data_frame(columns, chain._symbols)

    def __contains__(self, series: object) -> bool:
        state = self.get(series) if isinstance(series, Series) else None
        return state is not None and bool(state.bid or state.ask or state.in_doubt)

    def __iter__(self) -> Iterator[Series]:
        return iter(self._quoted())

    def __len__(self) -> int:
        return len(self._quoted())

    def __repr__(self) -> str:
        return f"<Quotes of {self._quotes.mpid} on {len(self):,} series>"
