"""`meiclient.backtest`."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from meiclient.model.errors import CancelUnconfirmed, ConfigError, InvalidArgument, NotSent
from meiclient.model.limits import Limits
from meiclient.model.values.prices import brief, parse_whole
from meiclient.model.values.times import MS, SECOND
from meiclient.sim import Exchange, Scenario
from meiclient.sim.exchange.options import Options
from meiclient.sim.exchange.user_model import Value
from meiclient.strategy.backtesting.feeds import cuts_feeds, feed_settings
from meiclient.strategy.backtesting.hook_time import QueuedSource, charging
from meiclient.strategy.backtesting.host import Latency, VirtualHost
from meiclient.strategy.backtesting.markets import Market, RecordedMarket
from meiclient.strategy.backtesting.recorder import Recorder
from meiclient.strategy.backtesting.result import BacktestResult
from meiclient.strategy.base import Strategy, feeds_read, feeds_simulated
from meiclient.strategy.clock import LONGEST
from meiclient.strategy.hedgers import COST, DELAY_MS, SpotHedger
from meiclient.strategy.obligations import Obligations
from meiclient.strategy.parameters import plain, renewed
from meiclient.strategy.profit import Fees
from meiclient.strategy.recording.recording import Recording
from meiclient.strategy.reentry import Reentry
from meiclient.strategy.runner import Runner, Terms, check_strategy
from meiclient.strategy.sources import virtual_time

LATENCY_MS = 0.25  # by default
_SAMPLES = 300  # at most, and never more than one a second
_LAST_MINUTE = (86_400 - 60) * SECOND  # of the day, which leaves time to cancel and log out


def backtest(
    strategy: Strategy,
    *,
    recording: Recording | None = None,
    seed: int = 0,
    seconds: float | None = None,
    scenario: Scenario | str | os.PathLike[str] | None = None,
    value: Value | None = None,
    latency_ms: float = LATENCY_MS,
    feed_latency_ms: float | None = None,
    entry_latency_ms: float | None = None,
    response_latency_ms: float | None = None,
    hook_ms: float = 0.0,
    hedge_cost: float = COST,
    hedge_delay_ms: float = DELAY_MS,
    limits: Limits | None = None,
    top_of_market: bool | None = None,
    reentry: Reentry | None = None,
    fees: Fees | None = None,
    obligations: Obligations | None = None,
    progress: Callable[[float], object] | None = None,
) -> BacktestResult:
    """Run a new copy of a strategy against the simulated exchange, in virtual time.

    Args:
        recording: Your own market data. With none, the market is invented.
        seconds: How long the day runs: by default the recording's length, or else 60.
        scenario: A `Scenario`, or the path of its file.
        value: Your model for the invented market, as `value(series, spot, volatility, years)`.
        latency_ms: The delay each way, on the ports and the feeds, but for the next three.
        feed_latency_ms: That of market data, and of a recording's ticks.
        entry_latency_ms, response_latency_ms: That to a port, and that back from it.
        hook_ms: How long each call of a hook takes.
        hedge_cost, hedge_delay_ms: A hedge fills so much later, and so many dollars a share worse
            than the spot is then.
        limits: In place of the simulator's wide ones.
        top_of_market: Whether the live config has a ToM feed, by which `accounts.profit()` marks.
            If not given, it is taken to have one, and a caveat says so where that mattered.
        progress: Called now and then with the seconds played so far.

    Raises:
        ConfigError, InvalidArgument: An argument is wrong, or a row of the recording.
        Whatever a hook raised.
    """
    check_strategy(strategy)
    terms = Terms.of(reentry=reentry, fees=fees, obligations=obligations)
    seed = parse_whole(seed, "seed", -(2**63), 2**63)
    seconds = None if seconds is None else _number(seconds, "seconds", 0.001, LONGEST)
    latency_ms = _number(latency_ms, "latency_ms", 0.001, 500)
    latencies: dict[str, Any] = {
        name: latency_ms if given is None else _number(given, name, 0.001, 500)
        for name, given in [
            ("entry_latency_ms", entry_latency_ms),
            ("response_latency_ms", response_latency_ms),
            ("feed_latency_ms", feed_latency_ms),
        ]
    }
    hook_ms = _number(hook_ms, "hook_ms", 0, 500)
    hedge_cost = _number(hedge_cost, "hedge_cost", 0, 100)
    hedge_delay_ms = _number(hedge_delay_ms, "hedge_delay_ms", 0, 60_000)
    if not isinstance(top_of_market, bool | None):
        raise InvalidArgument(f"top_of_market must be True or False, not {brief(top_of_market)}.")
    if not isinstance(recording, Recording | None):
        raise InvalidArgument(
            f"recording must be a meiclient.Recording, not {brief(recording)}. "
            "Recording.load(folder) reads one."
        )
    if isinstance(scenario, str | os.PathLike):
        scenario = Scenario.load(scenario)
    if not isinstance(scenario, Scenario | None):
        raise ConfigError(f"scenario must be a meiclient.sim.Scenario, not {brief(scenario)}.")

    latency = Latency(*(round(each * MS) for each in latencies.values()))
    feeds = feeds_simulated(strategy, top_of_market=top_of_market is not False)
    scenario = scenario or Scenario()
    options = Options(seed=seed, feeds=feed_settings(feeds, scenario), value=value)
    if recording is None:
        market = Market(scenario, options)
    else:
        market = RecordedMarket(recording, scenario, strategy.underlyings, latency.feed, options)
    exchange, seconds = market.exchange, float(seconds or market.seconds)
    config = exchange.make_config(state_dir=os.devnull)
    config = attrs.evolve(config, limits=limits or config.limits)
    host = VirtualHost(exchange, config, latency, market.replay)
    market.attach(host, reads=feeds if cuts_feeds(scenario) else feeds_read(strategy))
    _open(host, seconds)

    source = QueuedSource(market.source, host) if hook_ms else market.source
    runner = Runner(renewed(strategy), host.session, source, terms)
    runner.doorman.advising = False  # there is nothing to restart, and the result tells
    host.on_write = runner.meters.follow_changes
    runner.meters.rest_longer()
    SpotHedger(exchange, hedge_cost, hedge_delay_ms).serve(runner)
    recorder = Recorder(runner, exchange)
    market.direct(runner, host)
    end, last = round(seconds * SECOND), max(_LAST_MINUTE - host.start, 1)
    hook_time = charging(runner.strategy, host, round(hook_ms * MS))
    with virtual_time(lambda: host.now / SECOND), hook_time:
        caveats = _play(host, runner, recorder, min(end, last), progress or (lambda _: None))
    if end > last and host.now >= last:
        caveats.append("The run stopped at 23:59, since a session ends at midnight.")
    caveats += market.caveats()
    caveats += _marking(runner, assumed=top_of_market is None)
    return BacktestResult(
        strategy=type(strategy).__name__,
        parameters=plain(strategy),
        seed=seed,
        seconds=seconds,
        latency_ms=latency_ms,
        hook_ms=hook_ms,
        recorded=() if recording is None else tuple(recording._tables),
        hedge_cost=hedge_cost,
        hedge_delay_ms=hedge_delay_ms,
        caveats=(*caveats, *recorder.caveats(), *_differences(runner, exchange)),
        **latencies,
        **recorder.figures(),
    )


def _open(host: VirtualHost, seconds: float) -> None:
    opening = host.open(LONGEST)
    host.run(round(seconds * SECOND), lambda: all(request.done() for request in opening))
    for request in opening:
        if not request.done():
            raise NotSent(f"The session had not opened after {seconds:g} s. Run for longer.")
        request.result()


def _play(
    host: VirtualHost,
    runner: Runner,
    recorder: Recorder,
    end: int,
    progress: Callable[[float], object],
) -> list[str]:
    session, lifecycle = host.session, host.session._runtime.driver.lifecycle
    step = math.ceil(end / SECOND / _SAMPLES) * SECOND
    try:
        runner.start()
        recorder.start()
        recorder.sample()
        while host.now < end and not lifecycle.closing:
            host.run(min(host.now // step * step + step, end), lambda: lifecycle.closing)
            recorder.sample()
            progress(host.now / SECOND)
        closed = session.close()
        host.run(done=closed.done)
        closed.result()
    except CancelUnconfirmed:
        return ["The run ended with the exchange out of reach, so its cancel was unconfirmed."]
    finally:
        runner.finish()
    return []


def _marking(runner: Runner, *, assumed: bool) -> Iterator[str]:
    """Where a rule that rests on `accounts.profit()`, such as a stop-loss, may not work."""
    books = runner.accounts._books
    if books.unmarked:
        yield (
            f"accounts.profit() found no price for {len(books.unmarked):,} series that were held, "
            "and left them at their last mark or fill. A hook may have missed a loss."
        )
    if assumed and books.used_market and "tom" not in feeds_read(runner.strategy):
        yield (
            "accounts.profit() marked at the top of market, which live needs a ToM feed. "
            'Set feeds = ("tom",) on the strategy, and a run will insist on one.'
        )


def _differences(runner: Runner, exchange: Exchange) -> list[str]:
    (mpid,) = runner.session.config.mpids  # whose positions are of fills alone
    held = {series.symbol: net for series, net in runner.session.mpid(mpid).positions.items()}
    if held == dict(exchange.positions()):
        return []
    return ["The positions differ from the simulator's: some fills never reached the session."]


def _number(value: Any, name: str, low: float, high: float) -> float:
    if isinstance(value, bool) or not (
        isinstance(value, int | float | np.number) and low <= value <= high
    ):
        raise InvalidArgument(f"{name} must be from {low:,} to {high:,}, not {brief(value)}.")
    return float(value)
