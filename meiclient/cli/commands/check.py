"""`meiclient check`: the morning check of a config and of every port in it."""

from collections.abc import Iterator
from pathlib import Path

import click

from meiclient.cli.operating import config_argument
from meiclient.model.config import Config
from meiclient.model.values.symbols import printable
from meiclient.ops.check import Review, review, run_checks


@click.command("check", epilog="Example: meiclient check meiclient.toml")
@config_argument
@click.option("--offline", is_flag=True, help="Only validate the config.")
@click.option(
    "--timeout",
    type=click.IntRange(1, 600),
    default=5,
    metavar="SECONDS",
    show_default=True,
    help="How long each login may take.",
)
def command(config_file: Path, offline: bool, timeout: int) -> None:
    """Validate a config, and try the login of every port, drop and backup, and the firm's server.

    MIAX requires that of backups daily. No request is sent. It exits 0 only if all is well.

    Run it before quoting starts: logging out of a group's last port purges the quotes of that
    group's MPIDs and engages their protection (MEI Appendix D).
    """
    config = Config.load(config_file)
    _say(f"{config_file} is valid: {_contents(config)}.")
    for warning in _warnings(review(config)):
        _say(f"Warning: {warning}")
    if offline:
        return
    checks = run_checks(config, timeout)
    rows = [(each.port, each.address, each.problem) for each in checks.logins]
    rows.append(("state_dir", str(config.state_dir), checks.storage_problem))
    if config.firm and checks.server:
        rows.append(("firm", f"{config.firm.name} at {config.firm.address}", checks.server.problem))
    width = max(len(name) for name, _, _ in rows)
    for name, place, problem in rows:
        verdict = click.style("FAILED", fg="red") if problem else click.style("ok    ", fg="green")
        detail = printable(f"{place}: {problem}" if problem else place)
        click.echo(f"{verdict}  {name:<{width}}  {detail}")
    for warning in checks.server.warnings if checks.server else ():
        _say(f"Warning: {warning}")
    if any(each.problem is None for each in checks.logins):
        _say("Logging out can engage protection, so start quoting with take_over or a reset.")
    if failed := sum(problem is not None for _, _, problem in rows):
        raise click.ClickException(f"{failed} of {len(rows)} checks failed.")


def _say(text: str) -> None:
    click.echo(printable(text))


def _contents(config: Config) -> str:
    counts = {
        "MPID": len(config.mpids),
        "cloud": len(config.clouds),
        "port": sum(len(cloud.ports) for cloud in config.clouds),
        "drop": len(config.drops),
        "feed": sum(len(cloud.feeds) for cloud in config.clouds),
    }
    return ", ".join(f"{n} {what}{'s' * (n != 1)}" for what, n in counts.items() if n)


def _warnings(found: Review) -> Iterator[str]:
    for cloud in found.clouds_without_operator_port:
        yield (
            f"cloud {cloud} has no operator port, so `meiclient cancel` cannot get past "
            "a frozen strategy there. Give one port operator = true."
        )
    if found.lacks_limits:
        yield "there is no [limits] table, so a session can cancel but not quote."
    if found.server_may_loosen:
        yield "with allow_looser, whoever can write to the firm's server can raise any limit."
    for hold in found.holds:
        what = hold.underlying or "everything"
        yield f"{what} is on hold ({hold.reason}). `meiclient resume` lifts that."
