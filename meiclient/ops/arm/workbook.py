"""A workbook's sheet of settings, as rows of text.

openpyxl says what number formats and dates mean, but does not load the file. It builds every
style, formula and row whole, so that a workbook of 20 kB can cost it minutes and gigabytes.
"""

import datetime
import functools
import math
import re
from types import ModuleType

from meiclient.model.errors import InvalidArgument
from meiclient.ops.arm.archive import DAMAGE, Archive
from meiclient.ops.arm.rows import COLUMNS, Row, check_row, filled, tidy, too_wide

SHEET = "ARM settings"

_SHEETS = 1000
_LAST_COLUMN = 16_384  # Excel's
_LONGEST_FORMAT = 255  # Excel's
_UNCOMPUTED = "=formula with no saved value"

_Attributes = dict[str, str]
_Parents = list[tuple[str, _Attributes]]


def excel() -> ModuleType:
    try:
        import openpyxl
    except ImportError:
        raise InvalidArgument(
            "a workbook needs an extra: pip install 'meiclient[excel]'. Or use CSV"
        ) from None
    return openpyxl


def workbook_rows(data: bytes) -> list[Row]:
    """Those that are not empty. Raises `InvalidArgument`."""
    excel()
    try:
        return _Workbook(Archive(data)).rows()
    except InvalidArgument:
        raise
    except DAMAGE:
        raise _unreadable() from None


class _Workbook:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._values = _Values()
        self._sheets: list[tuple[str, str]] = []  # each one's name and part
        book = "xl/workbook.xml"
        if book not in archive:
            book = {link.kind: link.part for link in archive.links("").values()}["officeDocument"]
        self._links = archive.links(book)
        archive.parse(book, self._visit)

    def _visit(self, tag: str, attributes: _Attributes, _: str, parents: _Parents) -> None:
        if tag == "workbookPr" and attributes.get("date1904") in ("1", "true"):
            self._values.epoch = excel().utils.datetime.MAC_EPOCH
        elif tag == "sheet" and parents[-1][0] == "sheets":
            key = next((value for name, value in attributes.items() if name.endswith(":id")), "")
            if key and self._links[key].kind == "worksheet":
                self._sheets.append((attributes["name"], self._links[key].part))
            if len(self._sheets) > _SHEETS:
                raise InvalidArgument(f"it has more than {_SHEETS:,} sheets")

    def rows(self) -> list[Row]:
        parts = {
            link.kind: link.part for link in self._links.values() if link.part in self._archive
        }
        if "sharedStrings" in parts:
            self._archive.parse(parts["sharedStrings"], self._values.visit_strings)
        if "styles" in parts:
            self._archive.parse(parts["styles"], self._values.visit_styles)
        named = [sheet for sheet in self._sheets if tidy(sheet[0]).lower() == SHEET.lower()]
        found: list[Row] = []
        for _, part in named or self._sheets:
            sheet = _Sheet(self._values)
            self._archive.parse(part, sheet.visit)
            rows = list(filled(sorted(sheet.rows.items())))
            if rows and found:
                raise InvalidArgument(f'it has several sheets. Name the one to read "{SHEET}"')
            found = found or rows
        return found


