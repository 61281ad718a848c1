"""The rows that describe a state snapshot, which the dashboard and the REPL both draw."""

from collections.abc import Sequence

from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from meiclient.host.control.snapshot import State
from meiclient.model.values.symbols import printable

Row = tuple[Text, ...]


def text(value: object, style: str = "") -> Text:
    """A cell that is never read as markup or as an escape sequence."""
    return Text(printable(str(value)), style, no_wrap=True, overflow="ellipsis")


def clock(moment: str) -> str:
    """The time of day, from ISO text."""
    return moment[11:19]


def signed(number: int) -> Text:
    return text(f"{number:+,}", "green" if number > 0 else "red")


def port_rows(state: State) -> list[Row]:
    """With the drops. Those that are down come first, so that a short panel hides none of them."""
    return [
        (text(port["name"]), text("up", "green"), text(port["address"], "dim"))
        if port["up"]
        else (text(port["name"]), text("down", "bold red"), text(port["problem"] or "connecting"))
        for port in sorted([*state["ports"], *state.get("drops", ())], key=lambda port: port["up"])
    ]


def stop_rows(state: State) -> list[Row]:
    """Holds, then protections."""
    several = len(state["mpids"]) > 1
    holds: list[Row] = [
        (
            text(hold["underlying"] or "everything", "bold"),
            text("hold", "bold red"),
            text(f"{hold['reason']}, {clock(hold['since'])}"),
        )
        for hold in state["holds"]
    ]
    return holds + [
        (
            text(f"{each['underlying']} {each['mpid']}" if several else each["underlying"], "bold"),
            text("protection", "yellow"),
            text(each["cause"].rpartition(".")[0]),
        )
        for each in state["protections"]
    ]


def fill_rows(state: State) -> list[Row]:
    return [
        (
            text(clock(fill["time"]), "dim"),
            text(fill["series"]),
            signed(fill["size"]),
            text(fill["price"]),
        )
        for fill in state["fills"]
    ]


def position_rows(state: State) -> list[Row]:
    return [(text(each["series"]), signed(each["net"])) for each in state["positions"]]


def panel(title: str, rows: Sequence[Row], columns: str, height: int, total: int = 0) -> Panel:
    """`columns` has a letter each: `l` left, `r` right, or `*` for the one that gives way.

    If fewer than `total` rows fit, the border says how many are hidden.
    """
    shown = rows[: max(height - 2, 0)]
    table = Table.grid(padding=(0, 1), expand=True)
    for column in columns:
        table.add_column(
            justify="right" if column == "r" else "left",
            ratio=1 if column == "*" else None,
            no_wrap=True,
        )
    for row in shown:
        table.add_row(*row)
    return Panel(
        table if rows else text("none", "dim"),
        title=text(title, "bold not dim"),
        title_align="left",
        subtitle=text(f"{total - len(shown):,} more") if total > len(shown) else None,
        subtitle_align="right",
        border_style="dim",
        height=height,
    )
