"""A workbook or a CSV file, as rows of text."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from meiclient.model.errors import InvalidArgument
from meiclient.ops.arm.rows import Row, filled, tidy
from meiclient.ops.arm.workbook import workbook_rows

_LARGEST = 8 << 20  # ten times what all underlyings take for several MPIDs
_SEPARATORS = ",;\t|"
_ACTION = re.compile(r"set|del|delete|delete ?all", re.IGNORECASE)


class Table(NamedTuple):
    rows: list[Row]  # those that are not empty
    separator: str = ""  # a workbook has none


def read_table(path: Path) -> Table:
    """The content decides the format, whatever the file is called."""
    with path.open("rb") as file:
        data = file.read(_LARGEST + 1)
    if len(data) > _LARGEST:
        raise InvalidArgument(f"it is larger than {_LARGEST >> 20} MiB")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InvalidArgument("it is an old or encrypted workbook. Save it as .xlsx or CSV")
    return Table(workbook_rows(data)) if data.startswith(b"PK\x03\x04") else _csv(decode_text(data))


def decode_text(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data:
        raise InvalidArgument("it is neither a workbook nor text. Save it as .xlsx or CSV")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")  # only titles can be other than ASCII


def _csv(text: str) -> Table:
    text = re.sub(r'\A"?sep=."?(\r\n|\r|\n)', "", text.rstrip("\x1a"))  # Excel's hint is no row

    def split(part: str, separator: str) -> Iterator[list[str]]:
        lines = io.StringIO(part, newline=None)
        for row in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            yield [cell and tidy(cell) for cell in row]

    def actions(separator: str) -> tuple[int, int]:
        rows = list(split(text[:20_000], separator))
        found = sum(bool(_ACTION.fullmatch(cell)) for row in rows for cell in row)
        return found, sum(map(len, rows))

    try:
        separator = max(_SEPARATORS, key=actions)
        return Table(list(filled(enumerate(split(text, separator), 1))), separator)
    except csv.Error as error:
        raise InvalidArgument(f"it is not valid CSV: {error}") from None
