"""A port as the exchange runs it: a primary line, perhaps a backup, and their histories."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING

from meiclient.wire import sesm

if TYPE_CHECKING:
    from meiclient.sim.exchange.cloud import Cloud
    from meiclient.sim.exchange.connection import Connection
    from meiclient.sim.exchange.topology import Port


class Line:
    """One address that takes one login, with the sequenced messages of its session."""

    def __init__(self, gateway: Gateway, name: str) -> None:
        self.gateway = gateway
        self.name = name
        self.history: list[bytes] = []
        self.connection: Connection | None = None  # the one that is logged in
        self.down = False
        self.paused_until: int | None = None
        self.requests: deque[bytes] = deque(maxlen=gateway.cloud.market.log_requests)

    @property
    def in_backup_mode(self) -> bool:
        return self is not self.gateway.active

    def record(self, messages: Sequence[bytes]) -> None:
        first = len(self.history) + 1
        self.history += messages
        if self.connection:
            self.connection.send_history(first, len(self.history))


class Gateway:
    """One port of one cloud."""

    def __init__(self, cloud: Cloud, port: Port, number: int) -> None:
        self.cloud = cloud
        self.port = port
        self.username = f"U{cloud.name:0>2}{number:02}"
        self.computer_id = f"SIM{cloud.name:0>3}{number:02}"
        self.mpids = tuple(cloud.market.mpids if port.mpids is None else port.mpids)
        self.active = Line(self, f"{cloud.name}/{port.name}")
        self.lines = [self.active]
        if port.backup:
            self.lines.append(Line(self, f"{self.active.name}-backup"))
        self.recent_cancels: deque[int] = deque()
        self._held: list[tuple[bytes, bool, bool]] | None = None

    def send(self, message: bytes, *, sequenced: bool, private: bool = False) -> None:
        """A `private` message is about liquidity, and a backup may not be told of it."""
        if self._held is not None:
            self._held.append((message, sequenced, private))
        elif sequenced:
            everywhere = not private or self.cloud.market.settings.backup_replays_fills
            for line in self.lines if everywhere else [self.active]:
                line.record([message])
        elif self.active.connection:
            self.active.connection.send(sesm.unsequenced(message))

    def hold(self) -> None:
        """Keep back what a request causes, until `answer` has answered the request itself."""
        self._held = []

    def answer(self, message: bytes, *, sequenced: bool) -> None:
        messages, self._held = self._held, None
        if not messages:
            self.send(message, sequenced=sequenced, private=True)
            return
        last = self.cloud.market.settings.notices_before_answer
        messages.insert(len(messages) if last else 0, (message, sequenced, True))
        for data, is_sequenced, private in messages:
            self.send(data, sequenced=is_sequenced, private=private)
