"""A recording as a folder of files, and the format that the SDK writes there."""

from __future__ import annotations

import contextlib
import csv
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

from meiclient.model.errors import InvalidArgument, StorageError
from meiclient.model.market_data import BestPrice, Sale
from meiclient.model.series import Series
from meiclient.model.values.prices import TICKS, brief, to_units
from meiclient.model.values.symbols import parse_underlying, printable
from meiclient.model.values.times import SECOND, from_epoch
from meiclient.sim.exchange.listing import Contract
from meiclient.strategy.recording import inputs
from meiclient.strategy.recording.cells import BadCell
from meiclient.strategy.recording.tables import LAYOUTS
from meiclient.strategy.recording.times import parse_times
from meiclient.wire.codes import QuoteCondition

VERSION = 1

_MANIFEST, _SERIES, _CHANGES = "recording.json", "series.csv", "parameters.jsonl"
_LARGEST = 16 << 20  # bytes of JSON
_NOT_OUR_JSON = (ValueError, KeyError, TypeError, RecursionError)
_SUFFIXES = (".csv", ".csv.gz", ".parquet")
_HEADINGS = {
    **{table: layout.columns for table, layout in LAYOUTS.items()},
    "series": ["symbol", "underlying", "tick_class"],
}
_NAME = re.compile("[A-Z0-9][!-~]{0,10}")  # which a spreadsheet cannot take for a formula
_LEGGED = "j"  # OPRA's MESL: a complex order that traded with the quotes in its legs
_FIRM = (QuoteCondition.REGULAR, QuoteCondition.PUBLIC_CUSTOMER)

#: A price and a size, unless it is empty.
Side = tuple[Decimal, int] | None


class Listed(NamedTuple):
    """What the exchange said of a series, which a table of quotes leaves to be guessed."""

    underlying: str
    tick_class: Literal["P", "N", "D"]


def find_tables(folder: Path) -> dict[str, Path]:
    """Raises `InvalidArgument`."""
    name = printable(str(folder))
    if not folder.is_dir():
        raise InvalidArgument(f"{name} is not a folder.")
    _check_version(folder / _MANIFEST)
    tables = {}
    for table in LAYOUTS:
        paths = [path for suffix in _SUFFIXES if (path := folder / (table + suffix)).exists()]
        if len(paths) > 1:
            raise InvalidArgument(f"{name} has both {paths[0].name} and {paths[1].name}. Keep one.")
        if paths:
            tables[table] = paths[0]
    if not tables:
        raise InvalidArgument(f"{name} has no ticks or quotes, as {' or '.join(_SUFFIXES)}.")
    return tables


def _check_version(path: Path) -> None:
    try:
        with open(path, "rb") as file:
            version = json.loads(file.read(_LARGEST))["version"]
    except FileNotFoundError:
        return  # the tables are the user's own
    except (OSError, *_NOT_OUR_JSON):
        raise InvalidArgument(printable(f"{path} is damaged, or is not a recording's.")) from None
    if version != VERSION:
        raise InvalidArgument(
            printable(f"{path} is of version {brief(version)}, and this meiclient reads {VERSION}.")
        )


def read_series(folder: Path) -> dict[Contract, Listed]:
    """The listing, if the SDK wrote the folder. Raises `InvalidArgument`."""

    def choose(headings: Sequence[str]) -> dict[str, int]:
        if list(headings) != _HEADINGS["series"]:
            raise InvalidArgument(f": its columns must be {', '.join(_HEADINGS['series'])}")
        return {name: place for place, name in enumerate(headings)}

    listed: dict[Contract, Listed] = {}
    if not ((folder / _MANIFEST).exists() and (folder / _SERIES).exists()):
        return listed
    try:
        for batch in inputs.read(folder / _SERIES, choose, {}):
            for line, symbol, name, ticks in zip(
                batch.numbers, *batch.columns.values(), strict=True
            ):
                try:
                    if ticks not in TICKS:
                        raise InvalidArgument(f"{brief(ticks)} is not a tick class: P, N or D")
                    listed[Contract.parse(symbol)] = Listed(parse_underlying(name), ticks)
                except InvalidArgument as error:
                    raise InvalidArgument(f", line {line}: {str(error).rstrip('.')}") from None
    except InvalidArgument as error:
        raise InvalidArgument(printable(f"{folder / _SERIES}{error}.")) from None
    return listed


def read_changes(folder: Path) -> list[tuple[int, dict[str, Any]]]:
    """The time of each change of parameters, and the new values. Raises `InvalidArgument`."""
    path, changes, number = folder / _CHANGES, [], 0
    try:
        with open(path, "rb") as file:
            for number, line in enumerate(iter(partial(file.readline, _LARGEST), b""), 1):  # noqa: B007
                if line.strip():
                    change = json.loads(line)
                    changes.append((int(parse_times([change["time"]])[0]), dict(change["changed"])))
    except FileNotFoundError:
        pass
    except (OSError, BadCell, *_NOT_OUR_JSON):
        problem = 'it is not like {"time": "2026-12-14 09:30:05", "changed": {"size": 35}}'
        raise InvalidArgument(printable(f"{path}, line {number}: {problem}.")) from None
    return changes


