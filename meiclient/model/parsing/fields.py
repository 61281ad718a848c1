"""Checks for the fields of the config classes. Each failure is a `ConfigError` naming its key."""

import datetime
import os
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any

from meiclient.model.errors import ConfigError, InvalidArgument
from meiclient.model.values.prices import brief, parse_price
from meiclient.model.values.symbols import parse_date

Check = Callable[[Any, Any, Any], None]

# An empty or an overlong label would reach the resolver, which raises UnicodeError for it.
_HOST = r"(?=[^:]{1,253}:)(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?"
_ADDRESS = re.compile(rf"(?:\[([0-9A-Za-z:.%]{{2,63}})\]|({_HOST})):(\d{{1,5}})", re.ASCII)
_BARE_VARIABLE = re.compile(r"\$([A-Za-z]\w*)", re.ASCII)
_BRACES = ". In a config file, a variable is written ${NAME}"


def check(accepts: Callable[[Any], object], wanted: str, *, secret: bool = False) -> Check:
    """An attrs validator. A `secret` value stays out of the message."""

    def validate(_: object, attribute: Any, value: object) -> None:
        if not accepts(value):
            found = "" if secret else f", not {brief(value)}"
            raise ConfigError(f"{attribute.name} must be {wanted}{found}{variable_hint(value)}")

    return validate


def variable_hint(value: object) -> str:
    """What to add to the error for a value that has $NAME in it."""
    return _BRACES if isinstance(value, str) and _BARE_VARIABLE.search(value) else ""


def whole(low: int, high: int) -> Check:
    return check(
        lambda value: type(value) is int and low <= value <= high,
        f"a whole number from {low:,} to {high:,}",
    )


def text(longest: int, *, secret: bool = False) -> Check:
    pattern = re.compile(rf"[!-~]{{1,{longest}}}")
    fits = check(
        lambda value: isinstance(value, str) and pattern.fullmatch(value),
        f"1 to {longest} ASCII characters with no spaces",
        secret=secret,
    )

    def validate(instance: object, attribute: Any, value: str) -> None:
        fits(instance, attribute, value)
        # "$USER" fits a username. Any other text with a dollar sign may be meant as it stands.
        if _BARE_VARIABLE.fullmatch(value) and value[1:] in os.environ:
            raise ConfigError(f"{attribute.name} names a variable with no braces{_BRACES}")

    return validate


def one_of(*choices: str) -> Check:
    return check(choices.__contains__, " or ".join(f'"{choice}"' for choice in choices))


def sequence(values: Iterable[Any]) -> tuple[Any, ...]:
    """An attrs converter."""
    if isinstance(values, str):
        raise ConfigError("expected a list, not one string")
    return tuple(values)


def dated(value: datetime.date | str | None) -> Any:
    """An attrs converter that takes a date in quotes. The validator judges anything else."""
    try:
        return parse_date(value.strip()) if isinstance(value, str) else value
    except InvalidArgument:
        return value


def split_address(address: str) -> tuple[str, int]:
    """The host and port of "host:port" or "[v6]:port". Raises `ConfigError`."""
    match = _ADDRESS.fullmatch(address) if isinstance(address, str) else None
    if match is None or not 0 < int(match[3]) < 65536:
        raise ConfigError(
            f'must be "host:port", such as "127.0.0.1:9001", not {brief(address)}'
            + variable_hint(address)
        )
    return match[1] or match[2], int(match[3])


def host_and_port(_: object, attribute: Any, value: str) -> None:
    try:
        split_address(value)
    except ConfigError as error:
        raise ConfigError(f"{attribute.name} {error}") from None


def _is_amount(value: object) -> bool:
    try:
        return parse_price(value) > 0
    except InvalidArgument:
        return False


def distinct(values: Iterable[object], what: str) -> None:
    seen = set()
    for value in values:
        if value in seen:
            raise ConfigError(f"{what} {brief(value)} is given twice")
        seen.add(value)


Amount = str | Decimal | int | float

flag = check(lambda value: type(value) is bool, "true or false")
amount = check(_is_amount, "a number above 0 and up to 200,000, with at most four decimal places")
label = check(
    lambda value: isinstance(value, str) and re.fullmatch(r"[A-Za-z0-9_-]{1,32}", value),
    "text of 1 to 32 letters, digits, '-' or '_', in quotes",
)
