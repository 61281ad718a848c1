"""`Priced`: a strategy that values chains as American options. See docs/reference/pricing.md."""

import datetime
import logging
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from meiclient import Chain, InvalidArgument, NotListed, Series, Strategy

from .american import Greeks as Greeks
from .american import Options
from .european import Flags
from .european import Floats as Floats
from .models import YEAR, Model, Models, Terms
from .premium_table import MOST_VOLATILITY

_EPOCH = datetime.datetime(1970, 1, 1)

log = logging.getLogger("meiclient")


def fraction(low: float, high: float) -> Callable[[Any, Any, float], None]:
    """A validator for a parameter that someone may give as a percentage."""

    def check(_: object, field: Any, value: float) -> None:
        if not low <= value <= high:
            raise ValueError(
                f"{field.name} must be from {low} to {high}, where 0.05 is 5%, not {value}"
            )

    return check


def _check_symbols(field: Any, table: Mapping[str, object]) -> None:
    for name in table:
        if name != name.strip().upper():
            raise ValueError(f"{field.name} must spell {name!r} as {name.strip().upper()!r}")


def _check_yields(instance: object, field: Any, value: float | dict[str, float]) -> None:
    table = value if isinstance(value, dict) else {"": value}
    _check_symbols(field, table)
    for each in table.values():
        fraction(-0.99, 0.99)(instance, field, each)


def _check_dividends(_: object, field: Any, table: dict[str, dict[datetime.date, float]]) -> None:
    _check_symbols(field, table)
    for name, amounts in table.items():
        for day, amount in amounts.items():
            if amount < 0:
                raise ValueError(f"{field.name} must be 0 or more, not {amount} ({name!r}, {day})")


