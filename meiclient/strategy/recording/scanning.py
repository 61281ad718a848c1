# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: wraparound=False, initializedcheck=False
"""Reads plain CSV in one pass. It only gives up, and leaves it to the other readers to say why.

Uncompiled it is slower than they are.
"""

from __future__ import annotations

from typing import Any

IS_COMPILED = not __file__.endswith((".py", ".pyc"))

# What a column holds.
SKIPPED, WORD, NUMBER, SIZE, CLOCK, COUNT = 0, 1, 2, 3, 4, 5
KINDS = {"word": WORD, "number": NUMBER, "size": SIZE, "clock": CLOCK, "count": COUNT}

_EXACT = 15  # digits, which a float holds without rounding
_DATE = len("2026-12-14 ")
_NAN = float("nan")


class Scanner:
    """`date` and `zone` are the text that every time must have around its time of day.

    Attributes:
        words: For each column, its cells if they are words.
    """

    def __init__(self, text: str, delimiter: str, kinds: bytes, date: str, zone: str) -> None:
        self._text = text
        self._delimiter = delimiter
        self._kinds = kinds
        self._date = date
        self._zone = zone
        self.words: list[list[str]] = [[] for _ in kinds]

    def scan(self, times: memoryview, numbers: memoryview[Any]) -> None:
        """Fill in each line's time, and a row of `numbers` for each column. Raises `ValueError`.

        A time is the nanoseconds since midnight, or else the count as it was written.
        """
        text, width, end = self._text, len(self._kinds), -1
        for line in range(len(times)):
            for column in range(width):
                start = end = end + 1
                while text[end] != self._delimiter and text[end] != "\n":
                    end += 1
                if (text[end] == "\n") != (column == width - 1):
                    raise ValueError
                kind = self._kinds[column]
                if kind == WORD:
                    words = self.words[column]
                    words.append(text[start:end])
                elif kind == CLOCK:
                    times[line] = self._time_of_day(start, end)
                elif kind == COUNT:
                    times[line] = self._whole(start, end)
                elif kind != SKIPPED:
                    numbers[column, line] = self._number(start, end, kind == SIZE)

    def _number(self, start: int, end: int, is_size: bool) -> float:
        if start == end:
            return _NAN
        if is_size and end - start > 4 and self._text[end - 4] == ".":  # it may be in thousands
            raise ValueError
        whole, digits, scale = 0, 0, 0
        for at in range(start, end):
            letter = self._text[at]
            if "0" <= letter <= "9" and digits < _EXACT:
                whole, digits, scale = 10 * whole + ord(letter) - ord("0"), digits + 1, 10 * scale
            elif letter == "." and digits and not scale:
                scale = 1
            elif is_size:
                raise ValueError
            else:
                return float(self._text[start:end])
        return float(whole) / (scale or 1)

    def _whole(self, start: int, end: int) -> int:
        if start >= end or end - start > 19 or (end - start == 19 and self._text[start] == "9"):
            raise ValueError
        whole = 0
        for at in range(start, end):
            letter = self._text[at]
            if not "0" <= letter <= "9":
                raise ValueError
            whole = 10 * whole + ord(letter) - ord("0")
        return whole

    def _time_of_day(self, start: int, end: int) -> int:
        """From HH:MM:SS, and up to nine places."""
        text, at, end = self._text, start + _DATE, end - len(self._zone)
        places = end - at - len("HH:MM:SS.")
        if not (-1 <= places <= 9 and self._has(start, self._date) and self._has(end, self._zone)):
            raise ValueError
        hour, minute = self._whole(at, at + 2), self._whole(at + 3, at + 5)
        second = self._whole(at + 6, at + 8)
        if text[at + 2] != ":" or text[at + 5] != ":" or hour > 23 or max(minute, second) > 59:
            raise ValueError
        if places >= 0 and text[at + 8] != ".":
            raise ValueError
        fraction = self._whole(at + 9, end) if places >= 0 else 0
        for _ in range(places, 9):
            fraction *= 10
        return (3600 * hour + 60 * minute + second) * 1_000_000_000 + fraction

    def _has(self, start: int, part: str) -> bool:
        at = 0
        while at < len(part) and self._text[start + at] == part[at]:
            at += 1
        return at == len(part)
