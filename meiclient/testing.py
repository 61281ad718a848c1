"""A kit for unit tests of a strategy, or of any code that takes a session."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable
from typing import Self, Unpack

import attrs

from meiclient.model.errors import InvalidArgument, NotSent
from meiclient.model.limits import Limits
from meiclient.model.states import Level
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import parse_code
from meiclient.model.values.times import MS, SECOND
from meiclient.sim import Exchange
from meiclient.sim.exchange.control.access import SeriesLike, contract_of
from meiclient.sim.exchange.options import Options
from meiclient.sim.exchange.records import Resting
from meiclient.strategy.accounts import Accounts
from meiclient.strategy.backtesting.host import VirtualHost
from meiclient.strategy.base import Strategy, feeds_read
from meiclient.strategy.clock import LONGEST
from meiclient.strategy.hedgers import SpotHedger
from meiclient.strategy.obligations import Obligations
from meiclient.strategy.profit import Fees
from meiclient.strategy.reentry import Reentry
from meiclient.strategy.runner import Runner, Terms, check_strategy
from meiclient.strategy.sources import Listener, Source, check_source, virtual_time
from meiclient.wire.codes import Side

__all__ = ["Stage"]

_SERIES = 60  # listed by default
_MOMENT = 0.02  # seconds: long enough for a poll of the source and many round trips
_LONGEST_OPENING = 30  # seconds


class Stage:
    """A strategy, or a bare session, on a quiet simulator where only the test trades.

    There is no socket, thread or file, and time is virtual. Each action is followed by
    `advance()`, so that the strategy has reacted by the time it returns. Whatever a hook raises
    closes the session, and is raised by the call that was under way.

    Args:
        source: In place of the prices that `tick` sets.
        limits: In place of the simulator's wide ones.
        latency_ms: The delay each way.
        start: False leaves time to prepare the market. Then call `start`.
        options: The simulator's. By default it lists 60 series, and has the strategy's feeds.

    Attributes:
        session: Open and ready.
        exchange: The simulator's whole control API. Follow a call of it with `advance()`.
    """

    def __init__(
        self,
        strategy: Strategy | None = None,
        *,
        source: Source | None = None,
        limits: Limits | None = None,
        latency_ms: float = 0.1,
        reentry: Reentry | None = None,
        fees: Fees | None = None,
        obligations: Obligations | None = None,
        start: bool = True,
        **options: Unpack[Options],
    ) -> None:
        terms = Terms.of(reentry=reentry, fees=fees, obligations=obligations)
        latency = round(_number(latency_ms, "latency_ms", 0.001, 500) * MS)
        check_source(source)
        if strategy is not None:
            check_strategy(strategy)
            options.setdefault("feeds", feeds_read(strategy))
        if not options.get("scenario"):
            options.setdefault("listing", _SERIES)
        self.exchange = Exchange(**options)
        config = self.exchange.make_config(os.devnull)
        config = attrs.evolve(config, limits=limits or config.limits)
        self._host = VirtualHost(self.exchange, config, latency)
        self.session = self._host.session
        self._lifecycle = self.session._runtime.driver.lifecycle
        self._prices = _Prices(self.exchange)
        self._source = self._prices if source is None else source
        self._started = self._finished = False
        self._strategy, self._terms = strategy, terms
        self._runner: Runner | None = None
        self._open()
        if start:
            self.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def accounts(self) -> Accounts:
        """The strategy's `Accounts`."""
        return self._running.accounts

    @property
    def _running(self) -> Runner:
        if self._runner is None:
            raise InvalidArgument("There are no accounts or parameters until a strategy starts.")
        return self._runner

    def start(self) -> None:
        """Call the strategy's `on_start`, once it has caught up with the market."""
        if self._started:
            raise InvalidArgument("This stage has started already. Make it with start=False.")
        self._started = True
        if self._strategy is not None:
            self.advance()
            self._runner = Runner(self._strategy, self.session, self._source, self._terms)
            self._host.on_write = self._runner.meters.follow_changes
            SpotHedger(self._source).serve(self._runner)
            with self._virtual_time():
                self._runner.start()
            self.advance()

    def advance(self, seconds: float | None = None) -> None:
        """Let time pass. By default that is 20 ms, and up to 1 s more for quotes in flight.

        Raises:
            InvalidArgument: `seconds` is out of range.
        """
        queries = self.session._runtime.driver.queries
        span = _MOMENT if seconds is None else _number(seconds, "seconds", 0, LONGEST)
        self._run(self._host.now + round(span * SECOND))
        if seconds is None and queries.has_quotes_in_flight():
            self._run(self._host.now + SECOND, lambda: not queries.has_quotes_in_flight())

    def tick(self, underlying: str, price: float, *, volatility: float | None = None) -> None:
        """Give the source a price, which stands until the next. NaN makes it stale.

        On a bare session it is `set_spot`.

        Raises:
            InvalidArgument: An argument is malformed, or the stage has your own source.
            NotListed: The underlying is not listed.
        """
        if self._source is not self._prices:
            raise InvalidArgument("This stage has your own source. Feed that, and call advance.")
        name = self.session.underlyings[underlying].symbol
        if volatility is not None:
            volatility = _float(volatility, "volatility")
        if self._strategy is None:
            self.session.set_spot(name, price)
        with self._virtual_time():
            self._prices.set(name, _float(price, "price"), volatility)
        self.advance()

    def fill(
        self,
        series: SeriesLike,
        side: Side | str,
        size: int | None = None,
        *,
        mpid: str | None = None,
    ) -> int:
        """A customer trades at the price of our quote on `side`, by default for all of it.

        Returns the size traded. Raises `InvalidArgument` if no quote rests there.
        """
        side = parse_code(Side, side)
        if not (quote := self.exchange.quote(series, side, mpid)):
            symbol = contract_of(series).symbol
            raise InvalidArgument(f"No {side.name.lower()} rests in {symbol!r}, so none can fill.")
        trade = self.exchange.sell if side is Side.BID else self.exchange.buy
        traded = trade(series, quote.size if size is None else size, quote.price)
        self.advance()
        return traded

    def trip_arm(self, underlying: str, *, mpid: str | None = None) -> None:
        """The exchange pulls the underlying's quotes, and refuses more until a reset."""
        self.exchange.trip_arm(underlying, mpid)
        self.advance()

    def disconnect(self, port: str | None = None, *, stay_down: bool = False) -> None:
        """Cut a port, or all. The session reconnects, or with `stay_down` after `reconnect`."""
        self.exchange.drop(port, stay_down=stay_down)
        self.advance()

    def reconnect(self) -> None:
        """Let every port back in, and advance until the session has logged in to them."""
        ports = self.session._runtime.driver.ports
        self.exchange.restore()
        self._run(
            self._host.now + _LONGEST_OPENING * SECOND,
            lambda: all(port.up for port in ports.states()),
        )
        self.advance()

    def set(self, **parameters: object) -> None:
        """Change the strategy's parameters, as `meiclient set` does. Raises `ConfigError`."""
        try:
            with self._virtual_time():
                self._running.parameters.change(parameters)
        finally:
            self.advance()

    def resting(
        self, series: SeriesLike, *, mpid: str | None = None
    ) -> tuple[Level | None, Level | None]:
        """Our bid and our ask, as the exchange has them."""
        bid, ask = (self.exchange.quote(series, side, mpid) for side in (Side.BID, Side.ASK))
        return _level(bid), _level(ask)

    def close(self) -> None:
        """Cancel, log out and call `on_stop`, as the end of a run does."""
        if not self._finished:
            self._finished = True
            with self._virtual_time():
                self._host.run(done=self.session.close().done)
                if self._runner:
                    self._runner.finish()

    def _open(self) -> None:
        opening = self._host.open(LONGEST)
        self._host.run(_LONGEST_OPENING * SECOND, lambda: all(each.done() for each in opening))
        for request in opening:
            if not request.done():
                raise NotSent(f"The session had not opened after {_LONGEST_OPENING} s.")
            request.result()

    def _run(self, until: int, done: Callable[[], object] = bool) -> None:
        with self._virtual_time():
            self._host.run(until, done)
        if self._lifecycle.closing:
            self.close()

    def _virtual_time(self) -> contextlib.AbstractContextManager[None]:
        return virtual_time(lambda: self._host.now / SECOND, runs_on=False)


