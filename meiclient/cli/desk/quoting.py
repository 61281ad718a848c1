"""`withdraw` and `reset`."""

from meiclient.cli.desk.common import NONE_RUNNING, fail_with, not_down, say, tell, why
from meiclient.cli.render.desk_text import for_operator
from meiclient.cli.render.symbol_text import join_symbols
from meiclient.host.control.client import Json, Peer
from meiclient.model.config import Config
from meiclient.model.desk.withdrawals import Withdrawal
from meiclient.ops.desk.changes import now
from meiclient.ops.desk.reset import reset_protections
from meiclient.ops.desk.withdraw import keep_down
from meiclient.ops.symbol_lists import split_symbols


def withdraw(
    config: Config,
    underlying: str,
    expiry: object = None,
    *,
    side: str | None = None,
    right: str | None = None,
    reason: str | None = None,
) -> None:
    """Take part of a book down with no protection, and keep it down until `resume`."""
    reason = why(reason, "withdraw")
    part = Withdrawal(
        underlying=underlying, expiry=expiry, side=side, right=right, reason=reason, time=now()
    )
    outcome = keep_down(config, part)
    say(f"Withdrawn{'' if outcome.changed else ' already'}, until `resume`: {part}.")
    tell(outcome, _describe)
    fail_with(not_down(config, outcome, [part.underlying]))


def _describe(peer: Peer, answer: Json) -> str:
    if count := answer["standing"]:
        return f"Process {peer.name} still has {count:,} sides or eQuotes that may rest there."
    return f"Process {peer.name} has nothing resting there."


def reset(config: Config, *underlyings: str, reason: str | None = None) -> None:
    """Lift an ARM trip or a dead-man cancel, in the strategy that it stops. It lifts no hold."""
    found = reset_protections(config, split_symbols(underlyings), why(reason, "reset"))
    problems = list(found.silent)
    for peer, row in found.rows:
        who, what = f"Process {peer.name}", f"{row['underlying']} for {row['mpid']}"
        if row["reset"]:
            say(f"{who} has reset {what}.")
        elif not row["why_not"]:
            say(f"{who} knows of no protection on {what}, and has reset nothing.")
        if row["why_not"]:
            problems.append(f"{who} cannot quote {what}: {for_operator(row['why_not'])}")
    problems += filter(None, found.unowned.values())
    if not found.any_running:
        problems.append(f"{NONE_RUNNING} Start one with --take-over, which resets.")
    elif names := join_symbols(name for name, slip in found.unowned.items() if not slip):
        problems.append(f"No strategy that answers is quoting {names}, so it was not reset.")
    fail_with(problems)
