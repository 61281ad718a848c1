"""Underlyings as a person in a hurry types them, and what to say when one names nothing."""

import re
from collections.abc import Collection, Iterable, Sequence

from meiclient.model.values.symbols import near_match, parse_underlying, printable

_SYMBOL = re.compile(r'"([^"]+)"|([^\s,;\'"\[\]]+)')
_NAMED = 20


def split_symbols(texts: Iterable[object], known: Collection[str | None] = ()) -> list[str]:
    """The symbols in some lists such as "spy, qqq". Raises `InvalidArgument`.

    One with a space in it stays whole if it is `known`, or in double quotes.
    """
    words: list[object] = []
    for text in texts:
        if isinstance(text, str) and text.strip() and text.strip().upper() not in known:
            words += [quoted or bare for quoted, bare in _SYMBOL.findall(text)]
        else:
            words.append(text)
    return list(map(parse_underlying, words))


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