class Priced(Strategy):
    """A strategy with an American model, and a smile around the source's volatility.

    At `m` standard deviations from the forward, the volatility is that at the money times
    `1 + slope * m + curvature * m**2`. Beyond three, the smile is flat.

    Attributes:
        rate: Interest, continuously compounded.
        dividend_yield: A continuous yield or a cost of borrowing: for all, or by underlying.
        dividends: Cash for a share, by underlying and ex-date.
    """

    rate: float = attrs.field(default=0.0, validator=fraction(-0.99, 0.99))
    dividend_yield: float | dict[str, float] = attrs.field(default=0.0, validator=_check_yields)
    dividends: dict[str, dict[datetime.date, float]] = attrs.field(
        factory=dict, validator=_check_dividends
    )
    slope: float = attrs.field(default=0.0, validator=fraction(-0.3, 0.3))
    curvature: float = attrs.field(default=0.0, validator=fraction(0, 0.99))

    def greeks(self, underlying: str, chain: Chain, volatility: ArrayLike | None = None) -> Greeks:
        """NaN throughout while the source has no price or gives nonsense.

        `volatility`, for all the series or for each, takes the place of the source's and the smile.

        Raises:
            InvalidArgument: A volatility is malformed, or is not above 0 and at most 5.
        """
        model, options = self._options(underlying, chain)
        if volatility is None:
            spot, at_the_money = self._read_source(underlying)
            volatilities = self._smile(spot, at_the_money, options)
        else:
            spot, volatilities = self._spot(underlying), _column("volatility", volatility, chain)
            if ((volatilities <= 0) | (volatilities > MOST_VOLATILITY)).any():
                raise InvalidArgument("A volatility is above 0 and at most 5, where 0.2 is 20%.")
        greeks = self._models.greeks(model, spot, options, volatilities)
        if greeks.estimated is not False and np.any(greeks.estimated):
            self._models.wait(underlying, model)
        return greeks

    def on_solved(self, underlyings: list[str]) -> None:
        """A table has been solved, for want of which `greeks` gave these an estimate."""

    def implied_volatility(self, underlying: str, chain: Chain, price: ArrayLike) -> Floats:
        """The volatility at which `greeks` gives each price, at the source's spot.

        It is NaN where none from 1% to 500% does, as at or below what exercise pays.
        """
        model, options = self._options(underlying, chain)
        prices = _column("price", price, chain)
        later = self._models.later(model)
        return model.implied_volatility(self._spot(underlying), options, prices, later)

    def years_left(self, chain: Chain) -> Floats:
        """Until each series' closing time on its day of expiry, and at least a minute."""
        # In plain numbers, since NumPy is slow to convert between units of time.
        if (closes := self._closes.get(chain)) is None:
            seconds = chain.expiry.view(np.int64) * 86_400 + chain.closing_time.view(np.int64)
            closes = self._closes[chain] = seconds.astype(np.float64)
        now = (self.clock.now.replace(tzinfo=None) - _EPOCH).total_seconds()
        return np.maximum(closes - now, 60.0) / YEAR.total_seconds()

    def _smile(self, spot: float, at_the_money: float, options: Options) -> Floats:
        if not (self.slope or self.curvature):
            return np.full(len(options.years), at_the_money, np.float64)
        distance = np.log(options.owed / (spot * options.kept))
        m: Floats = np.clip(distance / (at_the_money * np.sqrt(options.years)), -3, 3)
        return at_the_money * (1 + m * (self.slope + m * self.curvature))

    def _options(self, underlying: str, chain: Chain) -> tuple[Model, Options]:
        name, given = underlying.upper(), self.dividend_yield
        dividend_yield = given.get(name, 0.0) if isinstance(given, dict) else given
        terms = Terms(self.rate, dividend_yield, tuple(self.dividends.get(name, {}).items()))
        now = self.clock.now.replace(tzinfo=None)
        model = self._models.get(name, terms, now)
        years, since = self.years_left(chain), (now - model.origin) / YEAR
        return model, model.options(chain.strike, chain.is_call, years, since)

    def _spot(self, underlying: str) -> float:
        spot = self.source.spot(underlying)
        return spot if 0 < spot < np.inf else np.nan

    def _read_source(self, underlying: str) -> tuple[float, float]:
        spot, volatility = self.source.spot(underlying), self.source.volatility(underlying)
        if 0 < spot < np.inf and 0 < volatility <= MOST_VOLATILITY:
            return spot, volatility
        if not (np.isnan(spot) or np.isnan(volatility) or underlying in self._warned_of):
            self._warned_of.add(underlying)
            log.warning(
                "The source gives %s a spot of %s and a volatility of %s, so it has no price. Both "
                "must be above 0, and the volatility at most %s, where 0.2 is 20%%.",
                *(underlying, spot, volatility, MOST_VOLATILITY),
            )
        return np.nan, np.nan

    @cached_property
    def _models(self) -> Models:
        yields = self.dividend_yield if isinstance(self.dividend_yield, dict) else {}
        # A misspelt symbol would leave its underlying priced with no dividend.
        if unknown := sorted({*self.dividends, *yields} - {*self.session.underlyings}):
            log.warning("Dividends are given for what is not listed: %s.", unknown[:9])
        at_once: list[bool] = []  # as in a backtest, where solving takes no time
        self.offload(lambda: at_once.append(True), lambda _: None).cancel()
        return Models(None if at_once else self.offload, self.on_solved)

    @cached_property
    def _closes(self) -> WeakKeyDictionary[Chain, Floats]:
        return WeakKeyDictionary()

    @cached_property
    def _warned_of(self) -> set[str]:
        return set()


def _column(name: str, values: ArrayLike, chain: Chain) -> Floats:
    try:
        return np.broadcast_to(np.asarray(values, np.float64), len(chain))
    except (TypeError, ValueError):
        raise InvalidArgument(
            f"{name} must be a number, or one for each of the {len(chain):,} series."
        ) from None


def solved_value(greeks: Greeks) -> Floats:
    """With NaN for each estimate, which is too rough to trade on."""
    estimated = getattr(greeks, "estimated", False)  # a subclass may give a tuple of its own
    return greeks.value if estimated is False else np.where(estimated, np.nan, greeks.value)


def standard_root(strategy: Strategy, underlying: str) -> str:
    """The first root of `strategy.standard_chain`. Raises `NotListed` if there is none."""
    if not (chain := strategy.standard_chain(underlying)):
        raise NotListed(f"{underlying} lists only adjusted options. Use standard_chain to skip it.")
    return chain[0].root


def same_terms(chain: Chain, series: Series) -> NDArray[np.intp]:
    """Where a chain has that expiry, strike and right, without making an object of each series."""
    found: Flags = (chain.strike == float(series.strike)) & (chain.is_call == series.is_call)
    found &= chain.expiry.view(np.int64) == (series.expiry - _EPOCH.date()).days
    return found.nonzero()[0]
