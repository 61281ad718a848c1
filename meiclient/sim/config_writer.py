"""Writes the TOML file that connects a session to a simulator."""

import json
import os
import tempfile
import time
from pathlib import Path
from typing import Any

import attrs

from meiclient.model.config import Config, SessionConfig
from meiclient.model.errors import ConfigError
from meiclient.model.values.symbols import printable

_MARK = (
    b"# Written by `meiclient sim`, which replaces it on each run. To keep it, delete this line.\n"
)


def write_config(config: Config, path: Path) -> None:
    """Write `config` with a new `state_dir` beside it. Raises `ConfigError`."""
    name = printable(str(path))
    try:
        if os.path.lexists(path) and not _is_ours(path):
            raise ConfigError(f"{name} exists and `meiclient sim` did not write it. Name another.")
        # Each run is a new market that repeats the last one's date and IDs, so they share no state.
        states = path.absolute().with_name(f"{path.name}.state")
        states.mkdir(exist_ok=True)
        state_dir = Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=states))
        draft = state_dir / "config.toml"
        draft.write_bytes(_MARK + _to_toml(config, state_dir.relative_to(states.parent)).encode())
        draft.replace(path)  # whoever waits for the file never sees half of it
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", "its name is not text")
        raise ConfigError(f"Cannot write {name}: {cause}.") from None


def _is_ours(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_MARK)) == _MARK


def _to_toml(config: Config, state_dir: Path) -> str:
    lines = [
        _pair("mpids", config.mpids),
        _pair("state_dir", str(state_dir)),
        f"trading_date = {config.trading_date}",
        *_table("[limits]", config.limits),
    ]
    if config.session != SessionConfig():
        lines += _table("[session]", config.session)
    for cloud in config.clouds:
        lines += ["", "[[clouds]]", _pair("name", cloud.name)]
        for port in cloud.ports:
            lines += _table("[[clouds.ports]]", port)
        for feed in cloud.feeds:
            lines += _table("[[clouds.feeds]]", feed)
    for drop in config.drops:
        lines += _table("[[drops]]", drop)
    return "\n".join(lines) + "\n"


def _table(header: str, values: Any) -> list[str]:
    fields = {field.name: getattr(values, field.name) for field in attrs.fields(type(values))}
    given = {key: value for key, value in fields.items() if isinstance(value, str | int | tuple)}
    return ["", header, *(_pair(key, value) for key, value in given.items())]


def _pair(key: str, value: object) -> str:
    # JSON writes strings, whole numbers, booleans and lists as TOML does.
    return f"{key} = {json.dumps(value, ensure_ascii=False)}"
