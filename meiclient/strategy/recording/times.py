"""Reads a column of times, as nanoseconds since the epoch. One with no zone is Eastern."""

import contextlib
import datetime
import re

import numpy as np
from numpy.typing import NDArray

from meiclient.model.values.times import EXCHANGE_ZONE, SECOND
from meiclient.strategy.recording.cells import BadCell, Cells, one_by_one, require, shown

Times = NDArray[np.int64]

_FIRST, _END = 946_684_800, 4_102_444_800  # in seconds: the century of an OCC symbol
_HOUR = 3600 * SECOND
_EPOCH = datetime.datetime(1970, 1, 1)
_ONE_SECOND = datetime.timedelta(seconds=1)
_WRITTEN = re.compile(
    r"(20\d\d)[-/.]?(\d\d)[-/.]?(\d\d)[ T-]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9})\d*)?)?"
    r"(?P<zone> ?(?:Z|UTC|(?P<sign>[-+])(?P<hours>[01]\d)(?::?(?P<minutes>[0-5]\d))?))?",
    re.ASCII | re.IGNORECASE,
)
_COUNT = re.compile(r"\d{9,19}(\.\d{1,9})?", re.ASCII)
_FORM = "Write it as 2026-12-14 09:30:00.250, with a zone such as Z or -05:00 unless it is Eastern"


def parse_times(cells: Cells) -> Times:
    """From text, from times with no zone, or from seconds, ms, µs or ns since the epoch."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind == "M":
        seconds = cells.astype("datetime64[s]").view(np.int64)
        require((seconds >= _FIRST) & (seconds < _END), cells, "is not a time from 2000 to 2099")
        return _from_eastern(cells.astype("datetime64[ns]").view(np.int64), cells)
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        return _all_alike(cells)
    times, zoned = np.array(one_by_one(cells, parse_time), np.int64).T
    if zoned.all():
        return times  # type: ignore[no-any-return]
    return np.where(
        zoned, times, _from_eastern(np.where(zoned, times[zoned == 0][0], times), cells)
    )


def _all_alike(cells: Cells) -> Times:
    """The quick way, for cells that are written as the first is. Raises `ValueError` if not."""
    first, zoned = parse_time(cells[0])
    if match := _WRITTEN.fullmatch(str(cells[0])):
        zone, text = match["zone"] or "", "\n".join([*cells, ""])
        if zone and text.count(f"{zone}\n") != len(cells):
            raise ValueError
        bare = text.replace(f"{zone}\n", "\n") if zone else text
        # NumPy would also take a date alone, "now", or a zone.
        if bare.encode().translate(None, b"0123456789. T") != b"--::\n" * len(cells):
            raise ValueError
        if not (bare.startswith("20") and bare.count("\n20") == len(cells) - 1):
            raise ValueError
        times = np.array(bare.split("\n")[:-1] if zone else cells, "datetime64[ns]").view(np.int64)
        return times + (first - int(times[0])) if zoned else _from_eastern(times, cells)
    counts = np.array(cells, None if isinstance(cells, np.ndarray) else str)
    if counts.dtype.kind not in "iuU":
        raise ValueError
    whole: Times = counts.astype(np.int64)
    unit = _unit(int(whole.min()))
    if unit != _unit(int(whole.max())):
        raise ValueError
    return whole * unit


def parse_time(cell: object) -> tuple[int, bool]:
    """Nanoseconds, and whether they are since the epoch or else by a clock in New York."""
    text = f"{cell:.6f}" if isinstance(cell, float) else str(cell).strip()
    if _COUNT.fullmatch(text):
        whole, _, fraction = text.partition(".")
        unit = _unit(int(whole))
        return int(whole) * unit + int(fraction.ljust(9, "0")) * unit // SECOND, True
    match = _WRITTEN.fullmatch(text)
    if not match:
        if re.match(r"\d\d?[-/.]\d\d?[-/.]\d\d", text):
            raise ValueError(
                f"has the year last, which makes such dates as 01/02 ambiguous. {_FORM}"
            )
        if re.match(r"\d\d?:\d\d", text):
            raise ValueError(f"has no date. {_FORM}")
        raise ValueError(f"is not a time. {_FORM}")
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    try:
        seconds = (
            datetime.datetime(year, month, day, hour, minute, second) - _EPOCH
        ) // _ONE_SECOND
    except ValueError as error:
        raise ValueError(f"is not a time: {error}") from None
    if match["sign"]:
        offset = 3600 * int(match["hours"]) + 60 * int(match["minutes"] or 0)
        seconds += offset if match["sign"] == "-" else -offset
    return seconds * SECOND + int((match[7] or "").ljust(9, "0")), bool(match["zone"])


def _unit(count: int) -> int:
    """In nanoseconds. Only one puts a count within the century."""
    for unit in (SECOND, 1_000_000, 1000, 1):
        if _FIRST * SECOND <= count * unit < _END * SECOND:
            return unit
    raise ValueError(f"is not a count of seconds, ms, us or ns since 1970. {_FORM}")


def _from_eastern(clock: Times, cells: Cells) -> Times:
    hours, which = clock // _HOUR, np.zeros(1, np.intp)
    if (hours == hours[0]).all():  # as is usual
        hours = hours[:1]
    else:
        hours, which = np.unique(hours, return_inverse=True)
    offsets = []
    for number, hour in enumerate(hours.tolist()):
        moment = (_EPOCH + datetime.timedelta(hours=hour)).replace(tzinfo=EXCHANGE_ZONE)
        offset = moment.utcoffset()
        if offset is None or offset != moment.replace(fold=1).utcoffset():
            index = int(np.argmax(which == number))
            problem = "is ambiguous, since New York's clocks change in that hour. Give it a zone"
            raise BadCell(index, f"{shown(cells[index])} {problem}")
        offsets.append(offset // _ONE_SECOND * SECOND)
    return clock - np.array(offsets, np.int64)[which]
