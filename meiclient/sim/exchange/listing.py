"""What is listed: underlyings and their option contracts."""

import datetime
import functools
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

from attrs import Factory, field, frozen
from attrs.validators import deep_iterable, optional

from meiclient.model.errors import ConfigError, InvalidArgument
from meiclient.model.parsing import fields
from meiclient.model.values.prices import MAX_SIZE, SCALE, brief, parse_whole
from meiclient.model.values.symbols import parse_date

TRADING_DATE = datetime.date(2026, 12, 14)
DEFAULT_SIZE = 6000
MAX_LISTING = 2_000_000

_OCC = re.compile(r"([A-Z0-9]{1,6}) {0,5}(\d{6})([CP])(\d{8})", re.ASCII)
_positive = fields.check(
    lambda value: type(value) in (int, float) and 0 < value < 200_000, "a number above 0"
)


def _capitals(text: str) -> Any:
    return text.upper() if isinstance(text, str) else text


def _roots(roots: Iterable[str]) -> tuple[str, ...]:
    return tuple(map(_capitals, roots))


@frozen
class Underlying:
    """A class of options. `spot` and `volatility` are where the day starts."""

    symbol: str = field(converter=_capitals, validator=fields.text(11))
    spot: float = field(validator=_positive)
    volatility: float = field(validator=_positive)
    tick_class: Literal["P", "N", "D"] = field(
        default="P", converter=_capitals, validator=fields.one_of("P", "N", "D")
    )
    roots: tuple[str, ...] = field(
        default=Factory(lambda self: (self.symbol,), takes_self=True),
        converter=_roots,
        validator=deep_iterable(fields.text(6)),
    )
    min_quote_size: int | None = field(default=None, validator=optional(fields.whole(1, MAX_SIZE)))


@functools.lru_cache(maxsize=256)
def date_digits(day: datetime.date) -> str:
    return f"{day:%Y%m%d}"


class Contract(NamedTuple):
    """An option's terms, which outlast its Product ID. `strike` is in ten-thousandths."""

    root: str
    expiry: datetime.date
    right: str
    strike: int

    @property
    def symbol(self) -> str:
        return f"{self.root:<6}{date_digits(self.expiry)[2:]}{self.right}{self.strike // 10:08d}"

    @classmethod
    def parse(cls, symbol: object) -> "Contract":
        """From an OCC symbol, padded or not. Raises `InvalidArgument`."""
        match = _OCC.fullmatch(symbol.upper()) if isinstance(symbol, str) else None
        try:
            if match and 0 < int(match[4]) * 10 < 1 << 32:
                expiry = datetime.date.fromisoformat(f"20{match[2]}")
                return cls(match[1], expiry, match[3], int(match[4]) * 10)
        except ValueError:
            pass
        raise InvalidArgument(
            f"{brief(symbol)} is not an OCC symbol such as 'SPY   270115C00600000'."
        )


def _underlyings(given: Iterable[Underlying]) -> tuple[Underlying, ...]:
    return tuple(given)


def _contracts(given: Iterable[Contract | str]) -> tuple[Contract, ...]:
    return tuple(item if isinstance(item, Contract) else Contract.parse(item) for item in given)


