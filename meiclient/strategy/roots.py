"""Which options are standard, going by the name of their root. MEI does not say."""

from collections.abc import Sequence

from meiclient.model.limits import unpunctuated


def standard_roots(roots: Sequence[str], underlying: str) -> list[str]:
    """The underlying's own root if it is listed, since another, such as SPYJ, may be a jumbo."""
    if underlying in roots:
        return [underlying]
    own = [root for root in roots if unpunctuated(root) == unpunctuated(underlying)]
    return own or [root for root in roots if is_standard(root, underlying)]


def is_standard(root: str, underlying: str) -> bool:
    """The root of an adjusted or mini option has a digit added, as MDU1 has.

    A standard one may still differ from its underlying: BRKB is of BRK.B, and SPXW of SPX.
    """
    return _digits(root) == _digits(underlying) or not _digits(root)


def _digits(symbol: str) -> str:
    return "".join(filter(str.isdigit, symbol))
