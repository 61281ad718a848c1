"""A runner on a quiet exchange, in virtual time, where only the test trades."""

import os

import attrs

from meiclient import Strategy
from meiclient.sim import Exchange
from meiclient.strategy.backtesting.host import VirtualHost
from meiclient.strategy.base import feeds_read
from meiclient.strategy.runner import Runner, Terms

SECOND = 10**9
CALL, PUT = "SPY   270115C00600000", "SPY   270115P00600000"


class Prices:
    """A source that the test sets."""

    def __init__(self):
        self.spots = {"SPY": 600.0, "QQQ": 520.0, "ACME": 80.0}

    def spot(self, underlying):
        return self.spots[underlying]

    def volatility(self, underlying):
        return 0.16


class Stage:
    def __init__(self, strategy, *, before=None, limits=None, exchange=None, **terms):
        options = {"listing": 60, "feeds": feeds_read(strategy), **(exchange or {})}
        self.exchange, self.source = Exchange(**options), Prices()
        config = self.exchange.make_config(os.devnull)
        config = attrs.evolve(config, limits=limits or config.limits)
        self.host = VirtualHost(self.exchange, config, SECOND // 10_000)
        self.session = self.host.session
        opening = self.host.open(30)
        self.host.run(done=lambda: all(request.done() for request in opening))
        self.runner = Runner(strategy, self.session, self.source, Terms(**terms))
        self.accounts = self.runner.accounts
        if before:
            before(self)
            self.play()
        self.runner.start()
        self.play()

    def play(self, seconds=0.02):
        self.host.run(self.host.now + round(seconds * SECOND))
        if self.runner.error and not self.expecting_error:
            raise self.runner.error

    expecting_error = False

    def resting(self, symbol=CALL):
        """The bid and the ask that the exchange has, as text."""
        quotes = (self.exchange.quote(symbol, side) for side in ("bid", "ask"))
        return tuple(quote and str(quote.price) for quote in quotes)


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
