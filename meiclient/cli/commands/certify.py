"""`meiclient certify`: a checklist for a first day at the exchange's test bed."""

import contextlib
import signal
import sys
from pathlib import Path

import click
import trio

from meiclient.cli.operating import config_argument, take_the_terminal
from meiclient.cli.strategies.signals import Signals
from meiclient.host.runners.interrupts import QUOTES_MAY_REST
from meiclient.model.config import Config
from meiclient.model.values.symbols import printable, spelling_in
from meiclient.ops.certify.files import DISCLAIMER, Folder, conclusion, describe
from meiclient.ops.certify.findings import Finding, Plan, Report, Verdict
from meiclient.ops.certify.run import certify, check_plan

_COLOURS = {Verdict.PASSED: "green", Verdict.ANSWERED: "green", Verdict.FAILED: "red"}


@click.command(
    "certify",
    epilog="\b\nExample:\n"
    "  meiclient certify ftb.toml --series SPY270115C00550000 --this-is-a-test-system",
)
@config_argument
@click.option(
    "--series",
    required=True,
    multiple=True,
    metavar="SYMBOL",
    help="One in the money, by OCC symbol. Any more are legs for complex eQuotes.",
)
@click.option("--this-is-a-test-system", "is_test", is_flag=True, help="Required.")
@click.option("--mpid", metavar="MPID", help="[default: the config's first]")
@click.option("--only", multiple=True, metavar="STEPS", help="Only these, as clock,silence.")
@click.option(
    "--wait",
    type=click.IntRange(0, 86_400),
    default=0,
    metavar="SECONDS",
    help="Wait this long for each thing that MIAX's staff must do.",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FOLDER",
    help="For the report and the journal.  [default: certify-DATE-TIME]",
)
def command(
    config_file: Path,
    series: tuple[str, ...],
    is_test: bool,
    mpid: str | None,
    only: tuple[str, ...],
    wait: int,
    out: Path | None,
) -> None:
    """Try the SDK, and its guesses, at MIAX's test bed.

    It is our own checklist, not MIAX's. It sends real quotes in the named series, far from the
    market, lifts their underlying's protection, and cancels all that the MPID has. The exit status
    is 1 if a step failed or it stopped early, and 3 if quotes may still rest.
    """
    if not is_test:
        raise click.UsageError(
            "It sends real quotes, and cancels all of the MPID's. If the config is for a test "
            "system, add --this-is-a-test-system."
        )
    take_the_terminal()
    config = Config.load(config_file)
    first, *legs = (symbol.strip().upper() for symbol in series)
    plan = Plan(
        series=first,
        legs=tuple(legs),
        mpid=spelling_in(config.mpids, mpid) if mpid else "".join(config.mpids[:1]),
        only=frozenset(",".join(only).lower().replace(",", " ").split() or only),
        wait=wait,
    )
    check_plan(config, plan)
    report = Report(plan, _show, lambda request: _say(f"Waiting: ask MIAX to {request}.", "cyan"))
    folder = Folder(out or Path(f"certify-{report.began:%Y%m%d-%H%M%S}"), config)
    _say(DISCLAIMER)
    try:
        trio.run(_run, config, report, folder)
    finally:
        if report.quotes_may_rest:
            click.secho("Quotes may still rest. Run `meiclient cancel`.", fg="red", err=True)
    click.echo(f"\n{conclusion(report)}\n")
    _say(f"Wrote {folder.report} and {folder.journal}.")
    if report.stopped:
        click.echo(printable(f"Stopped early: {report.stopped}"), err=True)
    if report.quotes_may_rest:
        sys.exit(QUOTES_MAY_REST)
    if report.stopped or any(each.verdict is Verdict.FAILED for each in report.findings):
        sys.exit(1)


async def _run(config: Config, report: Report, folder: Folder) -> None:
    with Signals() as signals:
        if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
            old = signal.signal(signal.SIGHUP, signal.getsignal(signal.SIGTERM))
            signals.callback(signal.signal, signal.SIGHUP, old)
        try:
            with signals.interruptible():
                await certify(config, report)
                return
            report.stopped = "It was interrupted."
        finally:
            folder.write(report)


def _show(finding: Finding) -> None:
    verdict = click.style(finding.verdict, _COLOURS.get(finding.verdict, "yellow"))
    with contextlib.suppress(OSError):
        click.echo(describe(finding).replace(finding.verdict, verdict, 1))


def _say(text: str, colour: str | None = None) -> None:
    click.secho(printable(text), fg=colour)
