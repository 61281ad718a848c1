"""Lifting holds and withdrawals. It logs in on no port: each session resets what it was quoting."""

from collections.abc import Callable, Sequence

from attrs import Factory, evolve, frozen

from meiclient.engine.front.basics import commit
from meiclient.host.control.client import Json, NoAnswer, Peer, ask_all
from meiclient.host.control.hold_command import MOST_UNDERLYINGS, HoldCommand
from meiclient.host.control.remote import find_all_peers
from meiclient.host.firm.store import open_store
from meiclient.model.config import Config
from meiclient.model.desk.withdrawals import Withdrawal, lift
from meiclient.model.errors import InvalidArgument, StorageError
from meiclient.ops.desk.withdraw import stored_withdrawals
from meiclient.ops.symbol_lists import split_symbols

_PATIENCE = 2.0  # seconds for a session to answer what needs no exchange
_UNNAMED = "unnamed"  # for the ID of a hold in an older release's session, which any lift ends


class EverythingHeld(InvalidArgument):
    """Some underlyings cannot be resumed while everything is on hold."""


@frozen
class SessionReset:
    """What one running session made of it.

    Attributes:
        blocked: Each underlying that it still cannot quote, and why.
        no_answer: If it gave none. It then resets when it next runs.
    """

    peer: Peer
    quotable: Sequence[str] = ()
    blocked: Sequence[tuple[str, str]] = ()
    no_answer: NoAnswer | None = None


@frozen
class Resumption:
    """Among the underlyings, `None` is everything.

    Attributes:
        still_held: On hold, and not asked for.
        not_held: Asked for, and not on hold.
        held_again: Asked for, but a newer hold was placed meanwhile.
        withdrawals: Those that were lifted.
        still_withdrawn: The others.
    """

    lifted: list[str | None]
    still_held: list[str | None]
    not_held: list[str]
    held_again: list[str | None]
    sessions: Sequence[SessionReset] = ()
    withdrawals: list[Withdrawal] = Factory(list)
    still_withdrawn: list[Withdrawal] = Factory(list)

    @property
    def ready(self) -> bool:
        """Whether every running session can quote what was lifted."""
        return not any(each.blocked or each.no_answer for each in self.sessions)


def resume(
    config: Config,
    underlyings: Sequence[str | None],
    reason: str,
    on_stored: Callable[[Resumption], None] = lambda _: None,
) -> Resumption:
    """Lift these underlyings' holds and withdrawals, or with `None` all. Raises `EverythingHeld`.

    `on_stored` is given all but `sessions`, before the wait for their resets.
    """
    store = open_store(config)
    held = {each.hold.underlying: each.ids for each in store.holds() if not each.lifted}
    states = ask_all(find_all_peers(config), "state", _PATIENCE)
    for state in states.values():
        if not isinstance(state, NoAnswer):  # it may have a hold that it could not store
            for hold in state["holds"]:
                held.setdefault(hold["underlying"], set()).update(hold.get("ids", [_UNNAMED]))

    try:
        parts, damage = stored_withdrawals(config), None
    except StorageError as error:  # which must not keep a hold from being lifted
        parts, damage = [], error
    known = held.keys() | {each.underlying for each in parts}
    command = HoldCommand(
        [None] if None in underlyings else split_symbols(underlyings, known), reason
    )
    named = set(command.underlyings)
    ended = [each for each in parts if named & {None, each.underlying}]
    asked = sorted(held, key=str) if None in command.underlyings else command.underlyings
    if None in held and None not in asked:
        raise EverythingHeld("Everything is on hold.")
    if ended:  # first, so that an older release does not see a hold again after the lift
        commit(store, lift(ended, command.reason, command.time))
    command.underlyings = asked
    stored = store.record_holds(command.lifts(held))
    command.underlyings = [each.hold.underlying for each in stored if each.lifted]

    result = Resumption(
        lifted=command.underlyings,
        still_held=sorted(held.keys() - asked, key=str),
        not_held=[each for each in asked if each and each not in known],
        held_again=[each.hold.underlying for each in stored if not each.lifted],
        withdrawals=ended,
        still_withdrawn=[each for each in parts if not named & {None, each.underlying}],
    )
    on_stored(result)
    if damage:
        raise damage
    if ended:
        awake = [peer for peer, state in states.items() if not isinstance(state, NoAnswer)]
        ask_all(awake, "refresh", _PATIENCE)
    return evolve(result, sessions=_tell(config, command, states)) if result.lifted else result


def _tell(
    config: Config, command: HoldCommand, states: dict[Peer, Json | NoAnswer]
) -> list[SessionReset]:
    awake = [peer for peer, state in states.items() if not isinstance(state, NoAnswer)]
    timeout = 2 * config.session.request_timeout_ms / 1000 + _PATIENCE
    request = command.as_request()
    if len(command.underlyings) > MOST_UNDERLYINGS:
        # Only `--all` lifts more than a request may name. The records on disk decide the resets.
        request["underlyings"] = [None]
    answers = ask_all(awake, "revive", timeout, **request)
    answers |= {peer: state for peer, state in states.items() if peer not in awake}
    lifted = set(command.underlyings)
    return [_session_reset(peer, answer, lifted) for peer, answer in answers.items()]


def _session_reset(peer: Peer, answer: Json | NoAnswer, lifted: set[str | None]) -> SessionReset:
    if isinstance(answer, NoAnswer):
        return SessionReset(peer, no_answer=answer)
    rows = [row for row in answer["underlyings"] if None in lifted or row["underlying"] in lifted]
    return SessionReset(
        peer,
        quotable=[row["underlying"] for row in rows if not row["why_not"]],
        blocked=[(row["underlying"], row["why_not"]) for row in rows if row["why_not"]],
    )
