"""The arguments that choose a strategy and set it up, and those that describe a simulated day."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import attrs
import click

from meiclient.cli.strategies.loading import load_strategy
from meiclient.model.errors import ConfigError
from meiclient.model.parsing.config_file import read_toml
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import printable
from meiclient.strategy.assignments import assigned
from meiclient.strategy.base import Strategy
from meiclient.strategy.parameters import annotation, build
from meiclient.strategy.runner import Terms

_F = TypeVar("_F", bound=Callable[..., None])

_TABLES = {name: annotation(Terms, name) for name in attrs.fields_dict(Terms)}
_FILE = click.Path(dir_okay=False, path_type=Path)

_STRATEGY = (
    click.argument("name", metavar="STRATEGY"),
    click.option(
        "--params",
        type=_FILE,
        help="TOML: its parameters, and the tables [reentry], [fees] and [obligations].",
    ),
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="KEY=VALUE",
        help="One such value, as size=20, underlyings=SPY,QQQ or fees.quote=0.25. Repeatable.",
    ),
    click.option(
        "--reenter",
        metavar="CAUSES",
        help="Reset by itself after these, with a cool-down: any of arm,halt,reconnect.",
    ),
    click.option("--scenario", "scenario_file", type=_FILE, help="The simulated day, in TOML."),
    click.option("--seed", type=int, metavar="N", help="Its seed.  [default: 0]"),
)


def strategy_options(command: _F) -> _F:
    for option in reversed(_STRATEGY):
        command = option(command)
    return command


def seconds_option(most: int, help: str, default: float | None = None) -> Callable[[_F], _F]:
    def check(_: object, __: object, seconds: float | None) -> float | None:
        if seconds is not None and not 0 < seconds <= most:  # which NaN fails too
            raise click.BadParameter(f"it must be above 0 and at most {most:,}.")
        return seconds

    return click.option(
        "--seconds", type=float, default=default, metavar="N", callback=check, help=help
    )


def prepare(
    name: str, params: Path | None, settings: tuple[str, ...], reenter: str | None
) -> tuple[Strategy, Terms]:
    """The strategy and its terms. The command line overrides the file. Raises `ConfigError`."""
    cls = load_strategy(name)
    values: dict[str, Any] = read_toml(params, dict) if params else {}
    if params and not values:  # or a failed export would mean the defaults, on every underlying
        raise ConfigError(
            f"{printable(str(params))} is empty. For the defaults, leave --params out."
        )
    tables = {table: values.pop(table, {}) for table in _TABLES}
    for table, content in tables.items():
        if not isinstance(content, dict):
            raise ConfigError(f"{printable(str(params))}: {table} must be a table, as [{table}].")
    for setting in (*settings, *([] if reenter is None else [f"reentry.after={reenter}"])):
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise ConfigError(f"--set takes KEY=VALUE, such as size=20, not {brief(setting)}.")
        table, _, inner = key.partition(".")
        if table in tables and inner:
            tables[table] = assigned(_TABLES[table], tables[table], inner, text)
        else:
            values = assigned(cls, values, key, text)
    terms = {table: build(_TABLES[table], tables[table], f"{table}.") for table in tables}
    return build(cls, values), Terms(**terms)
