"""`meiclient cancel`: the emergency path. Every import here delays the request."""

import shlex
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import click

from meiclient.cli.operating import (
    by_hand,
    chosen,
    config_argument,
    take_the_terminal,
    warn_of_config,
)
from meiclient.cli.render import cancel_text
from meiclient.host.control.hold_command import HoldCommand
from meiclient.model.values.symbols import printable
from meiclient.ops.cancel import emergency_cancel, listed_by_sessions
from meiclient.ops.cancel_outcome import Outcome
from meiclient.ops.partial_config import load_partial
from meiclient.ops.ports import operator_ports
from meiclient.ops.symbol_lists import split_symbols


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
    cloud at once. It exits 0 only when all is confirmed and the hold is stored: with a [firm], on
    its server too. A fault in the config does not stop it: it cancels with all that it can read.
    """
    take_the_terminal()
    names = chosen(config_file, underlyings, everything)
    why = (reason or "").strip() or by_hand("cancel")
    hold = HoldCommand(names if everything else split_symbols(names), why)
    loaded = load_partial(config_file)
    outcome = emergency_cancel(loaded, hold, operator_ports(loaded.config))

    warn_of_config(loaded)
    _print_table(outcome)
    unlisted = outcome.unlisted
    if outcome.held and (others := [each for each in hold.underlyings if each not in unlisted]):
        click.echo(f"On hold until: {_resume(config_file, others)}")
    if outcome.held and unlisted:
        click.echo(f"Held in case it is listed later, until: {_resume(config_file, unlisted)}")
    if outcome.is_firm_wide:
        click.echo("The hold binds every host of the firm.")
    elif outcome.held:
        click.echo("The hold binds this host only.", err=True)
    for note in cancel_text.remarks(outcome, "--all"):
        click.echo(printable(note), err=True)
    cancel_text.raise_if_failed(outcome, partial(listed_by_sessions, loaded.config), "--all")


def _resume(config_file: Path, underlyings: Sequence[str | None]) -> str:
    words = "meiclient", "resume", str(config_file), *(each or "--all" for each in underlyings)
    return printable(shlex.join(words))


def _print_table(outcome: Outcome) -> None:
    rows = cancel_text.rows(outcome)
    if not rows:
        return
    # A long explanation runs on into the last column, and does not widen every row.
    fitting = [
        cancel_text.HEADINGS,
        *(cells if cells[-1] else (*cells[:3], "", "") for _, cells in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*fitting, strict=True)]

    def line(cells: tuple[str, ...]) -> str:
        return "  ".join(map(str.ljust, cells, widths)).rstrip()

    click.secho(line(cancel_text.HEADINGS), bold=True)
    for confirmed, cells in rows:
        click.secho(line(cells), fg=None if confirmed else "red")
