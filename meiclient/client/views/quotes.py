"""`session.quotes`: what rests, as far as can be known."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, overload

from attrs import asdict, frozen

from meiclient.client.runtime import Runtime
from meiclient.engine.quoter import Quoter
from meiclient.model.series import Series
from meiclient.model.states import Level, QuoteState
from meiclient.model.values.frames import data_frame
from meiclient.model.values.prices import SCALE, to_decimal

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

    def __init__(self, runtime: Runtime, quoter: Quoter) -> None:
        self._runtime = runtime
        self._quoter = quoter

    @overload
    def __getitem__(self, key: Series) -> QuoteState: ...
    @overload
    def __getitem__(self, key: Chain) -> QuoteArrays: ...
    def __getitem__(self, key: Any) -> QuoteState | QuoteArrays:
        engine = self._runtime.engine
        with self._runtime.lock:
            if isinstance(key, Series):
                return self._state(engine.catalogue.row_of(key))
            from meiclient.model.chain import rows_in

            return self._arrays(rows_in(engine.catalogue, key))

    def _state(self, row: int) -> QuoteState:
        table, catalogue = self._quoter.table, self._runtime.engine.catalogue
        orphaned = self._quoter.guard(catalogue.underlyings[catalogue.group[row]]).orphaned
        values: dict[str, Any] = {}
        for name, side in ("bid", table.side(2 * row)), ("ask", table.side(2 * row + 1)):
            values[name] = _level(side.rest_price, side.rest_size, side.rest_size)
            values[f"wanted_{name}"] = _level(side.want_price, side.want_size, side.want_size)
            values[f"in_flight_{name}"] = _level(side.sent_price, side.sent_size, side.flying)
            values[f"{name}_in_doubt"] = side.doubt > 0 or orphaned
        return QuoteState(**values)

    def _arrays(self, rows: Rows) -> QuoteArrays:
        import numpy as np

        from meiclient.model.chain import take

        engine, table = self._runtime.engine, self._quoter.table
        groups = engine.catalogue.groups
        orphans = [groups.get(u, -1) for mpid, u in engine.orphans if mpid == self._quoter.mpid]
        orphaned = np.isin(take(engine.catalogue.group, rows), orphans)
        columns: list[Any] = []
        for sides in 2 * rows, 2 * rows + 1:
            cells = np.zeros(3 * len(sides), np.int64)
            table.read(sides.data, cells.data)
            price, size, doubt = cells.reshape(-1, 3).T.copy()
            columns += np.where(size > 0, price / SCALE, np.nan), size, (doubt != 0) | orphaned
        return QuoteArrays(*columns)

    def _quoted(self) -> Chain:
        from meiclient.model.listing import Listing

        with self._runtime.lock:
            chain = Listing(self._runtime.engine.catalogue).chain()
            all = self[chain]
        return chain[(all.bid_size > 0) | (all.ask_size > 0) | all.bid_in_doubt | all.ask_in_doubt]

    def to_frame(self) -> pandas.DataFrame:
        """Those resting or in doubt, as a pandas DataFrame indexed by OCC symbol."""
        with self._runtime.lock:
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
        return f"<Quotes of {self._quoter.mpid} on {len(self):,} series>"


def _level(price: int, size: int, present: int) -> Level | None:
    return Level(to_decimal(price), size) if present else None
