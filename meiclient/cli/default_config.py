"""The CONFIG argument, for which the environment can stand in."""

import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click

from meiclient.model.errors import ConfigError
from meiclient.model.parsing.config_file import read_text
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import printable

VARIABLE = "MEICLIENT_CONFIG"

# What follows the dot or slash of a symbol is short, as in BRK.B, BRK/B and PSA.PR.H.
# The name of a limit, as in SPY.collar, is longer than a file's ending.
_PATH = re.compile(r"^[./~]|[/\\][\w-]{3}|\.[A-Za-z]{3,4}\b")
_SETTING = re.compile(r"\w[^/=]*=")  # such as edge=0.125


def default_config() -> Path | None:
    name = os.environ.get(VARIABLE, "")
    return Path(name) if name.strip() else None


def which_config() -> str:
    """A sentence for a command whose first word could have been a config's name, misspelt."""
    context = click.get_current_context(silent=True)
    return str(context.meta.get(VARIABLE, "")) if context else ""


class ConfigArgument(click.Argument):
    """A command's first argument. Where it is left out, the other words keep their meaning."""

    def __init__(self, names: Sequence[str], **options: Any) -> None:
        super().__init__(
            names, **{"metavar": "[CONFIG]", "type": click.Path(path_type=Path), **options}
        )

    def add_to_parser(self, parser: Any, ctx: click.Context) -> None:
        # Click fills arguments from the left, so one that may be absent cannot come first.
        super().add_to_parser(parser, ctx)
        parser.parse_args = partial(self._parse, parser.parse_args, ctx)

    def get_error_hint(self, ctx: click.Context | None) -> str:
        return f"{(self.metavar or '').strip('[]')} (or {VARIABLE})"

    def _parse(self, parse: Any, ctx: click.Context, args: list[str]) -> Any:
        parsed = values, extra, _ = parse(list(args))
        if (default := default_config()) is None or ctx.resilient_parsing:
            return parsed
        arguments = [each for each in ctx.command.params if isinstance(each, click.Argument)]
        words = [word for each in arguments for word in _words(values.get(each.name))] + extra
        if _names_config(words, arguments[1:]):
            return parsed
        could_be_config = len(words) > sum(each.required for each in arguments[1:])
        if could_be_config and not _SETTING.match(words[0]):
            doubt = f" {brief(words[0])} is not taken for a config." * (not words[0].isupper())
            ctx.meta[VARIABLE] = printable(f"Using {default}, from {VARIABLE}.{doubt}")
        name = str(default)
        return parse([f"./{name}" if name.startswith("-") else name, *args])


def _words(value: object) -> list[str]:
    return [value] if isinstance(value, str) else list(value) if isinstance(value, tuple) else []


def _names_config(words: list[str], others: list[click.Argument]) -> bool:
    """Whether the first word is the config: by its ending, by the count, or by what it is."""
    if words and _SETTING.match(words[0]) and not any(map(_is_toml, words[1:])):
        return os.path.isfile(words[0])
    if words and _is_toml(words[0]):
        return True
    if len(words) <= sum(each.required for each in others):
        return False
    if all(each.nargs > 0 for each in others) and len(words) > len(others):
        return True
    if late := next(filter(_is_toml, words), None):
        raise click.UsageError(f"CONFIG comes first: move {brief(late)} to the front.")
    if isinstance(others[0].type, click.Path | click.File):
        return _holds_config(words[0])
    if _PATH.search(words[0]):
        return True
    if _holds_config(words[0]):
        raise click.UsageError(
            f"{brief(words[0])} may be an underlying or the config of that name. Write "
            f'{brief("./" + words[0])} for the file, or put "${VARIABLE}" before the underlying.'
        )
    return False


def _is_toml(word: str) -> bool:
    return word.strip().lower().endswith(".toml")


def _holds_config(name: str) -> bool:
    """A folder or a file of prices that is called SPY must not get in the way of a cancel."""
    try:
        return os.path.isfile(name) and bool(re.search(r"\[\s*clouds|clouds\s*=", read_text(name)))
    except ConfigError:
        return False
