"""`meiclient reset`: lift a protection in the strategy that it stops."""

from pathlib import Path

import click

from meiclient.cli.desk.common import begin, reason_option
from meiclient.cli.desk.quoting import reset
from meiclient.cli.operating import config_argument


@click.command("reset", epilog="Example: meiclient reset prod.toml SPY")
@config_argument
@click.argument("underlyings", metavar="UNDERLYING...", nargs=-1, required=True)
@reason_option
def command(config_file: Path, underlyings: tuple[str, ...], reason: str | None) -> None:
    """Lift an ARM trip or a dead-man cancel.

    The strategy that owns the underlying sends the reset, and gets a ProtectionReset event. It
    lifts no hold and no withdrawal: use `resume` for those.
    """
    reset(begin(config_file), *underlyings, reason=reason)
