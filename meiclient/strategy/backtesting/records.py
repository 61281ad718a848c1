"""Keeps what a strategy notes with `self.record`."""

import math
from collections.abc import Callable, Mapping
from decimal import Decimal

import numpy as np

from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import brief
from meiclient.strategy.backtesting.result import Record, Recorded

MOST_CALLS = 500_000


class Records:
    """`dropped` counts the calls that came after the most that are kept."""

    def __init__(self, now: Callable[[], float]) -> None:
        self.kept: list[Record] = []
        self.dropped = 0
        self._now = now

    def add(self, values: Mapping[str, object]) -> None:
        if len(self.kept) < MOST_CALLS:
            plain = {name: _plain(name, value) for name, value in values.items()}
            self.kept.append(Record(self._now(), plain))
        else:
            self.dropped += 1


def _plain(name: str, value: object) -> Recorded:
    """As JSON can hold it, and as it is now, whatever the strategy does with it later."""
    if name in ("time", "timestamp"):
        raise InvalidArgument(f"record() adds the column {name} itself. Choose another name.")
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    raise InvalidArgument(f"record() takes a number or text for {name}, not {brief(value)}.")
