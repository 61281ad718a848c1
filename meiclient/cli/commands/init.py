"""`meiclient init`: write a commented config to start from."""

import shlex
from pathlib import Path

import click

from meiclient.model.values.symbols import printable
from meiclient.ops.new_config import write_template


@click.command("init", epilog="Example: meiclient init production.toml")
@click.argument("file", default="meiclient.toml", type=click.Path(path_type=Path))
def command(file: Path) -> None:
    """Write a commented config to start from.

    FILE is meiclient.toml unless you name another. One that exists is left alone.
    """
    write_template(file)
    name = printable(shlex.quote(str(file)))
    click.echo(f"Wrote {name}. Enter your MPIDs and ports, then run: meiclient check {name}")
