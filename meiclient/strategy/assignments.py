"""Parameters as people type them in a command: `size=20`, or `dividends.SPY.2027-03-19=1.8`."""

import typing
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import attrs

from meiclient.model.errors import ConfigError
from meiclient.model.parsing.config_file import parse_toml
from meiclient.model.values.prices import brief
from meiclient.strategy.parameters import annotation, checked, choices, convert, table_key, table_of


def assigned(cls: Any, values: Mapping[str, Any], key: str, text: str) -> dict[str, Any]:
    """The values, with one more set. A key with dots sets one entry of a table, and keeps the rest.

    The new value is left for `build` to check.

    Raises:
        ConfigError: The key leads into something that is not a table.
    """
    fields, name = attrs.fields_dict(cls), key.partition(".")[0].strip()
    if name not in fields:
        return {**values, name or key: text}  # for `build` to name
    kind = annotation(cls, name)
    if name == key:
        return {**values, name: _parse(kind, text)}
    old = values.get(name, fields[name].default)
    if isinstance(old, attrs.Factory):  # type: ignore[arg-type]
        old = attrs.NOTHING if old.takes_self else old.factory()
    table = None if old is attrs.NOTHING else checked(cls, name, old)
    try:
        return {**values, name: _with_entry(kind, table, _path(key)[1:], text)}
    except ValueError:
        raise ConfigError(
            f"{brief(key)} is not an entry that {name} can have. Quote a key that has a dot of its "
            'own, as in "BRK.B".'
        ) from None


def _path(key: str) -> list[str]:
    path, rest = [], parse_toml(f"{key} = 0")
    while isinstance(rest, dict):
        ((part, rest),) = rest.items()
        path.append(part)
    return path


def _with_entry(kind: Any, table: Any, path: list[str], text: str) -> object:
    if not path:
        return _parse(kind, text)
    key_kind, value_kind = table_of(kind)
    entries, key = table if isinstance(table, dict) else {}, table_key(key_kind, path[0])
    return {**entries, key: _with_entry(value_kind, entries.get(key), path[1:], text)}


def _parse(kind: Any, text: str) -> object:
    """A TOML value, except that text needs no quotes, and a list no brackets."""
    whole = _scalar(kind, text)
    if text.startswith("[") or _fits(kind, whole):
        return whole
    for member in choices(kind):
        if typing.get_origin(member) is tuple:
            items = [item.strip() for item in text.split(",") if item.strip()]
            return [_scalar(typing.get_args(member)[0], item) for item in items]
    return whole


def _scalar(kind: Any, text: str) -> object:
    """The first reading that suits the type. If none does, the first, for the error to show."""
    readings: list[object] = []
    with suppress(ValueError):
        (value,) = parse_toml(f"value = {text}").values()
        readings.append(value)
    readings.append(text)
    with suppress(ValueError):
        readings.append(float(text))  # TOML has no ".5"
    with suppress(KeyError):
        readings.append({"true": True, "false": False}[text.lower()])
    return next((each for each in readings if _fits(kind, each)), readings[0])


def _fits(kind: Any, value: object) -> bool:
    try:
        convert(kind, value)
    except ValueError:
        return False
    return True
