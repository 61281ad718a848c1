"""What American options are worth beyond Black-Scholes, kept so that a chain is only looked up.

For each dollar of strike, that premium depends on the expiry, the right, the spot, the volatility
and the size of the dividends. One run of the lattice gives it for every spot. So it is solved at
fixed rungs of the last two, as they are first needed, and read between the rungs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .european import Flags, Floats
from .lattice import Carry, cubic, premiums

Keys = NDArray[np.int64]

MINUTE = 1 / (365 * 24 * 60)  # in years
LEAST_VOLATILITY, MOST_VOLATILITY = 0.01, 5.0

_VOLATILITY_STEP = 0.06  # in its logarithm
_LAST_VOLATILITY = int(np.log(MOST_VOLATILITY / LEAST_VOLATILITY) / _VOLATILITY_STEP)
#: The dividends before expiry, over the strike and the root of the years. Where they are large
#: beside the stock's own moves, the rungs must be evenly spaced to stay close enough.
_SIZES = np.concatenate(
    [
        [0],
        np.geomspace(1e-5, 0.1, 97, endpoint=False),
        np.linspace(0.1, 3, 290, endpoint=False),
        np.geomspace(3, 1e4, 120),
    ]
)
#: A cell lies between two rungs of each kind. Its key counts the minutes to its expiry, whether it
#: is a call, and its lower rungs, in that order.
_SIZE, _VOLATILITY, _CALL, _EXPIRY = 1, 1 << 10, 1 << 18, 1 << 19
_AROUND = np.arange(-1, 3)[:, None]


class _Solved(NamedTuple):
    """All that a table holds. It is replaced whole, so one thread may solve as another reads.

    Attributes:
        keys: In order. The last is no cell's.
        cells: For each: where its four corners' curves start, their length, their first row's
            number, and rows for each unit of log(spot) / volatility.
    """

    keys: Keys
    cells: Floats
    at_start: NDArray[np.float32]
    per_year: NDArray[np.float32]


class Places(NamedTuple):
    """Where options lie among the rungs: in which cell, and how far up it each way."""

    keys: Keys
    volatility: Floats
    along_volatility: Floats
    along_size: Floats

    def take(self, which: Flags) -> "Places":
        return Places(self.keys[which], *(each[which] for each in self[1:]))


class Premium(NamedTuple):
    """For a dollar of strike. The derivatives are by logarithms: of the spot, or the volatility."""

    value: Floats
    slope: Floats
    curvature: Floats
    by_volatility: Floats


class PremiumTable:
    """Times are years from when it was made.

    Attributes:
        lifetime: How long it holds. The premium is solved at two times, and is taken as straight.
    """

    def __init__(self, carry: Carry) -> None:
        self._carry = carry
        self.lifetime = min([480 * MINUTE, *(carry.times[:1] / 3)])
        nothing = np.zeros(0, np.float32)
        self._solved = _Solved(np.array([np.iinfo(np.int64).max]), np.zeros((7, 1)), *[nothing] * 2)

    def locate(self, strike: Floats, is_call: Flags, expiry: Floats, volatility: Floats) -> Places:
        volatility = np.clip(volatility, LEAST_VOLATILITY, MOST_VOLATILITY)
        rung = np.log(volatility / LEAST_VOLATILITY) / _VOLATILITY_STEP
        size = self._carry.total(self._carry.amounts, expiry) / (strike * np.sqrt(expiry))
        size_rung = np.interp(size, _SIZES[:-1], np.arange(len(_SIZES) - 1.0))
        lower, smaller = rung.astype(np.int64), size_rung.astype(np.int64)
        minutes = np.rint(expiry / MINUTE).astype(np.int64)
        keys = minutes * _EXPIRY + is_call * _CALL + lower * _VOLATILITY + smaller * _SIZE
        return Places(keys, volatility, rung - lower, size_rung - smaller)

    def lacks(self, keys: Keys) -> Flags:
        known = self._solved.keys
        lacking: Flags = known[known.searchsorted(keys)] != keys
        return lacking

    def read(self, places: Places, moneyness: Floats, now: float) -> Premium:
        """Of cells that are solved. `moneyness` is the logarithm of the spot over the strike."""
        solved, volatility = self._solved, places.volatility
        cells = solved.cells.take(solved.keys.searchsorted(places.keys), axis=1)
        starts, (length, lowest, density) = cells[:4].astype(np.intp), cells[4:]

        rows_per_log = density / volatility
        position = moneyness * rows_per_log - lowest
        inside = np.clip(position, 1, length - 2.001)
        row = inside.astype(np.intp)
        index = starts[:, None] + (row + _AROUND)
        corners = solved.at_start.take(index) + np.float32(now) * solved.per_year.take(index)
        low, high = corners[:2] + places.along_size * (corners[2:] - corners[:2])
        rise, at = high - low, inside - row
        value, slope, curvature = cubic(low + places.along_volatility * rise, at)
        rows_per_log *= position == inside  # beyond its ends, a curve is flat
        slope *= rows_per_log
        by_volatility = cubic(rise, at)[0] / _VOLATILITY_STEP - slope * moneyness
        return Premium(value, slope, curvature * rows_per_log**2, by_volatility)

    def solve(self, missing: Keys) -> None:
        """On one thread at a time."""
        missing = missing[self.lacks(missing)]
        # The cells above and below cost little more now, and much more when the volatility moves.
        wanted = np.add.outer(missing, [-_VOLATILITY, 0, _VOLATILITY])
        wanted = wanted[wanted % _CALL // _VOLATILITY <= _LAST_VOLATILITY]
        wanted = np.setdiff1d(wanted, self._solved.keys)
        for minutes in np.unique(wanted // _EXPIRY):
            self._solve(float(minutes) * MINUTE, wanted[wanted // _EXPIRY == minutes])

    def _solve(self, expiry: float, keys: Keys) -> None:
        total = float(self._carry.total(self._carry.amounts, np.array(expiry)))
        larger = _SIZE if total else 0
        corners = np.add.outer([0, _VOLATILITY, larger, larger + _VOLATILITY], keys)
        nodes, columns = np.unique(corners, return_inverse=True)
        volatility = LEAST_VOLATILITY * np.exp(nodes % _CALL // _VOLATILITY * _VOLATILITY_STEP)
        scale = _SIZES[nodes % _VOLATILITY] * np.sqrt(expiry) / (total or 1)
        # The lattice's last steps are too coarse to read, but at expiry the premium is known.
        later = self.lifetime if expiry > 2 * self.lifetime else expiry
        solved = premiums(self._carry, expiry, later, nodes & _CALL > 0, volatility, scale)

        length, before = len(solved.at_start), self._solved
        cells = np.empty((7, len(keys)))
        cells[:4] = len(before.at_start) + columns.reshape(corners.shape) * length
        cells[4], cells[5], cells[6] = length, solved.lowest, 1 / solved.spacing
        places = before.keys.searchsorted(keys)
        self._solved = _Solved(
            np.insert(before.keys, places, keys),
            np.insert(before.cells, places, cells, axis=1),
            _appended(before.at_start, solved.at_start),
            _appended(before.per_year, (solved.later - solved.at_start) / later),
        )


def _appended(curves: NDArray[np.float32], more: Floats) -> NDArray[np.float32]:
    """At the highest volatilities, a call's far rows are spots that overflow single precision."""
    return np.concatenate([curves, np.clip(more.T.ravel(), -1e30, 1e30)], dtype=np.float32)
