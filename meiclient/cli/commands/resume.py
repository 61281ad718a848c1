"""`meiclient resume`: lift what `cancel`, `kill` or `withdraw` keeps down."""

from pathlib import Path

import click

from meiclient.cli.operating import (
    by_hand,
    chosen,
    config_argument,
    load_for_state_dir,
    take_the_terminal,
)
from meiclient.cli.resuming import resume_and_report


@click.command("resume", epilog="Example: meiclient resume prod.toml SPY")
@config_argument
@click.argument("underlyings", metavar="[UNDERLYING]...", nargs=-1)
@click.option("--all", "everything", is_flag=True, help="Lift every hold and withdrawal.")
@click.option("--reason", metavar="TEXT", help="Why, for the record.")
def command(
    config_file: Path, underlyings: tuple[str, ...], everything: bool, reason: str | None
) -> None:
    """Lift a hold or a withdrawal, so that strategies may quote again.

    Each running session resets the underlyings that it was quoting, and no others. An underlying
    that is not on hold is not reset: `reset` does that.
    """
    take_the_terminal()
    names = chosen(config_file, underlyings, everything)
    why = (reason or "").strip() or by_hand("resume")
    resume_and_report(load_for_state_dir(config_file), names, why, "--all", click.echo)
