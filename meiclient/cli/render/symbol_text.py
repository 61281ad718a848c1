"""Lists of underlyings in a sentence, and what to say when one names nothing."""

from collections.abc import Collection, Iterable, Sequence

from meiclient.model.values.symbols import near_match, printable

_NAMED = 20


def join_symbols(underlyings: Iterable[str | None]) -> str:
    names = [printable(each or "everything") for each in dict.fromkeys(underlyings)]
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more


def suggest(unknown: Sequence[str], known: Collection[str], for_everything: str) -> str:
    """What may have been meant. `for_everything` is how to ask for that."""
    # ALL is an underlying too, and its near matches are not what anyone means by it.
    slips = [each for each in unknown[:3] if each != "ALL"]
    if near := [match for each in slips if (match := near_match(each, known))]:
        return printable(f"Did you mean {', and '.join(near)}?")
    return f"Check the spelling, or for everything use {for_everything}."
