"""Turns TOML's tables into attrs classes by their annotations, and words what does not fit."""

import difflib
import functools
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar

import attrs
import cattrs
from cattrs.errors import ForbiddenExtraKeysError, IterableValidationNote

from meiclient.model.errors import ConfigError
from meiclient.model.parsing.expanded import Expanded
from meiclient.model.parsing.paths import parse_path
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import spelling_in

_T = TypeVar("_T")

_PROBLEMS_SHOWN = 5
_LONGEST_PATH = 4096  # Linux's PATH_MAX


@functools.lru_cache(maxsize=8)  # it compiles a function for each class that it meets
def converter_for(folder: Path) -> cattrs.Converter:
    """A strict converter, whose relative paths start at `folder`."""
    converter = cattrs.Converter(forbid_extra_keys=True)

    def table(cls: Any) -> Any:
        structure = converter.gen_structure_attrs_fromdict(cls)
        return lambda value, _: structure(_expect(value, dict, "a table"), cls)

    def entries(pairs: Iterable[tuple[Any, object]], kind: Any) -> dict[Any, Any]:
        made, errors = {}, []
        for key, value in pairs:
            try:
                made[key] = converter.structure(value, kind)
            except (ValueError, cattrs.BaseValidationError) as error:
                error.add_note(IterableValidationNote("", key, kind))
                errors.append(error)
                if len(errors) > _PROBLEMS_SHOWN:  # cattrs would keep them all, at 2 kB each
                    break
        if errors:
            raise cattrs.IterableValidationError("", errors, kind)
        return made

    def sequence(value: object, kind: Any) -> tuple[Any, ...]:
        member = typing.get_args(kind)[0]
        if not isinstance(value, list):
            raise ConfigError(f"must be a list, as [...] or [[...]] makes{_naming(value, member)}")
        return tuple(entries(enumerate(value), member).values())

    def mapping(value: object, kind: Any) -> dict[str, Any]:
        member = typing.get_args(kind)[1]
        named = _expect(value, dict, "a table")
        for name, entry in named.items():
            if (whole := _dotted(name, entry, member)) != name:
                raise ConfigError(f'a name with a dot needs quotes: write "{whole}", not {whole}')
        return entries(named.items(), member)

    def union(value: object, kind: Any) -> object:
        for member in typing.get_args(kind):
            if (attrs.has(member) and isinstance(value, dict)) or member is Path:
                return converter.structure(value, member)
        return _scalar(value, *typing.get_args(kind))

    def path(value: object, _: object) -> Path:
        text = _expect(value, str, "a path")
        # "C:\temp" is not printable, with its tab.
        if not text.strip() or not text.isprintable() or len(text) > _LONGEST_PATH:
            raise ConfigError(f"must be a path, not {brief(text)}")
        return parse_path(text, folder)

    def word(value: Any, kind: Any) -> object:
        return spelling_in(typing.get_args(kind), value)

    converter.register_structure_hook_func(_made_by(Literal), word)
    converter.register_structure_hook_factory(attrs.has, table)
    converter.register_structure_hook_func(_made_by(tuple), sequence)
    converter.register_structure_hook_func(_made_by(Mapping), mapping)
    converter.register_structure_hook_func(_made_by(typing.Union, types.UnionType), union)
    converter.register_structure_hook(Path, path)
    # cattrs would turn "false" into True and 1.5 into 1. Values reach their validators as typed.
    for scalar in (bool, int, float, str):
        converter.register_structure_hook(scalar, _scalar)
    return converter


def describe(error: cattrs.BaseValidationError, key: str) -> str:
    """The first few problems, each after its place in the file."""
    lines = cattrs.transform_error(error, key, _problem)
    shown = []
    for line in lines[:_PROBLEMS_SHOWN]:
        problem, _, place = line.rpartition(" @ ")
        shown.append(placed(place, problem))
    return "; ".join(shown) + ("; and more" if len(lines) > len(shown) else "")


def placed(key: str, problem: object) -> str:
    return f"{key.lstrip('.')}: {problem}" if key else str(problem)


def _scalar(value: object, *kinds: object) -> object:
    return value.read_as(kinds) if isinstance(value, Expanded) else value


def _made_by(*origins: object) -> Callable[[Any], bool]:
    return lambda kind: typing.get_origin(kind) in origins


def _expect(value: Any, kind: type[_T], wanted: str) -> _T:
    if not isinstance(value, kind):
        raise ConfigError(f"must be {wanted}")
    return value


def _dotted(name: str, entry: object, cls: Any) -> str:
    """The name that was meant, where TOML took BRK.B for a table B within a table BRK."""
    if isinstance(entry, list) and entry:
        entry = entry[0]
    for key, inner in entry.items() if isinstance(entry, dict) else ():
        # A share class or a suffix is short, as in BF.B and PSA.PR.H. A misplaced table is not.
        if len(key) <= 3 and isinstance(inner, dict | list) and not _has(cls, key):
            return _dotted(f"{name}.{key}", inner, cls)
    return name


def _naming(value: object, cls: Any) -> str:
    """Advice for one who wrote [underlyings.SPY] where the name belongs inside the entry."""
    key = next((key for key in ("symbol", "name") if _has(cls, key)), None)
    if key and isinstance(value, dict):
        for name, entry in value.items():
            if isinstance(entry, dict | list) and not _has(cls, name):
                whole = _dotted(name, entry, cls)[:32]
                return f'. Put the name inside its entry, in quotes: {key} = "{whole}"'
    return ""


def _has(cls: Any, key: str) -> bool:
    return attrs.has(cls) and key in attrs.fields_dict(cls)


def _problem(error: BaseException, _: type | None) -> str:
    if isinstance(error, ForbiddenExtraKeysError):
        known, extra = list(attrs.fields_dict(error.cl)), sorted(error.extra_fields)
        shown = "; ".join(_unknown(key, known) for key in extra[:_PROBLEMS_SHOWN])
        more = len(extra) - _PROBLEMS_SHOWN
        return f"{shown}; and {more:,} more" if more > 0 else shown
    if isinstance(error, KeyError):
        return "is missing"
    return str(error.args[0] if error.args else error)


def _unknown(key: str, known: list[str]) -> str:
    close = difflib.get_close_matches(key[:100].lower(), known, 1)
    hint = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(known)}"
    return f"unknown key {brief(key)} ({hint})"
