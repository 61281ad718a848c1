"""A trinomial lattice that values many American options of one expiry, at every spot at once.

Every strike here is 1, and times are in years. Arrays have a row for each spot and a column for
each option. The rows of a column are evenly spaced in the logarithm of the spot, and move with the
stock's drift, so that a step back in time is the same weighted mean of three rows in every column.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from .european import Flags, Floats, black_scholes

_REACH = 4.5  # standard deviations beyond the strike; further out, values are straight lines


class Carry(NamedTuple):
    """What money and the stock earn. The stock falls by each of `amounts` at its time."""

    rate: float
    dividend_yield: float
    times: Floats
    amounts: Floats

    def present_values(
        self, strike: Floats | float, years: Floats, now: float, scale: Floats | float = 1.0
    ) -> tuple[Floats, Floats]:
        """For Black-Scholes: the part of the spot that the yield leaves, and the strike.

        Cash dividends, times `scale`, are added to the strike. `now` is before the first of them.
        """
        kept, owed = np.exp(-self.dividend_yield * years), strike * np.exp(-self.rate * years)
        if len(self.times):
            each = self.amounts * np.exp((self.dividend_yield - self.rate) * (self.times - now))
            owed = owed + scale * kept * self.total(each, now + years)
        return kept, owed

    def total(self, amounts: Floats, expiry: Floats) -> Floats:
        """The sum of one amount for each dividend that comes before an expiry."""
        return np.concatenate(([0.0], amounts.cumsum()))[self.times.searchsorted(expiry)]


class Premiums(NamedTuple):
    """What options are worth beyond Black-Scholes, at the start and at a later time.

    In row `n`, the logarithm of the spot is `(lowest + n) * spacing` times the volatility.
    """

    lowest: int
    spacing: float
    at_start: Floats
    later: Floats


def premiums(
    carry: Carry, expiry: float, later: float, is_call: Flags, volatility: Floats, scale: Floats
) -> Premiums:
    """Each option's dividends are the carry's, times its `scale`. None comes before `later`."""
    # Exercise must wait for a step, which costs more at a higher rate.
    haste = min(max(abs(carry.rate), abs(carry.dividend_yield), 0.05) / 0.05, 3)
    # A large dividend that is close leaves a kink, which has had little time to smooth out.
    if len(carry.times) and carry.times[0] < expiry / 10 and carry.amounts[0] * scale.max() > 0.03:
        haste = 3
    steps = round(haste * (40 + 110 * math.sqrt(min(expiry, 3))))
    spacing = math.sqrt(3 * expiry / steps)  # at which the steps have a normal's kurtosis
    gap, sign = spacing * volatility, np.where(is_call, 1.0, -1.0)
    paid = {t: a * scale for t, a in zip(carry.times, carry.amounts, strict=True) if t < expiry}
    # The rows fall with the stock at a dividend, so those near the strike land on each other.
    fall = sum((np.log1p(each) for each in paid.values()), np.zeros_like(gap))
    growth, spread = (carry.rate - carry.dividend_yield) * expiry, volatility**2 * expiry / 2
    reach = _REACH * math.sqrt(expiry) / spacing
    lowest = math.floor(-np.max(np.maximum(growth + spread, 0) / gap) - reach)
    highest = math.ceil(np.max((np.maximum(spread - growth, 0) + fall) / gap) + reach)

    times = sorted({0.0, later, *paid, expiry})
    spans = [
        _Span.of(carry, end - start, max(round((end - start) / expiry * steps), 1), spacing, gap)
        for start, end in itertools.pairwise(times)
    ]
    drift = sum(span.steps * span.drift for span in spans) - fall
    spot = np.exp(np.arange(lowest, highest + 1)[:, None] * gap + drift)
    value = _better(np.zeros_like(spot), sign * (spot - 1))
    found = {expiry: np.zeros_like(spot)}
    for time, span in zip(times[-2::-1], reversed(spans), strict=True):
        _step_back(value, spot, sign, gap, span)
        if time in paid:
            before = spot * (1 + paid[time])
            held = _read(value, spot, gap, np.maximum(before - paid[time], 0))
            value, spot = _better(held, sign * (before - 1)), before
        else:
            years = np.array([expiry - time])
            kept, owed = carry.present_values(1.0, years, time, scale)
            premium = (
                value - black_scholes(spot * kept, owed, volatility * np.sqrt(years), is_call)[0]
            )
            # After the start, the rows have drifted from the spots that they are read at.
            drifted = np.log(spot[0]) / gap - lowest
            found[time] = premium - drifted * np.gradient(premium, axis=0)
    return Premiums(lowest, spacing, found[0.0], found[later])


class _Span(NamedTuple):
    """Equal steps between two times. `drift` keeps the stock's forward price exact."""

    steps: int
    chance: float  # of moving one row up, and that of moving one down
    discount: float
    drift: Floats

    @classmethod
    def of(cls, carry: Carry, years: float, steps: int, spacing: float, gap: Floats) -> "_Span":
        step = years / steps
        chance = step / (2 * spacing**2)
        convexity = np.log1p(2 * chance * (np.cosh(gap) - 1))
        drift = (carry.rate - carry.dividend_yield) * step - convexity
        return cls(steps, chance, math.exp(-carry.rate * step), drift)


