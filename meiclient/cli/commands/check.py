"""`meiclient check`: the morning check of a config and of every port in it."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import click
import trio

from meiclient.cli.operating import config_argument
from meiclient.host.state import open_store
from meiclient.host.state.files import make_folder
from meiclient.model.config import Config
from meiclient.model.values.symbols import printable
from meiclient.ops.logins import try_logins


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
    """Validate a config, and try the login of every port and backup.

    MIAX requires that of backups daily. No request is sent. It exits 0 only if all is well.

    Run it before quoting starts: logging out of a group's last port purges the quotes of that
    group's MPIDs and engages their protection (MEI Appendix D).
    """
    config = Config.load(config_file)
    _say(f"{config_file} is valid: {_contents(config)}.")
    for warning in _warnings(config):
        _say(f"Warning: {warning}")
    if offline:
        return
    logins = trio.run(try_logins, config, timeout)
    rows = [(each.port, each.address, each.problem) for each in logins]
    rows.append(("state_dir", str(config.state_dir), _storage_problem(config.state_dir)))
    width = max(len(name) for name, _, _ in rows)
    for name, place, problem in rows:
        verdict = click.style("FAILED", fg="red") if problem else click.style("ok    ", fg="green")
        detail = printable(f"{place}: {problem}" if problem else place)
        click.echo(f"{verdict}  {name:<{width}}  {detail}")
    if any(each.problem is None for each in logins):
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
        "feed": sum(len(cloud.feeds) for cloud in config.clouds),
    }
    return ", ".join(f"{n} {what}{'s' * (n != 1)}" for what, n in counts.items() if n)


def _warnings(config: Config) -> Iterator[str]:
    for cloud in config.clouds:
        if cloud.ports and not any(port.operator for port in cloud.ports):
            yield (
                f"cloud {cloud.name} has no operator port, so `meiclient cancel` cannot get past "
                "a frozen strategy there. Give one port operator = true."
            )
    if config.limits is None and config.mpids:
        yield "there is no [limits] table, so a session can cancel but not quote."
    for record in open_store(config).holds():
        if not record.lifted:
            what = record.hold.underlying or "everything"
            yield f"{what} is on hold ({record.hold.reason}). `meiclient resume` lifts that."


def _storage_problem(folder: Path) -> str | None:
    try:
        make_folder(folder / "ids")
        with tempfile.TemporaryFile(dir=folder / "ids", buffering=0) as file:
            file.write(b"x")
    except OSError as error:
        return f"cannot be written ({error.strerror}), so quotes would be refused."
    return None
