"""`meiclient reconcile`: list the breaks between MEI, the drop and a clearer."""

import sys
from pathlib import Path

import click

from meiclient.cli.captures import reading
from meiclient.cli.operating import config_argument, take_the_terminal
from meiclient.cli.render.report_tables import write_csv, write_text
from meiclient.model.config import Config
from meiclient.model.errors import ConfigError, MeiError
from meiclient.model.values.symbols import printable
from meiclient.ops.reconcile.breaks import Break, Day, find_breaks
from meiclient.ops.reconcile.sources import day_from_exchange, day_from_journal, journals_of
from meiclient.ops.reconcile.statement import Kind, Statement, read_statement
from meiclient.ops.report import Table


class _CannotTell(click.ClickException):
    exit_code = 2


@click.command(
    "reconcile",
    epilog="\b\nExamples:\n  meiclient reconcile prod.toml\n"
    "  meiclient reconcile prod.toml trades.csv --journal 2027-01-15",
)
@config_argument
@click.argument("file", required=False, type=click.Path(path_type=Path))
@click.option(
    "--journal",
    "date",
    metavar="DATE",
    help="Read the journal of this date, or of `today`, and log in nowhere.",
)
@click.option(
    "--kind",
    type=click.Choice(["positions", "trades"], case_sensitive=False),
    help="What FILE holds, where its headings do not say.",
)
@click.option("--csv", "as_csv", is_flag=True, help="Print the breaks as CSV.")
@click.option(
    "--timeout",
    type=click.IntRange(1, 3600),
    default=60,
    metavar="SECONDS",
    show_default=True,
    help="How long the replays may take.",
)
def command(
    config_file: Path,
    file: Path | None,
    date: str | None,
    kind: Kind | None,
    as_csv: bool,
    timeout: int,
) -> None:
    """List the breaks between MEI, the drop and a clearer's CSV file.

    FILE holds positions or the day's trades. It exits 1 if there are breaks, 2 if it cannot tell,
    and otherwise 0.

    It logs in on the operator's ports and drops, or where there are none, on all. Logging out of
    a group's last port purges that group's quotes. With --journal it needs no port.
    """
    take_the_terminal()
    try:
        config = Config.load(config_file)
        if not (config.drops or file):
            raise ConfigError(
                "There is nothing to compare MEI with. Give a FILE, or add [[drops]]."
            )
        statement = read_statement(file, config.mpids, kind) if file else None
        day = _from_journal(config, date) if date else day_from_exchange(config, timeout)
    except MeiError as error:
        raise _CannotTell(str(error)) from error
    breaks = find_breaks(day, statement)
    table = Table(Break._fields, [tuple(each) for each in breaks])
    if as_csv:
        write_csv(table, sys.stdout)
    else:
        write_text("Breaks", table, sys.stdout)
    sys.stdout.flush()
    for line in _remarks(day, statement, len(breaks)):
        click.echo(printable(line), err=True)
    sys.exit(1 if breaks else 2 if day.caveats else 0)


def _from_journal(config: Config, date: str) -> Day:
    with reading(journals_of(config, date)) as (reader, _):
        day = day_from_journal(config, reader)
    if any(cause.is_loss for cause in +reader.skipped):
        day.caveats.append("The journal lacks some messages.")
    return day


def _remarks(day: Day, statement: Statement | None, breaks: int) -> list[str]:
    counts = {"MEI fills": sum(trade.fill is not None for trade in day.trades)}
    if day.has_drop:
        records = sum(len(trade.entries) for trade in day.trades) - counts["MEI fills"]
        counts["Drop records"] = records
    if statement:
        counts["Clearer's rows"] = statement.rows
        counts |= {f"Rows {why}, left out": rows for why, rows in statement.left_out.items()}
    summary = " ".join(f"{name}: {n:,}." for name, n in (counts | {"Breaks": breaks}).items())
    return [summary, *(f"Warning: trades may be missing. {each}" for each in day.caveats)]
