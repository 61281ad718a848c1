"""`meiclient status`: what rests, and how near each limit is."""

from pathlib import Path
from typing import Any

import click

from meiclient.cli.desk.common import begin, json_option, reason_option
from meiclient.cli.desk.looking import status
from meiclient.cli.operating import config_argument


@click.command("status", epilog="Example: meiclient status prod.toml SPY")
@config_argument
@click.argument("underlying", required=False)
@json_option
@reason_option
def command(config_file: Path, **given: Any) -> None:
    """Show what rests, and how near each limit is.

    For each underlying: its owner, its sides resting and in doubt, its position, and whether it
    can be quoted. Gross, Worst case and Size are shown against max_underlying_position,
    max_position and max_quote_size. With an UNDERLYING, it lists the quotes by series.
    """
    status(begin(config_file), **given)
