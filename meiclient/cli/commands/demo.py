"""`meiclient demo`: the `surface` strategy against a simulator, with pegs and fast ticks."""

import sys

import attrs
import click
import trio

from meiclient.cli.midnight import midnight_unlogged
from meiclient.cli.render.dashboard import show
from meiclient.cli.strategies.figures import figures
from meiclient.cli.strategies.loading import load_strategy
from meiclient.cli.strategies.options import seconds_option
from meiclient.cli.strategies.signals import Signals
from meiclient.engine.front.basics import is_compiled
from meiclient.model.journal_config import JournalConfig
from meiclient.ops.demo.comparison import Comparison, Level, compare, standstill
from meiclient.ops.demo.prices import MovingPrices
from meiclient.ops.demo.remote_simulator import remote_simulator
from meiclient.sim.exchange.listing import DEFAULT_SIZE
from meiclient.strategy.live import running
from meiclient.strategy.parameters import build
from meiclient.strategy.reentry import Reentry
from meiclient.strategy.runner import Runner, Terms

_LONGEST = 23_400  # seconds: a trading day
_UNATTENDED = 10  # seconds, with no terminal to press Ctrl-C in
_ORDERS_PER_SECOND = 15
_SURFACE = {"interval": 0.25, "slack": 0, "slope": -0.1, "curvature": 0.03, "adjusted": True}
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

    The model runs four times a second, and pegs move the quotes with each tick in between.
    Customers trade with them at random. At the end the client's book and positions are compared
    with the simulator's, and the exit status is 1 if they differ.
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
            prices = MovingPrices(underlyings)
            async with running(surface, config, prices, _TERMS) as runner:
                await _watch(runner, prices, title, seconds, signals)
                runner.pause()
                await sim.ask("flow", 0)
                truth, session = await standstill(runner.session, sim), runner.session
                chain = session.series.chain()
                ours = session.quotes[chain], dict(session.positions)
        _report(compare(chain, *ours, truth))  # slow, so it waits until no heartbeat can be due


async def _watch(
    runner: Runner, prices: MovingPrices, title: str, seconds: float, signals: Signals
) -> None:
    """The summary follows even if midnight cuts it short."""

    def shown() -> dict[str, str]:
        quotes = runner.session.quotes[chain]
        pegged = int(quotes.bid_pegged.sum() + quotes.ask_pegged.sum())
        return figures(runner) | {"Pegged": f"{pegged:,}", "Ticks": f"{prices.ticks:,}"}

    dashboard, chain = None, runner.session.series.chain()
    try:
        with (
            midnight_unlogged(runner.session._runtime),
            show(runner.session, title, shown) as dashboard,
            signals.interruptible(),
        ):
            await trio.sleep(seconds)
    finally:
        if dashboard:
            click.echo(dashboard.summary())


def _report(found: Comparison) -> None:
    differences = [
        f"{symbol} {side.name.lower()}: {_level(ours)} here, {_level(theirs)} in the simulator"
        for (symbol, side), (ours, theirs) in found.differing_quotes.items()
    ]
    differences += [
        f"{symbol} position: {own} here, {true} in the simulator"
        for symbol, (own, true) in found.differing_positions.items()
    ]
    if differences:
        click.echo("\n".join(sorted(differences)[:10]), err=True)
        raise click.ClickException(f"Differences from the simulator: {len(differences):,}.")
    aside = f" ({found.in_doubt:,} more are in doubt)" if found.in_doubt else ""
    click.echo(
        f"The simulator agrees on all {found.resting:,} resting quotes{aside} and "
        f"{found.positions:,} positions."
    )


def _level(level: Level) -> str:
    return f"{level[1]} at {level[0]}" if level else "nothing"
