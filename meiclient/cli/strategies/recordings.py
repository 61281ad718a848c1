"""The arguments that name a recording."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from meiclient.model.values.prices import brief
from meiclient.strategy.recording.recording import Recording

_F = TypeVar("_F", bound=Callable[..., None])

_TABLES = {
    "ticks": "The underlyings' prices, in CSV or Parquet.",
    "quotes": "Everyone else's best bids and offers.",
    "trades": "Trades, each played as an order that arrives.",
}
_PATH = click.Path(path_type=Path)
_OPTIONS = (
    *(
        click.option(f"--{name}", type=_PATH, metavar="FILE", help=_TABLES[name])
        for name in _TABLES
    ),
    click.option(
        "--recording",
        type=_PATH,
        metavar="FOLDER",
        help="In place of those three: a folder of them, as run --record saves.",
    ),
    click.option("--no-changes", is_flag=True, help="Leave out its changes of parameters."),
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="COLUMN=NAME",
        help="Your name for a column, as time=ts or ticks.price=last. Repeatable.",
    ),
)


def recording_options(command: _F) -> _F:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def recording_from(arguments: dict[str, Any]) -> Recording | None:
    """Takes those options out of a command's arguments."""
    tables = {name: path for name in _TABLES if (path := arguments.pop(name))}
    folder, columns = arguments.pop("recording"), {}
    changes = not arguments.pop("no_changes")
    for pair in arguments.pop("columns"):
        ours, _, theirs = map(str.strip, pair.partition("="))
        if not theirs:
            raise click.UsageError(f"--column takes COLUMN=NAME, as time=ts, not {brief(pair)}.")
        columns[ours] = theirs
    if folder and tables:
        raise click.UsageError(
            "--recording stands for --ticks, --quotes and --trades. Give either."
        )
    if folder:
        return Recording.load(folder, columns=columns, changes=changes)
    return Recording(**tables, columns=columns) if tables or columns else None
