"""`meiclient arm`: show, check, apply and export ARM settings."""

import datetime
from contextlib import AbstractContextManager
from pathlib import Path

import click

from meiclient.cli.default_config import ConfigArgument
from meiclient.cli.operating import config_argument, take_the_terminal
from meiclient.cli.render import arm_text as text
from meiclient.client.session import Session
from meiclient.model.config import Config
from meiclient.model.values.symbols import printable
from meiclient.model.values.times import EXCHANGE_ZONE
from meiclient.ops.arm import exchange
from meiclient.ops.arm.export import check_target, write_sheet
from meiclient.ops.arm.plan import check_names
from meiclient.ops.arm.sheet import Sheet, read_sheet

_file = click.argument("file", type=click.Path(path_type=Path))


@click.group(
    "arm",
    no_args_is_help=False,
    epilog="Example: meiclient arm apply meiclient.toml arm.xlsx --dry-run",
)
def command() -> None:
    """Show, check, apply and export ARM settings.

    A settings file is the workbook of MEI Appendix B, or the same rows as CSV.

    These commands log in on the operator ports. A cloud that has none lends a free port, and
    leaving that can purge quotes and engage protection (MEI Appendix D).
    """


@command.command(epilog="Example: meiclient arm show meiclient.toml")
@config_argument
def show(config_file: Path) -> None:
    """Print the settings in force."""
    with _logged_in(Config.load(config_file)) as session:
        click.echo(text.settings_table(exchange.in_force(session)))


@command.command(epilog="Example: meiclient arm check arm.xlsx")
@_file
def check(file: Path) -> None:
    """Print what a settings file means, offline."""
    click.echo(text.sheet_table(_read(file)))


@command.command(epilog="Example: meiclient arm apply meiclient.toml arm.xlsx")
@config_argument
@_file
@click.option("--yes", is_flag=True, help="Send without asking.")
@click.option("--dry-run", is_flag=True, help="Only show the differences.")
def apply(config_file: Path, file: Path, yes: bool, dry_run: bool) -> None:
    """Show how a file differs from what is in force, and send that.

    If any row is bad, nothing is sent.
    """
    config, sheet = Config.load(config_file), _read(file)
    check_names(sheet.records, "mpid", config.mpids, "is not one of the config's mpids")
    with _logged_in(config) as session:
        changes = exchange.changes_for(session, sheet)
        if sheet.date not in (None, session.trading_date):
            _note(f"the file is for {sheet.date}, and the trading date is {session.trading_date}.")
        if not changes:
            click.echo("Nothing to change: these settings are in force.")
            return
        number = text.counted(len(changes), "change")
        click.echo(text.changes_table(changes))
        if dry_run:
            click.echo(f"{number}. Nothing was sent.")
            return
        if not yes:
            click.confirm(f"Send {number}?", abort=True)
        failures = exchange.apply_changes(session, sheet, changes)
    for key, problem in failures.items():
        click.echo(printable(f"{' '.join(text.name(*key))}: {problem}"), err=True)
    if failures:
        raise click.ClickException(
            f"{len(failures):,} of {number} failed. Any others are in force."
        )
    click.echo(f"Applied {number}.")


@command.command(epilog="Example: meiclient arm export meiclient.toml arm.xlsx")
@click.argument("source", cls=ConfigArgument, metavar="[SOURCE]")
@_file
def export(source: Path, file: Path) -> None:
    """Write a new .xlsx or .csv FILE in exactly the exchange's format.

    SOURCE is a config, for the settings in force. Or it is a .xlsx or .csv file, which is tidied
    offline, to be emailed to MIAX when MEI cannot be reached.
    """
    check_target(file)
    if source.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".csv", ".tsv", ".txt"):
        sheet = _read(source)
    else:
        with _logged_in(Config.load(source)) as session:
            sheet = exchange.sheet_in_force(session)
    date = sheet.date or datetime.datetime.now(EXCHANGE_ZONE).date()
    write_sheet(file, date, sheet.records)
    click.echo(
        printable(f"Wrote {text.counted(len(sheet.records), 'record')} for {date} to {file}.")
    )


def _logged_in(config: Config) -> AbstractContextManager[Session]:
    for cloud in exchange.borrowing_clouds(config):
        click.echo(
            f"Warning: cloud {cloud} has no operator port for this, so a strategy's is used. "
            "Leaving it can purge quotes and engage protection (MEI Appendix D).",
            err=True,
        )
    take_the_terminal()
    return exchange.logged_in(config)


def _read(file: Path) -> Sheet:
    sheet = read_sheet(file)
    for note in sheet.notes:
        _note(note)
    return sheet


def _note(note: str) -> None:
    click.echo(f"Note: {printable(note)}", err=True)
