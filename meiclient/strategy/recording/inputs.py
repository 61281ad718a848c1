"""Reads frames, CSV and Parquet a batch of rows at a time. It knows nothing of what they mean."""

from __future__ import annotations

import contextlib
import gzip
import os
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import printable
from meiclient.strategy.recording.cells import Batch, Choose, Holds
from meiclient.strategy.recording.csv_files import read_csv

#: A pandas or polars DataFrame, or the path of a CSV or Parquet file.
Data = Any

BATCH = 8192  # rows


def is_path(data: Data) -> bool:
    return isinstance(data, str | os.PathLike)


def describe(data: Data, table: str) -> str:
    """What errors call it. Raises `InvalidArgument` if it is nothing that can be read."""
    if is_path(data):
        return printable(os.fsdecode(data))
    if _library(data):
        return f"The {table} frame"
    raise InvalidArgument(
        f"{table} must be a pandas or polars DataFrame, or the path of a CSV or Parquet file, "
        f"not a {brief(type(data).__name__)}."
    )


def stamp(data: Data) -> tuple[int, int, int] | None:
    """Something that changes when a file does."""
    with contextlib.suppress(OSError, TypeError, ValueError):
        status = os.stat(data if is_path(data) else "")
        return status.st_ino, status.st_size, status.st_mtime_ns
    return None


def read(data: Data, choose: Choose, holds: Mapping[str, Holds]) -> Iterator[Batch]:
    """Raises `InvalidArgument`, with words that follow the table's name.

    Of a CSV file, a column may come ready parsed, as what it `holds`.
    """
    if not is_path(data):
        yield from (_pandas if _library(data) == "pandas" else _polars)(data, choose)
        return
    try:
        if os.path.exists(data) and not os.path.isfile(data):
            raise InvalidArgument(": it is not a plain file, which can be read twice")
        with open(data, "rb") as file:
            start = file.peek(4)[:4]
            if start == b"PAR1":
                yield from _parquet(file, choose)
            elif start in (b"PK\3\4", b"\xd0\xcf\x11\xe0"):
                raise InvalidArgument(": it is a workbook or a zip file. Save it as CSV")
            elif start[:2] == b"\x1f\x8b":
                with gzip.open(file) as unzipped:
                    yield from read_csv(unzipped, choose, holds)
            else:
                yield from read_csv(file, choose, holds)
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InvalidArgument(f": cannot be read: {cause}") from None


def _library(data: Data) -> str | None:
    """Without importing either."""
    names = {(each.__module__.partition(".")[0], each.__name__) for each in type(data).__mro__}
    return next((each for each in ("pandas", "polars") if (each, "DataFrame") in names), None)


# Frames and Parquet. Times with a zone go on as counts since the epoch.


def _batch(columns: dict[str, Any], first: int, size: int) -> Batch:
    cells = {
        name: array if array.dtype.kind in "fiuM" else array.tolist()
        for name, array in columns.items()
    }
    return Batch(cells, range(first, first + size), "row")


def _since_epoch(utc: Any) -> Any:
    counts = utc.astype("datetime64[ns]").view(np.int64)
    return np.where(np.isnat(utc), None, counts) if np.isnat(utc).any() else counts


def _pandas(frame: Any, choose: Choose) -> Iterator[Batch]:
    def cells(column: Any) -> Any:
        if getattr(column.dtype, "kind", None) == "M" and column.dt.tz:
            return _since_epoch(column.dt.tz_convert(None).to_numpy())
        return column.to_numpy()

    def flat(part: Any) -> Any:
        """The index may hold the times."""
        if part.index.dtype.kind == "M" and part.index.name is None:
            part = part.rename_axis("time")
        return part if part.index.name in part.columns else part.reset_index(allow_duplicates=True)

    places = choose([str(name) for name in flat(frame.iloc[:0]).columns])
    for first in range(0, len(frame), BATCH):
        part = flat(frame.iloc[first : first + BATCH])
        yield _batch({name: cells(part.iloc[:, n]) for name, n in places.items()}, first, len(part))


def _polars(frame: Any, choose: Choose) -> Iterator[Batch]:
    def cells(column: Any) -> Any:
        zoned = getattr(column.dtype, "time_zone", None)
        return _since_epoch(column.to_numpy()) if zoned else column.to_numpy()

    places = choose(frame.columns)
    for first in range(0, len(frame), BATCH):
        part = frame.slice(first, BATCH)
        yield _batch(
            {name: cells(part.to_series(n)) for name, n in places.items()}, first, len(part)
        )


def _parquet(file: Any, choose: Choose) -> Iterator[Batch]:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InvalidArgument(": Parquet needs pyarrow: pip install 'meiclient[parquet]'") from None

    def cells(column: Any) -> Any:
        array = column.to_numpy(zero_copy_only=False)
        return _since_epoch(array) if getattr(column.type, "tz", None) else array

    try:
        # With these, it holds a page at a time, and not a whole row group.
        table = pyarrow.parquet.ParquetFile(file, pre_buffer=False, buffer_size=1 << 16)
        headings, first = table.schema_arrow.names, 0
        chosen = {name: headings[n] for name, n in choose(headings).items()}
        for part in table.iter_batches(BATCH, columns=list(chosen.values()), use_threads=False):
            if len(part):
                columns = {name: cells(part[heading]) for name, heading in chosen.items()}
                yield _batch(columns, first, len(part))
            first += len(part)
    except pyarrow.ArrowException as error:
        raise InvalidArgument(f": cannot be read: {error}") from None
