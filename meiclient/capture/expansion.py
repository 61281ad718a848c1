"""How much a gzip file may unpack to, so that a small file cannot take hours to read."""

from meiclient.capture.problems import CaptureError

#: Real captures shrink to a tenth or so. Only one thing repeated shrinks to a hundredth.
_RATIO = 100
_FREE_BYTES = 64 << 20
#: Bytes that are looked into cost far more than those that are only unpacked.
_FREE_PACKET_BYTES = 4 << 20
#: Beyond these, a record for each byte of the file: a real one's time alone takes more.
_FREE_RECORDS = 100_000


class Expansion:
    """What one file has given so far, against its own size. Only gzip is limited.

    Each method raises `CaptureError` beyond a limit.
    """

    def __init__(self) -> None:
        self._packed = 0
        self._unpacked = 0
        self._packet_bytes = 0
        self._records = 0

    def add_chunk(self, packed: int, unpacked: int) -> None:
        self._packed += packed
        self._unpacked += unpacked
        if self._unpacked > _FREE_BYTES + _RATIO * self._packed:
            raise _too_much(f"over {_RATIO} times its size")

    def add_record(self, size: int = 0) -> None:
        """A frame, a block or a message, of which `size` bytes will be looked into."""
        if not self._packed:
            return
        self._records += 1
        self._packet_bytes += size
        if self._records > _FREE_RECORDS + self._packed:
            raise _too_much("more records than it has bytes")
        if self._packet_bytes > _FREE_PACKET_BYTES + _RATIO * self._packed:
            raise _too_much(f"over {_RATIO} times its size")


def _too_much(amount: str) -> CaptureError:
    return CaptureError(
        f"it unpacks to {amount}, which is the limit for gzip. If it is a real capture,"
        " unpack it first: gzip -d FILE"
    )
