"""Writes exactly the format of MEI Appendix B, since one bad record has a file turned down."""

import csv
import datetime
import io
from pathlib import Path

from meiclient.model.errors import InvalidArgument
from meiclient.model.values.symbols import printable
from meiclient.ops.arm import values
from meiclient.ops.arm.sheet import Record
from meiclient.ops.arm.workbook import SHEET, excel

_Cells = list[str | int | None]


def check_target(path: Path) -> None:
    """What can be known to be wrong before logging in. Raises `InvalidArgument`."""
    name = printable(str(path))
    if path.suffix.lower() not in (".xlsx", ".csv"):
        raise InvalidArgument(f"{name}: name a .xlsx or a .csv file.")
    if path.exists():
        raise InvalidArgument(f"{name} exists. Name another file.")
    if path.suffix.lower() == ".xlsx":
        try:
            excel()
        except InvalidArgument as error:
            raise InvalidArgument(f"{name}: {error}.") from None


def write_sheet(path: Path, date: datetime.date, records: list[Record]) -> None:
    """Raises `InvalidArgument`."""
    encode = _workbook if path.suffix.lower() == ".xlsx" else _csv
    data = encode(date, [_cells(record) for record in records])
    try:
        with path.open("xb") as file:
            file.write(data)
    except OSError as error:
        raise InvalidArgument(printable(f"Cannot write {path}: {error.strerror}.")) from None


def _cells(record: Record) -> _Cells:
    try:  # MEI takes settings that the file does not, and these checks keep formulas out of it
        values.mpid(record.mpid)
        values.underlying(record.underlying or "")
        if record.setting:
            values.percent(str(record.setting[0]))
    except ValueError as error:
        what = printable(f"{record.mpid} {record.underlying or 'default'}")
        raise InvalidArgument(f"The exchange's format cannot hold {what}: {error}.") from None
    return [record.mpid, record.action.value, record.underlying, *(record.setting or (None, None))]


def _csv(date: datetime.date, rows: list[_Cells]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([[f"{date.month}/{date.day}/{date.year}", len(rows)], *rows])
    return text.getvalue().encode("ascii")


def _workbook(date: datetime.date, rows: list[_Cells]) -> bytes:
    book, data = excel().Workbook(), io.BytesIO()
    sheet = book.active
    sheet.title = SHEET
    for row in [date, len(rows)], *rows:
        sheet.append(row)
    sheet["A1"].number_format = "m/d/yyyy"
    sheet.column_dimensions["A"].width = 12  # or the date shows as ####
    book.save(data)
    return data.getvalue()
