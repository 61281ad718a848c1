"""Reads a TOML file into attrs classes: strictly, and with errors that name the key.

`read_toml` takes four steps: `read_text`, `parse_toml`, `expand_variables` and `structure`. Each
raises `ConfigError`, with one printable line that reads well after the name of the file.
"""

import codecs
import difflib
import os
import re
import tomllib
import types
import typing
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import attrs
import cattrs
from cattrs.errors import ForbiddenExtraKeysError

from meiclient.model.errors import ConfigError
from meiclient.model.prices import brief
from meiclient.model.symbols import printable

_T = TypeVar("_T")

MAX_BYTES = 4 << 20
_VARIABLE = re.compile(r"\$\{([A-Za-z_][A-Za-z0-9_]*)\}")
# What word processors and web pages put in place of spaces, quotes and hyphens.
_PASTED = re.compile("[\u00a0\u2002-\u200b\u2013\u2014\u2018-\u201f\u202f\ufeff]")
_PROBLEMS_SHOWN = 5


def read_toml(path: str | os.PathLike[str], cls: type[_T]) -> _T:
    """An instance of an attrs class, from a file. A relative path in it starts at the file."""
    file = Path(path)
    try:
        table = expand_variables(parse_toml(read_text(file)))
        return structure(table, cls, file.absolute().parent)
    except ConfigError as error:
        raise ConfigError(printable(f"{file}: {error}")) from None


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file in UTF-8, or in UTF-16 with a byte order mark."""
    try:
        with open(path, "rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"cannot be read: {error.strerror}") from None
    except ValueError as error:  # the name has a NUL in it
        raise ConfigError(f"cannot be read: {error}") from None
    if len(data) > MAX_BYTES:
        raise ConfigError(f"is larger than {MAX_BYTES >> 20} MiB")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as PowerShell saves
    try:
        return data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"line {line} is not UTF-8 text. Save the file as UTF-8") from None


def parse_toml(text: str) -> dict[str, Any]:
    """The table that some TOML text stands for."""
    text = re.sub(r"\r+\n?", "\n", text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        problem = "is nested too deeply"
    except ValueError as error:
        # The line itself is never shown, since it may hold a credential.
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        pasted = _PASTED.search(line.partition("#")[0])
        hint = f". Retype its {unicodedata.name(pasted[0]).lower()}" if pasted else ""
        problem = f"is not valid TOML: {error}{hint}"
    raise ConfigError(printable(problem))


def expand_variables(value: Any, key: str = "") -> Any:
    """The same value or table, with each ${NAME} taken from the environment.

    `key` is the value's place in the file, such as "clouds[0]", for the error.
    """
    try:
        return _expand(value, key)
    except RecursionError:
        raise ConfigError("is nested too deeply") from None


def structure(value: Any, cls: type[_T], folder: Path, key: str = "") -> _T:
    """A table as an attrs class, or a value as the type of a field. Paths start at `folder`.

    `key` is the value's place in the file, such as "clouds[0]", for the error.
    """
    try:
        return _converter(folder).structure(value, cls)
    except cattrs.BaseValidationError as error:
        problem = _some([*cattrs.transform_error(error, key, _describe)], _tidy)
    except ValueError as error:
        problem = f"{key}: {error}" if key else str(error)
    raise ConfigError(printable(problem))


def _expand(value: Any, key: str) -> Any:
    if isinstance(value, dict):
        return {name: _expand(item, f"{key}.{name}") for name, item in value.items()}
    if isinstance(value, list):
        return [_expand(item, f"{key}[{index}]") for index, item in enumerate(value)]
    if not isinstance(value, str):
        return value
    if "${" in _VARIABLE.sub("", value):
        problem = "a variable is written ${NAME}, in letters, digits and _"
    else:
        try:
            return _VARIABLE.sub(lambda match: os.environ[match[1]], value)
        except KeyError as error:
            problem = f"the variable {error.args[0]} is not set"
    raise ConfigError(printable(_tidy(f"{problem} @ {key}")))


def _converter(folder: Path) -> cattrs.Converter:
    converter = cattrs.Converter(forbid_extra_keys=True)

    def table(cls: Any) -> Any:
        structure = converter.gen_structure_attrs_fromdict(cls)
        return lambda value, _: structure(_expect(value, dict, "a table"), cls)

    def sequence(value: object, kind: Any) -> tuple[Any, ...]:
        items = _expect(value, list, "a list, as [...] or [[...]] makes")
        as_list: Any = types.GenericAlias(list, typing.get_args(kind)[0])
        return tuple(converter.structure(items, as_list))

    def union(value: object, kind: Any) -> object:
        for member in typing.get_args(kind):
            if (attrs.has(member) and isinstance(value, dict)) or member is Path:
                return converter.structure(value, member)
        return value

    def path(value: object, _: object) -> Path:
        text = _expect(value, str, "a path")
        if not text.strip() or not text.isprintable():  # as "C:\temp" is not, with its tab
            raise ConfigError(f"must be a path, not {brief(text)}")
        return folder / Path(text).expanduser()

    # cattrs would turn "false" into True and 1.5 into 1. Values reach their validators as typed.
    converter.register_structure_hook_func(_made_by(typing.Literal), lambda value, _: value)
    converter.register_structure_hook_factory(attrs.has, table)
    converter.register_structure_hook_func(_made_by(tuple), sequence)
    converter.register_structure_hook_func(_made_by(typing.Union, types.UnionType), union)
    converter.register_structure_hook(Path, path)
    for scalar in (bool, int, float, str):
        converter.register_structure_hook(scalar, lambda value, _: value)
    return converter


def _made_by(*origins: object) -> Callable[[Any], bool]:
    return lambda kind: typing.get_origin(kind) in origins


def _expect(value: Any, kind: type[_T], wanted: str) -> _T:
    if not isinstance(value, kind):
        raise ConfigError(f"must be {wanted}")
    return value


def _describe(error: BaseException, _: type | None) -> str:
    if isinstance(error, ForbiddenExtraKeysError):
        known = list(attrs.fields_dict(error.cl))
        return _some(sorted(error.extra_fields), lambda key: _unknown(key, known))
    if isinstance(error, KeyError):
        return "is missing"
    if isinstance(error, AttributeError):
        return "must be a table"
    return str(error.args[0] if error.args else error)


def _some(problems: list[str], describe: Callable[[str], str]) -> str:
    more = len(problems) - _PROBLEMS_SHOWN
    shown = "; ".join(map(describe, problems[:_PROBLEMS_SHOWN]))
    return f"{shown}; and {more:,} more" if more > 0 else shown


def _unknown(key: str, known: list[str]) -> str:
    close = difflib.get_close_matches(key[:100].lower(), known, 1)
    hint = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(known)}"
    return f"unknown key {brief(key)} ({hint})"


def _tidy(line: str) -> str:
    problem, _, key = line.rpartition(" @ ")
    return f"{key.lstrip('.')}: {problem}" if key else problem
