"""Reads CSV a batch of lines at a time, by the quickest of three ways that the batch allows."""

from __future__ import annotations

import codecs
import contextlib
import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TextIO

import numpy as np

from meiclient.model.errors import InvalidArgument
from meiclient.strategy.recording import scanning
from meiclient.strategy.recording.cells import Batch, Cells, Choose, Holds
from meiclient.strategy.recording.times import parse_time

BATCH = 1 << 19  # characters
_LONGEST_LINE = 1 << 16
_TITLE_LINES = 20  # that may come before the headings
_CLOCK = re.compile(r"(20\d\d-\d\d-\d\d[ T])[\d:.]+(Z|[-+]\d\d:\d\d|)", re.ASCII)


def read_csv(binary: Any, choose: Choose, holds: Mapping[str, Holds]) -> Iterator[Batch]:
    wide = binary.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    with io.TextIOWrapper(binary, "utf-16" if wide else "utf-8-sig", errors="replace") as file:
        yield from _Reader(file, choose, holds).batches()


class _Reader:
    def __init__(self, file: TextIO, choose: Choose, holds: Mapping[str, Holds]) -> None:
        self._file = file
        self._headings_at, self._delimiter, self._width, self._places = _headings(file, choose)
        self._kinds = {place: holds[name] for name, place in self._places.items() if name in holds}

    def batches(self) -> Iterator[Batch]:
        file, line = self._file, self._headings_at
        while text := file.read(BATCH):
            text += file.readline(_LONGEST_LINE)
            if not text.endswith("\n") and file.read(1):
                raise InvalidArgument(f", line {line + text.count(chr(10)) + 1}: it is too long")
            batch, line = self._scan(text, line) or self._split(text, line)
            if batch.numbers:
                yield batch

    # Each of these takes the number of the line before the text, and gives that of its last.

    def _scan(self, text: str, before: int) -> tuple[Batch, int] | None:
        if not (scanning.IS_COMPILED and "time" in self._kinds.values()):
            return None
        if (columns := _scanned(text, self._delimiter, self._width, self._kinds)) is None:
            return None
        named = {name: columns[place] for name, place in self._places.items()}
        last = before + min(map(len, columns.values()))
        numbers = range(before + 1, last + 1)
        return Batch(named, numbers, "line", lambda: self._split(text, before)[0]), last

    def _split(self, text: str, before: int) -> tuple[Batch, int]:
        delimiter, width = self._delimiter, self._width
        lines = text.removesuffix("\n").split("\n")
        numbers: Sequence[int] = range(before + 1, before + 1 + len(lines))
        floats = {place for place, kind in self._kinds.items() if kind == "number"}
        if (columns := _usual(text, lines, delimiter, width, floats)) is None:
            # A quoted cell may run on past the end of the batch.
            while text.count('"') % 2 and len(lines) < len(numbers) + _TITLE_LINES:
                lines.append(more := self._file.readline(_LONGEST_LINE).removesuffix("\n"))
                text += more
            numbers, cells = _unusual(lines, before, delimiter, width)
            columns = [cells[n::width] for n in range(width)]
        named = {name: columns[place] for name, place in self._places.items()}
        return Batch(named, numbers, "line"), before + len(lines)


def _scanned(
    text: str, delimiter: str, width: int, kinds: Mapping[int, Holds]
) -> dict[int, Cells] | None:
    """The columns that are wanted, if nothing is quoted, and all times are in one plain form."""
    if '"' in text:
        return None
    text = text if text.endswith("\n") else f"{text}\n"
    (timed,) = (place for place, kind in kinds.items() if kind == "time")
    times = np.empty(text.count("\n"), np.int64)
    numbers = np.empty((width, len(times)))
    try:
        first = text[: text.index("\n")].split(delimiter)[timed]
        clock = _CLOCK.fullmatch(first)
        names = {**kinds, timed: "clock" if clock else "count"}
        codes = bytes(scanning.KINDS.get(names.get(place, ""), 0) for place in range(width))
        date, zone = clock.groups() if clock else ("", "")
        scanner = scanning.Scanner(text, delimiter, codes, date, zone)
        scanner.scan(times.data, numbers.data)
        if clock:
            times += parse_time(first)[0] - times[0]
    except (ValueError, IndexError):
        return None
    columns: dict[int, Cells] = {place: scanner.words[place] or numbers[place] for place in kinds}
    return columns | {timed: times.view("datetime64[ns]") if clock and not zone else times}


def _usual(
    text: str, lines: list[str], delimiter: str, width: int, floats: set[int]
) -> list[Cells] | None:
    """Each column, if each line is a full row. NumPy is several times quicker than `csv`."""
    if not all(lines) or delimiter * (width - 1) in text or ' "' in text or text.count('"') % 2:
        return None
    for places in floats, set():
        kinds = [(str(n), "f8" if n in places else "O") for n in range(width)]
        with contextlib.suppress(ValueError):
            rows = np.loadtxt(lines, kinds, None, delimiter, quotechar='"', ndmin=1)
            if len(rows) == len(lines):
                return [rows[n] if kind == "f8" else rows[n].tolist() for n, kind in kinds]
    return None


def _unusual(
    lines: list[str], before: int, delimiter: str, width: int
) -> tuple[list[int], list[str]]:
    """The number of each line that is not empty, and all their cells."""
    reader = csv.reader(
        (f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    numbers, cells = [], []
    try:
        for row in reader:
            if not any(map(str.strip, row)):
                continue
            if len(row) < width or any(map(str.strip, row[width:])):
                raise csv.Error(f"it has {len(row)} cells, where the headings have {width}")
            numbers.append(before + reader.line_num)
            cells += row[:width]
    except csv.Error as error:
        raise InvalidArgument(f", line {before + reader.line_num}: {error}") from None
    return numbers, cells


def _headings(file: TextIO, choose: Choose) -> tuple[int, str, int, dict[str, int]]:
    """Their line's number, the delimiter, how many they are, and what `choose` made of them."""
    widest, failure = 0, InvalidArgument(": it is empty")
    for line in range(1, _TITLE_LINES + 2):
        text = file.readline(_LONGEST_LINE)
        for delimiter in ",;\t|" if text.strip() else "":
            with contextlib.suppress(csv.Error):
                (headings,) = csv.reader([text], delimiter=delimiter, skipinitialspace=True)
                while headings and not headings[-1].strip():
                    headings.pop()
                try:
                    return line, delimiter, len(headings), choose(headings)
                except InvalidArgument as error:
                    if len(headings) > widest:
                        widest, failure = len(headings), InvalidArgument(f", line {line}{error}")
    raise failure
