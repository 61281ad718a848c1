"""Underlyings as a person in a hurry types them."""

import re
from collections.abc import Collection, Iterable

from meiclient.model.values.symbols import parse_underlying

_SYMBOL = re.compile(r'"([^"]+)"|([^\s,;\'"\[\]]+)')


def split_symbols(texts: Iterable[object], known: Collection[str | None] = ()) -> list[str]:
    """The symbols in some lists such as "spy, qqq". Raises `InvalidArgument`.

    One with a space in it stays whole if it is `known`, or in double quotes.
    """
    words: list[object] = []
    for text in texts:
        if isinstance(text, str) and text.strip() and text.strip().upper() not in known:
            words += [quoted or plain for quoted, plain in _SYMBOL.findall(text)]
        else:
            words.append(text)
    return list(map(parse_underlying, words))
