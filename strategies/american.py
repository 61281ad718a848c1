"""American values over arrays: Black-Scholes, and the premium that a table has for the rest."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .estimate import estimate
from .european import Flags, Floats, black_scholes
from .lattice import Carry
from .premium_table import LEAST_VOLATILITY, MINUTE, MOST_VOLATILITY, Keys, PremiumTable

Indexes = NDArray[np.intp]
#: Takes cells that a table lacks, to have them solved in its own time.
Later = Callable[[Keys], object]

_USUAL = 0.3  # volatility
_MOST_TRIES = 60
_CLOSE = 1e-7  # in volatility, or in dollars
_CLOSE_TO_ESTIMATE = 1e-3  # dollars
_LEAST_TIME_VALUE = 5e-5  # half the least step in a price


class _Unpacked(NamedTuple):
    spot: float
    value: Floats
    delta: Floats
    vega: Floats


class Greeks(_Unpacked):
    """For one share. `vega` is in dollars for one point of volatility.

    It unpacks as `spot, value, delta, vega`. `gamma`, the change in delta for a dollar, is had by
    name only, and is 0 unless it is given. So is `estimated`, which marks each value that stands in
    until its table is solved.
    """

    gamma: Floats | float = 0.0
    estimated: Flags | bool = False

    def __new__(
        cls, spot: float, value: Floats, delta: Floats, vega: Floats, gamma: Floats | float = 0.0
    ) -> Self:
        greeks = super().__new__(cls, spot, value, delta, vega)
        greeks.gamma = gamma
        return greeks


class Options(NamedTuple):
    """Some options, `now` years after their model was made. `American.options` makes it.

    Attributes:
        years: From now to expiry.
        kept, owed: What a dollar of stock and the strike are worth now, for Black-Scholes.
    """

    now: float
    strike: Floats
    is_call: Flags
    years: Floats
    kept: Floats
    owed: Floats


class American:
    """A stock with a constant volatility, which falls by each cash dividend as it goes ex.

    Args:
        rate, dividend_yield: Continuously compounded.
        dividends: The years until each goes ex, and its amount. Those in the past are left out.
    """

    def __init__(
        self, rate: float, dividend_yield: float, dividends: Iterable[tuple[float, float]] = ()
    ) -> None:
        due = sorted((years, amount) for years, amount in dividends if years > 0 and amount)
        self._carry = Carry(rate, dividend_yield, *np.array(due).reshape(-1, 2).T)
        self._first_dividend = due[0][0] if due else np.inf
        # With no cash dividend, early exercise pays only if it gets the better of the two rates.
        self._early_calls = dividend_yield > 0 or rate < 0
        self._early_puts = rate > 0 or dividend_yield < 0
        self.total_dividends = sum(amount for _, amount in due)
        self._european = not (due or self._early_calls or self._early_puts)
        self.table = PremiumTable(self._carry)

    def options(self, strike: Floats, is_call: Flags, years: Floats, now: float = 0.0) -> Options:
        """`now` is within the table's `lifetime`."""
        return Options(now, strike, is_call, years, *self._carry.present_values(strike, years, now))

    def greeks(
        self, spot: float, options: Options, volatility: Floats, later: Later | None = None
    ) -> Greeks:
        """NaN where the dividends before expiry are more than the stock could pay.

        With `later` it never runs the lattice, and estimates what the table lacks.
        """
        now, strike, is_call, years, kept, owed = options
        if self.total_dividends >= spot:
            paid = self._carry.total(self._carry.amounts, now + years)
            volatility = np.where(paid < spot, volatility, np.nan)
        root, stock = np.sqrt(years), spot * kept
        deviation = volatility * root
        value, delta, density = black_scholes(stock, owed, deviation, is_call)
        gamma, vega = kept * density / (spot * deviation), stock * density * root / 100
        sign = 2.0 * is_call - 1
        exercised = np.maximum(sign * (spot - strike), 0)
        if self._european:
            return Greeks(spot, np.maximum(value, exercised), delta, vega, gamma)

        delta *= kept
        early = np.where(is_call, self._early_calls, self._early_puts) & (years > 2 * MINUTE)
        at = np.flatnonzero((early | (now + years > self._first_dividend)) & np.isfinite(value))
        places = self.table.locate(strike[at], is_call[at], now + years[at], volatility[at])
        lacking, estimated = self.table.lacks(places.keys), np.zeros(len(value), bool)
        if later and lacking.any():
            later(places.keys[lacking])
            rough, at, places = at[lacking], at[~lacking], places.take(~lacking)
            terms = strike[rough], is_call[rough], years[rough], volatility[rough]
            value[rough], delta[rough] = estimate(self._carry, now, spot, *terms)
            estimated[rough] = True
        elif lacking.any():
            self.table.solve(places.keys)
        strikes, volatilities = strike[at], volatility[at]
        premium = self.table.read(places, np.log(spot / strikes), now)
        value[at] += strikes * premium.value
        delta[at] += strikes * premium.slope / spot
        gamma[at] += strikes * (premium.curvature - premium.slope) / spot**2
        vega[at] += strikes * premium.by_volatility / (100 * volatilities)

        spent = value <= exercised
        delta = np.where(spent, sign * (exercised > 0), sign * np.maximum(sign * delta, 0))
        if self._carry.dividend_yield >= 0:
            delta = np.clip(delta, -1, 1)
        vega, gamma = (np.maximum(each, 0) * ~spent for each in (vega, gamma))
        greeks = Greeks(spot, np.maximum(value, exercised), delta, vega, gamma)
        greeks.estimated = estimated
        return greeks

    def implied_volatility(
        self, spot: float, options: Options, price: Floats, later: Later | None = None
    ) -> Floats:
        """NaN where no one volatility from 1% to 500% gives the price."""
        now, strike, is_call, years, kept, owed = options
        exercised = np.maximum(np.where(is_call, spot - strike, strike - spot), 0)
        price = np.where(price > exercised + _LEAST_TIME_VALUE, price, np.nan)

        def european(at: Indexes, volatility: Floats) -> tuple[Floats, Floats]:
            stock, root = spot * kept[at], np.sqrt(years[at])
            value, _, density = black_scholes(stock, owed[at], volatility * root, is_call[at])
            return value, stock * density * root

        def american(at: Indexes, volatility: Floats) -> tuple[Floats, Floats]:
            some = Options(now, strike[at], is_call[at], years[at], kept[at], owed[at])
            greeks = self.greeks(spot, some, volatility, later and _drop)
            # An estimate is not worth a long search.
            close = greeks.estimated & (np.abs(greeks.value - price[at]) < _CLOSE_TO_ESTIMATE)
            return np.where(close, price[at], greeks.value), 100 * greeks.vega

        # Each volatility that is tried must be solved, so the search starts close by.
        near = _invert(european, price, np.full(len(price), _USUAL))
        found = _invert(american, price, np.nan_to_num(near, nan=_USUAL))
        if later:  # only where the search ended is worth solving
            self.greeks(spot, options, found, later)
        return found


