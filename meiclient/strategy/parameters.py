"""Typed parameters: the annotated attributes of a strategy, and of the settings that go with it."""

import contextlib
import datetime
import difflib
import functools
import inspect
import math
import types
import typing
from collections.abc import Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, Literal, TypeVar

import attrs

from meiclient.model.errors import ConfigError
from meiclient.model.parsing.expanded import Expanded
from meiclient.model.values.prices import brief, parse_price, to_decimal
from meiclient.model.values.symbols import parse_date, printable, spelling_in

_T = TypeVar("_T")

_TABLES = (dict, Mapping)
_WANTED = {
    bool: "true or false",
    int: "a whole number",
    float: "a finite number",
    Decimal: "an amount with at most four decimal places",
    str: "text",
    datetime.date: "a date such as 2027-01-15",
    types.NoneType: "left out",
}


def typed(cls: type, fields: list[Any]) -> list[Any]:
    """An attrs field transformer, which holds each value to its annotation."""
    return [
        field
        if field.inherited or field.converter
        else field.evolve(converter=functools.partial(checked, cls, field.name))
        for field in fields
    ]


def build(cls: type[_T], values: Mapping[str, Any], prefix: str = "") -> _T:
    """An instance, from a user's values. Raises `ConfigError`, naming the key."""
    fields = attrs.fields_dict(typing.cast(Any, cls))
    for key in values:
        if key not in fields:
            close = difflib.get_close_matches(key[:100].lower(), fields, 1)
            hint = f"Did you mean {close[0]}?" if close else f"It has {', '.join(fields)}."
            raise ConfigError(f"{cls.__name__} has no parameter {brief(key)}. {hint}")
    for name, field in fields.items():
        if field.default is attrs.NOTHING and name not in values:
            raise ConfigError(f"{cls.__name__} needs a value for its parameter {name}.")
    try:
        return cls(**values)
    except ValueError as error:
        raise ConfigError(f"{prefix}{error.args[0] if error.args else error}") from None


def renewed(instance: _T) -> _T:
    """Another with the same parameters, and none of its state."""
    copy: _T = attrs.evolve(typing.cast(Any, instance))
    return copy


def plain(instance: Any) -> dict[str, Any]:
    """Its parameters, as JSON can hold them."""

    def value(each: object) -> object:
        if isinstance(each, tuple):
            return [value(item) for item in each]
        if isinstance(each, dict):
            return {str(key): value(item) for key, item in each.items()}
        return each if isinstance(each, bool | int | float | str | None) else str(each)

    return {name: value(getattr(instance, name)) for name in attrs.fields_dict(type(instance))}


@functools.cache
def annotation(cls: type, name: str) -> Any:
    """That of one parameter. The class's others may name what is imported only for typing."""
    owner = next(each for each in cls.__mro__ if name in inspect.get_annotations(each))
    alone = types.SimpleNamespace(__annotations__={name: inspect.get_annotations(owner)[name]})
    try:
        return typing.get_type_hints(alone, getattr(inspect.getmodule(owner), "__dict__", {}))[name]
    except NameError:
        return None


def choices(kind: Any) -> tuple[Any, ...]:
    """The members of a union, or the one type."""
    is_union = typing.get_origin(kind) in (typing.Union, types.UnionType)
    return typing.get_args(kind) if is_union else (kind,)


def convert(kind: Any, value: object) -> object:
    """The value as that type. Raises `ValueError`."""
    if isinstance(value, Expanded):
        value = value.read_as(choices(kind))
    # A value that fits as it stands stays so: "A" is not respelt for `Literal["a"] | str`.
    for attempt in _fitted, _respelt:
        for member in choices(kind):
            with contextlib.suppress(ValueError, OverflowError):
                return attempt(member, value)
    raise ValueError


def table_of(kind: Any) -> tuple[Any, Any]:
    """The types of a table's keys and values. Raises `ValueError` if it can be no table."""
    for member in choices(kind):
        if typing.get_origin(member) in _TABLES:
            keys, values = typing.get_args(member)
            return keys, values
    raise ValueError


def table_key(kind: Any, key: object) -> object:
    """As `convert`, but TOML's keys are all text, even those that spell a number."""
    with contextlib.suppress(ValueError):
        return convert(kind, key)
    if not isinstance(key, str):
        raise ValueError
    return convert(kind, int(key) if key.lstrip("-").isdigit() else float(key))


def checked(cls: type, name: str, value: object) -> object:
    """The value as one parameter's type. Raises `ConfigError`."""
    kind = annotation(cls, name)
    if _describe(kind) is None:
        raise ConfigError(
            f"{cls.__name__}.{name} has a type that TOML cannot give. An annotated attribute is a "
            "parameter: set anything else in on_start."
        )
    try:
        return convert(kind, value)
    except ValueError:
        raise ConfigError(_fault(name, kind, value)) from None


def _fault(name: str, kind: Any, value: object) -> str:
    """Why a value does not fit. In a table, that names the entry."""
    with contextlib.suppress(ValueError):
        keys, values = table_of(kind)
        for key, item in value.items() if isinstance(value, Mapping) else ():
            try:
                table_key(keys, key)
            except ValueError:
                return f"each key of {name} must be {_describe(keys)}, not {brief(key)}"
            try:
                convert(values, item)
            except ValueError:
                return _fault(f"{name}.{printable(str(key)[:40])}", values, item)
        if isinstance(value, Mapping):
            return f"{name} has one key twice, in two spellings"
    return f"{name} must be {_describe(kind)}, not {brief(value)}"


def _describe(kind: Any) -> str | None:
    origin, members = typing.get_origin(kind), typing.get_args(kind)
    if origin is Literal:
        return " or ".join(map(repr, members))
    if origin is tuple and members[1:] == (...,):
        item = _describe(members[0])
        return item and f"a list, each item {item}"
    if origin in _TABLES and len(members) == 2:
        keys, values = map(_describe, members)
        return keys and values and f"a table from {keys} to {values}"
    if origin in (typing.Union, types.UnionType):
        described = [words for each in members if (words := _describe(each))]
        return " or ".join(described) if len(described) == len(members) else None
    return _WANTED.get(kind)


def _fitted(kind: Any, value: Any) -> object:
    origin, members = typing.get_origin(kind), typing.get_args(kind)
    if origin is Literal and value in members:
        return value
    if origin is tuple and isinstance(value, list | tuple):
        return tuple(convert(members[0], item) for item in value)
    if origin in _TABLES and isinstance(value, Mapping):
        table = {table_key(members[0], key): convert(members[1], value[key]) for key in value}
        if len(table) == len(value):
            return table
    if kind is datetime.date and type(value) is datetime.date:
        return value
    if kind is Decimal:
        return to_decimal(parse_price(value, signed=True))
    if kind in (bool, str, types.NoneType) and isinstance(value, kind):
        return value
    # NumPy's numbers count, since a sweep makes its values with NumPy.
    if kind is int and isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    number = isinstance(value, Real | Decimal) and not isinstance(value, bool)
    if kind is float and number and math.isfinite(value):
        return float(value)
    raise ValueError


def _respelt(kind: Any, value: object) -> object:
    """A word in another case, or a date with quotes too many or too few."""
    if typing.get_origin(kind) is Literal and isinstance(value, str):
        words = [each for each in typing.get_args(kind) if isinstance(each, str)]
        return _fitted(kind, spelling_in(words, value))
    if kind is datetime.date and isinstance(value, str):
        return parse_date(value.strip())
    if type(value) is datetime.date and kind is not datetime.date:
        return _fitted(kind, value.isoformat())
    raise ValueError
