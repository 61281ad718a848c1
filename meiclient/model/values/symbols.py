"""Symbols and dates as users type them."""

import datetime
import difflib
import re
from collections.abc import Collection
from typing import TypeVar

from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import brief
from meiclient.model.values.times import EXCHANGE_ZONE
from meiclient.wire.codes import Code

_C = TypeVar("_C", bound=Code)
_CLOSE = datetime.time(16)
_UNDERLYING = re.compile(r"[!-~]([ -~]{0,9}[!-~])?")
OCC_SYMBOL = re.compile(r"\s*(\S{1,6}?)\s*(\d{6})([CP])(\d{8})\s*", re.ASCII)


def parse_underlying(symbol: object) -> str:
    """An underlying's symbol, in capitals. Raises `InvalidArgument`."""
    # A blank symbol would mean every underlying to the exchange (MEI 4.1.9).
    if not isinstance(symbol, str) or not _UNDERLYING.fullmatch(symbol.strip(" ")):
        raise InvalidArgument(
            f"{brief(symbol)} is not an underlying. Pass 1 to 11 ASCII characters, such as 'SPY'."
        )
    return symbol.strip(" ").upper()


def parse_date(value: object) -> datetime.date:
    """A date, from a date, a time, a `numpy.datetime64` or ISO text. Raises `InvalidArgument`."""
    if isinstance(value, datetime.date) and value == value:  # pandas' NaT is a datetime
        return _date_of(value) if isinstance(value, datetime.datetime) else value
    try:
        text = str(value)[:10] if type(value).__name__ == "datetime64" else value
        if isinstance(text, str):
            return datetime.date.fromisoformat(text)
    except ValueError:
        pass
    raise InvalidArgument(f"{brief(value)} is not a date. Write it as '2027-01-15'.")


def _date_of(moment: datetime.datetime) -> datetime.date:
    """A time with a zone falls on its date in New York, whichever zone shows it, midnight aside."""
    shown, offset = moment.date(), moment.utcoffset()
    if offset is None:
        return shown
    clock = datetime.datetime.combine(shown, moment.time(), datetime.timezone(offset))
    try:
        utc, exchange = clock.astimezone(datetime.UTC), clock.astimezone(EXCHANGE_ZONE)
    except OverflowError:
        return shown  # the first or last day there is, which stands for no bound
    # Midnight UTC is how databases and `to_datetime(utc=True)` hold a plain date.
    if utc.time() == datetime.time() and utc.date() == shown:
        return shown
    if clock.time() != datetime.time():
        return exchange.date()
    # Any other midnight is a plain date with a zone put on it, unless it is also the close.
    if exchange.time() == _CLOSE:
        raise InvalidArgument(
            f"{clock} is midnight on {shown}, but still {exchange.date()} in New York, at the "
            "close. Pass the date that you mean, with no time."
        )
    return shown


def parse_code(kind: type[_C], value: "_C | str") -> _C:
    """A member of an enum, from the member or its name in any case. Raises `InvalidArgument`."""
    try:
        return kind.parse(value)
    except ValueError as error:
        raise InvalidArgument(str(error)) from None


def spelling_in(known: Collection[str], word: str) -> str:
    """The known word that this is, in any case. If none is, or several are, the word itself."""
    if not isinstance(word, str) or word in known:
        return word
    alike = [each for each in known if each.upper() == word.upper()]
    return alike[0] if len(alike) == 1 else word


def near_match(symbol: str, listed: Collection[str]) -> str:
    """The listed symbols that this may be a slip for, as "A or B". Empty if there are none."""
    letters = sorted(symbol)
    swapped = [each for each in listed if len(each) == len(symbol) and sorted(each) == letters]
    # Comparing with each of thousands is slow, and a slip seldom touches both ends.
    alike = [each for each in listed if each[:1] == symbol[:1] or each[-2:] == symbol[-2:]]
    near = dict.fromkeys([*swapped, *difflib.get_close_matches(symbol, alike)])
    return " or ".join(list(near)[:3])


def printable(text: str) -> str:
    """Text from the wire or from a user, with anything that could steer a terminal escaped."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
