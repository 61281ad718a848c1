"""Black-Scholes over arrays."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


def black_scholes(
    stock: Floats | float, strike: Floats, deviation: Floats, is_call: Flags
) -> tuple[Floats, Floats, Floats]:
    """The value, its slope in `stock`, and the normal density that gamma and vega share.

    `stock` and `strike` are what each is worth today if it is delivered at expiry. `deviation` is
    the volatility times the root of the years left.
    """
    d1 = deviation / 2 - np.log(strike / stock) / deviation
    both, is_put = np.array([d1, d1 - deviation]), ~is_call  # NumPy's cost is mostly by the call
    density = _normal_pdf(both)
    above = _normal_cdf(both, density)
    call = stock * above[0] - strike * above[1]
    return call + is_put * (strike - stock), above[0] - is_put, density[0]


def _normal_pdf(x: Floats) -> Floats:
    return np.exp(-x * x / 2) * 0.3989422804014327


def _normal_cdf(x: Floats, density: Floats) -> Floats:
    """To within 7.5e-8 (Abramowitz and Stegun 26.2.17). NumPy has no error function."""
    t = 1 / (1 + 0.2316419 * np.abs(x))
    series = 0.319381530 + t * (
        -0.356563782 + t * (1.781477937 + t * (-1.821255978 + t * 1.330274429))
    )
    tail = density * t * series
    return np.where(x < 0, tail, 1 - tail)
