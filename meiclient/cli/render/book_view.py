"""What `status` shows, for `monitor`: the underlyings that most need a look, or one's series."""

import io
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

    def render(self, height: int, page: int) -> list[Panel]:
        """Series that do not fit take turns."""
        room = min(height - _FRAME, len(self._rows))
        if room < 1:
            return []
        table = desk_text.underlyings(self._rows[:room], brief=True)
        panels = [_panel("Underlyings", table, "llrrrrrr*", len(self._rows) - room)]
        room = height - room - 2 * _FRAME
        if self.underlying and room > 0:
            pages = max(-(-len(self._series) // room), 1)
            table = desk_text.series(self._series[page % pages * room :][:room])
            turn = f", page {page % pages + 1} of {pages}" * (pages > 1)
            panels.append(_panel(f"Quotes and positions{turn}", table, "*lrrrrr", 0))
        return panels


def _panel(title: str, table: Table, columns: str, hidden: int) -> Panel:
    rows = [tuple(text(each, "dim") for each in table.columns)]
    rows += [tuple(map(text, row)) for row in table.rows]
    return panel(title, rows, columns, len(rows) + 2, len(rows) + hidden)