def _step_back(value: Floats, spot: Floats, sign: Floats, gap: Floats, span: _Span) -> None:
    """Take `value` and `spot` to the start of a span, in place."""
    moved, stayed = span.discount * span.chance, span.discount * (1 - 2 * span.chance)
    shrink, onward, rows = np.exp(-span.drift), np.exp([-gap, gap]), len(value)
    # The first and the last row carry on the line through their two neighbours.
    ends, beside, within = value[:: rows - 1], value[1 :: rows - 3], value[2 :: rows - 5][:2]
    inner, below, above = value[1:-1], value[:-2], value[2:]
    spot *= sign
    for _ in range(span.steps):
        either = below + above
        either *= moved
        inner *= stayed
        inner += either
        np.add(beside, (beside - within) * onward, out=ends)
        spot *= shrink
        np.maximum(value, spot - sign, out=value)
    spot *= sign


def _better(held: Floats, exercised: Floats) -> Floats:
    """The greater of two. Rows miss a kink that lies between them, and so misprice it.

    The two beside it make that up, by the Euler-Maclaurin formula's terms to the third order.
    """
    gain = exercised - held
    slope = np.abs(np.gradient(gain, axis=0)) + 1e-300
    near = 1 - np.abs(gain) / np.maximum(slope, np.abs(gain))  # 1 at the kink, and 0 a row away
    missed = slope * near * (2 * near**2 - 1) / 12
    better: Floats = np.maximum(held, exercised) + missed
    return better


def _read(value: Floats, spot: Floats, gap: Floats, wanted: Floats) -> Floats:
    """Each column's values at other spots."""
    inside = np.clip(wanted, spot[0], spot[-1])
    position = np.log(inside / spot[0]) / gap
    row = np.clip(position.astype(np.intp), 1, len(value) - 3)
    around = np.array([np.take_along_axis(value, row + n, axis=0) for n in (-1, 0, 1, 2)])
    low, high = ((value[n] - value[n - 1]) / (spot[n] - spot[n - 1]) for n in (1, -1))
    beyond: Floats = np.where(wanted < inside, low, high) * (wanted - inside)
    return cubic(around, position - row)[0] + beyond


def cubic(around: Floats, at: Floats) -> tuple[Floats, Floats, Floats]:
    """The curve through four values, at -1, 0, 1 and 2: its height, slope and curvature."""
    before, here, after, last = around
    bend = before - 2 * here + after
    twist = last - before + 3 * (here - after)
    slope = (after - before) / 2 - twist / 6
    turn = at * twist
    return (
        here + at * (slope + at * (bend / 2 + turn / 6)),
        slope + at * (bend + turn / 2),
        bend + turn,
    )
