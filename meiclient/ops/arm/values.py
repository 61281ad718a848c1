"""The values of cells, as people spell them. Each function raises `ValueError` with the cause."""

import datetime
import enum
import re
from decimal import Decimal

_DATES = (
    *("%m/%d/%Y", "%m/%d/%y", "%d/%m/%Y", "%d/%m/%y"),  # the exchange's order is tried first
    *("%m-%d-%Y", "%d-%m-%Y", "%d.%m.%Y", "%d.%m.%y"),
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d"),
    *(f"{order} {year}" for year in ("%Y", "%y") for order in ("%d %b", "%d %B", "%b %d", "%B %d")),
)
_TIME_OF_DAY = re.compile(r"[ T]\d{1,2}:\d\d.*")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", re.IGNORECASE)
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_WHOLE = re.compile(r"\+?(\d{1,9})(?:[.,]0+)?", re.ASCII)
_SCIENTIFIC = re.compile(r"\d\.(\d{1,20})e\+?(\d\d?)", re.ASCII | re.IGNORECASE)
_THOUSANDS = re.compile(r"\+?([1-9]\d?)([., '\u2019])(\d{3})(?:(?!\2)[.,]0+)?", re.ASCII)
_DECIMAL_COMMA = re.compile(
    r"""\+?(
        \d{3,},\d                   # 105,00
      | \d+,(?!\d{3}(?![\de]))\d    # 1,05
      | \d\d?[. ]\d{3}(?![\de])     # 1.500
      | \d\d?\.\d\d?\.\d            # 2.6.2027
    )""",
    re.VERBOSE | re.IGNORECASE,
)


class Action(enum.Enum):
    SET = "Set"
    DELETE = "Del"
    DELETE_ALL = "DeleteAll"


_ACTIONS = {each.value.lower(): each for each in Action} | {"delete": Action.DELETE}


def action(text: str) -> Action:
    if found := _ACTIONS.get(re.sub(r"[ _-]", "", text).lower()):
        return found
    raise ValueError("the action must be Set, Del or DeleteAll")


def mpid(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9]{1,4}", text):
        raise ValueError("the MPID must be 1 to 4 letters or digits")
    return text.upper()


def underlying(text: str) -> str | None:
    """A blank means the MPID's default (MEI 3.2). No symbol can start a formula."""
    if text and not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9./-]{0,10}", text):
        raise ValueError("the underlying must be a symbol of up to 11 characters, with no spaces")
    return text.upper() or None


def percent(text: str, *, commas_group: bool = False) -> int:
    """`commas_group` says that the file has shown its commas not to be decimal ones."""
    digits = text.removesuffix("%").rstrip()
    if could_be_ratio(text) and not (commas_group and "," in text):
        raise ValueError("the percentage could be a ratio or thousands. Write it as 105 or 1050")
    number = _whole(digits)
    if number is None or not 100 <= number <= 65_535:
        raise ValueError("the percentage must be a whole number from 100 to 65535")
    return number


def could_be_ratio(text: str) -> bool:
    """`1.500` may be meant as 150%, and so may `1,500` where the comma is the decimal mark."""
    return bool(re.fullmatch(r"\+?\d{1,2}[.,]\d{3}", text, re.ASCII))


def has_decimal_comma(text: str) -> bool:
    """Whether a number or a date is written as it is where the comma is the decimal mark."""
    return bool(_DECIMAL_COMMA.match(text))


def period(text: str) -> int:
    number = _whole(text.lower().removesuffix("ms").rstrip(), zeros=2)
    if number is None or not 100 <= number <= 15_000 or number % 100:
        raise ValueError("the period must be a multiple of 100 milliseconds, from 100 to 15000")
    return number


def count(text: str) -> int:
    number = _whole(text)
    if number is None:
        raise ValueError("the number of records must be a whole number")
    return number


def _whole(text: str, zeros: int = 0) -> int | None:
    """`zeros` is how many of its last digits are 0 in any case, so that rounding lost nothing."""
    if (match := _SCIENTIFIC.fullmatch(text)) and int(match[2]) <= len(match[1]) + zeros:
        text = f"{Decimal(text):.20f}"
    if match := _THOUSANDS.fullmatch(text):
        return int(match[1] + match[3])
    return int(match[1]) if (match := _WHOLE.fullmatch(text)) else None


def date(text: str) -> datetime.date:
    text = _WEEKDAY.sub("", _TIME_OF_DAY.sub("", text))
    if re.fullmatch(r"[3-7]\d{4}", text, re.ASCII):  # a date cell that has lost its format
        return _EXCEL_EPOCH + datetime.timedelta(int(text))
    if re.search(r"[A-Za-z]{3}", text):
        text = re.sub(r"(?<=\d)(st|nd|rd|th)|[-/., ]+", " ", text)
    for form in ("%Y%m%d",) if re.fullmatch(r"\d{8}", text) else _DATES:
        try:
            return datetime.datetime.strptime(text, form).date()
        except ValueError:
            continue
    raise ValueError("the trading date must be a date, such as 6/2/2027 or 2027-06-02")


def could_be_day_first(text: str) -> bool:
    match = re.match(r"(\d\d?)[/-](\d\d?)[/-]", text)
    return bool(match and int(match[1]) != int(match[2]) and max(map(int, match.groups())) <= 12)
