"""A clearer's CSV file of positions or of trades.

Titles and totals are skipped, but never a row that could be an option: a break that is dropped in
silence is worse than an error.
"""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Literal, TypeVar

from attrs import define, field

from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import printable
from meiclient.ops.arm.cells import decode_text
from meiclient.ops.arm.rows import Row, tidy
from meiclient.ops.reconcile import values

_T = TypeVar("_T")
Kind = Literal["positions", "trades"]

_LARGEST = 128 << 20
_WIDEST = 500
_TITLES = 50  # the rows among which the headings must be
_HEADINGS = {  # in lower case, with only their letters
    "symbol": r"(occ|osi)(symbol|code|key)?|optionsymbol|series|contract",
    "root": r"symbol|ticker|(option)?root(symbol)?",
    "expiry": r"exp(iry|iration)?(date)?|maturity(date)?",
    "strike": r"strike(price)?",
    "right": r"right|putcall|callput|pc|cp|putorcall|callorput|optiontype",
    "position": r"net|(net)?position(qty|quantity)?|net(qty|quantity)",
    "long": r"long(qty|quantity|position)?",
    "short": r"short(qty|quantity|position)?",
    "quantity": r"quantity|qty|size|contracts|trade(qty|quantity)",
    "side": r"side|buysell|bs|longshort|ls",
    "price": r"(trade|execution|exec|fill)?price",
    "mpid": r"(executing)?mpid",
}
_NUMBERS = "position", "long", "short", "quantity", "price", "strike"
_REMARK = re.compile(r"#(?![A-Z/0]+[!?]?$)|((grand|sub) ?)?totals?\b", re.IGNORECASE)
_OPTION = re.compile(r".*\d{6}[CP]\d{8}.*|C|P|CALL|PUT", re.IGNORECASE)


@define
class Statement:
    """What the clearer says.

    Attributes:
        positions: Net contracts, by OCC symbol.
        trades: Contracts, by OCC symbol, whether sold, and price in ten-thousandths.
        left_out: Rows, by the reason.
    """

    kind: Kind
    rows: int
    positions: Counter[str] = field(factory=Counter)
    trades: Counter[tuple[str, bool, int]] = field(factory=Counter)
    left_out: Counter[str] = field(factory=Counter)


