"""`meiclient set`: change a running strategy's parameters."""

import json
from pathlib import Path

import click

from meiclient.cli.desk.common import begin, reason_option, say
from meiclient.cli.operating import config_argument
from meiclient.host.state.audit import current_user
from meiclient.model.errors import InvalidArgument
from meiclient.ops.parameters import change, find_strategies

_LONGEST = 500  # characters of a value: underlyings may list thousands


@click.command("set", epilog="Example: meiclient set prod.toml size=35 edge=0.02 --reason earnings")
@config_argument
@click.argument("settings", metavar="[KEY=VALUE]...", nargs=-1)
@click.option("--pid", type=int, metavar="N", help="Which process, if several run strategies.")
@reason_option
def command(
    config_file: Path, settings: tuple[str, ...], pid: int | None, reason: str | None
) -> None:
    """Change a running strategy's parameters, or with no KEY=VALUE list them.

    The values are written and checked as those of `run --set` are. If any is refused, none is
    changed. A change lasts until the run ends.
    """
    found = find_strategies(begin(config_file), pid)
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
