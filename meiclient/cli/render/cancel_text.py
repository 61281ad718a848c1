"""The outcome of a cancel, in words. `for_everything` is how the user would ask for that."""

from collections.abc import Callable, Collection

from meiclient.cli.render.symbol_text import join_symbols, suggest
from meiclient.model.errors import CancelUnconfirmed, StorageError
from meiclient.model.values.symbols import printable
from meiclient.ops.cancel_outcome import Outcome, Trouble

HEADINGS = "Cloud", "MPID", "Underlying", "Result", "Through"

_TROUBLES = {
    Trouble.INTERRUPTED: "Interrupted.",
    Trouble.NO_STATE_DIR: "No hold is stored, so a strategy may reset and quote again.",
    Trouble.HOLD_NOT_STORED: "{} Until then, a strategy that restarts may quote again.",
    Trouble.NOT_FIRM_WIDE: "{} Other hosts may go on quoting. Cancel there, or try again.",
    Trouble.SESSION_FAILED: "{}",
    Trouble.NO_ANSWER: "No answer has come from {}.",
}


def rows(outcome: Outcome) -> list[tuple[bool, tuple[str, ...]]]:
    """Whether each is confirmed, and its cells under `HEADINGS`."""
    found = []
    for result, route in outcome.routes():
        detail = result.detail if result.confirmed else f"UNCONFIRMED: {result.detail}"
        cells = result.cloud, result.mpid, result.underlying or "everything", detail, route or ""
        found.append((result.confirmed, tuple(map(printable, cells))))
    return found


def remarks(outcome: Outcome, for_everything: str) -> list[str]:
    """What else went wrong, and a word for anyone who typed "all" where that is an underlying."""
    lines = [_TROUBLES[trouble].format(detail) for trouble, detail in outcome.troubles]
    if any(each.underlying == "ALL" and each.confirmed for each in outcome.report):
        lines.append(f"Only the underlying ALL is cancelled. For everything, use {for_everything}.")
    return lines


def raise_if_failed(
    outcome: Outcome, listed: Callable[[], Collection[str]], for_everything: str
) -> None:
    """Raises `CancelUnconfirmed` or `StorageError`. `listed` finds the symbols to suggest."""
    if outcome.confirmed:
        if not outcome.held:
            raise StorageError("The cancel is confirmed, but the hold is not stored.")
        if outcome.has_firm and not outcome.is_firm_wide:
            raise StorageError("The cancel is confirmed, but the hold is NOT firm-wide.")
        return
    report, problems = outcome.report, []
    if outcome.left_out:
        problems.append(
            f"The cancel is NOT complete: {', '.join(outcome.left_out[:20])} could not be read "
            "from the config, and quotes may still rest. Mend it, and cancel again."
        )
    if clouds := ", ".join(f"cloud {name}" for name in outcome.unconfirmed_clouds):
        problems.append(
            f"Cancel unconfirmed on {clouds}. Quotes may still rest there. "
            "Try again, or call MIAX Trading Operations."
        )
    if unlisted := outcome.unlisted:
        only = all(result.underlying in unlisted for result in report)
        problems.append(
            f"No cloud lists {join_symbols(unlisted)}. "
            f"Nothing was cancelled{'' if only else ' under that name'}. "
            + suggest(unlisted, listed(), for_everything)
        )
    text = " ".join(problems) or "Cancel unconfirmed. Quotes may still rest."
    raise CancelUnconfirmed(printable(text), report)
