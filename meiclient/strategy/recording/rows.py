"""The one form that every table is read into, and the merging of tables by time."""

import enum
from collections import deque
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray


class Kind(enum.IntEnum):
    """Rows with one time are played in this order.

    So a trade meets the size that it traded with, and not the quote that it left behind.
    """

    FORECAST = enum.auto()  # a tick, as the invented crowd's informed traders see it coming
    SPOT = enum.auto()  # a tick, as it happens
    TRADE = enum.auto()
    QUOTE = enum.auto()
    TICK = enum.auto()  # a tick, as it reaches the strategy


#: `time` is in nanoseconds since the epoch, and `key` numbers the underlying or the series. The
#: `values` are a table's other columns, in order. Options' prices are in ten-thousandths.
ROW = np.dtype([("time", "i8"), ("kind", "i4"), ("key", "i4"), ("values", "f8", 4)])
_BYTES = np.dtype((np.void, ROW.itemsize))

Rows = NDArray[np.void]


def as_bytes(rows: Rows) -> NDArray[np.void]:
    """A view. NumPy moves plain bytes many times faster than it does fields."""
    return rows.view(_BYTES)


def picked(rows: Rows, mask: NDArray[np.bool_]) -> Rows:
    return as_bytes(rows).compress(mask).view(ROW)


def shifted(batches: Iterator[Rows], delays: Mapping[Kind, int]) -> list[Iterator[Rows]]:
    """A copy of a table for each kind, so much later. `itertools.tee` would hold 57 batches."""
    unread: dict[Kind, deque[Rows]] = {kind: deque() for kind in delays}

    def copy(kind: Kind) -> Iterator[Rows]:
        while True:
            if not unread[kind]:
                if (batch := next(batches, None)) is None:
                    return
                for each in unread.values():
                    each.append(batch)
            rows = as_bytes(unread[kind].popleft()).copy().view(ROW)
            rows["time"] += delays[kind]
            rows["kind"] = kind
            yield rows

    return [copy(kind) for kind in delays]


def merged(tables: Iterable[Iterator[Rows]]) -> Iterator[Rows]:
    """By time and kind, holding one batch of each table. Each has one kind, and no empty batch."""
    heads = {table: rows for table in tables if (rows := next(table, None)) is not None}
    while heads:
        time, kind = min((rows["time"][-1], rows["kind"][-1]) for rows in heads.values())
        parts = []
        for table, rows in list(heads.items()):
            end = np.searchsorted(rows["time"], time + (rows["kind"][0] <= kind))
            parts.append(rows[:end])
            if (rest := rows[end:] if end < len(rows) else next(table, None)) is None:
                del heads[table]
            else:
                heads[table] = rest
        parts.sort(key=lambda rows: rows["kind"][:1].tolist())
        batch = np.concatenate([as_bytes(rows) for rows in parts])
        yield batch.take(np.argsort(batch.view(ROW)["time"], kind="stable")).view(ROW)
