"""Seeing and changing the limits of running strategies."""

from collections.abc import Sequence

from meiclient.host.control.client import Json, ask_all
from meiclient.model.config import Config
from meiclient.model.desk import limits
from meiclient.ops.desk.changes import PATIENCE, Answers, Outcome, carry_out, now, stored
from meiclient.ops.status import running_strategies


def change_limits(
    config: Config, settings: Sequence[tuple[str, object]], clear: object, reason: str
) -> Outcome:
    """`settings` has names such as "SPY.max_position". `clear` is a list of such, or true."""
    time, in_force = now(), _in_force(config)
    changes = limits.parse_changes(settings, reason, time)
    for each in changes:
        in_force.check(each)
    change = limits.set_limits(changes, in_force.named(clear), reason, time)
    values = {limits.spell(each.name): each.value for each in changes}
    return carry_out(config, "limits", change, set=values, clear=bool(clear))


def limits_of_strategies(config: Config) -> Answers:
    """Each has its own, since it read its config as it started."""
    return ask_all(running_strategies(config), "limits", PATIENCE)


def limits_at_start(config: Config) -> list[Json]:
    """Those that a session on this config would have."""
    return list(_in_force(config).rows())


def _in_force(config: Config) -> limits.LimitsInForce:
    return limits.LimitsInForce(config.limits, limits.changes_in(stored(config, limits.RECORD)))