def read_statement(path: Path, mpids: Collection[str], kind: Kind | None = None) -> Statement:
    """Without a `kind`, its headings decide. Raises `InvalidArgument`, naming the row."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST + 1)
        if len(data) > _LARGEST:
            raise InvalidArgument(f"it is larger than {_LARGEST >> 20} MiB")
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InvalidArgument("it is a workbook or an archive. Save it as CSV")
        return _Reader(decode_text(data).rstrip("\x1a"), mpids).read(kind)
    except OSError as error:
        problem = f"it cannot be read: {error.strerror}"
    except csv.Error as error:
        problem = f"it is not valid CSV: {error}"
    except InvalidArgument as error:
        problem = str(error)
    raise InvalidArgument(printable(f"{path}: {problem}."))


def _split(text: str, separator: str) -> Iterator[Row]:
    lines = io.StringIO(text, newline=None)
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")
    for cells in rows:
        if any("\n" in cell and separator in cell.partition("\n")[2] for cell in cells[-1:]):
            raise InvalidArgument(f"a quotation mark before line {rows.line_num} is never closed")
        if len(cells) > _WIDEST and any(cells[_WIDEST:]):
            raise InvalidArgument(f"line {rows.line_num} has more than {_WIDEST} columns")
        yield rows.line_num, cells[:_WIDEST]


def _columns(cells: list[str]) -> dict[str, list[int]]:
    names = [re.sub(r"\(.*\)|[^a-z]", "", tidy(cell).lower()) for cell in cells]
    found = {
        column: [at for at, name in enumerate(names) if re.fullmatch(pattern, name)]
        for column, pattern in _HEADINGS.items()
    }
    return {column: places for column, places in found.items() if places}


def _find_headings(text: str) -> tuple[str, Row]:
    for separator in ",;\t|":
        lines = itertools.islice(io.StringIO(text[:100_000], newline=None), _TITLES)
        for line, each in enumerate(lines, 1):
            cells = next(csv.reader([each], delimiter=separator, skipinitialspace=True))[:_WIDEST]
            found = _columns(cells).keys()
            if found & {"symbol", "root"} and found & {"position", "long", "short", "quantity"}:
                return separator, (line, next(_split(each, separator))[1])
    raise InvalidArgument(
        "it has no row of headings. Head the columns symbol and position, or for trades "
        "symbol, side, quantity and price"
    )


class _Reader:
    def __init__(self, text: str, mpids: Collection[str]) -> None:
        separator, (start, headings) = _find_headings(text)
        self._mpids = {"", *map(str.upper, mpids)}
        self._at: dict[str, int] = {}
        for column, places in _columns(headings).items():
            if places[1:]:
                both = " and ".join(brief(tidy(headings[at])) for at in places[:2])
                raise InvalidArgument(f"line {start} has both {both}. Keep one")
            self._at[column] = places[0]
        self._rows = list(self._body(_split(text, separator), start, headings))
        self._mark = values.decimal_mark(self._distinct(*_NUMBERS), separator)
        self._day_first = values.is_day_first(self._distinct("expiry"))
        self._line = 0
        self._cells: dict[str, str] = {}
        self._parsed: dict[tuple[str, str], object] = {}

    def _body(self, rows: Iterator[Row], start: int, headings: list[str]) -> Iterator[Row]:
        """The cells of the columns that are read."""
        tidied, places = lru_cache(1 << 16)(tidy), list(self._at.values())
        heads = [tidy(headings[at]) for at in places]
        for line, cells in rows:
            filled = [cell for cell in cells if cell.strip()]
            if line <= start or not filled:
                continue
            picked = [tidied(cells[at]) if at < len(cells) else "" for at in places]
            first = tidied(filled[0])
            if _REMARK.match(first) or (" " in first and not filled[1:]):
                is_option = any(map(_OPTION.fullmatch, picked))
                if first.startswith("# ") or not is_option:
                    continue
            if any(map(str.strip, cells[len(headings) :])):
                raise InvalidArgument(
                    f"line {line} has more cells than there are headings. Write 1,500 as 1500"
                )
            if picked != heads:  # a page's headings, repeated
                yield line, picked

    def _distinct(self, *columns: str) -> set[str]:
        places = [at for at, column in enumerate(self._at) if column in columns]
        return {cells[at] for _, cells in self._rows for at in places}

    def read(self, kind: Kind | None) -> Statement:
        statement = Statement(kind or self._kind(), len(self._rows))
        if statement.kind == "trades" and not self._at.keys() >= {"quantity", "price"}:
            raise InvalidArgument("trades need the columns quantity and price")
        for line, cells in self._rows:
            self._line, self._cells = line, dict(zip(self._at, cells, strict=True))
            if self._cell("mpid", values.mpid) not in self._mpids:
                statement.left_out["of other MPIDs"] += 1
            elif (symbol := self._symbol()) is None:
                statement.left_out["of stock"] += 1
            elif statement.kind == "positions":
                statement.positions[symbol] += self._position()
            else:
                size = self._signed("quantity", held=False)
                price = self._cell("price", lambda text: values.price(text, self._mark))
                statement.trades[symbol, size < 0, price] += abs(size)
        return statement

    def _kind(self) -> Kind:
        columns = self._at.keys()
        if columns & {"position", "long", "short"} and not columns >= {"side", "quantity"}:
            return "positions"
        if any(map(values.is_held, self._distinct("side"))) or not columns & {"side", "price"}:
            return "positions"
        if columns >= {"side", "price"}:
            return "trades"
        raise InvalidArgument(
            "its headings could be those of positions or of trades. Add --kind positions or "
            "--kind trades"
        )

    def _cell(self, column: str, parse: Callable[[str], _T]) -> _T:
        text = self._cells.get(column, "")
        if (column, text) not in self._parsed:
            try:
                self._parsed[column, text] = parse(text)
            except ValueError as error:
                found = f"{brief(text)} {error}" if text else "is missing"
                raise InvalidArgument(f"line {self._line}: the {column} {found}") from None
        return self._parsed[column, text]  # type: ignore[return-value]

    def _symbol(self) -> str | None:
        """`None` for a stock."""
        cells = self._cells
        name = cells.get("symbol") or cells.get("root", "")
        if symbol := values.occ_symbol(name):
            return symbol
        if cells.get("expiry") or cells.get("right") or cells.get("strike", "").strip("0.,"):
            root = self._cell("root" if "root" in cells else "symbol", values.root)
            expiry = self._cell("expiry", lambda text: values.expiry(text, self._day_first))
            strike = self._cell("strike", lambda text: values.price(text, self._mark))
            return f"{root:<6}{expiry:%y%m%d}{self._cell('right', values.right)}{strike // 10:08}"
        if values.is_stock(name):
            return None
        raise InvalidArgument(
            f"line {self._line}: {brief(name)} is not an OCC symbol, such as SPY270115C00600000"
        )

    def _contracts(self, column: str) -> int:
        return self._cell(column, lambda text: values.contracts(text, self._mark))

    def _position(self) -> int:
        if "position" in self._at or not self._at.keys() & {"long", "short"}:
            return self._signed("position" if "position" in self._at else "quantity", held=True)
        long, short = (
            self._contracts(each) if self._cells.get(each, "") not in ("", "-") else 0
            for each in ("long", "short")
        )
        return long - abs(short)

    def _signed(self, column: str, *, held: bool) -> int:
        size = self._contracts(column)
        if "side" not in self._at or not size:
            return size
        sign = self._cell("side", lambda text: values.direction(text, held=held))
        if size < 0 < sign:
            raise InvalidArgument(f"line {self._line}: its side and its sign disagree")
        return sign * abs(size)
