"""A backtest's tables, as pandas DataFrames."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from meiclient.model.errors import InvalidArgument
from meiclient.model.values.frames import data_frame
from meiclient.model.values.prices import brief
from meiclient.strategy.backtesting.result import HORIZONS, Attribution, BacktestResult

if TYPE_CHECKING:
    import pandas

Columns = dict[str, Any]


def to_frame(result: BacktestResult, table: str) -> pandas.DataFrame:
    if not isinstance(table, str) or table not in _TABLES:
        raise InvalidArgument(f"{brief(table)} is not a table. Name {', '.join(_TABLES)}.")
    frame = data_frame(_TABLES[table](result))
    if result.began:
        since = np.rint(frame["time"].to_numpy() * 1e6).astype("timedelta64[us]")
        frame.insert(1, "timestamp", since)
        frame["timestamp"] = frame["timestamp"] + result.began
    return frame


def _columns(rows: Sequence[object], **kinds: type) -> Columns:
    """Each keeps its type when there are no rows. Among floats, `None` becomes NaN."""
    return {name: np.array([getattr(r, name) for r in rows], kind) for name, kind in kinds.items()}


def _fills(result: BacktestResult) -> Columns:
    fills = result.executions
    columns = _columns(fills, time=float, underlying=object, symbol=object, liquidity=object)
    columns |= _columns(fills, size=int, price=float, spot=float, value=float, edge=float)
    for index, seconds in enumerate(HORIZONS):
        columns[f"markout_{seconds}s"] = np.array([each.markouts[index] for each in fills], float)
    return columns


def _samples(result: BacktestResult) -> Columns:
    samples = result.samples
    parts = dict.fromkeys(attrs.fields_dict(Attribution), float)
    columns = _columns(samples, time=float, profit=float, realised=float)
    columns |= _columns([each.attribution for each in samples], **parts)
    columns |= _columns(samples, engagement=float, two_sided=float)
    for name in result.underlyings:
        columns[f"position_{name}"] = [each.positions[name] for each in samples]
    for name in dict.fromkeys(name for each in samples for name in each.shares or ()):
        columns[f"shares_{name}"] = [(each.shares or {}).get(name, 0) for each in samples]
    return columns


def _records(result: BacktestResult) -> Columns:
    records = result.records
    columns = _columns(records, time=float)
    for name in dict.fromkeys(name for each in records for name in each.values):
        columns[name] = [each.values.get(name) for each in records]
    return columns


def _hedges(result: BacktestResult) -> Columns:
    return _columns(
        result.hedges, time=float, underlying=object, shares=int, price=float, spot=float
    )


_TABLES = {"fills": _fills, "samples": _samples, "records": _records, "hedges": _hedges}
