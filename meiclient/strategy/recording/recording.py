"""`meiclient.Recording`."""

from __future__ import annotations

import datetime
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from meiclient.model.config import ConfigSource
from meiclient.model.errors import InvalidArgument
from meiclient.strategy.recording import folders, inputs
from meiclient.strategy.recording.rows import Rows
from meiclient.strategy.recording.survey import Survey
from meiclient.strategy.recording.tables import Names, check_columns, read_table


class Recording:
    """One day of market data, for `backtest`. docs/guides/backtesting.md has each table's columns.

    A table is a pandas or polars DataFrame, or the path of a CSV or Parquet file. A file is read a
    batch at a time, and not until it is needed. The first bad row then raises `InvalidArgument`,
    with the file and the line.

    Args:
        ticks: The underlyings' prices.
        quotes: The best bid and offer of everyone else. With none, the market is invented.
        trades: Each is played as an order that arrives.
        columns: Your name for each column that has another, as `{"time": "ts"}`. A key such as
            "ticks.price" holds for that table alone.
    """

    def __init__(
        self,
        *,
        ticks: inputs.Data = None,
        quotes: inputs.Data = None,
        trades: inputs.Data = None,
        columns: Mapping[str, str] | None = None,
    ) -> None:
        if quotes is None and (ticks is None or trades is not None):
            raise InvalidArgument("A recording needs quotes, or else ticks and no trades.")
        check_columns({} if columns is None else columns)
        given = {"ticks": ticks, "quotes": quotes, "trades": trades}
        self._tables = {table: data for table, data in given.items() if data is not None}
        self._described = [inputs.describe(data, table) for table, data in self._tables.items()]
        self._columns = dict(columns or {})
        self._folder: Path | None = None
        self._changes: list[tuple[int, dict[str, Any]]] = []
        self._surveyed: tuple[object, Survey] | None = None

    @classmethod
    def load(
        cls,
        folder: str | os.PathLike[str],
        *,
        columns: Mapping[str, str] | None = None,
        changes: bool = True,
    ) -> Recording:
        """What `meiclient run --record` saved, or any folder with such files as quotes.csv.

        With `changes`, a backtest changes the strategy's parameters when the run's were changed.

        Raises:
            InvalidArgument: The folder has no tables, or cannot be read.
        """
        recording = cls(**folders.find_tables(Path(folder)), columns=columns)
        recording._folder = Path(folder)
        recording._changes = folders.read_changes(Path(folder)) if changes else []
        return recording

    @classmethod
    def from_capture(
        cls,
        capture: str | os.PathLike[str],
        config: ConfigSource,
        *,
        ticks: inputs.Data = None,
        columns: Mapping[str, str] | None = None,
        folder: str | os.PathLike[str] | None = None,
    ) -> Recording:
        """The quotes and trades in a pcap or pcapng file of the config's Emerald ToM feeds.

        They are written out as CSV: to `folder`, for `load`, or else to temporary files that last
        as long as the recording does. ToM has no underlying prices, so pass your own `ticks`.

        Raises:
            CaptureError: The file is not a capture of those feeds, or is damaged.
        """
        from meiclient.strategy.recording.captures import convert

        path = Path(tempfile.mkdtemp(prefix="meiclient-") if folder is None else folder)
        tables = {"quotes": path / "quotes.csv", "trades": path / "trades.csv"}
        recording = cls(ticks=ticks, **tables, columns=columns)
        recording._folder = path
        if folder is None:
            weakref.finalize(recording, _remove, path, os.getpid())
        convert(capture, config, path)
        return recording

    @property
    def date(self) -> datetime.date:
        """The trading date. To ask is to read and check every row."""
        return self._survey().date

    @property
    def seconds(self) -> int:
        """How long a backtest of it runs by default. To ask is to read and check every row."""
        return self._survey().seconds

    def __repr__(self) -> str:
        return f"<Recording of {', '.join(self._described)}>"

    def _survey(self) -> Survey:
        """It is kept while the files stay as they are. A frame may have changed at any time."""
        stamps = [inputs.stamp(data) for data in self._tables.values()]
        if not (self._surveyed and all(stamps) and self._surveyed[0] == stamps):
            readers = {table: partial(self._read, table) for table in self._tables}
            listed = folders.read_series(self._folder) if self._folder else {}
            self._surveyed = stamps, Survey(readers, listed)
        return self._surveyed[1]

    def _read(self, table: str, names: Names) -> Iterator[Rows]:
        return read_table(table, self._tables[table], self._columns, names)

    def _rows(self, table: str, survey: Survey) -> Iterator[Rows]:
        """Those that the survey saw, although a live run may be adding more."""
        left = survey.counts.get(table, 0)
        for rows in self._read(table, survey.names.copy()) if left else ():
            yield rows[:left]
            if (left := left - len(rows)) <= 0:
                return


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a worker that was forked from it
        shutil.rmtree(folder, ignore_errors=True)
