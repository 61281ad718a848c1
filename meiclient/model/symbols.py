"""Symbols and dates as users type them."""

import datetime
import re
from typing import TypeVar

from meiclient.model.errors import InvalidArgument
from meiclient.model.prices import brief
from meiclient.wire.codes import Code

_C = TypeVar("_C", bound=Code)
_UNDERLYING = re.compile(r"[!-~]([ -~]{0,9}[!-~])?")


def parse_underlying(symbol: object) -> str:
    """An underlying's symbol, in capitals. Raises `InvalidArgument`."""
    # A blank symbol would mean every underlying to the exchange (MEI 4.1.9).
    if not isinstance(symbol, str) or not _UNDERLYING.fullmatch(symbol.strip(" ")):
        raise InvalidArgument(
            f"{brief(symbol)} is not an underlying. Pass 1 to 11 ASCII characters, such as 'SPY'."
        )
    return symbol.strip(" ").upper()


def parse_date(value: object) -> datetime.date:
    """A date, from a date, a `numpy.datetime64` or ISO text. Raises `InvalidArgument`."""
    if isinstance(value, datetime.datetime):
        return value.date()
    if isinstance(value, datetime.date):
        return value
    try:
        text = str(value)[:10] if type(value).__name__ == "datetime64" else value
        if isinstance(text, str):
            return datetime.date.fromisoformat(text)
    except ValueError:
        pass
    raise InvalidArgument(f"{brief(value)} is not a date. Write it as '2027-01-15'.")


def parse_code(kind: type[_C], value: "_C | str") -> _C:
    """A member of an enum, from the member or its name in any case. Raises `InvalidArgument`."""
    try:
        return kind.parse(value)
    except ValueError as error:
        raise InvalidArgument(str(error)) from None


def printable(text: str) -> str:
    """Text from the wire or from a user, with anything that could steer a terminal escaped."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