class _Prices:
    """A source with the simulator's prices, but for those that the test has set."""

    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._spots: dict[str, float] = {}
        self._volatilities: dict[str, float] = {}
        self._listener: Listener = lambda underlying: None

    def set(self, underlying: str, spot: float, volatility: float | None) -> None:
        self._spots[underlying] = spot
        if volatility is not None:
            self._volatilities[underlying] = volatility
        self._listener(underlying)

    def spot(self, underlying: str) -> float:
        return self._spots.get(underlying.upper(), self._exchange.spot(underlying))

    def volatility(self, underlying: str) -> float:
        return self._volatilities.get(underlying.upper(), self._exchange.volatility(underlying))

    def add_tick_listener(self, listener: Listener) -> Callable[[], object]:
        self._listener = listener
        return self._exchange.add_tick_listener(listener)


def _level(quote: Resting | None) -> Level | None:
    return Level(quote.price, quote.size) if quote else None


def _float(value: float, name: str) -> float:
    """Any number at all, so that a test can try a source that has gone wrong."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise InvalidArgument(f"{name} must be a number, not {brief(value)}.") from None


def _number(value: float, name: str, low: float, high: float) -> float:
    if not low <= (number := _float(value, name)) <= high:
        raise InvalidArgument(f"{name} must be from {low:,} to {high:,}, not {brief(value)}.")
    return number
