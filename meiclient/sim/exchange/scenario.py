"""A day to rehearse in: what is listed, who else trades, and what goes wrong when."""

import datetime
import os
import re
from typing import Any

from attrs import field, frozen
from attrs.validators import optional

from meiclient.model.errors import ConfigError, InvalidArgument
from meiclient.model.parsing import fields
from meiclient.model.parsing.config_file import read_toml
from meiclient.model.values.pickles import defaults_when_unpickled
from meiclient.sim.exchange.listing import TRADING_DATE, Contract, Listing, Underlying, check_size

MAX_SERIES = 20_000  # every one of them is priced and quoted all day
_MAX_ENTRIES = 1000
_MAX_ARRIVALS = 2000
_DAY = 86_400
_ROOT = re.compile("[A-Z0-9]{1,6}")


def _between(low: float, high: float) -> fields.Check:
    return fields.check(
        lambda value: type(value) in (int, float) and low <= value <= high,
        f"a number from {low:,} to {high:,}",
    )


def _rate(default: float) -> Any:
    accepts = fields.check(
        lambda value: type(value) in (int, float) and (value == 0 or 0.001 <= value <= 100),
        "0, or 0.001 to 100 a second",
    )
    return field(default=default, validator=accepts)


def _instance(kind: type) -> fields.Check:
    return fields.check(lambda value: isinstance(value, kind), f"a {kind.__name__}")


def _as_tuple(items: Any) -> Any:
    return tuple(items) if isinstance(items, list) else items


def _several(kind: type) -> Any:
    accepts = fields.check(
        lambda items: (
            isinstance(items, tuple)
            and len(items) <= _MAX_ENTRIES
            and all(isinstance(item, kind) for item in items)
        ),
        f"a list of up to {_MAX_ENTRIES:,} of {kind.__name__}",
    )
    return field(default=(), converter=_as_tuple, validator=accepts)


_time = _between(0, _DAY)
_duration = _between(0.001, _DAY)
_symbol = optional(fields.text(11))


@frozen(kw_only=True)
class Flow:
    """Arrivals a second in each underlying, and the largest ordinary order."""

    customers: float = _rate(1)
    resting: float = _rate(0.5)
    informed: float = _rate(0.5)
    prime: float = _rate(0.3)
    complex: float = _rate(0.3)
    max_size: int = field(default=3, validator=fields.whole(1, 10_000))

    def check_total(self, underlyings: int) -> None:
        """Raises `ConfigError` if a served market could not keep up with the clock."""
        each = self.customers + self.resting + self.informed + self.prime + self.complex
        if each * underlyings > _MAX_ARRIVALS:
            raise ConfigError(
                f"The scenario's flow makes {each * underlyings:,.0f} arrivals a second in"
                f" {underlyings:,} underlyings. The most is {_MAX_ARRIVALS:,}."
            )


@frozen(kw_only=True)
class Day:
    """When each part of the day begins, in seconds from the start."""

    test_quotes_at: float = field(default=0, validator=_time)
    live_quotes_at: float = field(default=0, validator=_time)
    opens_at: float = field(default=0, validator=_time)
    closes_at: float = field(default=_DAY, validator=_time)

    def __attrs_post_init__(self) -> None:
        if not self.test_quotes_at <= self.live_quotes_at <= self.opens_at < self.closes_at:
            raise ConfigError(
                "the times must be in the order test_quotes_at, live_quotes_at, opens_at,"
                " closes_at; one that is left out is 0, but for closes_at"
            )


@frozen(kw_only=True)
class Halt:
    """Trading stops in one underlying, or in all, and reopens after `seconds`."""

    at: float = field(validator=_time)
    seconds: float = field(validator=_duration)
    underlying: str | None = field(default=None, validator=_symbol)


@frozen(kw_only=True)
class Gap:
    """The price of one underlying, or of all, jumps. So may its implied volatility."""

    at: float = field(validator=_time)
    percent: float = field(default=0, validator=_between(-90, 100))
    volatility: float | None = field(default=None, validator=optional(_between(0.01, 5)))
    underlying: str | None = field(default=None, validator=_symbol)


