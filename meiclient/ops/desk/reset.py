"""Lifting a protection through the strategy that it stops, which then knows of it."""

from collections.abc import Sequence

from attrs import frozen

from meiclient.host.control.client import Json, Peer, ask_all
from meiclient.host.control.hold_command import HoldCommand
from meiclient.host.state.audit import current_user
from meiclient.model.config import Config
from meiclient.ops.desk.changes import PATIENCE, answered, silent
from meiclient.ops.status import running_strategies


@frozen
class Resets:
    """What came of it.

    Attributes:
        rows: One for each MPID and underlying that a strategy owns, as its socket gives it.
        unowned: The other underlyings, with a sentence for each that no strategy lists.
    """

    rows: list[tuple[Peer, Json]]
    unowned: dict[str, str | None]
    silent: list[str]
    any_running: bool


def reset_protections(config: Config, underlyings: Sequence[str], reason: str) -> Resets:
    """What nobody owns, and a dead process has left, goes to the first strategy that knows that."""
    command, timeout = HoldCommand(underlyings, reason), PATIENCE
    timeout += (config.session.cancel_timeout_ms + config.session.request_timeout_ms) / 1000
    left = list(filter(None, command.underlyings))
    by = {"reason": command.reason, "user": current_user()}
    first = ask_all(
        running_strategies(config), "reset", timeout, underlyings=left, owned=True, **by
    )
    problems = silent(first)
    answers = answered(first)
    rows = [(peer, row) for peer, each in answers.items() for row in each["underlyings"]]

    def unowned() -> list[str]:
        owned = {row["underlying"] for _, row in rows}
        return [name for name in left if name not in owned]

    for peer in [] if problems else answers:  # one that is silent may be the owner
        if names := unowned():
            again = ask_all([peer], "reset", timeout, underlyings=names, **by)
            rows += [
                (peer, row) for each in answered(again).values() for row in each["underlyings"]
            ]
            problems += silent(again)

    def slip(name: str) -> str | None:
        texts = [each["unlisted"].get(name) for each in answers.values()]
        return max(texts, key=len) if texts and all(texts) else None

    return Resets(rows, {name: slip(name) for name in unowned()}, problems, bool(first))
