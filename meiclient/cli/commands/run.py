"""`meiclient run`: a strategy, live or against a simulator, with the live view."""

import math
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from functools import partial
from pathlib import Path
from typing import Any

import click
import trio

from meiclient.cli.default_config import VARIABLE, default_config
from meiclient.cli.midnight import midnight_unlogged
from meiclient.cli.render.dashboard import show
from meiclient.cli.service.logs import logging_to_stderr
from meiclient.cli.service.options import service_options
from meiclient.cli.service.reporter import Reporter
from meiclient.cli.strategies.failures import user_errors
from meiclient.cli.strategies.figures import closing_words, figures
from meiclient.cli.strategies.loading import load_hedger, load_source
from meiclient.cli.strategies.options import prepare, seconds_option, strategy_options
from meiclient.cli.strategies.signals import Signals
from meiclient.model.config import Config
from meiclient.model.errors import DayEnded
from meiclient.sim import Scenario, open_simulator
from meiclient.strategy.base import Strategy, feeds_simulated
from meiclient.strategy.hedgers import SpotHedger
from meiclient.strategy.hedges import Hedger
from meiclient.strategy.live import running
from meiclient.strategy.recording.live import recording_to
from meiclient.strategy.runner import Runner
from meiclient.strategy.sources import Source


@click.command("run", epilog="Example: meiclient run surface --sim --set size=20 --reenter arm")
@click.option("--config", "config_file", type=click.Path(path_type=Path), help="Where to quote.")
@click.option("--sim", is_flag=True, help="Quote on a simulated market, started for this run.")
@click.option("--source", "source_file", metavar="FILE.py", help="The firm's underlying prices.")
@click.option("--hedger", "hedger_file", metavar="FILE.py", help="Where self.hedge sends stock.")
@click.option("--take-over", is_flag=True, help="First cancel and reset its underlyings.")
@click.option("--standby", is_flag=True, help="Wait for the primary's lease to end, and take over.")
@click.option(
    "--record",
    type=click.Path(path_type=Path),
    metavar="FOLDER",
    help="Save its ticks and its market to a new folder, for backtest --recording.",
)
@strategy_options
@service_options
@seconds_option(86_400, "When to end.  [default: Ctrl-C or SIGTERM]")
def command(
    config_file: Path | None,
    sim: bool,
    source_file: str | None,
    hedger_file: str | None,
    take_over: bool,
    standby: bool,
    record: Path | None,
    scenario_file: Path | None,
    seed: int | None,
    seconds: float | None,
    clouds: list[str] | None,
    metrics: tuple[str, int] | None,
    log_level: str | None,
    log_json: bool,
    **chosen: Any,
) -> None:
    """Run STRATEGY: surface, join, auction, FILE.py or FILE.py:Class.

    However it ends, its quotes are cancelled. The exit status is 3 if quotes may still rest, and 1
    for any other failure. It lifts no protection without --take-over or --reenter, and never a
    hold. Under systemd it reports that it is ready, and feeds the watchdog.
    """
    if not sim:
        config_file = config_file or default_config()
    if sim == bool(config_file):
        raise click.UsageError(f"Give either --config FILE or --sim. {VARIABLE} can name the file.")
    if not sim and (scenario_file or seed is not None):
        raise click.UsageError("--scenario and --seed go with --sim.")

    with Reporter(as_json=log_json) as reporter:
        if log_level or log_json:
            reporter.enter_context(logging_to_stderr(log_level or "warning", as_json=log_json))
        with reporter.exit_status(), user_errors(reporter.show_traceback):
            strategy, terms = prepare(**chosen)
            source = load_source(source_file) if source_file else None
            hedger = load_hedger(hedger_file) if hedger_file else None
            scenario = Scenario.load(scenario_file) if scenario_file else Scenario()
            market = Config.load(config_file) if config_file else (scenario, seed or 0)
            if metrics:
                reporter.serve_metrics(*metrics)
            start = partial(
                running,
                terms=terms,
                take_over=take_over,
                standby=reporter.while_standing_by if standby else None,
                clouds=clouds,
                on_open=reporter.opened,
            )
            run = partial(_run, strategy, market, source, hedger, record)
            trio.run(run, start, reporter, seconds or math.inf)


async def _run(
    strategy: Strategy,
    market: Config | tuple[Scenario, int],
    source: Source | None,
    hedger: Hedger | None,
    record: Path | None,
    start: Callable[..., AbstractAsyncContextManager[Runner]],
    reporter: Reporter,
    seconds: float,
) -> None:
    title, dashboard, ended = type(strategy).__name__, None, None
    try:
        with Signals() as signals, signals.interruptible():
            async with AsyncExitStack() as stack:
                follow = await stack.enter_async_context(recording_to(record)) if record else None
                if not isinstance(market, Config):
                    feeds = feeds_simulated(strategy)
                    sim = await stack.enter_async_context(
                        open_simulator(scenario=market[0], seed=market[1], feeds=feeds)
                    )
                    title, market, source = f"{title} (simulated)", sim.config, source or sim
                    hedger = hedger or SpotHedger(source)
                async with start(strategy, market, source, hedger=hedger) as runner:
                    if follow:
                        follow(runner)
                    with (
                        midnight_unlogged(runner.session._runtime),
                        show(runner.session, title, lambda: figures(runner)) as dashboard,
                    ):
                        await reporter.while_ready(title, runner.session, seconds)
    except DayEnded as error:
        ended = error
    if dashboard:
        reporter.say("summary", dashboard.summary())
        if not reporter.quotes_may_rest:
            reporter.say("closed", closing_words(runner))
    if ended:
        raise ended
