"""Overnight positions, from a CSV file or a workbook.

Titles are skipped, but never a row that could be a position: one that is dropped in silence is
risk that no limit sees.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from meiclient.model.desk.positions import Terms, parse_contracts, parse_series
from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import printable
from meiclient.ops.arm.cells import read_table
from meiclient.ops.arm.rows import Row
from meiclient.ops.reconcile import values

_SERIES = re.compile(r"((occ|osi|option)[ _-]?)?(series|symbol|contract)", re.IGNORECASE)
_NET = re.compile(r"(net[ _-]?)?(position|quantity|qty|contracts)|net", re.IGNORECASE)
_DIRECTION = re.compile(r"side|long|short|long ?/ ?short|l ?/ ?s|direction", re.IGNORECASE)
_HEADINGS = "Head two columns series and position"


def read_opening(path: Path) -> dict[Terms, int]:
    """Raises `InvalidArgument`, naming the row."""
    try:
        opening: dict[Terms, int] = {}
        for number, terms, net in _positions(*read_table(path)):
            if terms in opening:
                raise InvalidArgument(f"row {number} has {terms} again. Add its positions together")
            opening[terms] = net
        return opening
    except OSError as error:
        problem = f"it cannot be read: {error.strerror}"
    except InvalidArgument as error:
        problem = str(error).removesuffix(".")
    raise InvalidArgument(printable(f"{path}: {problem}."))


def _positions(rows: list[Row], separator: str) -> Iterator[tuple[int, Terms, int]]:
    rows = [row for row in rows if not re.match(r"#(\s|$)|(grand )?total\b", row[1][0], re.I)]
    first = next((at for at, row in enumerate(rows) if any(map(_is_series, row[1]))), len(rows))
    headed = next((at for at in range(first) if _columns(rows[at])), None)
    if headed is None:
        body = [row for at, row in enumerate(rows) if at >= first or sum(map(bool, row[1])) > 1]
        if not body:
            raise InvalidArgument(f"it has no positions. {_HEADINGS}")
        series = next(at for at, cell in enumerate(body[0][1]) if cell)
        net, width = series + 1, series + 2
    else:
        headings = rows[headed][1]
        body = [row for row in rows[headed + 1 :] if row[1] != headings]
        (series, net), width = _columns(rows[headed]) or (0, 0), len(headings)
    mark = values.decimal_mark([cells[net] for _, cells in body if cells[net:]], separator)
    for number, cells in body:
        try:
            if len(cells) > width:
                raise InvalidArgument(
                    f"it has more than {width} columns. {_HEADINGS}, and write 1,500 as 1500"
                )
            cells += [""] * width
            yield number, parse_series(cells[series]), _contracts(cells[net], mark)
        except InvalidArgument as error:
            raise InvalidArgument(f"row {number}: {error}") from None


def _columns(row: Row) -> tuple[int, int] | None:
    """Those of the series and the position, if this is the row of headings."""
    number, cells = row
    series, net = (
        [at for at, cell in enumerate(cells) if kind.fullmatch(cell)] for kind in (_SERIES, _NET)
    )
    if not (series and net):
        return None
    if series[1:] or net[1:]:
        raise InvalidArgument(f"row {number} does not say which column is which. {_HEADINGS}")
    if other := next(filter(_DIRECTION.fullmatch, cells), None):
        raise InvalidArgument(
            f"row {number} has {brief(other)}. Leave it out, and make shorts negative"
        )
    return series[0], net[0]


def _is_series(cell: str) -> bool:
    try:
        parse_series(cell)
    except InvalidArgument:
        return False
    return True


def _contracts(cell: str, mark: str | None) -> int:
    try:
        number = values.contracts(cell, mark)
    except ValueError as error:
        raise InvalidArgument(f"{brief(cell)} {error}") from None
    return parse_contracts(number)
