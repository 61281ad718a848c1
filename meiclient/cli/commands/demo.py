"""`meiclient demo`: the `surface` strategy against a simulator, as fast as it answers."""

import math
import random
import sys
from collections.abc import Iterable, Mapping

import attrs
import click
import trio

from meiclient.cli.render.dashboard import show
from meiclient.cli.strategies.demo_exchange import RemoteSimulator, Truth, remote_simulator
from meiclient.cli.strategies.figures import figures
from meiclient.cli.strategies.loading import load_strategy
from meiclient.cli.strategies.options import seconds_option
from meiclient.cli.strategies.signals import Signals
from meiclient.client.session import Session
from meiclient.client.views.quotes import QuoteArrays
from meiclient.engine.core import is_compiled
from meiclient.model.chain import Chain
from meiclient.model.journal_config import JournalConfig
from meiclient.model.series import Series
from meiclient.model.values.prices import parse_price, to_decimal
from meiclient.sim import Underlying
from meiclient.sim.exchange.listing import DEFAULT_SIZE
from meiclient.strategy.live import running
from meiclient.strategy.parameters import build
from meiclient.strategy.reentry import Reentry
from meiclient.strategy.runner import Terms
from meiclient.wire.codes import Side

_LONGEST = 23_400  # seconds: a trading day
_UNATTENDED = 10  # seconds, with no terminal to press Ctrl-C in
_ORDERS_PER_SECOND = 15
_SURFACE = {"interval": 0, "size": 50, "slope": -0.1, "curvature": 0.03, "adjusted": True}
_TERMS = Terms(reentry=Reentry(after=("arm", "reconnect"), cool_down=0.5, max_count=10**6))


@click.command("demo", epilog="Example: meiclient demo --seconds 10")
@seconds_option(_LONGEST, f"When to end.  [default: Ctrl-C; {_UNATTENDED} without a terminal]")
@click.option(
    "--series",
    type=click.IntRange(1, 20_000),
    default=DEFAULT_SIZE,
    metavar="N",
    help=f"Series to list and quote.  [default: {DEFAULT_SIZE}]",
)
def command(seconds: float | None, series: int) -> None:
    """Quote a simulated exchange's whole listing, and watch it live.

    Customers trade with the quotes at random. At the end the client's book and positions are
    compared with the simulator's, and the exit status is 1 if they differ.
    """
    trio.run(_demo, seconds or (_LONGEST if sys.stdout.isatty() else _UNATTENDED), series)


async def _demo(seconds: float, series: int) -> None:
    surface = build(load_strategy("surface"), _SURFACE)
    title = f"meiclient demo ({'compiled' if is_compiled() else 'uncompiled'} core)"
    with Signals() as signals, signals.interruptible():
        async with remote_simulator(series) as sim:
            config, underlyings = await sim.ask("describe")
            # A journal of this many quotes would fill a disk.
            config = attrs.evolve(config, journal=JournalConfig(enabled=False))
            await sim.ask("flow", _ORDERS_PER_SECOND)
            async with running(surface, config, _Restless(underlyings), _TERMS) as runner:
                with show(runner.session, title, lambda: figures(runner)) as dashboard:
                    with signals.interruptible():
                        await trio.sleep(seconds)
                    runner.pause()
                    await sim.ask("flow", 0)
                click.echo(dashboard.summary())
                truth, session = await _standstill(runner.session, sim), runner.session
                chain = session.series.chain()
                ours = session.quotes[chain], dict(session.positions)
        _judge(chain, *ours, truth)  # which is slow, so it waits until no heartbeat is owed


class _Restless:
    """A source that moves each time it is read, so that every round has most quotes to change."""

    def __init__(self, underlyings: Iterable[Underlying]) -> None:
        self._underlyings = {each.symbol: each for each in underlyings}
        self._angles = dict.fromkeys(self._underlyings, 0.0)
        self._random = random.Random(0)

    def spot(self, underlying: str) -> float:
        self._angles[underlying] += self._random.uniform(1, 2)
        return self._underlyings[underlying].spot * (1 + math.sin(self._angles[underlying]) / 1500)

    def volatility(self, underlying: str) -> float:
        swing = math.cos(self._angles[underlying]) / 500
        return self._underlyings[underlying].volatility * (1 + swing)


async def _standstill(session: Session, sim: RemoteSimulator) -> Truth:
    """Once the customers have stopped, bring both ends to rest, with the quotes still up."""
    while True:
        fills = len(session.executions)
        await session.flush()
        # Any request would do: its answer comes behind every fill that was on its way.
        await session.set_arm(None, percent=105, period_ms=1000)
        if len(session.executions) == fills:  # or the strategy has answered one
            truth: Truth = await sim.ask("truth")
            return truth


def _judge(chain: Chain, rests: QuoteArrays, held: Mapping[Series, int], truth: Truth) -> None:
    symbols, quotes, doubtful = [series.symbol for series in chain], {}, set()
    for side, *columns in (
        (Side.BID, rests.bid, rests.bid_size, rests.bid_in_doubt),
        (Side.ASK, rests.ask, rests.ask_size, rests.ask_in_doubt),
    ):
        for symbol, price, size, in_doubt in zip(symbols, *columns, strict=True):
            if in_doubt:
                doubtful.add((symbol, side))
            elif size:
                quotes[symbol, side] = to_decimal(parse_price(price)), int(size)
    positions = {series.symbol: net for series, net in held.items()}

    differences = [
        f"{symbol} {side.name.lower()}: {_level(ours)} here, {_level(theirs)} in the simulator"
        for symbol, side in (quotes.keys() | truth.quotes.keys()) - doubtful
        if (ours := quotes.get((symbol, side))) != (theirs := truth.quotes.get((symbol, side)))
    ]
    differences += [
        f"{symbol} position: {own} here, {true} in the simulator"
        for symbol in positions.keys() | truth.positions.keys()
        if (own := positions.get(symbol, 0)) != (true := truth.positions.get(symbol, 0))
    ]
    if differences:
        click.echo("\n".join(sorted(differences)[:10]), err=True)
        raise click.ClickException(f"Differences from the simulator: {len(differences):,}.")
    aside = f" ({len(doubtful):,} more are in doubt)" if doubtful else ""
    click.echo(
        f"The simulator agrees on all {len(quotes):,} resting quotes{aside} and "
        f"{len(positions):,} positions."
    )


def _level(level: tuple[object, int] | None) -> str:
    return f"{level[1]} at {level[0]}" if level else "nothing"
