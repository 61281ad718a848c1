"""What a settings file means (MEI Appendix B).

Titles and headings are skipped, but never a row that could be a record: a setting that is dropped
in silence is a protection that someone believes in and does not have.
"""

import datetime
import functools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from attrs import define, field, frozen

from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import printable
from meiclient.ops.arm import values
from meiclient.ops.arm.cells import Table, read_table
from meiclient.ops.arm.rows import Row
from meiclient.ops.arm.values import Action

_T = TypeVar("_T")

Setting = tuple[int, int]  # a percentage, and a period in ms

_HEADINGS = {  # in the exchange's order of columns
    "mpid": r"mpid",
    "action": r"action",
    "underlying": r"underl|symbol|ticker",
    "percent": r"percent|engagement|pct|%",
    "period": r"period|millis|\bms\b",
}
_MOST_HEADINGS = 1000  # telling one from a date or a record is slow
_RUN_TOGETHER = re.compile(r"\w{1,4}\W+(set|del|delete|deleteall)\b", re.IGNORECASE)


@frozen
class Record:
    """One row. With no `underlying`, a Set or a Del is of the MPID's default."""

    mpid: str
    action: Action
    underlying: str | None
    setting: Setting | None
    cells: dict[str, str] = field(factory=dict, eq=False)  # where each value was, such as "C4"


@define
class Sheet:
    date: datetime.date | None = None
    records: list[Record] = field(factory=list)
    notes: list[str] = field(factory=list)  # what its author may not have meant


def read_sheet(path: Path) -> Sheet:
    """Raises `InvalidArgument`, naming the cell."""
    try:
        return _Reader(read_table(path)).read()
    except OSError as error:
        problem = f"it cannot be read: {error.strerror}"
    except InvalidArgument as error:
        problem = str(error)
    raise InvalidArgument(printable(f"{path}: {problem}."))


class _Reader:
    def __init__(self, table: Table) -> None:
        self._rows = [row for row in table.rows if not _is_comment(row[1])]
        self._separator = table.separator
        self._sheet = Sheet()
        self._columns: dict[str, int] = {}
        self._noted_comma = False
        self._width = 0
        self._defaults: set[str] = set()
        self._count: tuple[int, str] | None = None

    def read(self) -> Sheet:
        sheet, rows, headings = self._sheet, self._rows, 0
        margin = min((_first(cells) for _, cells in rows if len(cells) > 1), default=0)
        self._columns = {name: margin + n for n, name in enumerate(_HEADINGS)}
        self._width = margin + len(_HEADINGS)
        for row in rows:
            is_record = _has_action(row[1])
            if not is_record and _is_title(row[1]):
                continue
            if is_record or not (self._take_headings(row) or self._take_preamble(row)):
                sheet.records.append(self._record(row))
            elif (headings := headings + 1) > _MOST_HEADINGS:
                raise InvalidArgument(f"it has more than {_MOST_HEADINGS:,} rows of headings")
        if self._count and self._count[0] != len(sheet.records):
            count, cell = self._count
            raise InvalidArgument(
                f"cell {cell} says {count} records, and there are {len(sheet.records)}. "
                "If none is missing, correct it"
            )
        if not sheet.records and not self._count:
            raise InvalidArgument("it has no rows of MPID, action, underlying, percent and period")
        sheet.notes += _surprises(sheet.records)
        return sheet

    def _take_headings(self, row: Row) -> bool:
        names = [cell.lower().replace("_", " ") for cell in row[1]]
        found = {
            name: [n for n, text in enumerate(names) if re.search(pattern, text)]
            for name, pattern in _HEADINGS.items()
        }
        if sum(map(bool, found.values())) < 3 or len(names) < 3:
            return False
        # A column that is not named keeps the exchange's place, if no other has taken it.
        columns = self._columns | {name: places[0] for name, places in found.items() if places}
        if len(set(columns.values())) < len(columns) or any(p[1:] for p in found.values()):
            raise InvalidArgument(
                f"row {row[0]} does not say which column is which. Head them {', '.join(_HEADINGS)}"
            )
        self._columns, self._width = columns, max(len(names), max(columns.values()) + 1)
        return True

    def _take_preamble(self, row: Row) -> bool:
        number, cells = row
        filled = [(n, cell) for n, cell in enumerate(cells) if cell]
        if self._sheet.records:
            return False
        first = filled[0][1]
        counted = len(filled) == 2 and _is(values.count, filled[1][1])
        if not (counted or (len(filled) == 1 and _is(values.date, first))):
            is_heading = first.lower() in ("date", "firm") or not _is(values.mpid, first)
            return is_heading and not any(_is(values.count, cell) for _, cell in filled[1:])
        if self._sheet.date:
            return False
        self._sheet.date = date = _parse(values.date, row, filled[0][0])
        if values.could_be_day_first(first):
            self._sheet.notes.append(f"{first} is read month first, as {date:%B} {date.day}.")
        if counted:
            self._count = values.count(filled[1][1]), _cell(number, filled[1][0])
        return True

    def _record(self, row: Row) -> Record:
        at = self._columns
        mpid = _parse(values.mpid, row, at["mpid"])
        action = _parse(values.action, row, at["action"])
        underlying = _parse(values.underlying, row, at["underlying"])
        if len(row[1]) > self._width:  # as when 1,500 is written with no quotes
            hint = '. Write 1,500 as 1500, or as "1,500"' * (self._separator == ",")
            raise _bad(row, len(row[1]) - 1, f"nothing belongs beyond the last column{hint}")
        if action is Action.DELETE_ALL and underlying:
            raise _bad(row, at["underlying"], "DeleteAll takes no underlying. For one, use Del")
        if action is not Action.DELETE_ALL and not underlying:
            if mpid in self._defaults:  # as when cells are merged, or the column was cleared
                raise _bad(row, at["underlying"], f"only one row can be of {mpid}'s default")
            self._defaults.add(mpid)
        setting = None
        if action is Action.SET:
            setting = self._percent(row), _parse(values.period, row, at["period"])
        cells = {name: _cell(row[0], column) for name, column in at.items()}
        return Record(mpid, action, underlying, setting, cells)

    def _percent(self, row: Row) -> int:
        column = self._columns["percent"]
        if not values.could_be_ratio(_text(row, column)):
            return _parse(values.percent, row, column)
        parse = functools.partial(values.percent, commas_group=self._commas_group)
        percent = _parse(parse, row, column)
        if not self._noted_comma:
            self._noted_comma = True
            cell = _cell(row[0], column)
            self._sheet.notes.append(f"Commas set off thousands, so {cell} is {percent}%.")
        return percent

    @functools.cached_property
    def _commas_group(self) -> bool:
        """Whether the file shows that a comma in a number sets off thousands."""
        if any(values.has_decimal_comma(cell) for _, cells in self._rows for cell in cells):
            return False
        # Where the comma is the decimal mark, spreadsheets put semicolons between cells. And a
        # period is no ratio, so a comma in one can only set off thousands.
        periods = (_text(row, self._columns["period"]) for row in self._rows)
        return self._separator == "," or any("," in p and _is(values.period, p) for p in periods)


