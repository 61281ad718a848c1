"""`set`."""

import json

from meiclient.cli.desk.common import say
from meiclient.host.state.audit import current_user
from meiclient.model.config import Config
from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import brief
from meiclient.ops.parameters import change, find_strategies

_LONGEST = 500  # characters of a value: underlyings may list thousands


def set_parameters(
    config: Config,
    *words: str,
    pid: int | str | None = None,
    host: str | None = None,
    reason: str | None = None,
    **values: object,
) -> None:
    """set_parameters() lists a running strategy's. set_parameters(size=35) changes one."""
    if pid is not None and not str(pid).isdecimal():
        raise InvalidArgument(f"pid must be a process's number, not {brief(pid)}.")
    settings = [*map(str, words), *(f"{key}={value}" for key, value in values.items())]
    found = find_strategies(config, None if pid is None else int(pid), host)
    if not settings:
        for running in found:
            say(f"{running}:")
            for key, value in running.parameters.items():
                say(f"  {key} = {_shown(value)}")
        return
    if len(found) > 1:
        names = ", ".join(map(str, found))
        raise InvalidArgument(f"Several strategies are running: {names}. Choose one with --pid.")
    who = f"set by {current_user()}"  # the entry's own user is the strategy's
    changed = change(found[0], settings, f"{reason} ({who})" if (reason or "").strip() else who)
    say(f"{found[0]}, until it stops:" if changed else f"{found[0]} has those values already.")
    for key, (old, new) in changed.items():
        say(f"  {key} = {_shown(new)}, was {_shown(old)}")


def _shown(value: object) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}..."
