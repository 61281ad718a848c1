"""What the three tables hold, and the checks on their rows."""

from __future__ import annotations

import copy
import datetime
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import MAX_PRICE, MAX_SIZE, SCALE, brief
from meiclient.model.values.symbols import parse_underlying, printable
from meiclient.model.values.times import SECOND, exchange_time, from_epoch
from meiclient.sim.exchange.listing import Contract
from meiclient.strategy.recording import inputs
from meiclient.strategy.recording.cells import (
    BadCell,
    Batch,
    Cells,
    Floats,
    Holds,
    Numbering,
    is_blank,
    numbers,
    one_by_one,
    require,
)
from meiclient.strategy.recording.rows import ROW, Kind, Rows
from meiclient.strategy.recording.times import Times, parse_times

_MOST = MAX_PRICE // SCALE  # dollars
_THOUSANDS = re.compile(r"\s*[1-9]\d{0,2}\.000\s*")
_HOLDS: dict[str, Holds] = {
    "time": "time",
    **dict.fromkeys(("underlying", "symbol", "side"), "word"),
    **dict.fromkeys(("price", "volatility", "bid", "ask"), "number"),
    **dict.fromkeys(("size", "bid_size", "ask_size"), "size"),
}
_SIDES = {"buy": 1, "b": 1, "1": 1, "sell": -1, "s": -1, "-1": -1, "unknown": 0, "n": 0, "0": 0}


def _spot(cells: Cells) -> Floats:
    prices = numbers(cells)
    require(~((prices <= 0) | (prices > _MOST)), cells, f"is not above 0 and up to {_MOST:,}")
    return prices


def _volatility(cells: Cells) -> Floats:
    values = numbers(cells)
    require(~((values < 0.01) | (values > 5)), cells, "is not from 0.01 to 5, where 0.2 is 20%")
    return values


def _amounts(cells: Cells, low: float, high: float) -> Floats:
    values = numbers(cells)
    values[np.isnan(values)] = 0
    require((values >= low) & (values <= high), cells, f"is not from {low:,} to {high:,}")
    return values


def _price(cells: Cells, least: float = 0) -> Floats:
    return np.round(_amounts(cells, least, _MOST) * SCALE)


def _size(cells: Cells, least: int = 0) -> Floats:
    sizes = _amounts(cells, least, MAX_SIZE)
    if isinstance(cells, list) and any(".000" in str(cell) for cell in set(cells)):
        grouped = np.array([isinstance(x, str) and bool(_THOUSANDS.fullmatch(x)) for x in cells])
        require(~grouped, cells, "may be in thousands. Write it with no point")
    require(sizes == np.floor(sizes), cells, "is not a whole number")
    return sizes


def _side(cell: object) -> int:
    word = str(cell).strip().lower().removesuffix(".0")
    if word in _SIDES or is_blank(cell):
        return _SIDES.get(word, 0)
    # Vendors differ on whether "bid" is the side that bought or the side that was hit.
    raise ValueError("is not buy, sell or empty. It is what the aggressor did")


def _underlying(cell: str) -> str:
    try:
        return parse_underlying(cell)
    except InvalidArgument:
        raise ValueError("is not an underlying, such as SPY") from None


def _contract(cell: str) -> Contract:
    try:
        return Contract.parse(cell)
    except InvalidArgument:
        raise ValueError("is not an OCC symbol, such as SPY270115C00600000") from None


class Layout(NamedTuple):
    """After `time` comes the `key`, and then the `values`, of which the last may be `optional`."""

    kind: Kind
    key: str
    values: dict[str, Callable[[Cells], Any]]
    optional: str = ""

    @property
    def columns(self) -> list[str]:
        return ["time", self.key, *self.values]


LAYOUTS = {
    "ticks": Layout(
        Kind.TICK, "underlying", {"price": _spot, "volatility": _volatility}, "volatility"
    ),
    "quotes": Layout(
        Kind.QUOTE, "symbol", {"bid": _price, "bid_size": _size, "ask": _price, "ask_size": _size}
    ),
    "trades": Layout(
        Kind.TRADE,
        "symbol",
        {
            "price": lambda cells: _price(cells, 1 / SCALE),
            "size": lambda cells: _size(cells, 1),
            "side": lambda cells: one_by_one(cells, _side),
        },
        "side",
    ),
}


