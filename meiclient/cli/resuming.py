"""A resume in words, for the command and the REPL alike."""

from collections.abc import Callable, Iterator, Sequence

from meiclient.cli.render.symbol_text import join_symbols, suggest
from meiclient.model.config import Config
from meiclient.model.errors import InvalidArgument, MeiError
from meiclient.model.values.symbols import printable
from meiclient.ops.resume import EverythingHeld, Resumption, SessionReset, resume

_NAMED = 20


def resume_and_report(
    config: Config,
    underlyings: Sequence[str | None],
    reason: str,
    for_everything: str,
    say: Callable[[str], None],
) -> None:
    """`for_everything` is how the user would ask for every hold.

    Raises:
        MeiError: A hold stays, or a running session still cannot quote what was lifted.
    """

    def on_stored(result: Resumption) -> None:
        for line in _hold_lines(result, for_everything):
            say(line)

    try:
        result = resume(config, underlyings, reason, on_stored)
    except EverythingHeld as error:
        advice = f"Use {for_everything}, then cancel what must stay down."
        raise InvalidArgument(f"{error} {advice}") from None
    if result.lifted and all(each.peer.is_repl for each in result.sessions):
        say("No strategy is running. The next one must reset before it quotes.")
    for session in result.sessions:
        for line in _session_lines(session):
            say(line)
    if not result.ready:
        raise MeiError("The hold is lifted, but not every session can quote again.")
    if again := join_symbols(result.held_again):
        raise MeiError(f"A newer hold was placed on {again} meanwhile, and it stays.")


def _hold_lines(result: Resumption, for_everything: str) -> Iterator[str]:
    if result.lifted:
        yield f"Lifted the hold on {join_symbols(result.lifted)}."
    if result.withdrawals:
        yield f"Lifted the withdrawal of {join_symbols(map(str, result.withdrawals))}."
    if result.still_withdrawn:
        yield f"Still withdrawn: {join_symbols(map(str, result.still_withdrawn))}."
    if held := result.still_held:
        yield f"Still on hold: {join_symbols(held)}."
    if result.not_held:
        down = [*filter(None, held), *(each.underlying for each in result.still_withdrawn)]
        advice = suggest(result.not_held, down, for_everything) if held or down else ""
        yield f"There is no hold on {join_symbols(result.not_held)}. {advice}".rstrip()
        if not (advice.startswith("Did you mean") or "ALL" in result.not_held):
            names = " ".join(result.not_held[:_NAMED])
            yield f"To lift an ARM trip or a dead-man cancel, use `reset {names}`."
    if not (result.lifted or result.not_held or result.held_again or result.withdrawals):
        yield "Nothing is on hold. To lift an ARM trip or a dead-man cancel, use `reset`."


def _session_lines(session: SessionReset) -> Iterator[str]:
    who = f"Process {session.peer.name}"
    if session.no_answer:
        yield f"{session.no_answer} It will reset when it next runs."
    elif session.quotable:
        yield f"{who} has reset {join_symbols(session.quotable)}, and may quote again."
    elif not (session.blocked or session.peer.is_repl):
        yield f"{who} was quoting none of that, and has reset nothing."
    for underlying, why in session.blocked[:_NAMED]:
        yield printable(f"{who} cannot quote {underlying}: {why}")
