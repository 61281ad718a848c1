# cython: language_level=3, annotation_typing=False, cdivision=True
"""What a move of the spot does to an option, by Black-Scholes with no rates.

A *deviation* is the volatility times the square root of the time left.
"""

from __future__ import annotations

import math
from typing import Any

_ROOT_TWO, _ROOT_TWO_PI = math.sqrt(2), math.sqrt(2 * math.pi)
_STEPS = 8
_CLOSE = 1e-4  # a step of this share leaves an error of about its square


def time_value(spot: float, strike: float, deviation: float) -> float:
    """A call's is the same as a put's."""
    low, high = min(spot, strike), max(spot, strike)
    d1 = math.log(low / high) / deviation + deviation / 2
    twice = low * math.erfc(-d1 / _ROOT_TWO) - high * math.erfc((deviation - d1) / _ROOT_TWO)
    return max(twice / 2, 0)


def implied_deviation(spot: float, strike: float, premium: float, guess: float) -> float:
    """The inverse of `time_value`. A `premium` that has none is taken as the nearest that has."""
    mean, distance = math.sqrt(spot * strike), abs(math.log(spot / strike))
    premium = min(max(premium, 1e-9 * mean), 0.9 * min(spot, strike))
    # Both bounds are too low, and the logarithm is concave, so Newton's steps rise to the answer.
    share = premium / mean
    least = max(share * _ROOT_TWO_PI, distance / math.sqrt(-2 * math.log(share)))
    deviation = max(least, guess)
    for _ in range(_STEPS):
        value, ratio = time_value(spot, strike, deviation), distance / deviation
        vega = mean * math.exp(-ratio * ratio / 2 - deviation * deviation / 8) / _ROOT_TWO_PI
        step = math.log(premium / value) * value / vega if value * vega > 0 else deviation
        is_close = abs(step) <= _CLOSE * deviation
        deviation = max(deviation + step, least)
        if is_close:
            break
    return deviation


def reprice(
    terms: memoryview[Any], calls: memoryview, deviations: memoryview[Any], into: memoryview[Any]
) -> None:
    """The change in each option's value, if nothing changes but the spot.

    `terms` has a row for each: its strike, its value, and the spot before and after. `deviations`
    has a guess at each, and is left with what was found. `into` starts as zeros.
    """
    for at in range(len(calls)):
        strike, value, before, after = terms[at, 0], terms[at, 1], terms[at, 2], terms[at, 3]
        if not abs(after - before) > 0:  # which NaN fails
            continue
        sign = 1 if calls[at] else -1
        exercised = max(sign * (before - strike), 0)
        deviation = implied_deviation(before, strike, value - exercised, deviations[at])
        rest = time_value(after, strike, deviation) - time_value(before, strike, deviation)
        deviations[at], into[at] = deviation, max(sign * (after - strike), 0) - exercised + rest
