"""Refuses TOML that would take long to parse, before `tomllib` sees it.

`tomllib` takes time and memory as the square of a key's parts, and about 1 kB for each table.
docs/reference/config.md states these limits. Every limit set for each of 5,000 underlyings is
within them.
"""

import re

from meiclient.model.errors import ConfigError

MAX_LINES = 250_000
MAX_ITEMS = 400_000  # values, and the parts of keys
MAX_TABLES = 50_000  # and lists
MAX_DEPTH = 8  # the parts of a key, or brackets within brackets
MAX_LENGTH = 1000  # of a key, or of a value that is not in quotes

# Nothing backtracks, and a string need not end, so the search is linear in any text.
_PART = re.compile(r"""[^\s"'#.,=\[\]{}]++|"(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?""")
_LONG_STRING = r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}' + r"|'''(?:[^']++|'(?!''))*+'{0,5}"
_DOTTED = rf"(?:{_PART.pattern})(?:[ \t]*+\.[ \t]*+(?:{_PART.pattern})){{0,{MAX_DEPTH}}}"
_TOKEN = re.compile(rf"#.*|[\[\]{{}}]|(?P<item>{_LONG_STRING}|{_DOTTED})(?P<equals>[ \t]*+=)?")


def check_size(text: str) -> None:
    """Raises `ConfigError` if the text passes a limit. Its syntax is left to the parser."""
    if text.count("\n") > MAX_LINES:
        raise ConfigError(f"has more than {MAX_LINES:,} lines")
    items = tables = depth = 0
    in_header = after_equals = False
    paths: set[tuple[str, ...]] = set()  # the tables that dotted keys have made in this one
    for token in _TOKEN.finditer(text):
        if item := token["item"]:
            items += 1
            is_key = bool(token["equals"]) or (in_header and depth > 0)
            if len(item) > MAX_LENGTH and (is_key or item[0] not in "\"'"):
                raise _at(token, f"has a key or a number of more than {MAX_LENGTH:,} characters")
            if "." in item and not item.startswith(('"""', "'''")):
                path = tuple(_PART.findall(item)[:-1])
                if len(path) >= MAX_DEPTH:
                    raise _at(token, f"has a key of more than {MAX_DEPTH} parts")
                items += len(path) if is_key else 0
                if is_key and path not in paths:
                    paths.add(path)
                    tables += len(path)
        elif token[0] in ("[", "{"):
            if depth == 0:
                in_header = not after_equals
            depth += 1
            tables += 1
            paths.clear()
        elif token[0] in ("]", "}"):
            depth -= 1
            paths.clear()
        after_equals = bool(token["equals"])
        if depth < 0:
            return  # the parser stops here
        if depth > MAX_DEPTH:
            raise _at(token, f"is nested too deeply: more than {MAX_DEPTH} brackets are open")
        if items > MAX_ITEMS:
            raise ConfigError(f"has more than {MAX_ITEMS:,} keys and values")
        if tables > MAX_TABLES:
            raise ConfigError(f"has more than {MAX_TABLES:,} tables and lists")


def _at(token: re.Match[str], problem: str) -> ConfigError:
    line = token.string.count("\n", 0, token.start()) + 1
    return ConfigError(f"line {line} {problem}")
