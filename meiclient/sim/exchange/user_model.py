"""The user's own model, as the simulated market values options by it."""

from collections.abc import Callable
from numbers import Real

from meiclient.model.errors import InvalidArgument
from meiclient.model.series import Series
from meiclient.model.values.prices import MAX_PRICE, SCALE, brief, to_decimal
from meiclient.sim.exchange.listing import Contract
from meiclient.sim.exchange.pricing import Worth
from meiclient.wire.codes import Right

#: Takes a series, the spot, the volatility and the years to expiry. Returns dollars a share.
Value = Callable[[Series, float, float, float], float]

_BUMP = 0.001  # of the spot, for a delta
_HIGHEST = MAX_PRICE // SCALE // 2  # leaves room for a spread around it
_ROUNDING = 0.005  # dollars below 0 that a model's arithmetic may stray


class UserModel:
    """Raises `InvalidArgument` if the model gives anything but a price."""

    def __init__(self, value: Value, underlying: str) -> None:
        self._value = value
        self._underlying = underlying
        self._series: dict[Contract, Series] = {}

    def __call__(self, contract: Contract, spot: float, volatility: float, years: float) -> Worth:
        if (series := self._series.get(contract)) is None:
            root, expiry, right, strike = contract
            terms = root, expiry, Right.CALL if right == "C" else Right.PUT, to_decimal(strike)
            series = self._series[contract] = Series(self._underlying, *terms)
        here = self._price(series, spot, volatility, years)
        above = self._price(series, spot * (1 + _BUMP), volatility, years)
        return here * SCALE, min(max((above - here) / (spot * _BUMP), -1), 1)

    def _price(self, series: Series, spot: float, volatility: float, years: float) -> float:
        price = self._value(series, spot, volatility, years)
        if not (isinstance(price, float | Real) and -_ROUNDING <= price <= _HIGHEST):
            raise InvalidArgument(
                f"value gave {brief(price)} for {series} at a spot of {spot:g}. It must be a "
                f"number of dollars from 0 to {_HIGHEST:,}."
            )
        return max(float(price), 0)
