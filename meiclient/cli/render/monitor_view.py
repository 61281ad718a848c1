"""Every session on a `state_dir`, as its control socket shows it."""

from pathlib import Path

from rich.console import Console, ConsoleOptions, RenderResult
from rich.segment import Segment
from rich.text import Text

from meiclient.cli.render.book_view import BookView
from meiclient.cli.render.dashboard import LEAST_HEIGHT, Dashboard
from meiclient.cli.render.panels import text
from meiclient.host.control.client import NoAnswer
from meiclient.model.config import Config
from meiclient.model.values.symbols import printable
from meiclient.ops.status import StoredHolds, status

_PATIENCE = 1.0  # seconds
_FRAMES_PER_PAGE = 10


class Monitor:
    """A rich renderable. Sessions that do not fit the terminal together take turns."""

    def __init__(self, config: Config, underlying: str | None = None) -> None:
        self._book = BookView(config, underlying)
        self._config = config
        self._holds = StoredHolds(config)
        self._dashboards: dict[Path, Dashboard] = {}
        self._notes: list[str] = []
        self._frame = 0

    def update(self) -> None:
        before, self._dashboards, self._notes = self._dashboards, {}, []
        for peer, state in status(self._config, timeout=_PATIENCE).strategies.items():
            if not isinstance(state, NoAnswer):
                dashboard = before.get(peer.path) or Dashboard("meiclient monitor")
                dashboard.update(state | peer.identity)
                dashboard.alarm = ""
                self._dashboards[peer.path] = dashboard
                continue
            self._notes.append(str(state))
            if peer.path in before:
                self._dashboards[peer.path] = before[peer.path]
                before[peer.path].alarm = "NOT ANSWERING"
        if not (self._dashboards or self._notes):
            self._notes.append(f"No session is running on {self._config.state_dir}.")
            holds = self._holds.read()
            self._notes += [f"{h.underlying or 'Everything'} is on hold: {h.reason}" for h in holds]
        self._book.update(any(not each.alarm for each in self._dashboards.values()))
        self._frame += 1

    def summary(self) -> str:
        summaries = [dashboard.summary() for dashboard in self._dashboards.values()]
        return "\n".join([*summaries, *map(printable, self._notes), *self._book.lines()])

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        dashboards = list(self._dashboards.values())
        height = (options.height or console.height) - len(self._notes) - 1
        if self._book.underlying:
            dashboards = []
        book = self._book.render(
            options.max_width,
            height if not dashboards else min(height // 3 + 2, height - LEAST_HEIGHT),
            self._frame // _FRAMES_PER_PAGE,
        )
        height -= sum(each.height or 0 for each in book)
        each_page = max(min(height // LEAST_HEIGHT, len(dashboards)), 1)
        pages = [dashboards[n : n + each_page] for n in range(0, len(dashboards), each_page)] or [
            []
        ]
        page = self._frame // _FRAMES_PER_PAGE % len(pages)
        for note in self._notes:
            yield Text(printable(note), "yellow", no_wrap=bool(dashboards), overflow="fold")
        for dashboard in pages[page]:
            room = options.update(height=max(height // each_page, LEAST_HEIGHT))
            for line in console.render_lines(dashboard, room):
                yield from (*line, Segment.line())
        yield from book
        turn = f"Page {page + 1} of {len(pages)}. " if len(pages) > 1 else ""
        yield text(f"{turn}Ctrl-C leaves.", "dim")
