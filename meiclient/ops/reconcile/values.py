"""The cells of a clearer's file. Each function raises `ValueError` with the cause."""

import datetime
import re
from collections.abc import Collection
from decimal import Decimal

from meiclient.model.values.prices import to_units
from meiclient.model.values.symbols import OCC_SYMBOL
from meiclient.ops.arm import values as spelt

_TICKER = re.compile(r"[A-Z]{1,6}([./ -][A-Z]{1,2})?")
_ROOT = re.compile(r"[A-Z0-9]([A-Z0-9.]{0,4}[A-Z0-9])?")
_SIGNED = re.compile(r"\((.*)\)|-(.*)|(.*)-|\+?(.*)")
_GROUPED = r"(\d{1,15}|[1-9]\d{0,2}(?:[%s '\u2019]\d{3}){1,4}|)(?:%s(\d{0,20}))?"
_NUMBERS = {".": re.compile(_GROUPED % (",", r"\.")), ",": re.compile(_GROUPED % (".", ","))}
_SCIENTIFIC = re.compile(r"\d([.,]\d{1,20})?[Ee][-+]?\d\d?", re.ASCII)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SLASHED = re.compile(r"(\d\d?)[/-](\d\d?)[/-](\d\d(?:\d\d)?)\b")
_RIGHTS = {"C": "C", "CALL": "C", "P": "P", "PUT": "P"}
_TRADED = dict.fromkeys(("B", "BUY", "BOT", "BOUGHT", "BID", "BTO", "BTC"), 1)
_TRADED |= dict.fromkeys(("S", "SELL", "SLD", "SOLD", "ASK", "STO", "STC"), -1)
_HELD = {"L": 1, "LONG": 1, "S": -1, "SHORT": -1}


def decimal_mark(cells: Collection[str], separator: str) -> str | None:
    """That of a file with these numbers, where it can be told."""
    for mark in ".,":
        shows = re.compile(rf"(\b0|\d{{4}})[{mark}]\d|[{mark}](\d\d?|\d{{4,}})\b(?![.,])")
        if any(map(shows.search, cells)):
            return mark
    return "." if separator == "," else None


def number(text: str, mark: str | None) -> Decimal:
    """An accountant's (20) and a mainframe's 20- are negative."""
    signed = _SIGNED.fullmatch(re.sub(r"\$ ?| ?\$| ?USD", "", text).replace("\u2212", "-"))
    assert signed
    assert signed.lastindex
    digits = signed[signed.lastindex].strip()
    sign = "-" * (signed.lastindex < 4)
    if _SCIENTIFIC.fullmatch(digits):
        return Decimal(sign + digits.replace(",", "."))
    if mark is None and _EITHER_WAY.fullmatch(digits):
        raise ValueError("could be thousands or a fraction. Leave out the thousands separator")
    match = (
        _NUMBERS[mark or "."].fullmatch(digits) if digits.isascii() or "\u2019" in digits else None
    )
    if not (match and any(match.groups())):
        raise ValueError("is not a number")
    whole = re.sub(r"\D", "", match[1])
    return Decimal(f"{sign}{whole}.{match[2] or 0}")


def contracts(text: str, mark: str | None) -> int:
    whole, denominator = number(text, mark).as_integer_ratio()
    if denominator != 1:
        raise ValueError("is not a whole number of contracts")
    return whole


def price(text: str, mark: str | None) -> int:
    """In ten-thousandths. A spreadsheet's 4.1000000000000005 is rounded."""
    dollars = number(text, mark)
    if not 0 <= dollars < 10**5:
        raise ValueError("is not a price")
    return to_units(Decimal(f"{dollars:.4f}"))


def direction(text: str, *, held: bool) -> int:
    """1 for long or bought, and -1 for short or sold."""
    signs, word = (_HELD | _TRADED if held else _TRADED), text.upper().partition(" ")[0]
    if word not in signs:
        raise ValueError("is neither long nor short" if held else "is neither buy nor sell")
    return signs[word]


def is_held(text: str) -> bool:
    return text.upper() in _HELD.keys() - _TRADED.keys()


def is_day_first(cells: Collection[str]) -> bool | None:
    """Of a file with these dates, where it can be told."""
    for match in filter(None, map(_SLASHED.match, cells)):
        if max(int(match[1]), int(match[2])) > 12:
            return int(match[1]) > 12
    return None


def expiry(text: str, day_first: bool | None) -> datetime.date:
    if day_first is None and spelt.could_be_day_first(text):
        raise ValueError("could have its day or its month first. Write it as 2027-01-15")
    if re.fullmatch(r"\d{6}", text, re.ASCII):
        text = f"20{text}"
    try:
        date = spelt.date(_SLASHED.sub(r"\2/\1/\3", text) if day_first else text)
    except ValueError:
        date = datetime.date.min
    if date.year // 100 != 20:
        raise ValueError("is not a date, such as 2027-01-15")
    return date


def right(text: str) -> str:
    if text.upper() not in _RIGHTS:
        raise ValueError("is neither call nor put")
    return _RIGHTS[text.upper()]


def mpid(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9]{0,4}", text):
        raise ValueError("is not an MPID")
    return text.upper()


def root(text: str) -> str:
    if not _ROOT.fullmatch(text.upper()):
        raise ValueError("is not an option's root, such as SPY")
    return text.upper()


def occ_symbol(text: str) -> str | None:
    """Padded as the drop's are. `None` if the text is not one."""
    match = OCC_SYMBOL.fullmatch(text.upper())
    return match and f"{match[1]:<6}{match[2]}{match[3]}{match[4]}"


def is_stock(text: str) -> bool:
    return bool(_TICKER.fullmatch(text.upper()))
