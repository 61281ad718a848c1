"""What happens while the prompt waits: in the REPL's own session, and in the running ones."""

import contextlib
import json
import threading
from collections import deque
from collections.abc import Hashable
from pathlib import Path

from meiclient.host.control.client import Gone, Json, NoAnswer, Peer, find_peers
from meiclient.host.control.snapshot import plain_event
from meiclient.model import events
from meiclient.model.clearing_events import Bust, Correction
from meiclient.ops.operator import NewDay, OperatorSession, PortsWanted

Notification = Json | PortsWanted | NewDay  # the first is an event, as the control socket gives it

_SHARED = (
    events.Execution,
    events.StockExecution,
    Bust,
    Correction,
    events.ProtectionTriggered,
    events.SingleSideProtectionTriggered,
    events.Arm2ProtectionChanged,
    events.LimitTripped,
    events.Killed,
)
_OWN = (*_SHARED, events.QuoteRejected)
_LOOK = 0.1  # seconds between looks for a strategy that has started
_PATIENCE = 3.0  # a quiet stream still has a line each second
_MOST_AT_ONCE = 8  # so that a burst leaves the prompt usable
_REMEMBERED = 10_000


class Notifications:
    """Collects on threads of its own, for `take` to hand out."""

    def __init__(self, operator: OperatorSession) -> None:
        self._operator = operator
        self._lock = threading.Lock()
        self._latest: deque[Notification] = deque(maxlen=_MOST_AT_ONCE)
        self._count = 0
        self._seen: dict[Hashable, None] = {}
        self._followed: dict[Path, Json | None] = {}  # with its state, once it has answered
        self._stopped = threading.Event()
        operator.on_new_day.append(self._begin_day)
        self._listen()
        threading.Thread(target=self._look, daemon=True).start()

    def close(self) -> None:
        self._stopped.set()

    @property
    def strategies(self) -> int:
        """How many are being heard."""
        return sum(map(bool, list(self._followed.values())))

    def take(self) -> tuple[list[Notification], int]:
        """The latest since the last call, and how many came before those."""
        with self._lock:
            latest, skipped = list(self._latest), self._count - len(self._latest)
            self._latest.clear()
            self._count = 0
        return latest, skipped

    def _listen(self) -> None:
        self._operator.session.on_event(lambda event: self._hear(plain_event(event)), *_OWN)

    def _begin_day(self, day: NewDay) -> None:
        if not day.error:
            self._listen()
        self._add(None, day)

    def _look(self) -> None:
        while not self._stopped.is_set():
            with contextlib.suppress(NoAnswer):
                for peer in find_peers(self._operator.session.config.state_dir):
                    if not peer.is_repl and peer.path not in self._followed:
                        self._followed[peer.path] = None
                        threading.Thread(target=self._follow, args=[peer], daemon=True).start()
            for state in filter(None, list(self._followed.values())):
                for wanted in self._operator.give_way(state):
                    self._add(wanted, wanted)
            self._stopped.wait(_LOOK)

    def _follow(self, peer: Peer) -> None:
        names = [kind.__name__ for kind in _SHARED]
        while not self._stopped.is_set():
            try:
                with contextlib.closing(peer.follow("events", _PATIENCE, types=names)) as lines:
                    next(lines)
                    self._followed[peer.path] = peer.ask("state", _PATIENCE)
                    while not self._stopped.is_set():
                        if event := next(lines).get("event"):
                            self._hear(event)
            except (Gone, NoAnswer) as error:
                self._followed[peer.path] = None
                if isinstance(error, Gone) and not peer.path.exists():
                    return
                self._stopped.wait(_PATIENCE)

    def _hear(self, event: Json) -> None:
        if event.get("replayed"):
            return
        # The helper has had the last word on its own cancel, which may be that it failed.
        if event["type"] == "Killed" and event["hold"]["since"] in self._operator.kills:
            return
        # Several ports may report one happening, each with a cursor of its own.
        same = event["type"] not in ("LimitTripped", "QuoteRejected")
        self._add(json.dumps(event | {"cursor": ""}) if same else None, event)

    def _add(self, key: Hashable | None, notification: Notification) -> None:
        with self._lock:
            if key in self._seen:
                return
            if key is not None:
                self._seen[key] = None
                if len(self._seen) > _REMEMBERED:
                    del self._seen[next(iter(self._seen))]
            self._latest.append(notification)
            self._count += 1
