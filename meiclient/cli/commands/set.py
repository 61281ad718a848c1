"""`meiclient set`: change a running strategy's parameters."""

from pathlib import Path

import click

from meiclient.cli.desk.common import begin, reason_option
from meiclient.cli.desk.parameters import set_parameters
from meiclient.cli.operating import config_argument


@click.command("set", epilog="Example: meiclient set prod.toml size=35 edge=0.02 --reason earnings")
@config_argument
@click.argument("settings", metavar="[KEY=VALUE]...", nargs=-1)
@click.option("--pid", type=int, metavar="N", help="Which process, if several run strategies.")
@click.option("--host", metavar="NAME", help="Which host of the firm, if several do.")
@reason_option
def command(
    config_file: Path,
    settings: tuple[str, ...],
    pid: int | None,
    host: str | None,
    reason: str | None,
) -> None:
    """Change a running strategy's parameters, or with no KEY=VALUE list them.

    The values are written and checked as those of `run --set` are. If any is refused, none is
    changed. A change lasts until the run ends.
    """
    set_parameters(begin(config_file), *settings, pid=pid, host=host, reason=reason)
