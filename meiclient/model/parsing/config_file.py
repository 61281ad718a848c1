"""Reads a TOML file into attrs classes: strictly, and with errors that name the key.

`read_toml` takes four steps: `read_text`, `parse_toml`, `expand_variables` and `structure`. Each
raises `ConfigError`, with one printable line that reads well after the name of the file.
"""

import codecs
import os
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any, TypeVar

import cattrs

from meiclient.model.errors import ConfigError
from meiclient.model.parsing.expanded import Expanded
from meiclient.model.parsing.structuring import converter_for, describe, placed
from meiclient.model.parsing.toml_size import check_size
from meiclient.model.values.symbols import printable

_T = TypeVar("_T")

MAX_BYTES = 4 << 20
_VARIABLE = re.compile(r"\$\{([A-Za-z_][A-Za-z0-9_]*)\}")
# What word processors and web pages put in place of spaces, quotes and hyphens.
_PASTED = re.compile("[\u00a0\u2002-\u200b\u2013\u2014\u2018-\u201f\u202f\ufeff]")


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
    """The table that some TOML text stands for. `toml_size` has the limits on its size."""
    text = re.sub(r"\r+\n?", "\n", text)
    check_size(text)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise ConfigError(printable(f"is not valid TOML: {error}{_hint(text, error)}")) from None


def expand_variables(value: Any, key: str = "") -> Any:
    """The same value or table, with each ${NAME} taken from the environment.

    `key` is the value's place in the file, such as "clouds[0]", for the error.
    """
    return _Expansion().apply(value, key)


def structure(value: Any, cls: type[_T], folder: Path, key: str = "") -> _T:
    """A table as an attrs class, or a value as the type of a field. Paths start at `folder`.

    `key` is the value's place in the file, such as "clouds[0]", for the error.
    """
    try:
        return converter_for(folder).structure(value, cls)
    except cattrs.BaseValidationError as error:
        problem = describe(error, key)
    except ValueError as error:
        problem = placed(key, error)
    raise ConfigError(printable(problem))


class _Expansion:
    """Counts what the variables bring in, since a short file can name a long one many times."""

    def __init__(self) -> None:
        self._room = MAX_BYTES

    def apply(self, value: Any, key: str) -> Any:
        if isinstance(value, dict):
            return {name: self.apply(item, f"{key}.{name}") for name, item in value.items()}
        if isinstance(value, list):
            return [self.apply(item, f"{key}[{index}]") for index, item in enumerate(value)]
        if not isinstance(value, str) or "${" not in value:
            return value
        try:
            if "${" in _VARIABLE.sub("", value):
                raise ConfigError("a variable is written ${NAME}, in letters, digits and _")
            return Expanded(_VARIABLE.sub(self._look_up, value))
        except ConfigError as error:
            raise ConfigError(printable(placed(key, error))) from None

    def _look_up(self, variable: re.Match[str]) -> str:
        text = os.environ.get(variable[1])
        if text is None:
            raise ConfigError(f"the variable {variable[1][:100]} is not set")
        self._room -= len(text)
        if self._room < 0:
            raise ConfigError(f"the variables come to more than {MAX_BYTES >> 20} MiB")
        return text


def _hint(text: str, error: ValueError) -> str:
    """How to mend a line. The line itself is never shown, since it may hold a credential."""
    place = re.search(r"\(at line (\d+), column (\d+)\)$", str(error))
    if not place:
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    if pasted := _PASTED.search(line.partition("#")[0]):
        return f". Retype its {unicodedata.name(pasted[0]).lower()}"
    word = re.match(r"[A-Za-z$~/]\w*", line[int(place[2]) - 1 :])
    if not word or not str(error).startswith("Invalid value"):
        return ""
    if word[0].lower() in ("true", "false"):
        return f". Write {word[0].lower()} in small letters"
    return ". Put text in quotes"