def check_empty(folder: Path) -> None:
    """Makes it if need be. Raises `StorageError`, and never lets one recording replace another."""
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise OSError(0, "it is not empty. Name a new folder")


def firm_side(best: BestPrice | None) -> Side:
    return (best.price, best.size) if best and best.condition in _FIRM else None


def met_the_book(sale: Sale) -> bool:
    """OPRA's small letters are for auctions, crosses, the floor and the legs of complex trades."""
    elsewhere = sale.condition.islower() and sale.condition != _LEGGED
    return not (sale.cancelled or sale.corrects or elsewhere)


class FolderWriter:
    """Times are nanoseconds since the epoch, and one that goes back is held at the one before.

    Rows reach the files at `flush`, and only whole. Every call may raise `StorageError`.
    """

    def __init__(self, folder: Path, tables: Sequence[str], about: Mapping[str, Any]) -> None:
        check_empty(folder)
        self._folder = folder
        self._lines = {table: _Lines() for table in (*tables, "series")}
        self._rows = {
            table: csv.writer(lines, lineterminator="\n") for table, lines in self._lines.items()
        }
        self._symbols: dict[Series, str] = {}  # empty for one that could not be read back
        self._quotes: dict[Series, tuple[Side, Side]] = {}
        self._latest = self._second = 0
        self._clock = self._zone = ""
        for table, rows in self._rows.items():
            rows.writerow(_HEADINGS[table])
        with _writing(folder):
            (folder / _MANIFEST).write_text(json.dumps({"version": VERSION, **about}) + "\n")
        self.flush()

    def series(self, series: Series) -> str:
        """List it, unless that is done. Returns its symbol."""
        if (symbol := self._symbols.get(series)) is None:
            symbol = self._symbols[series] = series.symbol if _is_readable(series) else ""
            if symbol:
                ticks = tuple(to_units(series.tick(price)) for price in (1, 5))
                tick_class = next((name for name in TICKS if TICKS[name] == ticks), "P")
                self._add("series", symbol, series.underlying, tick_class)
        return symbol

    def tick(self, time: int, underlying: str, price: float, volatility: float) -> None:
        if _NAME.fullmatch(underlying):
            cells = (
                price if 0 < price < 200_000 else "",
                volatility if 0.01 <= volatility <= 5 else "",
            )
            self._add("ticks", self._written(time), underlying, *cells)

    def quote(self, time: int, series: Series, bid: Side, ask: Side) -> None:
        """One that changes nothing is left out."""
        if (bid, ask) != self._quotes.get(series, (None, None)) and (symbol := self.series(series)):
            self._quotes[series] = bid, ask
            self._add("quotes", self._written(time), symbol, *bid or ("", ""), *ask or ("", ""))

    def trade(self, time: int, sale: Sale) -> None:
        if sale.price and sale.size and (symbol := self.series(sale.series)):
            self._add("trades", self._written(time), symbol, sale.price, sale.size, "")

    def parameters(self, time: int, changed: Mapping[str, Any]) -> None:
        line = json.dumps({"time": self._written(time), "changed": changed})
        with _writing(self._folder):
            _append(self._folder / _CHANGES, f"{line}\n")

    @property
    def has_quotes(self) -> bool:
        return bool(self._quotes)

    def flush(self) -> None:
        with _writing(self._folder):
            for table, lines in reversed(self._lines.items()):  # the series first
                if lines:
                    _append(self._folder / f"{table}.csv", "".join(lines))
                    lines.clear()

    def _add(self, table: str, *cells: object) -> None:
        self._rows[table].writerow(cells)
        if len(self._lines[table]) >= inputs.BATCH:
            self.flush()

    def _written(self, time: int) -> str:
        self._latest = max(time, self._latest)
        second, fraction = divmod(self._latest, SECOND)
        if second != self._second:
            text = from_epoch(second * SECOND).isoformat(" ")
            self._second, self._clock, self._zone = second, text[:19], text[19:]
        return f"{self._clock}.{fraction:09d}{self._zone}"


class _Lines(list[str]):
    write = list.append


def _is_readable(series: Series) -> bool:
    try:
        Contract.parse(series.symbol)
    except InvalidArgument:
        return False
    return bool(_NAME.fullmatch(series.underlying))


def _append(path: Path, text: str) -> None:
    """All or nothing, so that a full disk leaves a file that can be read."""
    with open(path, "ab", buffering=0) as file:
        data, end = text.encode(), file.tell()
        try:
            while data:
                data = data[file.write(data) :]
        except OSError:
            file.truncate(end)
            raise


@contextlib.contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(printable(f"Cannot record to {folder}: {error.strerror}.")) from None
