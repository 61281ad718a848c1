"""`meiclient withdraw`: take part of a book down."""

from pathlib import Path
from typing import Any

import click

from meiclient.cli.desk.common import begin, reason_option
from meiclient.cli.desk.quoting import withdraw
from meiclient.cli.operating import config_argument


@click.command(
    "withdraw", epilog="Example: meiclient withdraw prod.toml SPY --expiry 2027-01-15 --side bid"
)
@config_argument
@click.argument("underlying")
@click.option("--expiry", metavar="DATE", help="Only this expiry, such as 2027-01-15.")
@click.option("--side", metavar="bid|ask", help="Only this side.")
@click.option("--right", metavar="C|P", help="Only calls, or only puts.")
@reason_option
def command(config_file: Path, **given: Any) -> None:
    """Take part of a book down, and keep it down until `resume`.

    It engages no protection, so the rest goes on being quoted. It exits 0 only when it is stored
    and no running strategy has a quote there. Unlike `cancel`, it needs the strategy to be well.
    """
    withdraw(begin(config_file), **given)
