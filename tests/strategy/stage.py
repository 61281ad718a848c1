"""Series and strategies for tests on a `meiclient.testing.Stage`."""

from meiclient import Strategy

CALL, PUT = "SPY   270115C00600000", "SPY   270115P00600000"


def prices(stage, symbol=CALL):
    """The bid and the ask that the exchange has, as floats."""
    return tuple(level and float(level.price) for level in stage.resting(symbol))


def close_at(stage, symbol, second):
    """Give one series an early closing time, as a series update would."""
    catalogue = stage.session._runtime.driver.catalogue
    catalogue.closing_time[catalogue.row_of(stage.session.series[symbol])] = second


class Steady(Strategy):
    """Quotes one call at 4.10 by 4.20, whatever happens."""

    underlyings: tuple[str, ...] = ("SPY",)
    interval: float = 0.25

    def on_timer(self):
        self.session.quote(self.session.series[CALL], bid=("4.10", 10), ask=("4.20", 10))


class Idle(Strategy):
    underlyings: tuple[str, ...] = ("SPY",)
