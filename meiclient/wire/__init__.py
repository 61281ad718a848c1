"""Bytes to messages and back: SesM, MACH, MEI and the feeds. No I/O, and no state but SesM's."""

from meiclient.wire.errors import WireError

__all__ = ["WireError"]
