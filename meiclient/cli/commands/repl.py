"""`meiclient repl`: a Python prompt beside the running strategies."""

import contextlib
import sys
from functools import partial
from pathlib import Path
from typing import Any

import click

from meiclient.cli.default_config import VARIABLE, default_config
from meiclient.cli.operating import take_the_terminal, warn_of_config
from meiclient.ops.partial_config import PartialConfig, load_partial

_HELP = """\
cancel SPY QQQ   cancel_all   resume SPY   resume_all   withdraw SPY --side bid   reset SPY
status   limits   positions   adjust   audit   arm   set size=35
`session` is connected{sim}. Tab completes; Ctrl-D leaves."""
_CLEANUP = """\
Warning: a connected port can keep the exchange's cleanup on disconnect from
pulling the quotes of a strategy that dies (MEI Appendix D)."""
_BORROWING = """\
Where the config marks no operator port, free ports are borrowed until a
strategy on this state_dir wants them."""
_KEPT = """\
Warning: the REPL stays on {}, since logging out would purge every quote.
`meiclient cancel` from another host cannot use it meanwhile."""
_PARTIAL = "Until the config is mended, `session` can cancel but not quote, and has no feeds."


@click.command("repl", epilog="""Example: echo 'cancel("SPY")' | meiclient repl prod.toml""")
@click.argument("config_file", metavar="[CONFIG]", required=False, type=click.Path(path_type=Path))
@click.option("--sim", is_flag=True, help="Start a simulator, and connect to that.")
def command(config_file: Path | None, sim: bool) -> None:
    """Cancel, resume and look around from a Python prompt.

    It has a connected `session`, and the helpers cancel, cancel_all, resume, resume_all, withdraw,
    reset, status, limits, positions, adjust, audit, arm and set. It also runs a script from a pipe.
    Leaving it does not touch a strategy's quotes.
    """
    if not sim:
        config_file = config_file or default_config()
    if (config_file is not None) == sim:
        raise click.UsageError(f"Give a CONFIG or --sim, but not both. {VARIABLE} can name one.")
    if sys.stdin is None:
        raise click.UsageError("Standard input is closed. Use a terminal or a pipe.")
    take_the_terminal()
    names: dict[str, Any] = {"__name__": "__main__"}
    with contextlib.ExitStack() as stack:
        if config_file is None:
            from meiclient.sim import start_simulator

            names["sim"] = stack.enter_context(start_simulator())
        loaded = load_partial(config_file) if config_file else PartialConfig(names["sim"].config)
        _serve(loaded, names)


def _serve(loaded: PartialConfig, names: dict[str, Any]) -> None:
    from rich.console import Console

    import meiclient
    from meiclient.cli.render.notification_text import new_lines
    from meiclient.cli.repl.helpers import Helpers
    from meiclient.cli.repl.ownership import warn_of_owners
    from meiclient.cli.repl.script import run_script
    from meiclient.cli.repl.words import as_python
    from meiclient.ops.idle_ports import purging_ports
    from meiclient.ops.notifications import Notifications
    from meiclient.ops.operator import open_operator_session

    console = Console(highlight=False)
    with (
        open_operator_session(loaded.config, loaded.left_out) as operator,
        contextlib.closing(Notifications(operator)) as notifications,
    ):
        desk = Helpers(operator, console)
        helpers = desk.names()

        def bind_session(_: object = None) -> None:
            names["session"] = warn_of_owners(operator.session, desk.warn)

        names |= {"meiclient": meiclient, **helpers}
        bind_session()
        # First, so that it is bound by the time that the day is announced.
        operator.on_new_day.insert(0, bind_session)
        translate = partial(as_python, names=names, helpers=helpers)
        if "sim" not in names:
            for warning in [_CLEANUP, _BORROWING][: 1 + operator.borrows]:
                click.secho(warning, fg="yellow", err=True)
            if kept := purging_ports(loaded.config):
                click.secho(_KEPT.format(", ".join(kept)), fg="yellow", err=True)
            operator.release_when_idle()
        warn_of_config(loaded)
        if loaded.warnings:
            click.secho(_PARTIAL, fg="yellow", err=True)
        if sys.stdin.isatty():
            from meiclient.cli.repl.prompt import Prompt

            click.echo(_HELP.format(sim=" to `sim`" * ("sim" in names)))
            Prompt(operator, notifications, console, names, translate).interact()
            return

        def before(used: set[str]) -> None:
            for line in new_lines(notifications):
                console.print(line, soft_wrap=True)
            if "session" in used:  # a script cannot watch the status line
                operator.wait_loaded()

        run_script(sys.stdin, names, before, translate, operator.running)
        before(set())
