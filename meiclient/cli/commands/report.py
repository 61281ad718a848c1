"""`meiclient report`."""

import sys

import click

from meiclient.cli.captures import files_argument, reading
from meiclient.cli.render.report_tables import write_csv, write_text
from meiclient.ops.report import TABLES, sum_up


@click.command(
    name="report",
    epilog="\b\nExamples:\n  meiclient report journal/2027-01-15-*.pcapng\n"
    "  meiclient report journal/2027-01-15-*.pcapng --table fills --csv > fills.csv",
)
@files_argument
@click.option(
    "--table",
    "names",
    multiple=True,
    type=click.Choice(list(TABLES)),
    help="Only this table; may be repeated.",
)
@click.option("--csv", "as_csv", is_flag=True, help="Print one --table as CSV.")
def command(files: tuple[str, ...], names: tuple[str, ...], as_csv: bool) -> None:
    """Sum up fills, positions, adjustments, rejections and round trips.

    Each FILE is a journal or a packet capture; - is standard input. Give all of a day's files,
    oldest first. Positions are the net of the fills in them, after a drop's busts and
    corrections, and of what `adjust` and `positions --opening` have entered.
    """
    if as_csv and len(names) != 1:
        raise click.UsageError(
            "A CSV file holds one table: add one --table, such as --table fills."
        )
    with reading(files) as (reader, _):
        tally = sum_up(reader)

    usual = [name for name in TABLES if name != "clearing" or tally.cleared.has_drop]
    for index, name in enumerate(names or usual):
        if as_csv:
            write_csv(TABLES[name](tally), sys.stdout)
        else:
            gap = "\n" if index else ""
            write_text(gap + name.replace("-", " ").capitalize(), TABLES[name](tally), sys.stdout)
    sys.stdout.flush()

    for count, remark in (
        (tally.repeated, "Executions seen again, and counted once"),
        (tally.tests, "Executions in a test session, left out"),
        (tally.unclear, "Fills with an unknown side or status, left out of the positions"),
        (tally.cleared.unclear, "Clearing records that could not be read, left out"),
    ):
        if count:
            click.echo(f"{remark}: {count:,}", err=True)
    if any(cause.is_loss for cause in +reader.skipped):
        click.echo("Warning: the files lack some messages, so this may be incomplete.", err=True)