def _drop(keys: Keys) -> None:
    pass


def _invert(
    function: Callable[[Indexes, Floats], tuple[Floats, Floats]], wanted: Floats, start: Floats
) -> Floats:
    """Newton's method, with halving where that leaves its bracket or is slow to end.

    `function` takes some positions and their volatilities, and gives values and slopes.
    """
    found, at = np.full(len(wanted), np.nan), np.flatnonzero(np.isfinite(wanted))
    guess = start[at]
    low, high = np.full(len(at), LEAST_VOLATILITY), np.full(len(at), MOST_VOLATILITY)
    for attempt in range(_MOST_TRIES):
        if not len(at):
            break
        value, slope = function(at, guess)
        excess = value - wanted[at]
        low, high = np.where(excess < 0, guess, low), np.where(excess > 0, guess, high)
        step = excess / np.maximum(slope, 1e-30)
        pinned, bracketed = high - low < _CLOSE, (low > LEAST_VOLATILITY) & (high < MOST_VOLATILITY)
        met = (np.minimum(np.abs(step), np.abs(excess)) < _CLOSE) | (pinned & bracketed)
        found[at[met]] = guess[met]
        ended = met | pinned | np.isnan(value)
        newton = np.clip(guess - step, guess / 2, guess * 2)
        trusted = (low < newton) & (newton < high) & (attempt < _MOST_TRIES / 3)
        guess = np.where(trusted, newton, np.sqrt(low * high))
        at, guess, low, high = (each[~ended] for each in (at, guess, low, high))
    return found