class _Values:
    """What cells refer to, and so the text that each shows."""

    def __init__(self) -> None:
        self._numbers = excel().styles.numbers
        self._dates = excel().utils.datetime
        self.epoch: datetime.datetime = self._dates.WINDOWS_EPOCH
        self._strings: list[str] = []
        self._runs: list[str] = []
        self._formats: dict[int, str] = dict(self._numbers.BUILTIN_FORMATS)
        self._styles: list[int] = []  # each one's format
        self._kind_of = functools.cache(self._kind)

    def visit_strings(self, tag: str, _: _Attributes, text: str, parents: _Parents) -> None:
        if _is_text(tag, parents):
            self._runs.append(text)
        elif tag == "si":
            self._strings.append(tidy("".join(self._runs)))
            self._runs.clear()

    def visit_styles(self, tag: str, attributes: _Attributes, _: str, parents: _Parents) -> None:
        if tag == "numFmt" and parents[-1][0] == "numFmts":
            self._formats[int(attributes["numFmtId"])] = attributes["formatCode"][:_LONGEST_FORMAT]
        elif tag == "xf" and parents[-1][0] == "cellXfs":
            self._styles.append(int(attributes.get("numFmtId", 0)))

    def text(self, cell: _Attributes, value: str) -> str:
        match cell.get("t", "n"):
            case "n":
                return self._number(float(value), int(cell.get("s") or 0))
            case "s":
                return self._strings[_index(value)]
            case "b":
                return str(bool(int(value)))
            case "d":
                return tidy(value.partition("T")[0] or value)
        return tidy(value)

    def _number(self, value: float, style: int) -> str:
        kind = self._kind_of(self._styles[style] if style or self._styles else 0)
        if kind == "date":
            try:
                return str(self._dates.from_excel(value, self.epoch))[:10]
            except (OverflowError, ValueError):
                return "#VALUE!"
        number = round(value * 100, 6) if kind == "%" else value
        if not math.isfinite(number) or abs(number) > 1e15:
            return f"{number:g}{kind}"
        # Six places, so that a fraction cannot be taken for a group of thousands.
        return f"{number:.{0 if number == int(number) else 6}f}{kind}"

    def _kind(self, number: int) -> str:
        """Of a format: `"date"`, `"%"`, or empty for a plain number."""
        code = self._formats.get(number, "General")
        if self._numbers.is_date_format(code):
            return "date"
        # A cell that shows 105% holds 1.05, unless its format only prints the sign.
        return "%" * ("%" in re.sub(r'"[^"]*"|\\.', "", code))


class _Sheet:
    """Holds only the cells that show something. A row or cell with no address follows the last."""

    def __init__(self, values: _Values) -> None:
        self.rows: dict[int, list[str]] = {}
        self._values = values
        self._column_of = excel().utils.column_index_from_string
        self._row = self._column = 0
        self._runs: list[str] = []
        self._has_formula = False

    def visit(self, tag: str, attributes: _Attributes, text: str, parents: _Parents) -> None:
        if len(parents) < 2 or parents[1][0] != "sheetData":
            return
        if tag == "c":
            self._cell(attributes, parents[-1][1])
        elif tag == "row":
            self._row, self._column = self._number(attributes), 0
        elif tag == "f":
            self._has_formula = True
        elif (tag == "v" and parents[-1][1].get("t") != "inlineStr") or _is_text(tag, parents):
            self._runs.append(text)

    def _cell(self, cell: _Attributes, row: _Attributes) -> None:
        address = cell.get("r")
        self._column = (
            self._column_of(address.rstrip("0123456789")) if address else self._column + 1
        )
        if self._column > _LAST_COLUMN:
            raise too_wide(self._number(row))
        if value := "".join(self._runs):
            self._put(self._values.text(cell, value), row)
        elif self._has_formula and cell.get("t") != "str":
            # Read as blank, a formula in the underlying's column would set the MPID's default.
            self._put(_UNCOMPUTED, row)
        self._runs.clear()
        self._has_formula = False

    def _put(self, text: str, row: _Attributes) -> None:
        if not text:
            return
        number = self._number(row)
        check_row(number)
        if self._column > COLUMNS:
            raise too_wide(number)
        cells = self.rows.setdefault(number, [])
        cells += [""] * (self._column - len(cells))
        if cells[self._column - 1]:  # keeping either of the two could drop a setting
            raise _unreadable()
        cells[self._column - 1] = text

    def _number(self, row: _Attributes) -> int:
        return _index(row["r"]) if "r" in row else self._row + 1


def _is_text(tag: str, parents: _Parents) -> bool:
    """Whether this is a piece of a string, and not of the guide to its pronunciation."""
    return tag == "t" and parents[-1][0] != "rPh"


def _index(text: str) -> int:
    if len(text) > 20 or (number := int(float(text))) < 0:
        raise ValueError(text)
    return number


def _unreadable() -> InvalidArgument:
    return InvalidArgument("it is not a readable .xlsx workbook. Save it again")