@frozen(repr=False)
class Listing:
    """The day's series. Give your own underlyings and OCC symbols, or use `generate`."""

    underlyings: tuple[Underlying, ...] = field(converter=_underlyings)
    contracts: tuple[Contract, ...] = field(converter=_contracts)
    trading_date: datetime.date = field(default=TRADING_DATE, converter=parse_date)

    def __attrs_post_init__(self) -> None:
        roots = [root for underlying in self.underlyings for root in underlying.roots]
        fields.distinct((underlying.symbol for underlying in self.underlyings), "the underlying")
        fields.distinct(roots, "the root")
        if strays := {contract.root for contract in self.contracts}.difference(roots):
            raise ConfigError(f"No underlying of the listing has the root {brief(min(strays))}.")
        if len(set(self.contracts)) < len(self.contracts):
            fields.distinct((contract.symbol for contract in self.contracts), "the series")

    def __len__(self) -> int:
        return len(self.contracts)

    def __repr__(self) -> str:
        return f"<Listing of {len(self):,} series on {len(self.underlyings)} underlyings>"

    @classmethod
    def generate(
        cls,
        size: int = DEFAULT_SIZE,
        *,
        min_underlyings: int = 1,
        underlyings: Sequence[Underlying] = (),
        trading_date: datetime.date | str = TRADING_DATE,
    ) -> "Listing":
        """Exactly `size` series, nearest the money first.

        Each of the `underlyings` takes up to 5,000. With none, enough are invented for 1,000 each.

        Raises:
            ConfigError, InvalidArgument: The size or the date is not one that can be listed.
        """
        size = parse_whole(size, "The listing's size", 1, MAX_LISTING)
        if not underlyings:
            count = min(size, max(len(_NAMED), min_underlyings, math.ceil(size / _USUAL_CHAIN)))
            underlyings = [*_NAMED[:count], *map(_invented, range(len(_NAMED), count))]
        check_size(size, len(underlyings))
        share, extra = divmod(size, len(underlyings))
        # Expiries move by whole weeks. Saturday is in the week to come, so that none has passed.
        weeks = datetime.timedelta(weeks=((parse_date(trading_date) - TRADING_DATE).days + 2) // 7)
        expiries = [expiry + weeks for expiry in _EXPIRIES]
        chains = (_chain(each, share + (n < extra), expiries) for n, each in enumerate(underlyings))
        return cls(underlyings, itertools.chain.from_iterable(chains), trading_date)


def check_size(series: int, underlyings: int) -> None:
    """Raises `ConfigError` unless a generated listing can have so many of each."""
    if not underlyings <= series <= underlyings * len(_GRID):
        raise ConfigError(
            f"listing must be from {underlyings:,} to {underlyings * len(_GRID):,}, not {series:,}:"
            f" each underlying takes 1 to {len(_GRID):,} series"
        )


_NAMED = (
    Underlying("SPY", 600.0, 0.16),
    Underlying("QQQ", 520.0, 0.21),
    Underlying("IWM", 230.0, 0.23),
    Underlying("AAPL", 240.0, 0.27, "N"),
    Underlying("MSFT", 450.0, 0.25, "N"),
    Underlying("ACME", 80.0, 0.40, "D", roots=("ACME", "ACME1")),
)

# A small listing takes the earlier of these.
_EXPIRIES = [
    datetime.date.fromisoformat(day)
    for day in (
        *("2027-01-15", "2026-12-18", "2027-02-19", "2028-01-21", "2027-03-19"),
        *("2026-12-24", "2026-12-31", "2027-06-17", "2027-12-17", "2027-09-17"),
        *("2027-01-08", "2027-01-22", "2027-01-29", "2027-02-05", "2027-02-12"),
        *("2027-02-26", "2027-04-16", "2027-05-21", "2027-07-16", "2027-08-20"),
        *("2027-10-15", "2027-11-19", "2028-03-17", "2028-06-16", "2028-12-15"),
    )
]
_STRIKE_STEPS = ((200, 5 * SCALE), (26, SCALE), (13, SCALE // 2), (2.6, SCALE // 10), (0, 100))
_USUAL_EXPIRIES, _USUAL_CHAIN = 10, 1000
# An expiry, half steps of strike from the money, and a right. The usual chain has whole steps.
_GRID = sorted(
    itertools.product(range(len(_EXPIRIES)), range(-50, 50), "CP"),
    key=lambda cell: (cell[0] >= _USUAL_EXPIRIES or cell[1] % 2, 6 * cell[0] + abs(cell[1])),
)


def _invented(number: int) -> Underlying:
    model = _NAMED[number % len(_NAMED)]
    return Underlying(f"X{number:04d}", model.spot, model.volatility, model.tick_class)


def _chain(underlying: Underlying, size: int, expiries: list[datetime.date]) -> list[Contract]:
    step = next(step for least, step in _STRIKE_STEPS if underlying.spot >= least)
    spot = max(round(underlying.spot * SCALE / step), 26) * step  # the lowest strike is above 0
    columns = [(underlying.roots[0], expiry) for expiry in expiries]
    if len(underlying.roots) > 1:  # an adjusted option, with the same terms as a standard one
        columns[_USUAL_EXPIRIES - 1] = (underlying.roots[1], expiries[0])
    return sorted(
        Contract(*columns[column], right, spot + halves * step // 2)
        for column, halves, right in _GRID[:size]
    )
