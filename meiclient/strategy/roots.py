"""Which options are standard, going by the name of their root. MEI does not say."""


def is_standard(root: str, underlying: str) -> bool:
    """The root of an adjusted or mini option has a digit added, as MDU1 has.

    A standard one may still differ from its underlying: BRKB is of BRK.B, and SPXW of SPX.
    """
    return _digits(root) == _digits(underlying) or not _digits(root)


def _digits(symbol: str) -> str:
    return "".join(filter(str.isdigit, symbol))
