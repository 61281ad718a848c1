"""Finds a strategy, a source or a hedger by name or path."""

import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, cast

from meiclient.model.errors import ConfigError
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import printable
from meiclient.strategy.base import Strategy
from meiclient.strategy.hedgers import is_hedger
from meiclient.strategy.hedges import Hedger
from meiclient.strategy.sources import Source, is_source

BUNDLED = ("surface", "join", "auction")
USER_MODULE = "_meiclient_user_"  # how the name of a module loaded by path begins


def load_strategy(name: str) -> type[Strategy]:
    """A bundled strategy, the one in `FILE.py`, or `FILE.py:Class`. Raises `ConfigError`."""
    if name in BUNDLED:
        module = importlib.import_module(f"meiclient.strategies.{name}")
        return _pick(module, "", name, "strategy", _is_strategy)
    if not name.partition(".py:")[0].endswith(".py") and ".py:" not in name:
        raise ConfigError(
            f"{brief(name)} is not a strategy. Name {', '.join(BUNDLED)}, or a file ending in .py."
        )
    return _from_file(name, "strategy", _is_strategy)


def load_source(name: str) -> Source:
    """An instance of the source class in `FILE.py`, or of `FILE.py:Class`."""
    return cast(Source, _made(name, "source", is_source))


def load_hedger(name: str) -> Hedger:
    """Likewise."""
    return cast(Hedger, _made(name, "hedger", is_hedger))


def _made(name: str, what: str, accepts: Callable[[type], bool]) -> object:
    cls = _from_file(name, what, accepts)
    try:
        inspect.signature(cls).bind()
    except TypeError:
        raise ConfigError(f"The {what} {cls.__name__} must take no arguments.") from None
    return cls()


def load_value(name: str) -> Callable[..., float]:
    """The function called `value` in `FILE.py`, or `FILE.py:function`."""
    file, colon, wanted = name.rpartition(".py:")
    path, wanted = (Path(f"{file}.py"), wanted) if colon else (Path(name), "value")
    function: Callable[..., float] | None = getattr(_import(path), wanted, None)
    if not callable(function):
        raise ConfigError(
            printable(f"{path} defines no function {wanted}. See docs/reference/scenarios.md.")
        )
    return function


def _is_strategy(cls: type) -> bool:
    return issubclass(cls, Strategy)


def _from_file(name: str, what: str, accepts: Callable[[type], bool]) -> type[Any]:
    file, colon, wanted = name.rpartition(".py:")
    path = Path(f"{file}.py" if colon else name)
    return _pick(_import(path), wanted if colon else "", printable(str(path)), what, accepts)


def _import(path: Path) -> ModuleType:
    # Under a name of its own, so that a file called random.py displaces nothing.
    name = f"{USER_MODULE}{len(sys.modules)}"
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise ConfigError(f"{printable(str(path))} is not a file ending in .py.")
    try:
        path.open("rb").close()
    except OSError as error:
        raise ConfigError(f"{printable(str(path))} cannot be read: {error.strerror}.") from None
    sys.path.append(str(path.absolute().parent))  # it may import its neighbours, as a script can
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _pick(
    module: ModuleType, wanted: str, file: str, what: str, accepts: Callable[[type], bool]
) -> type[Any]:
    found = {
        name: member
        for name, member in vars(module).items()
        if isinstance(member, type) and member.__module__ == module.__name__ and accepts(member)
    }
    if wanted in found or (len(found) == 1 and not wanted):
        return found[wanted or min(found)]
    if not found:
        page = "guides/hedging" if what == "hedger" else "reference/strategies"
        raise ConfigError(f"{file} defines no {what} class. See docs/{page}.md.")
    raise ConfigError(f"{file} defines {', '.join(found)}. Choose one, as {file}:{min(found)}.")
