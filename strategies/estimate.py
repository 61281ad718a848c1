"""A quick estimate of what American options are worth beyond Black-Scholes, with no table.

Each option has a small binomial tree of its own. The tree's European value is taken from its
American one, which cancels most of its error. A cash dividend comes off the spot in so far as it is
near, and is added to the strike in so far as it is far (Bos and Vandermark).
"""

import numpy as np

from .european import Flags, Floats, black_scholes
from .lattice import Carry

_STEPS = 24


def estimate(
    carry: Carry,
    now: float,
    spot: float,
    strike: Floats,
    is_call: Flags,
    years: Floats,
    volatility: Floats,
) -> tuple[Floats, Floats]:
    """The value and its delta."""
    step, sign = years / _STEPS, 2.0 * is_call - 1
    times, growth = np.arange(_STEPS + 1)[:, None] * step, carry.rate - carry.dividend_yield
    # At each step, the stock's price less that on the tree.
    beside = np.zeros_like(times)
    for due, amount in zip(carry.times - now, carry.amounts, strict=True):
        near, paid = 1 - due / years, amount * np.exp(-growth * due) * (due < years)
        beside += paid * (near - (times >= due))
    beside *= np.exp(growth * times)
    start, owed = np.maximum(spot - beside[0], 1e-9), sign * (strike - beside)

    kept, move = np.exp(-carry.dividend_yield * years), volatility * np.sqrt(step)
    last_owed = (strike - beside[-1]) * np.exp(-carry.rate * years)
    value, delta, _ = black_scholes(start * kept, last_owed, volatility * np.sqrt(years), is_call)

    # Up and down are as likely as each other, and the mean of the two is the forward price.
    drift, half = np.exp(growth * step) / np.cosh(move), np.exp(-carry.rate * step) / 2
    heights = np.arange(-_STEPS, _STEPS + 1, 2)[:, None]
    stock, back = sign * start * drift**_STEPS * np.exp(heights * move), np.exp(move) / drift
    european = np.maximum(stock - owed[-1], 0)
    american = european
    for level in reversed(range(_STEPS)):
        if not level:
            delta = delta * kept + sign * np.diff(american - european, axis=0)[0] / (
                stock[1] - stock[0]
            )
        stock, european = stock[:-1] * back, (european[:-1] + european[1:]) * half
        american = np.maximum((american[:-1] + american[1:]) * half, stock - owed[level])
    exercised = american[0] <= stock[0] - owed[0]
    return np.where(exercised, american[0], value + american[0] - european[0]), delta
