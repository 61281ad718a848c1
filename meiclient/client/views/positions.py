"""`session.positions` and `session.executions`."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, overload

from meiclient.client.runtime import Runtime
from meiclient.client.streams import EventStream
from meiclient.client.views.slices import each_series, is_one_slice, sliced, sliced_rows, symbols
from meiclient.engine.front.changes import Changes
from meiclient.engine.front.positions import Cursor, Fill
from meiclient.model.clearing_events import PositionChange, PositionsMoved
from meiclient.model.errors import InvalidArgument
from meiclient.model.events import Execution, StockExecution
from meiclient.model.listing import Listing
from meiclient.model.series import Series
from meiclient.model.values.frames import data_frame
from meiclient.model.values.prices import brief, parse_whole
from meiclient.model.values.read_only import cached_read_only

if TYPE_CHECKING:
    import numpy as np
    import pandas
    from numpy.typing import NDArray

    from meiclient.model.chain import Chain

_LARGEST = 10**9


class Positions(Mapping[Series, int]):
    """Net contracts. Index by any series or chain. As a mapping, it holds those that are not 0."""

    def __init__(self, runtime: Runtime, mpid: str | None) -> None:
        self._runtime = runtime
        self._mpid = mpid
        self._driver = runtime.driver
        self._book = runtime.driver.positions

    @overload
    def __getitem__(self, key: Series) -> int: ...
    @overload
    def __getitem__(self, key: Chain) -> NDArray[np.int64]: ...
    def __getitem__(self, key: Any) -> Any:
        catalogue = self._driver.catalogue
        if isinstance(key, Series):
            with self._driver.lock:
                return self._book.net(catalogue.row_of(key), self._mpid)
        # A usual chain, known without the import that naming its class would take.
        if hasattr(key, "_rows") and key._catalogue is catalogue and is_one_slice(key._rows):
            with self._driver.lock:
                return self._book.nets(key._rows, self._mpid)
        import numpy as np

        from meiclient.model.chain import rows_in

        with self._driver.lock:
            rows = rows_in(catalogue, key)
        parts = []
        for part in sliced_rows(self._driver, rows):
            with self._driver.lock:
                parts.append(self._book.nets(part, self._mpid))
        return np.concatenate(parts)

    def _held(self) -> dict[int, int]:
        """By row."""
        with self._driver.lock:
            rows = list(self._book.rows())
        held: dict[int, int] = {}
        for part in sliced(self._driver, sorted(rows)):
            with self._driver.lock:
                held |= {row: net for row in part if (net := self._book.net(row, self._mpid))}
        return held

    @property
    def stock(self) -> dict[str, int]:
        """Net shares from the day's stock legs, by underlying."""
        with self._driver.lock:
            return self._book.stock(self._mpid)

    @property
    def caveats(self) -> list[str]:
        """Each reason why fills may be missing."""
        with self._driver.lock:
            return self._book.caveats()

    @property
    def complete(self) -> bool:
        """Whether there are no `caveats`."""
        return not self.caveats

    def to_frame(self) -> pandas.DataFrame:
        """A pandas DataFrame, indexed by OCC symbol."""
        import numpy as np

        held, catalogue = self._held(), self._driver.catalogue
        names: list[str] = []
        for part in sliced(self._driver, list(held)):
            names += (catalogue.underlyings[catalogue.group[row]] for row in part)
        index = symbols(self._driver, np.fromiter(held, np.int64))
        return data_frame({"underlying": names, "position": [*held.values()]}, index)

    def __contains__(self, series: object) -> bool:
        return isinstance(series, Series) and bool(self.get(series))

    def __iter__(self) -> Iterator[Series]:
        return each_series(self._driver, list(self._held()))

    def __len__(self) -> int:
        return len(self._held())

    def __repr__(self) -> str:
        return f"<Positions in {len(self):,} series{'' if self.complete else ', maybe incomplete'}>"


class SessionPositions(Positions):
    """The sum over all MPIDs, on every host of a firm, with what MEI never sends.

    What is entered here ends with the process. `meiclient adjust` and `positions` store theirs.
    """

    @cached_read_only
    def own(self) -> Positions:
        """In a firm, without the trades that only other processes have heard. Hedge these."""
        own = Positions(self._runtime, None)
        own._book = self._book.own()
        return own

    def changes(self, after: str | None = None) -> EventStream[PositionChange]:
        """The day's changes that follow a `cursor`, and then those to come.

        They are the fills and adjustments, and with a drop the busts, corrections and other
        trades too. The cursor may be from an earlier run. This stream never overflows.

        Raises:
            InvalidArgument: `after` is not a cursor.
        """
        with self._runtime as driver:
            changes = driver.positions.changes(after)
            stream, steps = _Changes(self._runtime, changes), changes.waiting()
        for part in sliced(driver, range(steps)):  # past what the cursor has had
            with driver.lock:
                if stream._look(len(part)):
                    break
        return stream

    def set_opening(self, positions: Mapping[Series, int] | Mapping[str, int]) -> None:
        """Enter the overnight positions, by series or OCC symbol, in place of any earlier ones.

        Raises:
            InvalidArgument: A position is malformed, or a series is given twice.
            NotListed: A series is not listed.
        """
        if not hasattr(positions, "items"):
            raise InvalidArgument(f"{brief(positions)} is not a mapping of series to contracts.")
        if hasattr(positions, "columns"):
            raise InvalidArgument("Pass one column of the frame, such as frame['position'].")
        rows: dict[int, int] = {}
        given: list[tuple[Series | str, int]] = list(positions.items())
        for part in sliced(self._driver, given):
            with self._driver.lock:
                for series, net in part:
                    if (row := self._row(series)) in rows:
                        twice = self._driver.catalogue.series(row)
                        raise InvalidArgument(
                            f"{twice} is given twice. Add its positions together."
                        )
                    rows[row] = _contracts(net)
        with self._runtime as driver:
            driver.positions.set_opening(rows)

    def adjust(self, series: Series | str, delta: int, *, id: str) -> None:
        """Enter a bust, a correction or a trade made elsewhere. Each `id` counts once.

        Raises:
            InvalidArgument: An argument is malformed.
            NotListed: The series is not listed.
        """
        with self._runtime as driver:
            driver.positions.adjust(self._row(series), _contracts(delta), str(id))

    def reconciled(self) -> None:
        """Say that the fills `caveats` warns of are entered, so limits need not allow for them."""
        with self._runtime as driver:
            driver.positions.reconciled()

    def _row(self, series: Series | str) -> int:
        catalogue = self._driver.catalogue
        return catalogue.row_of(Listing(catalogue)[series] if isinstance(series, str) else series)


