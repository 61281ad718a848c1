"""The entry point: finds a subcommand, and turns a user's mistake into one line."""

import importlib
import pkgutil
from typing import Any

import click

from meiclient.cli import commands
from meiclient.model.errors import MeiError


class _LazyGroup(click.Group):
    """Imports only the subcommand that runs, so that `cancel` pays for nothing else."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"{commands.__name__}.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except MeiError as error:
            raise click.ClickException(str(error)) from error
        except click.UsageError as error:
            path = (error.ctx or ctx).command_path
            raise click.UsageError(f"{error.format_message()} See '{path} --help'.") from error


def _print_version(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        from meiclient.engine.front.basics import is_compiled
        from meiclient.feeds import core as feeds

        form = "compiled" if is_compiled() and feeds.is_compiled() else "uncompiled"
        click.echo(f"meiclient {version('meiclient')} ({form} core)")
        ctx.exit()


@click.group(cls=_LazyGroup, name="meiclient", epilog="Example: meiclient demo --seconds 10")
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_version,
    help="Show the version, and whether the core is compiled.",
)
def main() -> None:
    """Quote options on MIAX Emerald."""
