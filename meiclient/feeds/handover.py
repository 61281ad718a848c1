"""The moment between two sessions, in which the old one's last messages can still come."""

from meiclient.feeds.core.line import Line
from meiclient.wire.mach import Packet

_MAX_PACKETS = 4096  # they are applied in one go, which must not stall the loop


class Handover:
    """The new session's packets, each with its line and arrival time, until it takes over."""

    def __init__(self, session: int, now: int) -> None:
        self.session = session
        self.since = now
        self.packets: list[tuple[Line, Packet, int]] = []

    @property
    def full(self) -> bool:
        return len(self.packets) >= _MAX_PACKETS
