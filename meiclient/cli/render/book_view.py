"""What `status` shows, for `monitor`: the underlyings that most need a look, or one's series."""

import io
import textwrap
import time

from rich.panel import Panel

from meiclient.cli.render import desk_text
from meiclient.cli.render.panels import panel, text
from meiclient.cli.render.report_tables import write_text
from meiclient.host.control.client import Json
from meiclient.model.config import Config
from meiclient.model.values.symbols import parse_underlying
from meiclient.ops.desk.book import book
from meiclient.ops.report import Table

_PATIENCE = 1.0  # seconds
_REST = 20  # times as long as the last look took, so that a large listing costs its strategy little
_FRAME = 3  # lines: two of border, and the headings
_LINES = 4  # for why an underlying cannot be quoted
_WORDS = "Underlying", "Owner"
_SPARED = "Owner", "Net", "Size", "Messages", "Filled"  # in this order, on a narrow terminal
_STATE = 18  # characters that the state is worth more than those


class BookView:
    def __init__(self, config: Config, underlying: str | None) -> None:
        self.underlying = None if underlying is None else parse_underlying(underlying)
        self._config = config
        self._rows: list[Json] = []
        self._series: list[Json] = []
        self._due = 0.0

    def update(self, any_answers: bool) -> None:
        """Raises `NotListed` if the first look finds no such underlying."""
        began = time.monotonic()
        if not any_answers:
            self._rows, self._series = [], []
        elif began >= self._due:
            found = book(self._config, self.underlying, timeout=_PATIENCE, strict=not self._due)
            self._rows = sorted(found["underlyings"], key=desk_text.urgency)
            self._series = found["series"]
            self._due = began + _REST * (time.monotonic() - began)

    def lines(self) -> list[str]:
        out = io.StringIO()
        if owned := [row for row in self._rows if row["mpids"] or self.underlying]:
            write_text("Underlyings", desk_text.underlyings(owned), out)
            if self.underlying:
                write_text("Quotes and positions", desk_text.series(self._series), out)
        return out.getvalue().splitlines()

    def render(self, width: int, height: int, page: int) -> list[Panel]:
        """Series that do not fit take turns."""
        room = min(height - _FRAME, len(self._rows))
        if room < 1:
            return []
        table = desk_text.underlyings(self._rows[:room], brief=True)
        table = _narrowed(table, width)
        columns = "".join("l" if each in _WORDS else "r" for each in table.columns[:-1])
        panels = [_panel("Underlyings", table, f"{columns}*", len(self._rows) - room)]
        room = height - room - 2 * _FRAME
        if self.underlying and (why_not := self._rows[0]["why_not"]):
            lines = textwrap.wrap(desk_text.for_operator(why_not), max(width - 4, 1))[:_LINES]
            if room > len(lines) + 2:
                panels.append(
                    panel("Why not", [(text(each),) for each in lines], "*", len(lines) + 2)
                )
                room -= len(lines) + 2
        if self.underlying and room > 0:
            pages = max(-(-len(self._series) // room), 1)
            table = desk_text.series(self._series[page % pages * room :][:room])
            turn = f", page {page % pages + 1} of {pages}" * (pages > 1)
            panels.append(_panel(f"Quotes and positions{turn}", table, "*lrrrrr", 0))
        return panels


def _narrowed(table: Table, width: int) -> Table:
    """Without the columns that would crowd out the state, which is the last."""
    cells = dict(zip(table.columns, zip(*table.rows, strict=True), strict=True))
    widths = {name: max(len(str(each)) for each in (name, *cells[name])) + 1 for name in cells}
    widths["State"] = min(widths["State"] - 1, _STATE)
    for name in _SPARED:
        if sum(widths.values()) > width - 4:
            widths.pop(name, None)
    return Table(tuple(widths), list(zip(*map(cells.__getitem__, widths), strict=True)))


def _panel(title: str, table: Table, columns: str, hidden: int) -> Panel:
    rows = [tuple(text(each, "dim") for each in table.columns)]
    rows += [tuple(map(text, row)) for row in table.rows]
    return panel(title, rows, columns, len(rows) + 2, len(rows) + hidden)
