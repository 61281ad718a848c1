"""Lifting holds. It logs in on no port: each running session resets what it was quoting."""

from collections.abc import Iterator, Sequence

from meiclient.host.control.client import Json, NoAnswer, Peer, ask_all, find_peers
from meiclient.host.control.hold_command import HoldCommand
from meiclient.host.state import open_store
from meiclient.model.config import Config
from meiclient.model.errors import InvalidArgument, MeiError
from meiclient.model.values.symbols import printable
from meiclient.ops.symbol_lists import join_symbols, split_symbols, suggest

_PATIENCE = 2.0  # seconds for a session to answer what needs no exchange
_NAMED = 20
_UNNAMED = "unnamed"  # for the ID of a hold in an older release's session, which any lift ends


def lift(
    config: Config, underlyings: Sequence[str | None], reason: str, for_everything: str
) -> Iterator[str]:
    """Lift these holds, or with `None` among them every hold. Yields lines to show as it goes.

    `for_everything` is how the user would ask for every hold.

    Raises:
        MeiError: A hold stays, or a running session still cannot quote what was lifted.
    """
    store = open_store(config)
    held = {each.hold.underlying: each.ids for each in store.holds() if not each.lifted}
    states = ask_all(find_peers(config.state_dir), "state", _PATIENCE)
    for state in states.values():
        if not isinstance(state, NoAnswer):  # it may have a hold that it could not store
            for hold in state["holds"]:
                held.setdefault(hold["underlying"], set()).update(hold.get("ids", [_UNNAMED]))

    switch = HoldCommand(
        [None] if None in underlyings else split_symbols(underlyings, held), reason
    )
    asked = sorted(held, key=str) if None in switch.underlyings else switch.underlyings
    if None in held and None not in asked:
        raise InvalidArgument(
            f"Everything is on hold. Use {for_everything}, then cancel what must stay down."
        )
    switch.underlyings = asked
    stored = [store.record_hold(record) for record in switch.lifts(held)]
    switch.underlyings = [each.hold.underlying for each in stored if each.lifted]

    if switch.underlyings:
        yield f"Lifted the hold on {join_symbols(switch.underlyings)}."
    left = held.keys() - asked
    if left:
        yield f"Still on hold: {join_symbols(sorted(left, key=str))}."
    if absent := [each for each in asked if each and each not in held]:
        advice = suggest(absent, sorted(filter(None, left)), for_everything) if left else ""
        yield f"There is no hold on {join_symbols(absent)}. {advice}".rstrip()
    if not asked:
        yield "Nothing is on hold."
    if switch.underlyings:
        yield from _tell(config, switch, states)
    if again := [each.hold.underlying for each in stored if not each.lifted]:
        raise MeiError(f"A newer hold was placed on {join_symbols(again)} meanwhile, and it stays.")


def _tell(
    config: Config, switch: HoldCommand, states: dict[Peer, Json | NoAnswer]
) -> Iterator[str]:
    awake = [peer for peer, state in states.items() if not isinstance(state, NoAnswer)]
    timeout = 2 * config.session.request_timeout_ms / 1000 + _PATIENCE
    answers = ask_all(awake, "revive", timeout, **switch.as_request())
    answers |= {peer: state for peer, state in states.items() if peer not in awake}
    if all(peer.is_repl for peer in answers):
        yield "No strategy is running. The next one must reset before it quotes."
    ready = True
    for peer, answer in answers.items():
        if isinstance(answer, NoAnswer):
            ready = False
            yield f"{answer} It will reset when it next runs."
            continue
        rows = answer["underlyings"]
        if free := [row["underlying"] for row in rows if not row["why_not"]]:
            yield f"Process {peer.pid} has reset {join_symbols(free)}, and may quote again."
        elif not (rows or peer.is_repl):
            yield f"Process {peer.pid} was quoting none of that, and has reset nothing."
        for row in [row for row in rows if row["why_not"]][:_NAMED]:
            ready = False
            yield printable(
                f"Process {peer.pid} cannot quote {row['underlying']}: {row['why_not']}"
            )
    if not ready:
        raise MeiError("The hold is lifted, but not every session can quote again.")
