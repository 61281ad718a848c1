"""`meiclient positions`: see positions, and enter the overnight ones."""

from pathlib import Path
from typing import Any

import click

from meiclient.cli.desk.common import begin, json_option, reason_option
from meiclient.cli.desk.positions import positions
from meiclient.cli.operating import config_argument


@click.command("positions", epilog="Example: meiclient positions prod.toml --opening overnight.csv")
@config_argument
@click.option(
    "--opening",
    metavar="FILE",
    type=click.Path(path_type=Path),
    help="Store the overnight positions: a CSV file or workbook of series and position.",
)
@json_option
@reason_option
def command(config_file: Path, **given: Any) -> None:
    """Show each running strategy's positions, and the day's adjustments.

    Overnight positions are stored for the day, in place of any earlier ones, and reach running
    strategies.
    """
    positions(begin(config_file), **given)
