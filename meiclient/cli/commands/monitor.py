"""`meiclient monitor`: watch the running sessions."""

import contextlib
import time
from pathlib import Path

import click
from rich.console import Console
from rich.live import Live

from meiclient.cli.desk.common import begin, note_look, reason_option
from meiclient.cli.operating import config_argument
from meiclient.cli.render.dashboard import FRAMES_PER_SECOND
from meiclient.cli.render.monitor_view import Monitor


@click.command("monitor", epilog="Example: meiclient monitor prod.toml SPY")
@config_argument
@click.argument("underlying", required=False)
@reason_option
def command(config_file: Path, underlying: str | None, reason: str | None) -> None:
    """Watch the running sessions, until Ctrl-C.

    It shows their ports, holds, protections, fills and positions, and the underlyings as `status`
    does. With an UNDERLYING, it shows that one's quotes by series. It logs in on no port. Without
    a terminal it prints one summary and ends.
    """
    config = begin(config_file)
    monitor, console = Monitor(config, underlying), Console()
    with contextlib.suppress(KeyboardInterrupt):
        monitor.update()
        note_look(config, f"monitor {underlying or ''}", reason)
        if not console.is_interactive:
            time.sleep(1 / FRAMES_PER_SECOND)  # a rate takes two looks
            monitor.update()
            click.echo(monitor.summary())
            return
        with Live(monitor, console=console, screen=True, auto_refresh=False) as live:
            while True:
                live.refresh()
                time.sleep(1 / FRAMES_PER_SECOND)
                monitor.update()
