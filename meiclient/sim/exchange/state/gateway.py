"""A port as the exchange runs it: a primary line, perhaps a backup, and their histories."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Protocol

from meiclient.sim.exchange.settings import Settings
from meiclient.sim.exchange.topology import Port
from meiclient.wire import sesm
from meiclient.wire.codes import CloseReason


class Peer(Protocol):
    """What the exchange can do to a firm's connection."""

    closed: bool

    def send(self, packet: bytes) -> None: ...
    def send_history(self, first: int, last: int) -> None: ...
    def goodbye(self, reason: CloseReason, text: str) -> None: ...
    def drop(self, *, noticed: bool = True) -> None: ...
    def hang_up(self) -> None: ...


class Line:
    """One address that takes one login, with the sequenced messages of its session."""

    def __init__(self, gateway: Gateway, name: str, log_requests: int) -> None:
        self.gateway = gateway
        self.name = name
        self.history: list[bytes] = []
        self.connections: dict[Peer, None] = {}
        self.connection: Peer | None = None  # the one that is logged in
        self.down = False
        self.paused_until: int | None = None
        self.requests: deque[bytes] = deque(maxlen=log_requests)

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

    def __init__(
        self,
        cloud: str,
        port: Port,
        number: int,
        mpids: Sequence[str],
        settings: Settings,
        log_requests: int,
    ) -> None:
        self.port = port
        self.settings = settings
        self.username = f"U{cloud:0>2}{number:02}"
        self.computer_id = f"SIM{cloud:0>3}{number:02}"
        self.mpids = tuple(mpids if port.mpids is None else port.mpids)
        self.active = Line(self, f"{cloud}/{port.name}", log_requests)
        self.lines = [self.active]
        if port.backup:
            self.lines.append(Line(self, f"{self.active.name}-backup", log_requests))
        self.recent_cancels: deque[int] = deque()
        self._held: list[tuple[bytes, bool, bool]] | None = None

    def send(self, message: bytes, *, sequenced: bool, private: bool = False) -> None:
        """A `private` message is about liquidity, and a backup may not be told of it."""
        if self._held is not None:
            self._held.append((message, sequenced, private))
        elif sequenced:
            everywhere = not private or self.settings.backup_replays_fills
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
        last = self.settings.notices_before_answer
        messages.insert(len(messages) if last else 0, (message, sequenced, True))
        for data, is_sequenced, private in messages:
            self.send(data, sequenced=is_sequenced, private=private)
