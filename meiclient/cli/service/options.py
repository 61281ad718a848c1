"""The options of a run that is a service."""

import re
from collections.abc import Callable
from typing import TypeVar

import click

_F = TypeVar("_F", bound=Callable[..., None])


def _address(_: object, __: object, text: str | None) -> tuple[str, int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"(?:\[([\w:.%]+)\]:|([\w.-]+):)?([0-9]{1,5})", text.strip(), re.ASCII)
    if not match or int(match[3]) > 65_535:
        raise click.BadParameter("it must be a port up to 65535, as in 9464 or 127.0.0.1:9464.")
    return match[1] or match[2] or "127.0.0.1", int(match[3])


def _names(_: object, __: object, lists: tuple[str, ...]) -> list[str] | None:
    names = [name for each in lists for name in each.replace(",", " ").split()]
    if lists and not names:  # an unset variable in a unit file must not mean every cloud
        raise click.BadParameter("it must name a cloud. For all of them, leave it out.")
    return names or None


_OPTIONS = (
    click.option(
        "--clouds",
        multiple=True,
        metavar="NAMES",
        callback=_names,
        help="Only these of the config's clouds, as 1,2.",
    ),
    click.option(
        "--metrics",
        metavar="[HOST:]PORT",
        callback=_address,
        help="Serve Prometheus metrics, on loopback unless a host is given.",
    ),
    click.option(
        "--log-level",
        type=click.Choice(["debug", "info", "warning", "error"], case_sensitive=False),
        metavar="LEVEL",
        help="Log, with the time, from debug, info, warning or error up.",
    ),
    click.option("--log-json", is_flag=True, help="Log, and report, in JSON Lines."),
)


def service_options(command: _F) -> _F:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
