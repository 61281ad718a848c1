"""What `decode` and `report` share: their files, a progress line, and the count of skips."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator, Sequence
from typing import cast

import click

from meiclient.capture import CaptureError, Reader, Skip
from meiclient.capture.source import Stream
from meiclient.model.values.symbols import printable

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
        sizes = [_size(path) for path in paths]
        self._total = sum(sizes) if all(sizes) else 0  # a pipe has no size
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


class _Metered:
    def __init__(self, name: str, file: io.BufferedIOBase, progress: Progress) -> None:
        self.name = name
        self._file = file
        self._progress = progress

    def read(self, size: int) -> bytes:
        sys.stdout.flush()  # a live capture may keep us waiting, and its lines should not
        try:
            data = self._file.read1(size)
        except OSError as error:
            raise CaptureError(str(error.strerror)) from None
        self._progress.advance(len(data))
        return data


@contextlib.contextmanager
def reading(paths: Sequence[str], feed: str | None = None) -> Iterator[tuple[Reader, Progress]]:
    """A reader of these files. On the way out, stderr is told what it skipped."""
    progress = Progress(paths)
    reader = Reader(_streams(paths, progress), feed=feed)
    try:
        yield reader, progress
    finally:
        progress.clear()
        sys.stdout.flush()
        _tell_skipped(reader)


def _streams(paths: Sequence[str], progress: Progress) -> Iterator[Stream]:
    for path in paths:
        with contextlib.ExitStack() as stack:
            try:
                file = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            except OSError as error:
                raise _unreadable(path, error.strerror) from None
            name = "standard input" if path == "-" else path
            yield _Metered(name, cast(io.BufferedIOBase, file), progress)


def _size(path: str) -> int:
    """Also finds a mistyped name now, and not after an hour of reading the files before it."""
    if path == "-":
        return 0
    if os.path.isdir(path):
        raise _unreadable(path, f"it is a folder. Name its files, as in {os.path.join(path, '*')}")
    try:
        return os.path.getsize(path)
    except OSError as error:
        raise _unreadable(path, error.strerror) from None


def _unreadable(path: str, cause: str | None) -> CaptureError:
    return CaptureError(printable(f"Cannot read {path}: {cause}."))


def _tell_skipped(reader: Reader) -> None:
    for cause in Skip:
        if reader.skipped[cause]:
            hint = " (see decode --feed)" if cause is Skip.NO_FEED else ""
            click.echo(f"Skipped {cause.value}{hint}: {reader.skipped[cause]:,}", err=True)
            for wrapping, count in reader.wrappings.most_common(_NAMED):
                if wrapping.cause is cause:
                    click.echo(f"  {count:,} in {wrapping.name}. {wrapping.advice}.", err=True)
