"""`meiclient limits`: see and change the limits of running strategies."""

from pathlib import Path
from typing import Any

import click

from meiclient.cli.desk.common import begin, json_option, reason_option
from meiclient.cli.desk.limits import limits
from meiclient.cli.operating import config_argument


@click.command(
    "limits",
    epilog="\b\nExamples:\n"
    "  meiclient limits prod.toml --set max_position=100 --set SPY.max_quote_size=20\n"
    "  meiclient limits prod.toml --clear SPY.max_quote_size",
)
@config_argument
@click.argument("names", metavar="[NAME]...", nargs=-1)
@click.option("--set", "settings", metavar="[SPY.]LIMIT=VALUE", multiple=True, help="Change one.")
@click.option("--clear", is_flag=True, help="Undo the changes that are named, or all of them.")
@json_option
@reason_option
def command(
    config_file: Path, names: tuple[str, ...], settings: tuple[str, ...], **given: Any
) -> None:
    """Show the limits in force, or change them with no restart.

    Running strategies withdraw what no longer fits. A change is stored, and lasts until it is
    cleared. It may be looser than the config only if that has allow_looser = true. A NAME is an
    underlying, or with --clear also a limit.
    """
    for each in settings:
        if "=" not in each:
            raise click.UsageError("--set takes a limit and a value, as in max_position=100.")
    limits(begin(config_file), *names, *settings, **given)
