"""How a session is to be opened."""

import math
from collections.abc import Callable, Collection, Iterable

from attrs import frozen

from meiclient.engine.front.basics import Callback
from meiclient.model.config import Config
from meiclient.model.errors import ConfigError, InvalidArgument
from meiclient.model.limits import Limits
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import spelling_in


@frozen(kw_only=True)
class Options:
    """The first three are public. The rest serve the threaded hosts and the operator's commands."""

    timeout: float = 30.0
    clouds: Collection[str] | None = None
    require: str = "all"
    ports: Collection[str] | None = None  # by name, in place of all that are not an operator's
    replay: bool = True
    wait: bool = True  # for the ports to catch up, before the session is handed over
    control: bool = True  # whether to serve the control socket
    threaded: bool = False
    call: Callable[[Callback], None] | None = None
    join: Callable[[], None] = lambda: None


def public_options(
    config: Config, timeout: float, clouds: Iterable[str] | None, require: str, *, threaded: bool
) -> Options:
    """Check what a user passed, before anything is opened."""
    require = spelling_in(("all", "any"), require)
    if require not in ("all", "any"):
        raise InvalidArgument(f'require must be "all" or "any", not {brief(require)}.')
    if not isinstance(timeout, int | float) or math.isnan(timeout) or timeout <= 0:
        raise InvalidArgument(f"timeout must be a number of seconds above 0, not {brief(timeout)}.")
    known = [cloud.name for cloud in config.clouds]
    names = known if clouds is None else [clouds] if isinstance(clouds, str) else list(clouds)
    if not names or any(name not in known for name in names):
        raise InvalidArgument(f"clouds must name some of {known}, not {brief(names)}.")
    chosen = [cloud for cloud in config.clouds if cloud.name in names]
    if all(port.operator for cloud in chosen for port in cloud.ports):
        raise ConfigError(
            "The config has no port for a session: add one that is not an operator's."
        )
    if threaded and isinstance(config.limits, Limits) and config.limits.dead_man_ms is None:
        raise ConfigError(
            "limits.dead_man_ms is required on this host, where heartbeats go on while your code "
            'hangs. Set it, or opt out with dead_man_ms = "none".'
        )
    return Options(timeout=min(timeout, 1e9), clouds=names, require=require, threaded=threaded)