class Names:
    """What the tables of one recording share: their date, and the keys of their rows."""

    def __init__(self) -> None:
        self.date: datetime.date | None = None
        self.underlyings = Numbering(_underlying)
        self.series = Numbering(_contract)

    def copy(self) -> Names:
        """For a later reading, which may meet rows that were not there before."""
        names = copy.copy(self)
        names.underlyings, names.series = self.underlyings.copy(), self.series.copy()
        return names


def check_columns(columns: Mapping[str, str]) -> None:
    if not isinstance(columns, Mapping):
        raise InvalidArgument(f'columns must be like {{"time": "ts"}}, not {brief(columns)}.')
    known = dict.fromkeys(name for layout in LAYOUTS.values() for name in layout.columns)
    dotted = {f"{table}.{name}" for table, layout in LAYOUTS.items() for name in layout.columns}
    for ours, theirs in columns.items():
        if (ours not in known and ours not in dotted) or not isinstance(theirs, str):
            raise InvalidArgument(
                f"{brief(ours)} to {brief(theirs)} is not a mapping from one of the columns "
                f"{', '.join(known)} to your name for it. For one table, write ticks.price."
            )


def read_table(
    table: str, data: inputs.Data, columns: Mapping[str, str], names: Names
) -> Iterator[Rows]:
    """Its rows, checked. Raises `InvalidArgument`, naming the file and the line."""
    layout, latest = LAYOUTS[table], 0
    try:
        for batch in inputs.read(data, partial(_find, table, columns), _HOLDS):
            rows = _parse(batch, layout, latest, names)
            latest = int(rows["time"][-1])
            yield rows
    except InvalidArgument as error:
        raise InvalidArgument(printable(f"{inputs.describe(data, table)}{error}.")) from None


def _parse(batch: Batch, layout: Layout, latest: int, names: Names) -> Rows:
    numbering = names.underlyings if layout.key == "underlying" else names.series
    rows, cells = np.zeros(len(batch.numbers), ROW), batch.columns
    rows["kind"], rows["values"] = layout.kind, np.nan
    try:
        rows["time"] = times = parse_times(cells[column := "time"])
        _check_times(times, cells[column], latest, names)
        rows["key"] = numbering(cells[column := layout.key])
        for place, (column, parse) in enumerate(layout.values.items()):
            if column in cells:
                rows["values"][:, place] = parse(cells[column])
    except BadCell as bad:
        if batch.as_written:  # so that the error shows the cell as the file has it
            return _parse(batch.as_written(), layout, latest, names)
        where = f"{batch.counted_in} {batch.numbers[bad.index]}"
        raise InvalidArgument(f", {where}: {column} {bad.problem}") from None
    return rows


def _check_times(times: Times, cells: Cells, latest: int, names: Names) -> None:
    names.date = day = names.date or from_epoch(int(times[0]) // SECOND * SECOND).date()
    start, end = (midnight(day + datetime.timedelta(days)) for days in (0, 1))
    problem = f"is not on {day} in New York. A recording holds one day"
    require((times >= start) & (times < end), cells, problem)
    problem = "is earlier than the one before it. Sort the rows by time"
    require(np.diff(times, prepend=latest) >= 0, cells, problem)


def midnight(day: datetime.date) -> int:
    """The start of a day in New York, in nanoseconds since the epoch."""
    return int(exchange_time(day, 0).timestamp()) * SECOND


def _find(table: str, columns: Mapping[str, str], headings: Sequence[str]) -> dict[str, int]:
    """A column is under the user's name for it, or failing that under ours."""
    layout, places = LAYOUTS[table], {}
    plain = [_plain(heading) for heading in headings]
    for ours in layout.columns:
        own = columns.get(f"{table}.{ours}")
        spellings = [own] if own else [columns.get(ours, ours), ours]
        name = next((each for each in map(_plain, spellings) if each in plain), None)
        if name is not None and plain.count(name) > 1:
            raise InvalidArgument(f": it has two columns called {brief(name)}")
        if name is not None:
            places[ours] = plain.index(name)
        elif ours != layout.optional or spellings[0] != ours:
            raise InvalidArgument(
                f": there is no column {brief(spellings[0])} among {', '.join(headings)[:200]}. "
                f'If it has another name, pass columns={{"{ours}": "NAME"}} or --column {ours}=NAME'
            )
    return places


def _plain(heading: str) -> str:
    """ "Bid Size" is bid_size."""
    return re.sub(r"[\s_-]+", "", heading).lower()
