"""Black-Scholes over arrays."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

# These are arrays, since NumPy would otherwise make one of each number at every use.
_ONE, _HALF, _MINUS_HALF, _PEAK = map(np.array, (1.0, 0.5, -0.5, 0.3989422804014327))
_SPAN, _HIGHEST_TERM = np.array(1 / 0.2316419), np.array(1.330274429)
_TERMS = [np.array(each) for each in (-1.821255978, 1.781477937, -0.356563782, 0.319381530)]


def black_scholes(
    stock: Floats | float, strike: Floats, deviation: Floats, is_call: Flags
) -> tuple[Floats, Floats, Floats]:
    """The value, its slope in `stock`, and the normal density that gamma and vega share.

    `stock` and `strike` are what each is worth today if it is delivered at expiry. `deviation` is
    the volatility times the root of the years left.
    """
    d1 = deviation * _HALF - np.log(strike / stock) / deviation
    both = np.array([d1, d1 - deviation])  # NumPy's cost is mostly by the call
    density = np.exp(both * both * _MINUS_HALF) * _PEAK
    above, is_put = _normal_cdf(both, density), (~is_call).astype(np.float64)
    call = stock * above[0] - strike * above[1]
    return call + is_put * (strike - stock), above[0] - is_put, density[0]


def _normal_cdf(x: Floats, density: Floats) -> Floats:
    """To within 7.5e-8 (Abramowitz and Stegun 26.2.17). NumPy has no error function."""
    t = _SPAN / (_SPAN + np.abs(x))
    tail = _HIGHEST_TERM * t
    for term in _TERMS:
        tail += term
        tail *= t
    tail *= density
    above: Floats = np.where(np.signbit(x), tail, _ONE - tail)
    return above