def _contracts(value: int) -> int:
    return parse_whole(value, "A number of contracts", -_LARGEST, _LARGEST)


class Executions(Sequence[Fill]):
    """The day's executions, each once, in the order in which they came."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._log = runtime.driver.positions.executions

    def stream(self, after: str | None = None) -> EventStream[Fill]:
        """All of them that follow an execution's `cursor`, and then those to come.

        The cursor may be from an earlier run. This stream never overflows.

        Raises:
            InvalidArgument: `after` is not a cursor.
        """
        with self._runtime as driver:
            return _Resumed(self._runtime, driver.positions.cursor(after))

    def to_frame(self) -> pandas.DataFrame:
        """A pandas DataFrame. A stock leg has its underlying as its symbol."""
        columns: dict[str, list[Any]] = {}
        for fills in sliced(self._runtime.driver, self[:]):
            for name, values in _fill_columns(fills).items():
                columns.setdefault(name, []).extend(values)
        return data_frame(columns)

    @overload
    def __getitem__(self, index: int) -> Fill: ...
    @overload
    def __getitem__(self, index: slice) -> list[Fill]: ...
    def __getitem__(self, index: Any) -> Any:
        return self._log[index]

    def __len__(self) -> int:
        return len(self._log)

    def __repr__(self) -> str:
        return f"<{len(self):,} executions>"


def _fill_columns(fills: Sequence[Fill]) -> dict[str, list[Any]]:
    names = "time", "mpid", "cloud", "size", "signed_size", "execution_id", "trade_id", "tag"
    options = [fill.series if isinstance(fill, Execution) else None for fill in fills]
    stocks = [fill.underlying if isinstance(fill, StockExecution) else "" for fill in fills]
    pairs = list(zip(options, stocks, strict=True))
    return {
        "symbol": [series.symbol if series else stock for series, stock in pairs],
        "underlying": [series.underlying if series else stock for series, stock in pairs],
        "side": [fill.side.name.lower() for fill in fills],
        "price": [float(fill.price) for fill in fills],
        **{name: [getattr(fill, name) for fill in fills] for name in names},
    }


class _Resumed(EventStream[Fill]):
    """It reads the day's log, and gives an execution its cursor only when that is asked for."""

    def __init__(self, runtime: Runtime, cursor: Cursor) -> None:
        self._cursor = cursor
        self._log = runtime.driver.positions.executions
        self._next, self._stop = 0, len(self._log)
        super().__init__(runtime, (Execution, StockExecution), None)

    def _catch_up(self) -> None:
        if not self._ended:
            self._stop = len(self._log)

    def _has_events(self) -> bool:
        self._catch_up()
        while not self._events and self._next < self._stop:
            if fill := self._cursor.advance(self._next):
                self._events.append(fill)
            self._next += 1
        return bool(self._events)

    def _count(self) -> int:
        return self._has_events() + self._stop - self._next

    def _take(self) -> Fill | None:
        return self._events.popleft() if self._has_events() else None


class _Changes(EventStream[PositionChange]):
    def __init__(self, runtime: Runtime, changes: Changes) -> None:
        self._changes = changes
        wakers: Any = Execution, StockExecution, PositionsMoved
        super().__init__(runtime, wakers, None)
        self._types = (PositionChange,)
        self._left = changes.waiting()  # the steps that it may take, which grow until it ends

    def _catch_up(self) -> None:
        if not self._ended:
            self._left = self._changes.waiting()

    def _look(self, most: int) -> bool:
        self._catch_up()
        while not self._events and self._left and most:
            self._left, most = self._left - 1, most - 1
            if change := self._changes.step():
                self._events.append(change)
        return bool(self._events)

    def _has_events(self) -> bool:
        return self._look(sys.maxsize)

    def _count(self) -> int:
        return self._has_events() + self._left

    def _take(self) -> PositionChange | None:
        return self._events.popleft() if self._has_events() else None
