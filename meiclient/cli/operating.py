"""What the operator's commands share: their arguments, their ports and their signals."""

import getpass
import logging
import os
import signal
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import click

from meiclient.cli.default_config import VARIABLE, ConfigArgument, which_config
from meiclient.model.config import Config
from meiclient.model.errors import ConfigError
from meiclient.ops.partial_config import NO_STATE_DIR, PartialConfig, load_partial

config_argument = click.argument("config_file", cls=ConfigArgument)  # it must be the first argument


def take_the_terminal() -> None:
    """SIGTERM acts as Ctrl-C, and warnings that the command reports itself are not logged too."""
    undo = click.get_current_context().call_on_close
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    undo(partial(signal.signal, signal.SIGTERM, handler))
    log = logging.getLogger("meiclient")
    undo(partial(log.setLevel, log.level))
    log.setLevel(logging.ERROR)


def warn_of_config(loaded: PartialConfig) -> None:
    if which := which_config():
        click.echo(which, err=True)
    for warning in loaded.warnings:
        click.secho(f"Warning: {warning}", fg="yellow", err=True)


def load_for_state_dir(path: Path) -> Config:
    """For a command that logs in on no port, and so is stopped by no fault elsewhere."""
    loaded = load_partial(path)
    warn_of_config(loaded)
    require_state_dir(loaded.config)
    return loaded.config


def require_state_dir(config: Config) -> None:
    if config.state_dir == NO_STATE_DIR:
        raise ConfigError("The config's state_dir could not be read. Mend the config.")


def chosen(config: Path, underlyings: Sequence[str], everything: bool) -> Sequence[str | None]:
    if underlyings and everything:
        raise click.UsageError(
            f"Name some underlyings or pass --all, but not both. {which_config()}".rstrip()
        )
    if not (underlyings or everything):
        if os.path.isfile(config) or config.suffix == ".toml":
            raise click.UsageError("Name some underlyings, or pass --all.")
        raise click.UsageError(  # as in `cancel SPY`, where SPY is taken for the config
            f"Give the CONFIG file or set {VARIABLE}, and then name some underlyings or --all."
        )
    return underlyings or [None]


def by_hand(how: str) -> str:
    """The reason on record when none is given."""
    try:
        return f"{how} by {getpass.getuser()}"
    except (KeyError, OSError):  # a user with no name, as in a container
        return how
