"""A workbook or a CSV file, as rows of text."""

import codecs
import csv
import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from meiclient.model.errors import InvalidArgument

SHEET = "ARM settings"
Row = tuple[int, list[str]]  # its number as a spreadsheet shows it, and its cells

_LARGEST = 8 << 20  # ten times what all underlyings take for several MPIDs
_LARGEST_UNPACKED = 16 << 20
_ROWS = 100_000
_COLUMNS = 26
_LONGEST_CELL = 200
_SEPARATORS = ",;\t|"
_UNCOMPUTED = "=formula with no saved value"
_FORMULA = re.compile(rb"[<:]f[\s/>]")
_ACTION = re.compile(r"set|del|delete|delete ?all", re.IGNORECASE)


def excel() -> ModuleType:
    try:
        import openpyxl
    except ImportError:
        raise InvalidArgument(
            "a workbook needs an extra: pip install 'meiclient[excel]'. Or use CSV"
        ) from None
    return openpyxl


def read_rows(path: Path) -> list[Row]:
    """Those that are not empty. The content decides the format, whatever the file is called."""
    with path.open("rb") as file:
        data = file.read(_LARGEST + 1)
    if len(data) > _LARGEST:
        raise InvalidArgument(f"it is larger than {_LARGEST >> 20} MiB")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InvalidArgument("it is an old or encrypted workbook. Save it as .xlsx or CSV")
    return _workbook(data) if data.startswith(b"PK\x03\x04") else _csv(_decode(data))


def _filled(rows: Iterable[Iterable[str]]) -> Iterator[Row]:
    for number, row in enumerate(rows, 1):
        if number > _ROWS:
            raise InvalidArgument(f"it has more than {_ROWS:,} rows, counting empty ones")
        cells = [cell and _tidy(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > _COLUMNS:
            raise InvalidArgument(f"row {number} has more than {_COLUMNS} columns")
        if cells:
            yield number, cells


def _tidy(cell: str) -> str:
    """Without what a person cannot see: spaces of every kind around it, and zero-width marks."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell[:_LONGEST_CELL])
        cell = "".join(each for each in cell if unicodedata.category(each) != "Cf")
    return " ".join(cell.split())[:_LONGEST_CELL]


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data:
        raise InvalidArgument("it is neither a workbook nor text. Save it as .xlsx or CSV")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")  # only titles can be other than ASCII


def _csv(text: str) -> list[Row]:
    text = re.sub(r'\A"?sep=."?(\r\n|\r|\n)', "", text.rstrip("\x1a"))  # Excel's hint is no row

    def split(part: str, separator: str) -> Iterator[list[str]]:
        return csv.reader(
            io.StringIO(part, newline=None), delimiter=separator, skipinitialspace=True
        )

    def actions(separator: str) -> tuple[int, int]:
        rows = list(split(text[:20_000], separator))
        found = sum(bool(_ACTION.fullmatch(_tidy(cell))) for row in rows for cell in row)
        return found, sum(map(len, rows))

    try:
        return list(_filled(split(text, max(_SEPARATORS, key=actions))))
    except csv.Error as error:
        raise InvalidArgument(f"it is not valid CSV: {error}") from None


def _workbook(data: bytes) -> list[Row]:
    load = excel().load_workbook
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > _LARGEST_UNPACKED:
                raise InvalidArgument(f"it unpacks to more than {_LARGEST_UNPACKED >> 20} MiB")
            parts = (part for part in archive.namelist() if "sheet" in part.lower())
            has_formulas = any(_FORMULA.search(archive.read(part)) for part in parts)
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it skips
            values = load(io.BytesIO(data), read_only=True, data_only=True)
            typed = load(io.BytesIO(data), read_only=True) if has_formulas else values
            names = [sheet.title for sheet in values.worksheets]
            named = [name for name in names if _tidy(name).lower() == SHEET.lower()]
            sheets = {name: _sheet(values[name], typed[name]) for name in named or names}
    except InvalidArgument:
        raise
    except Exception:  # openpyxl lets out whatever its zip and XML readers raise
        raise InvalidArgument("it is not a readable .xlsx workbook. Save it again") from None
    filled = [rows for rows in sheets.values() if rows]
    if len(filled) > 1:
        raise InvalidArgument(f'it has several sheets. Name the one to read "{SHEET}"')
    return filled[0] if filled else []


def _sheet(values: Any, typed: Any) -> list[Row]:
    """`typed` is the same sheet with formulas in place of their values, if it has any."""
    if typed is values:
        return list(_filled(map(_text, row, row) for row in _rows(values)))
    pairs = zip(_rows(values), _rows(typed), strict=True)
    return list(_filled(map(_text, *pair) for pair in pairs))


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some writers state them wrongly, which would hide rows
    return (row[: _COLUMNS + 1] for row in sheet.iter_rows())


def _text(cell: Any, typed: Any) -> str:
    value = cell.value
    if value is None:
        # Read as blank, a formula in the underlying's column would set the MPID's default.
        return _UNCOMPUTED if typed.data_type == "f" and cell.data_type != "str" else ""
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if type(value) not in (int, float):
        return str(value)
    # A cell that shows 105% holds 1.05, unless its format only prints the sign.
    sign = "%" * ("%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format))
    number = round(value * 100, 6) if sign else value
    # Six places, so that a fraction cannot be taken for a group of thousands.
    return f"{number:.{0 if number == int(number) else 6}f}{sign}"
