"""Quote options on MIAX Emerald, over the MIAX Express Interface (MEI).

Start with `open_session` (trio), `connect` (blocking) or `aio.open_session` (asyncio).
The public names are listed in `__init__.pyi`. Each loads when first used, so that a command pays
only for what it needs.
"""

import importlib as _importlib


def _read_names() -> dict[str, str]:
    with open(f"{__file__.rpartition('.')[0]}.pyi", encoding="utf-8") as stub:
        imports = [line.split() for line in stub if line.startswith("from ")]
    return {name: module for _, module, _, name, *_ in imports}


_MODULES = _read_names()

__all__ = sorted(name for name, module in _MODULES.items() if module != __name__)


def __getattr__(name: str) -> object:
    module = _MODULES.get(name)
    if module is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if module == __name__:
        return _importlib.import_module(f"{__name__}.{name}")
    value = globals()[name] = getattr(_importlib.import_module(module), name)
    return value


def __dir__() -> list[str]:
    return sorted(_MODULES)
