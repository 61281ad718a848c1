"""The tables of `report`, as aligned text or as CSV."""

import csv
from typing import TextIO

from meiclient.model.values.symbols import printable
from meiclient.ops.report import Cell, Table


def write_text(title: str, table: Table, out: TextIO) -> None:
    """Whole rows with numbers to the right, however narrow the terminal, so that grep works."""
    out.write(f"{title}\n" if table.rows else f"{title}: none\n")
    if not table.rows:
        return
    lines = [table.columns, *([_text(cell) for cell in row] for row in table.rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    aligns = [str.ljust if isinstance(cell, str) else str.rjust for cell in table.rows[0]]
    for line in lines:
        cells = (
            align(text, width) for align, text, width in zip(aligns, line, widths, strict=True)
        )
        out.write("  ".join(cells).rstrip() + "\n")


def write_csv(table: Table, out: TextIO) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(table.columns)
    writer.writerows([_inert(cell) for cell in row] for row in table.rows)


def _text(cell: Cell) -> str:
    text = "" if cell is None else str(cell)
    return text if text.isprintable() else printable(text)


def _inert(cell: Cell) -> str:
    """Text that a spreadsheet will not run. Numbers, negative ones too, stay numbers."""
    text = _text(cell)
    if not isinstance(cell, str):
        return text
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after each one.
    return ";".join(
        "'" + part if part.lstrip(' "').startswith(("=", "+", "-", "@")) else part
        for part in text.split(";")
    )
