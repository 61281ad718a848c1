"""The control socket's `set`, which reads a strategy's parameters or changes them."""

import json
from typing import Any

from meiclient.client.session import Session
from meiclient.host.control.client import Json
from meiclient.host.control.verbs import Caller
from meiclient.model.errors import ConfigError, InvalidArgument, MeiError
from meiclient.model.values.prices import brief
from meiclient.strategy.assignments import assigned
from meiclient.strategy.parameters import plain
from meiclient.strategy.runner import Runner


async def set_parameters(runner: Runner, session: Session, request: Json, caller: Caller) -> None:
    """The process that changes them audits that, since the caller may not live to hear of it."""
    settings, reason = request.get("settings", []), request.get("reason", "")
    if not (isinstance(settings, list) and all(isinstance(x, str) for x in [*settings, reason])):
        raise InvalidArgument('settings must be a list such as ["size=35"], and reason text.')
    strategy, before = runner.strategy, plain(runner.strategy)
    name, answer = type(strategy).__name__, dict[str, Any]()
    try:
        changed = runner.parameters.change(_values(runner, settings))
    except MeiError as error:
        answer["failed" if runner.error else "refused"] = str(error)
        what = f"{', '.join(settings)}, which ended the run" if runner.error else ""
    else:
        after = plain(strategy)
        answer["changed"] = {key: [before[key], after[key]] for key in changed}
        what = ", ".join(f"{key} {_text(before[key])} -> {_text(after[key])}" for key in changed)
    if what:
        with session._runtime as driver:
            driver.desk.audit("set", f"{name}: {what}", reason, str(request.get("user") or ""))
    await caller.send(
        {"strategy": name, "mpids": session.config.mpids, "parameters": plain(strategy), **answer}
    )


def _values(runner: Runner, settings: list[str]) -> dict[str, Any]:
    values = runner.parameters.current()
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise ConfigError(f"Write KEY=VALUE, such as size=20, not {brief(setting)}.")
        table = key.partition(".")[0]
        if table in ("fees", "reentry", "obligations") and table not in values:
            raise ConfigError(f"[{table}] cannot change during a run.")
        values = assigned(type(runner.strategy), values, key, text)
    return values


def _text(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
