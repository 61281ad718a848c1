"""Prices and sizes, between what users pass and the integers used inside.

A price inside is a whole number of ten-thousandths of a dollar, as on the wire (MEI 1.5).

The caller's decimal context must change nothing. So do sums on those integers, between `to_units`
and `to_decimal`, and put any other arithmetic or rounding of a `Decimal` inside `own_context()`.
"""

import decimal
import math
import operator
import re
from contextlib import AbstractContextManager
from decimal import Decimal
from functools import lru_cache
from typing import Any

from meiclient.model.errors import InvalidArgument

Price = str | Decimal | int | float

SCALE = 10_000
MAX_PRICE = 200_000 * SCALE  # the quote table keeps prices in 31 bits
MAX_SIZE = 999_999  # MEI 4.1.1
SNAP = 1e-5  # of a ten-thousandth: far above float64's error at MAX_PRICE, far below any intent

TICK_BREAK = 3 * SCALE
TICKS = {"P": (100, 100), "N": (100, 500), "D": (500, 1000)}  # up to $3, and above (MEI 3.1)
UNKNOWN_TICKS = (100, 100)  # a class that MIAX adds later: let the exchange judge

_NUMERAL = re.compile(r"\s*[-+]?(\d{1,20}\.?\d{0,30}|\.\d{1,30})\s*", re.ASCII)
# Every field is given, since one left out would come from `decimal.DefaultContext`.
_CONTEXT = decimal.Context(
    prec=60,
    rounding=decimal.ROUND_HALF_EVEN,
    Emin=-999_999,
    Emax=999_999,
    capitals=1,
    clamp=0,
    flags=[],
    traps=[decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow],
)


def parse_price(value: object, *, signed: bool = False) -> int:
    """The exact integer for a price in dollars. Raises `InvalidArgument`."""
    units = price_from_text(value) if type(value) is str else _from_number(value)
    if units < 0 and not signed:
        raise InvalidArgument(f"The price {brief(value)} is negative.")
    return units


def parse_spot(value: object) -> float:
    """An underlying's price, where NaN is none. Raises `InvalidArgument`."""
    is_nan = isinstance(value, float) and value != value
    return math.nan if is_nan else parse_amount(value, "A spot")


def parse_amount(value: Any, name: str) -> float:
    """Dollars above zero, to any number of places. Raises `InvalidArgument`."""
    is_number = isinstance(value, (float, Decimal)) or _whole(value) is not None
    if is_number or (isinstance(value, str) and _NUMERAL.fullmatch(value)):
        try:
            if 0 < (amount := float(value)) < 1e9:
                return amount
        except (OverflowError, ValueError):
            pass
    raise InvalidArgument(f"{name} must be a number of dollars above zero, not {brief(value)}.")


@lru_cache(maxsize=1 << 15)
def price_from_text(text: str) -> int:
    if not _NUMERAL.fullmatch(text):
        raise InvalidArgument(f"{brief(text)} is not a price. Write dollars, such as '4.10'.")
    return _from_number(Decimal(text))


def _from_number(value: object) -> int:
    if isinstance(value, float):
        _check_range(value, math.isfinite(value))
        units = round(value * SCALE)
        exact = abs(value * SCALE - units) <= SNAP
    elif isinstance(value, Decimal):
        _check_range(value, value.is_finite())
        # Whole-number arithmetic, which the caller's decimal context cannot round.
        numerator, denominator = (1, 3) if value and value.adjusted() < -4 else _ratio(value)
        units, remainder = divmod(numerator * SCALE, denominator)
        exact = not remainder
    elif isinstance(value, str):
        return price_from_text(str(value))
    else:
        dollars = _whole(value)
        if dollars is None:
            raise InvalidArgument(
                f"{brief(value)} is not a price. Pass a str, Decimal, int or 64-bit float."
            )
        _check_range(dollars, True)
        return dollars * SCALE
    if not exact:
        raise InvalidArgument(f"The price {brief(value)} has more than four decimal places.")
    return units


_ratio = Decimal.as_integer_ratio


def _check_range(value: float | Decimal, finite: bool) -> None:
    if not finite:
        raise InvalidArgument(f"{brief(value)} is not a price.")
    if not -MAX_PRICE // SCALE <= value <= MAX_PRICE // SCALE:
        raise InvalidArgument(f"The price {brief(value)} is beyond ${MAX_PRICE // SCALE:,}.")


def is_bool(value: object) -> bool:
    """Python's or NumPy's, without importing NumPy."""
    return type(value).__name__ in ("bool", "bool_")


def _whole(value: Any) -> int | None:
    if is_bool(value):
        return None
    try:
        return operator.index(value)
    except TypeError:
        return None


def parse_whole(value: object, name: str, low: int, high: int) -> int:
    """A whole number within bounds. Raises `InvalidArgument`."""
    number = int(value) if isinstance(value, float) and value.is_integer() else _whole(value)
    if number is None or not low <= number <= high:
        raise InvalidArgument(
            f"{name} must be a whole number from {low:,} to {high:,}, not {brief(value)}."
        )
    return number


@lru_cache(maxsize=1 << 15)
def to_decimal(units: int) -> Decimal:
    """Dollars, with two decimal places or as many more as it takes."""
    dollars, rest = divmod(abs(units), SCALE)
    fraction = f"{rest:04d}".rstrip("0").ljust(2, "0")
    return Decimal(f"{'-' if units < 0 else ''}{dollars}.{fraction}")


def to_units(amount: Decimal) -> int:
    """The inverse of `to_decimal`, for an amount that came from it. It checks nothing."""
    numerator, denominator = _ratio(amount)
    return numerator * SCALE // denominator


def own_context() -> AbstractContextManager[decimal.Context]:
    """A block in which `Decimal` sums are exact, whatever the caller's precision and traps."""
    return decimal.localcontext(_CONTEXT)


def brief(value: object) -> str:
    """A user's value, safe and short enough to put in a message."""
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge number"
    text = ascii(value)
    return text if len(text) <= 48 else text[:45] + "..."
