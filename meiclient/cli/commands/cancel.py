"""`meiclient cancel`: the emergency path. Every import here delays the request."""

import shlex
from pathlib import Path

import click

from meiclient.cli.cancel_outcome import HEADINGS, Outcome
from meiclient.cli.emergency import pull
from meiclient.cli.operating import (
    by_hand,
    chosen,
    config_argument,
    operator_ports,
    take_the_terminal,
)
from meiclient.host.switch import Switch
from meiclient.model.config import Config
from meiclient.model.symbols import printable


@click.command("cancel", epilog="Example: meiclient cancel prod.toml SPY QQQ")
@config_argument
@click.argument("underlyings", metavar="[UNDERLYING]...", nargs=-1)
@click.option("--all", "everything", is_flag=True, help="Cancel every underlying.")
@click.option("--reason", metavar="TEXT", help="Why, for the record.")
def command(
    config_file: Path, underlyings: tuple[str, ...], everything: bool, reason: str | None
) -> None:
    """Pull quotes now, and keep them down until `resume`.

    It stores a hold, and cancels through the running sessions and on ports of its own, on every
    cloud at once. It exits 0 only when all is confirmed and the hold is stored.
    """
    take_the_terminal()
    switch = Switch(chosen(underlyings, everything), (reason or "").strip() or by_hand("cancel"))
    config = Config.load(config_file)
    outcome = pull(config, switch, operator_ports(config))

    _print_table(outcome)
    for note in outcome.notes:
        click.echo(printable(note), err=True)
    if outcome.held:
        words = [
            "meiclient",
            "resume",
            str(config_file),
            *(u or "--all" for u in switch.underlyings),
        ]
        click.echo(printable(f"On hold until: {shlex.join(words)}"))
    outcome.check()


def _print_table(outcome: Outcome) -> None:
    rows = outcome.rows()
    # A long explanation runs on into the last column, and does not widen every row.
    fitting = [HEADINGS, *(cells if cells[-1] else (*cells[:3], "", "") for _, cells in rows)]
    widths = [max(map(len, column)) for column in zip(*fitting, strict=True)]

    def line(cells: tuple[str, ...]) -> str:
        return "  ".join(map(str.ljust, cells, widths)).rstrip()

    click.secho(line(HEADINGS), bold=True)
    for confirmed, cells in rows:
        click.secho(line(cells), fg=None if confirmed else "red")
