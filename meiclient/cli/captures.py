"""What `decode` and `report` share: their files, a progress line, and the count of skips."""

import contextlib
import sys
from collections.abc import Iterator, Sequence

import click

from meiclient.capture import Reader, Skip
from meiclient.ops.capture_files import open_each, total_size

_MB = 10**6
_NAMED = 20  # the most wrappings to name: a damaged file can have thousands of link types

files_argument = click.argument(
    "files",
    metavar="FILE...",
    nargs=-1,
    required=True,
    type=click.Path(allow_dash=True, readable=False),
)


class Progress:
    """A line on a terminal's stderr, redrawn for each megabyte read. Small files show none."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._enabled = sys.stderr.isatty()
        self._total = total_size(paths)
        self._done = 0
        self._shown = False

    def advance(self, count: int) -> None:
        before, self._done = self._done, self._done + count
        if self._enabled and before // _MB != self._done // _MB:
            # A journal may still be growing.
            total = max(self._total, self._done)
            share = f" of {total // _MB:,} ({self._done / total:.0%})" if self._total else ""
            click.echo(f"\rRead {self._done // _MB:,} MB{share}\x1b[K", nl=False, err=True)
            self._shown = True

    def clear(self) -> None:
        if self._shown:
            click.echo("\r\x1b[K", nl=False, err=True)
            self._shown = False


@contextlib.contextmanager
def reading(paths: Sequence[str], feed: str | None = None) -> Iterator[tuple[Reader, Progress]]:
    """A reader of these files. On the way out, stderr is told what it skipped."""
    progress = Progress(paths)
    # A live capture may keep a read waiting, and the lines printed so far should not wait too.
    reader = Reader(open_each(paths, sys.stdout.flush, progress.advance), feed=feed)
    try:
        yield reader, progress
    finally:
        progress.clear()
        sys.stdout.flush()
        _tell_skipped(reader)


def _tell_skipped(reader: Reader) -> None:
    for cause in Skip:
        if reader.skipped[cause]:
            hint = " (see decode --feed)" if cause is Skip.NO_FEED else ""
            click.echo(f"Skipped {cause.value}{hint}: {reader.skipped[cause]:,}", err=True)
            for wrapping, count in reader.wrappings.most_common(_NAMED):
                if wrapping.cause is cause:
                    click.echo(f"  {count:,} in {wrapping.name}. {wrapping.advice}.", err=True)
