"""`meiclient decode`."""

import sys

import click

from meiclient.capture.applications import FEEDS
from meiclient.cli.captures import files_argument, reading
from meiclient.cli.render.record_text import as_json, as_text
from meiclient.ops.record_filter import RecordFilter


@click.command(
    name="decode",
    epilog="\b\nExample:\n  meiclient decode journal/*.pcapng --underlying SPY --since 09:30",
)
@files_argument
@click.option("--json", "json_lines", is_flag=True, help="Print JSON Lines.")
@click.option(
    "--feed", type=click.Choice(list(FEEDS), case_sensitive=False), help="Read UDP as this feed."
)
@click.option(
    "--type",
    "types",
    multiple=True,
    metavar="TYPE",
    help="Only these types, by name or code: Execution,qq.",
)
@click.option(
    "--underlying",
    "underlyings",
    multiple=True,
    metavar="SYMBOL",
    help="Only these underlyings: SPY,QQQ.",
)
@click.option("--since", metavar="TIME", help="From this exchange time: 09:30 or 2027-01-15T09:30.")
@click.option("--until", metavar="TIME", help="Up to, and not including, this time.")
def command(
    files: tuple[str, ...],
    json_lines: bool,
    feed: str | None,
    types: tuple[str, ...],
    underlyings: tuple[str, ...],
    since: str | None,
    until: str | None,
) -> None:
    """Print the messages in journals and packet captures.

    Each FILE is pcap or pcapng, gzipped or not; - is standard input. Give them oldest first.
    What could not be decoded is counted on standard error.
    """
    chosen = RecordFilter(types, underlyings, since, until)
    render = as_json if json_lines else as_text
    shares_the_terminal = sys.stdout.isatty()
    with reading(files, feed) as (reader, progress):
        for record in filter(chosen.wants, reader):
            if shares_the_terminal:
                progress.clear()
            sys.stdout.write(render(record, chosen.wants_underlying) + "\n")
