"""`meiclient adjust`: enter a bust or a correction."""

from pathlib import Path
from typing import Any

import click

from meiclient.cli.desk.common import begin, reason_option
from meiclient.cli.desk.positions import adjust
from meiclient.cli.operating import config_argument


@click.command(
    "adjust", epilog="Example: meiclient adjust prod.toml SPY270115C00600000 --by -10 --id bust-1"
)
@config_argument
@click.argument("series", metavar="SERIES", nargs=-1, required=True)
@click.option("--by", metavar="CONTRACTS", required=True, help="What to add to the position.")
@click.option("--id", metavar="TEXT", required=True, help="Each counts once in a day.")
@click.option("--price", metavar="DOLLARS", help="The price of the trade, for the profit.")
@click.option("--mpid", metavar="MPID", help="Only in the strategies that have this MPID.")
@reason_option
def command(config_file: Path, series: tuple[str, ...], **given: Any) -> None:
    """Enter a bust, a correction or a trade made elsewhere.

    SERIES is an OCC symbol, or as `status` shows it: SPY 2027-01-15 C 600. The adjustment is stored
    for the day, reaches running strategies, outlasts a restart and shows in `report`.
    """
    adjust(begin(config_file), " ".join(series), **given)
