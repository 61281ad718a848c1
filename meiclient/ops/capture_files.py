"""Journals and captures by name, where "-" is standard input. Each call raises `CaptureError`."""

import contextlib
import io
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import cast

from attrs import define

from meiclient.capture import CaptureError
from meiclient.capture.source import Stream
from meiclient.model.values.symbols import printable


def total_size(paths: Sequence[str]) -> int:
    """In bytes, or 0 if one is a pipe, which has no size."""
    sizes = [_size(path) for path in paths]
    return sum(sizes) if all(sizes) else 0


def open_each(
    paths: Sequence[str], before_read: Callable[[], None], after_read: Callable[[int], None]
) -> Iterator[Stream]:
    """One at a time, for a `Reader`. `after_read` is given the number of bytes that came."""
    for path in paths:
        with contextlib.ExitStack() as stack:
            try:
                file = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            except OSError as error:
                raise _unreadable(path, error.strerror) from None
            name = "standard input" if path == "-" else path
            yield _Metered(name, cast(io.BufferedIOBase, file), before_read, after_read)


@define
class _Metered:
    name: str
    _file: io.BufferedIOBase
    _before_read: Callable[[], None]
    _after_read: Callable[[int], None]

    def read(self, size: int) -> bytes:
        self._before_read()
        try:
            data = self._file.read1(size)
        except OSError as error:
            raise CaptureError(str(error.strerror)) from None
        self._after_read(len(data))
        return data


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