def _surprises(records: list[Record]) -> Iterator[str]:
    earlier: dict[str, dict[str | None, Record]] = {}
    for record in records:
        sets, everything = earlier.setdefault(record.mpid, {}), record.action is Action.DELETE_ALL
        if not everything and record.underlying is None:
            yield f"{record.cells['underlying']} is blank, which means {record.mpid}'s default."
        for underlying in list(sets) if everything else [record.underlying]:
            if (old := sets.pop(underlying, None)) and old.setting != record.setting:
                yield f"{record.cells['action']} overrides the Set in {old.cells['action']}."
        if record.setting:
            sets[record.underlying] = record


def _first(cells: list[str]) -> int:
    return next(n for n, cell in enumerate(cells) if cell)


def _is_comment(cells: list[str]) -> bool:
    return bool(re.match(r"#(?!\w+[!?]|N/A)", cells[0]))  # and not an error such as #REF!


def _is_title(cells: list[str]) -> bool:
    """A few words alone in their row, which may stand between records too."""
    return _first(cells) == len(cells) - 1 and bool(re.fullmatch(r"\D{5,} \D+", cells[-1]))


def _has_action(cells: list[str]) -> bool:
    """In a cell of its own, or in a record that the wrong separator has left in one cell."""
    return any(_is(values.action, cell) or _RUN_TOGETHER.match(cell) for cell in cells)


def _is(parse: Callable[[str], object], text: str) -> bool:
    try:
        parse(text)
    except ValueError:
        return False
    return True


def _parse(parse: Callable[[str], _T], row: Row, column: int) -> _T:
    try:
        return parse(_text(row, column))
    except ValueError as error:
        raise _bad(row, column, str(error)) from None


def _bad(row: Row, column: int, problem: str) -> InvalidArgument:
    found = brief(text) if (text := _text(row, column)) else "empty"
    return InvalidArgument(f"cell {_cell(row[0], column)} is {found}: {problem}")


def _text(row: Row, column: int) -> str:
    return row[1][column] if column < len(row[1]) else ""


def _cell(number: int, column: int) -> str:
    return f"{chr(ord('A') + column)}{number}"
