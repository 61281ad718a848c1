"""`meiclient backtest`: a strategy against a recorded or invented market, in virtual time."""

import os
import signal
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import attrs
import click
from rich.console import Console
from rich.progress import Progress

from meiclient.cli.strategies.failures import user_errors
from meiclient.cli.strategies.loading import load_value
from meiclient.cli.strategies.options import prepare, seconds_option, strategy_options
from meiclient.cli.strategies.recordings import recording_from, recording_options
from meiclient.model.config import Config
from meiclient.model.errors import ConfigError
from meiclient.model.limits import Limits
from meiclient.model.values.symbols import printable
from meiclient.strategy.backtesting import report
from meiclient.strategy.backtesting.markets import SECONDS
from meiclient.strategy.backtesting.result import BacktestResult
from meiclient.strategy.backtesting.run import LATENCY_MS, backtest
from meiclient.strategy.hedgers import COST, DELAY_MS
from meiclient.strategy.profit import dollars

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command(
    "backtest", epilog="Example: meiclient backtest surface --seconds 600 --report surface.html"
)
@strategy_options
@recording_options
@click.option("--value", "value_file", metavar="FILE.py", help="The invented market's model.")
@seconds_option(86_400, f"How long the day runs.  [default: the recording's, or {SECONDS:g}]")
@click.option(
    "--latency-ms",
    default=LATENCY_MS,
    metavar="MS",
    help=f"The delay each way.  [default: {LATENCY_MS:g}]",
)
@click.option("--feed-latency-ms", type=float, metavar="MS", help="That of market data alone.")
@click.option("--entry-latency-ms", type=float, metavar="MS", help="That to the exchange alone.")
@click.option("--response-latency-ms", type=float, metavar="MS", help="That of its answers alone.")
@click.option("--hook-ms", default=0.0, metavar="MS", help="How long each call of a hook takes.")
@click.option(
    "--hedge-cost",
    default=COST,
    metavar="DOLLARS",
    help=f"What a hedge pays a share, beyond the spot.  [default: {COST:g}]",
)
@click.option(
    "--hedge-delay-ms",
    default=DELAY_MS,
    metavar="MS",
    help=f"How long a hedge takes to fill.  [default: {DELAY_MS:g}]",
)
@click.option("--config", "config_file", type=_FILE, help="Follow its [limits] and its ToM feed.")
@click.option("--json", "as_json", is_flag=True, help="Print the whole result as JSON.")
@click.option("--report", "report_file", type=_FILE, help="Write an HTML report with plots.")
def command(
    scenario_file: Path | None,
    seed: int | None,
    seconds: float | None,
    value_file: str | None,
    hedge_cost: float,
    config_file: Path | None,
    as_json: bool,
    report_file: Path | None,
    **chosen: Any,
) -> None:
    """Rehearse STRATEGY: surface, join, auction, FILE.py or FILE.py:Class.

    It runs the real engine against a simulated exchange, through the real wire bytes, and opens no
    socket. The market is invented, or comes from --quotes or --recording. One seed always gives
    the same result.
    """
    if report_file:
        _check_report(report_file)
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    click.get_current_context().call_on_close(lambda: signal.signal(signal.SIGTERM, previous))
    console, began = Console(stderr=True), time.perf_counter()
    bar = Progress(
        console=console, transient=True, redirect_stdout=False, disable=not console.is_interactive
    )
    # What a strategy prints must not end up inside the JSON.
    with user_errors(), redirect_stdout(sys.stderr if as_json else sys.stdout), bar:
        delays = {name: chosen.pop(name) for name in list(chosen) if name.endswith("_ms")}
        recording = recording_from(chosen)
        strategy, terms = prepare(**chosen)
        task = bar.add_task("Checking the recording", total=None)
        seconds = seconds or (recording.seconds if recording else SECONDS)
        bar.update(task, description="Backtesting", total=seconds)
        result = backtest(
            strategy,
            recording=recording,
            value=load_value(value_file) if value_file else None,
            seed=seed or 0,
            seconds=seconds,
            scenario=scenario_file,
            hedge_cost=hedge_cost,
            progress=lambda played: bar.update(task, completed=played),
            **delays,
            **(_from_config(config_file) if config_file else {}),
            **attrs.asdict(terms, recurse=False),
        )
    click.echo(result.to_json() if as_json else _summary(result, time.perf_counter() - began))
    if report_file:
        try:
            report_file.write_text(result.to_html(), encoding="utf-8", errors="replace")
        except OSError as error:
            raise _unwritable(report_file, error.strerror) from None
        click.echo(f"Wrote {printable(str(report_file))}.", err=as_json)


def _from_config(config_file: Path) -> dict[str, Any]:
    config = Config.load(config_file)
    if not isinstance(config.limits, Limits):
        raise ConfigError(f"{printable(str(config_file))} has no [limits] table.")
    has_tom = all(
        any((feed.exchange, feed.kind) == ("emerald", "tom") for feed in cloud.feeds)
        for cloud in config.clouds
    )
    return {"limits": config.limits, "top_of_market": has_tom}


def _check_report(path: Path) -> None:
    """Before the run, which may be long."""
    if path.suffix.lower() not in (".html", ".htm"):  # nor can a slip replace the strategy's file
        raise _unwritable(path, "a report's name ends in .html")
    if not os.access(path.parent, os.W_OK):
        raise _unwritable(path, "its folder is missing or read-only")


def _unwritable(path: Path, cause: str | None) -> ConfigError:
    return ConfigError(f"Cannot write {printable(str(path))}: {cause}.")


def _summary(result: BacktestResult, took: float) -> str:
    figures = report.headline(result)
    figures["Quotes sent"] += f" ({result.quotes_rejected:,} rejected)"
    marks = [f"{dollars(each.dollars)} at {each.seconds:g} s" for each in result.markouts[::3]]
    figures["Markout a contract"] = ", ".join(marks) or "-"
    figures["Speed"] = f"{result.samples[-1].time / took:,.1f} times real time"
    lines = [f"{result.strategy}: {report.circumstances(result)}"]
    lines += [f"  {label:<20}{value}" for label, value in figures.items()]
    for table in report.sources_of_profit(result), report.by_underlying(result):
        lines += ["", *_aligned(table)]
    if out := [each.underlying for each in result.protections if each.end is None]:
        lines += ["", f"Still under protection at the end: {', '.join(out)}. See --reenter."]
    return "\n".join(map(printable, [*lines, *result.caveats]))


def _aligned(table: Iterable[Sequence[str]]) -> Iterable[str]:
    rows = list(table)
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for name, *cells in rows:
        yield "  ".join(["", name.ljust(first), *map(str.rjust, cells, widths)])
