"""`meiclient repl`: a Python prompt beside the running strategies."""

import contextlib
import sys
from pathlib import Path
from typing import Any

import click

from meiclient.cli.operating import take_the_terminal
from meiclient.model.config import Config

_HELP = """\
cancel("SPY")  cancel_all()  resume("SPY")  arm()  positions()  status()
`session` is connected{sim}. Tab completes; Ctrl-D leaves."""
_CLEANUP = """\
Warning: a connected port can keep the exchange's cleanup on disconnect from
pulling the quotes of a strategy that dies (MEI Appendix D)."""
_BORROWING = """\
Where the config marks no operator port, free ports are borrowed until a
strategy on this state_dir wants them."""


@click.command("repl", epilog="""Example: echo 'cancel("SPY")' | meiclient repl prod.toml""")
@click.argument("config_file", metavar="[CONFIG]", required=False, type=click.Path(path_type=Path))
@click.option("--sim", is_flag=True, help="Start a simulator, and connect to that.")
def command(config_file: Path | None, sim: bool) -> None:
    """Cancel, resume and look around from a Python prompt.

    It has a connected `session`, and the helpers cancel, cancel_all, resume, resume_all, arm,
    positions and status. It also runs a script from a pipe. Leaving it does not touch a
    strategy's quotes.
    """
    if (config_file is not None) == sim:
        raise click.UsageError("Give a CONFIG or --sim, but not both.")
    if sys.stdin is None:
        raise click.UsageError("Standard input is closed. Use a terminal or a pipe.")
    take_the_terminal()
    names: dict[str, Any] = {"__name__": "__main__"}
    with contextlib.ExitStack() as stack:
        if config_file is None:
            from meiclient.sim import start_simulator

            names["sim"] = stack.enter_context(start_simulator())
        _serve(Config.load(config_file) if config_file else names["sim"].config, names)


def _serve(config: Config, names: dict[str, Any]) -> None:
    from rich.console import Console

    import meiclient
    from meiclient.cli.repl.helpers import Helpers
    from meiclient.cli.repl.news import News
    from meiclient.cli.repl.script import run_script
    from meiclient.cli.repl.seat import take_seat

    console = Console(highlight=False)
    with take_seat(config) as seat, contextlib.closing(News(seat)) as news:
        names |= {"meiclient": meiclient, "session": seat.session, **Helpers(seat, console).names()}
        if "sim" not in names:
            for warning in [_CLEANUP, _BORROWING][: 1 + seat.borrows]:
                click.secho(warning, fg="yellow", err=True)
        if sys.stdin.isatty():
            from meiclient.cli.repl.prompt import Prompt

            click.echo(_HELP.format(sim=" to `sim`" * ("sim" in names)))
            Prompt(seat, news, console, names).interact()
            return

        def before(used: set[str]) -> None:
            for line in news.take():
                console.print(line, soft_wrap=True)
            if "session" in used:  # a script cannot watch the status line
                seat.wait_loaded()

        run_script(sys.stdin, names, before)
        before(set())
