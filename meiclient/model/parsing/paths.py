"""Paths as users type them."""

import os
import re
from pathlib import Path

from meiclient.model.errors import ConfigError
from meiclient.model.values.prices import brief

# $HOME, ${HOME}, $(pwd), PowerShell's $env:HOME and Windows' %HOME%.
_VARIABLE = re.compile(r"\$(?:[{(]|env:)?([A-Za-z_]\w*)|%([A-Za-z_]\w+)%", re.ASCII)


def parse_path(typed: str | os.PathLike[str], start: Path = Path()) -> Path:
    """The path from `start`, with ~ expanded. Raises `ConfigError`.

    A variable that nothing expanded would name a new folder, where no other process would look.
    One that exists is kept, since it may hold the day's state.
    """
    try:
        path = start / Path(typed).expanduser()
    except RuntimeError:
        raise ConfigError(f"{brief(os.fspath(typed))} starts at an unknown user's home") from None
    for folder in (path, *path.parents):
        if (found := _VARIABLE.search(folder.name)) and not os.path.isdir(folder):
            name = (found[1] or found[2])[:40]
            raise ConfigError(
                f"would make a folder named {brief(folder.name)}. For the variable, write"
                f" ${{{name}}} in a config file, or os.environ[{name!r}] in Python"
            )
    return path
