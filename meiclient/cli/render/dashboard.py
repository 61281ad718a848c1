"""The live view that `monitor`, `demo` and `run` share, drawn from state snapshots."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from rich.console import Console, ConsoleOptions, RenderableType, RenderResult
from rich.live import Live
from rich.table import Table
from rich.text import Text

from meiclient.cli.render import panels
from meiclient.cli.render.panels import panel, text
from meiclient.client.session import Session
from meiclient.host.control.client import process_name
from meiclient.host.control.snapshot import State, snapshot
from meiclient.model.values.symbols import printable

Figures = Mapping[str, str]  # a label, and its value as it is to be shown

FRAMES_PER_SECOND = 2  # drawing competes with the strategy for the interpreter
LEAST_HEIGHT = 11
_BARS = " ▁▂▃▄▅▆▇█"
_BLOCK = 50  # quotes (MEI 4.1.1)


@contextmanager
def show(
    session: Session, title: str, figures: Callable[[], Figures] = dict
) -> Iterator["Dashboard"]:
    """Show a session live for the length of the block, on any host.

    It draws from a thread of its own, which is where `figures` is called. What the program prints
    scrolls above it. Without a terminal it draws nothing. Either way, the dashboard's `summary()`
    is up to date after the block.
    """
    dashboard, console = Dashboard(title), Console()

    def refreshed() -> Dashboard:
        dashboard.update(snapshot(session), figures())
        return dashboard

    refreshed()
    try:
        if console.is_interactive:
            with Live(
                console=console,
                get_renderable=refreshed,
                refresh_per_second=FRAMES_PER_SECOND,
                transient=True,
                vertical_overflow="crop",
            ):
                yield dashboard
        else:
            yield dashboard
    finally:
        refreshed()


class Dashboard:
    """One session, as a rich renderable. Rates come from the differences between updates."""

    def __init__(self, title: str) -> None:
        self.title = title
        self.alarm = ""  # why what is shown may be out of date
        self._first: State = {}
        self._recent: deque[State] = deque(maxlen=FRAMES_PER_SECOND + 1)
        self._rates: deque[float] = deque(maxlen=500)
        self._figures: Figures = {}

    def update(self, state: State, figures: Figures | None = None) -> None:
        self._first = self._first or state
        if self._recent:
            self._rates.append(_rate(self._recent[-1], state))
        self._recent.append(state)
        self._figures = figures or {}

    def summary(self) -> str:
        """Plain text, with the rate averaged over all the updates."""
        state = self._recent[-1]
        sent = f"{state['quotes_sent']:,} ({state['quotes_rejected']:,} rejected)"
        figures = {"Quotes sent": sent, **self._headline(self._first)}
        figures["Gross position"] = f"{state['gross_position']:,}"
        width = max(map(len, figures)) + 2
        lines = [f"{self.title}: {_identity(state)}"]
        lines += [f"  {label:<{width}}{value}" for label, value in figures.items()]
        rows = panels.port_rows(state) + panels.stop_rows(state)
        lines += [f"  {name.plain:<{width - 1}} {what}: {why}" for name, what, why in rows]
        lines += [f"  {caveat}" for caveat in state["caveats"]]
        return "\n".join(map(printable, lines))

    def _headline(self, since: State) -> dict[str, str]:
        state = self._recent[-1]
        # With no block since then, the session's average says more than a zero would.
        quotes, blocks = state["quotes_sent"], state["blocks_sent"]
        if blocks > since["blocks_sent"]:
            quotes, blocks = quotes - since["quotes_sent"], blocks - since["blocks_sent"]
        trips = state["round_trip_p50"], state["round_trip_p99"]
        return {
            "Quotes a second": f"{_rate(since, state):,.0f}",
            "Block fullness": f"{quotes / (_BLOCK * blocks):.0%}" if blocks else "-",
            "Round trip p50/p99": "-" if None in trips else "/".join(map(_ms, trips)) + " ms",
            "Fills": f"{state['executions']:,}",
            **self._figures,
        }

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        state, width = self._recent[-1], options.max_width
        height = max(options.height or console.height - 1, LEAST_HEIGHT)
        yield _beside(
            Text.assemble(text(self.title, "bold"), "  ", text(_identity(state), "dim")),
            text(self.alarm, "bold red") or text(f"{panels.clock(state['time'])} New York", "dim"),
        )
        height -= 1
        for labels, values in _figure_lines(self._headline(self._recent[0]), width):
            yield labels
            yield values
            height -= 2
        chart = _chart(list(self._rates), width, min(height // 10, 6))
        yield from chart
        height -= len(chart)

        ports, stops = panels.port_rows(state), panels.stop_rows(state)
        stopped = len(state["holds"]) + state["protected"]
        upper = max(3, min(max(len(ports), len(stops), 2) + 2, height // 2))
        lower = max(3, height - upper)
        yield _split(
            panel("Ports", ports, "ll*", upper, len(ports)),
            panel("Holds and protections", stops, "ll*", upper, stopped),
            (4, 5),
        )
        gross = f"{state['gross_position']:,} gross{', incomplete' * bool(state['caveats'])}"
        yield _split(
            panel("Recent fills", panels.fill_rows(state), "l*rr", lower),
            panel(f"Positions: {gross}", panels.position_rows(state), "*r", lower),
            (4, 3),
        )


def _identity(state: State) -> str:
    return f"{' '.join(state['mpids'])}, {state['series']:,} series, process {process_name(state)}"


def _rate(before: State, after: State) -> float:
    seconds: float = after["clock"] - before["clock"]
    quotes: int = after["quotes_sent"] - before["quotes_sent"]
    return quotes / seconds if seconds > 0 else 0.0


def _ms(seconds: float) -> str:
    return f"{seconds * 1000:.{2 if seconds < 0.01 else 0}f}"


def _figure_lines(figures: Figures, width: int) -> list[tuple[Text, Text]]:
    """Each value under its label, spread across the width, and on more lines if need be."""
    lines: list[list[tuple[str, str, int]]] = [[]]
    for label, value in figures.items():
        room = max(len(label), len(value), 8) + 2
        if lines[-1] and sum(each[2] for each in lines[-1]) + room > width + 2:
            lines.append([])
        lines[-1].append((label, value, room))
    spare = min(max(width - sum(each[2] for each in line), 0) // len(line) for line in lines)
    return [
        (
            text("".join(label.ljust(room + spare) for label, _, room in line).rstrip(), "dim"),
            text("".join(value.ljust(room + spare) for _, value, room in line).rstrip(), "bold"),
        )
        for line in lines
    ]


def _chart(rates: list[float], width: int, height: int) -> list[Text]:
    """Quotes a second, one bar for each update, scaled to the tallest."""
    rates, steps = rates[-width:], len(_BARS) - 1
    peak = max(rates, default=0) or 1
    bars = [max(round(rate / peak * steps * height), 1) for rate in rates]
    return [
        text("".join(_BARS[min(max(bar - steps * line, 0), steps)] for bar in bars), "cyan")
        for line in reversed(range(height))
    ]


def _beside(left: Text, right: Text) -> Table:
    table = Table.grid(padding=(0, 1), expand=True)
    table.add_column(ratio=1, no_wrap=True)
    table.add_column(no_wrap=True)
    table.add_row(left, right)
    return table


def _split(left: RenderableType, right: RenderableType, ratios: tuple[int, int]) -> Table:
    table = Table.grid(expand=True)
    for ratio in ratios:
        table.add_column(ratio=ratio)
    table.add_row(left, right)
    return table