@frozen(kw_only=True)
class Outage:
    """One MEI port, or all, or with `feeds` the market data, is cut for `seconds`."""

    at: float = field(validator=_time)
    seconds: float = field(validator=_duration)
    port: str | None = field(default=None, validator=optional(fields.text(80)))
    feeds: bool = field(default=False, validator=fields.flag)

    def __attrs_post_init__(self) -> None:
        if self.feeds and self.port:
            raise ConfigError("an outage is of a port or of the feeds; give one outage for each")


def _padded(symbol: str) -> str:
    try:
        return Contract.parse(symbol).symbol
    except InvalidArgument as error:
        raise ConfigError(str(error).rstrip(".")) from None


@frozen(kw_only=True)
class NewSeries:
    """A series is listed during the day, by its OCC symbol."""

    at: float = field(validator=_time)
    symbol: str = field(converter=_padded)


def _check_listing(scenario: object, attribute: Any, listing: Any) -> None:
    size = len(listing) if isinstance(listing, Listing | tuple) else listing
    fields.whole(1, MAX_SERIES)(scenario, attribute, size)


def _objection(underlying: Underlying) -> str | None:
    if not underlying.roots or not all(map(_ROOT.fullmatch, underlying.roots)):
        return "roots, by default the symbol, must each be 1 to 6 letters or digits"
    if not 1 <= underlying.spot <= 5000:  # its options must stay within the highest price
        return f"spot must be from 1 to 5,000, not {underlying.spot}"
    if not 0.01 <= underlying.volatility <= 5:
        return f"volatility must be from 0.01 to 5, where 0.2 is 20%, not {underlying.volatility}"
    return None


@defaults_when_unpickled
@frozen(kw_only=True)
class Scenario:
    """A market that moves by itself. docs/reference/scenarios.md explains each field.

    `Scenario()` is an ordinary day that is open from the start, with no mishaps.
    """

    listing: int | Listing | tuple[str, ...] = field(
        default=1000, converter=_as_tuple, validator=_check_listing
    )
    underlyings: tuple[Underlying, ...] = _several(Underlying)
    volatility_ratio: float = field(default=1, validator=_between(0, 20))
    competitors: int = field(default=2, validator=fields.whole(0, 8))
    pick_off_ms: float = field(default=1, validator=_between(0, 100))  # up to a step of the spot
    flow: Flow = field(factory=Flow, validator=_instance(Flow))
    day: Day = field(factory=Day, validator=_instance(Day))
    halts: tuple[Halt, ...] = _several(Halt)
    gaps: tuple[Gap, ...] = _several(Gap)
    outages: tuple[Outage, ...] = _several(Outage)
    new_series: tuple[NewSeries, ...] = _several(NewSeries)

    def __attrs_post_init__(self) -> None:
        fields.distinct((each.symbol for each in self.underlyings), "the underlying")
        fields.distinct((each.symbol for each in self.new_series), "the new series")
        if isinstance(self.listing, tuple):
            self.own_listing()
        elif self.underlyings and isinstance(self.listing, Listing):
            raise ConfigError("a Listing has its own underlyings, so leave out underlyings")
        elif self.underlyings and isinstance(self.listing, int):
            check_size(self.listing, len(self.underlyings))
        for each in getattr(self.listing, "underlyings", self.underlyings):
            if problem := _objection(each):
                raise ConfigError(f"underlyings: {each.symbol}: {problem}")

    def own_listing(self, trading_date: datetime.date = TRADING_DATE) -> Listing | int:
        """Its series if it names them, or else how many to invent."""
        if isinstance(self.listing, tuple):
            return Listing(self.underlyings, map(_padded, self.listing), trading_date)
        return self.listing

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Scenario":
        """Read a TOML file. Raises `ConfigError`, naming the key and the cause."""
        return read_toml(path, cls)
