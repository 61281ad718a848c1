"""`meiclient audit`: who did what, when and why."""

from pathlib import Path
from typing import Any

import click

from meiclient.cli.desk.common import begin, json_option, reason_option
from meiclient.cli.desk.looking import audit
from meiclient.cli.operating import config_argument


@click.command("audit", epilog="Example: meiclient audit prod.toml --since 2027-01-04")
@config_argument
@click.option("--since", metavar="DATE", help="Leave out earlier days.")
@json_option
@reason_option
def command(config_file: Path, **given: Any) -> None:
    """Show who did what to the strategies, when and why.

    It lists every hold, resume, withdrawal, reset, change of a limit or parameter, and adjustment,
    oldest first.
    """
    audit(begin(config_file), **given)
