"""Exact reads from a binary stream, gzipped or not, holding only a chunk at a time."""

import zlib
from collections.abc import Iterator
from typing import Protocol

from meiclient.capture.expansion import Expansion
from meiclient.capture.problems import CaptureError

_CHUNK = 256 * 1024
_GZIP_MAGIC = b"\x1f\x8b"


class Stream(Protocol):
    """A file opened in binary mode, or anything that reads like one. It need not seek."""

    def read(self, size: int, /) -> bytes: ...


class CutOff(Exception):
    """The stream ended inside something."""


class Source:
    def __init__(self, stream: Stream, expansion: Expansion) -> None:
        self._chunks = _chunks(stream, expansion)
        self._data = b""
        self._at = 0
        self._passed = 0
        self._cut_off = False  # whether the stream ended inside its gzip data

    @property
    def position(self) -> int:
        """How many bytes have been taken, after decompression."""
        return self._passed + self._at

    def at_end(self) -> bool:
        return self._at == len(self._data) and not self._fill(1) and not self._cut_off

    def take(self, size: int) -> bytes:
        """The next `size` bytes. Raises `CutOff` if there are fewer."""
        if self._at + size > len(self._data) and not self._fill(size):
            raise CutOff
        self._at += size
        return self._data[self._at - size : self._at]

    def peek(self, size: int) -> bytes:
        """The next `size` bytes, or as many as there are, which are left to be taken."""
        self._fill(size)
        return self._data[self._at : self._at + size]

    def _fill(self, size: int) -> bool:
        pieces = [self._data[self._at :]]
        held = len(pieces[0])
        try:
            while held < size and (chunk := next(self._chunks, b"")):
                pieces.append(chunk)
                held += len(chunk)
        except CutOff:
            self._cut_off = True
        self._passed += self._at
        self._data, self._at = b"".join(pieces), 0
        return held >= size


def _chunks(stream: Stream, expansion: Expansion) -> Iterator[bytes]:
    # On a pipe from a live capture, `read` would wait for a whole chunk.
    read = getattr(stream, "read1", stream.read)
    first = b""
    while len(first) < len(_GZIP_MAGIC) and (chunk := read(_CHUNK)):
        first += chunk

    def raw() -> Iterator[bytes]:
        chunk = first
        while chunk:
            yield chunk
            chunk = read(_CHUNK)

    yield from _inflate(raw(), expansion) if _GZIP_MAGIC.startswith(first[:2]) else raw()


def _inflate(chunks: Iterator[bytes], expansion: Expansion) -> Iterator[bytes]:
    inflater = None
    for chunk in chunks:
        while chunk or inflater:
            inflater = inflater or zlib.decompressobj(wbits=zlib.MAX_WBITS | 16)
            try:
                data = inflater.decompress(chunk, _CHUNK)
            except zlib.error as error:
                raise CaptureError(f"its gzip data is damaged ({error})") from None
            left = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            expansion.add_chunk(len(chunk) - len(left), len(data))
            chunk = left
            if data:
                yield data
            if inflater.eof:  # another member may follow, as in concatenated files
                inflater = None
            elif not chunk and not data:
                break
    if inflater:
        raise CutOff
