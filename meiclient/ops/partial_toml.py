"""Reads a damaged config a statement at a time, so that a slip costs only its own line."""

import difflib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from meiclient.model.errors import ConfigError
from meiclient.model.parsing.config_file import MAX_BYTES, parse_toml, read_text

UNREADABLE = object()  # in place of a value that the file was meant to have

_MOST_STATEMENTS = 5000  # outside [limits], which is not read. Twelve clouds take about 1,000.
_HEADER = re.compile(r"[ \t]*\[|[ \t]*clouds?[\w.]*[ \t]*\]", re.IGNORECASE)
_START = re.compile(
    rf"^(?={_HEADER.pattern}|[ \t]*[\w\"'.-]+[ \t]*=)", re.IGNORECASE | re.MULTILINE
)
_TABLES = "clouds", "clouds.ports", "clouds.feeds", "session", "journal", "limits", "drops"


class PartialToml:
    """Raises `ConfigError` if the file cannot be read at all.

    Attributes:
        table: What could be read, without `[limits]` and `[[drops]]`.
        problems: What could not. They quote no line, since it may hold a credential.
        unplaced: The lines at which a cloud may have been lost.
        keys: Every key that was met, in whatever table.
    """

    def __init__(self, path: Path) -> None:
        self.table: dict[str, Any] = {}
        self.problems: list[str] = []
        self.unplaced: list[int] = []
        self.keys: set[str] = set()
        self._section: dict[str, Any] | None = self.table
        self._header: str | None = ""  # `None` for one that is not known
        self._line = 1
        budget = _MOST_STATEMENTS
        for statement in _statements(_text(path)):
            if _HEADER.match(statement):
                header, _, rest = statement.partition("\n")
                self._open(header)
                self._skip(rest)
            elif self._section is not None:
                self._take(self._section, statement)
            elif key := re.match(r"[ \t]*([\w-]+)", statement):
                self._note_key(key[1], repeated=False)
            self._line += statement.count("\n")
            budget -= self._section is not None
            if budget < 0:
                raise ConfigError(f"has more than {_MOST_STATEMENTS:,} statements")

    def _open(self, header: str) -> None:
        """A misspelt `[[clouds]]` must still begin a cloud, or its ports would join the last."""
        words = re.sub(r"[^a-z.]", "", header[:100].partition("#")[0].lower())
        close = ["limits"] if words.startswith("limits") else _closest(words)
        self._header = close[0] if close else None
        if close in (["limits"], ["drops"]):
            self._section = None
            return
        self._section = {}
        if not close:
            self.problems.append(f"line {self._line}: the table is not known")
            return
        (name,) = close
        if name != words:
            self.problems.append(f"line {self._line}: the table is taken for {name}")
        if name in ("session", "journal"):
            self.table.setdefault(name, self._section)
        elif name == "clouds":
            _list_at(self.table, "clouds").append(self._section)
        else:
            clouds = _list_at(self.table, "clouds")
            if not (clouds and isinstance(clouds[-1], dict)):
                clouds.append({})
            _list_at(clouds[-1], name.partition(".")[2]).append(self._section)

    def _take(self, section: dict[str, Any], statement: str) -> None:
        for key, value in self._parse(statement).items():
            repeated = key in section
            self._note_key(key, repeated=repeated)
            if not repeated:
                section[key] = value
            elif isinstance(value, dict) and isinstance(section[key], dict):
                section[key] |= value  # dotted keys
            else:
                self.problems.append(f"line {self._line}: {key[:50]} is given twice")
                if section is self.table:
                    both = isinstance(value, list) and isinstance(section[key], list)
                    section[key] = section[key] + value if both else UNREADABLE

    def _note_key(self, key: str, *, repeated: bool) -> None:
        self.keys.add(key)
        # A cloud's keys with no header of its own: the ports after them may be misplaced.
        has_name = self._header in ("clouds", "clouds.ports") and not repeated
        if (key == "name" and not has_name) or (key == "address" and self._header is None):
            self.unplaced.append(self._line)

    def _parse(self, statement: str) -> dict[str, Any]:
        first, _, rest = statement.partition("\n")
        for attempt in statement, first:
            try:
                values = parse_toml(attempt)
            except ConfigError:
                continue
            if attempt is first:
                self._skip(rest)
            return values
        self.problems.append(f"line {self._line} is not valid TOML")
        key = re.sub(r"[^\w-]", "", first.partition("=")[0][:50]) if "=" in first else ""
        if key == "mpids":  # without them no port is any use, and they are easy to pick out
            quoted = re.findall(r"[\"'\u201c](\w+)[\"'\u201d]", re.sub(r"#.*", "", statement))
            return {key: [*quoted, UNREADABLE]}
        return {key: UNREADABLE}

    def _skip(self, lines: str) -> None:
        """What follows a statement, and is neither a header nor a key."""
        for number, line in enumerate(lines.split("\n"), self._line + 1):
            if text := line.partition("#")[0].strip():
                self.problems.append(f"line {number} is not valid TOML")
                if _closest(re.sub(r"[^a-z.]", "", text[:100].lower())) == ["clouds"]:
                    self.unplaced.append(number)
                if self._section is self.table:
                    self.table[""] = UNREADABLE
                return


def _text(path: Path) -> str:
    try:
        text = read_text(path)
    except ConfigError:
        # A stray byte, such as an accent in a comment, spoils only the value that it is in.
        if not path.is_file() or path.stat().st_size > MAX_BYTES:
            raise
        text = path.read_bytes().decode("utf-8-sig", "replace")
    return re.sub(r"\r+\n?", "\n", text)


def _statements(text: str) -> Iterator[str]:
    """Each header or key, with the lines up to the next."""
    start = 0
    for match in _START.finditer(text):
        yield text[start : match.start()]
        start = match.start()
    yield text[start:]


def _closest(words: str) -> list[str]:
    return difflib.get_close_matches(words, _TABLES, 1, 0.8)


def _list_at(table: dict[str, Any], key: str) -> list[Any]:
    found = table.setdefault(key, [])
    if not isinstance(found, list):
        found = table[key] = [UNREADABLE]
    return found
