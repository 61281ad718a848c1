"""What happens while the prompt waits: in the REPL's own session, and in the running ones."""

import contextlib
import json
import threading
from collections import deque
from pathlib import Path

from rich.text import Text

from meiclient.cli.render.panels import clock, text
from meiclient.host.control.client import Gone, Json, NoAnswer, Peer, find_peers
from meiclient.host.control.snapshot import plain_event
from meiclient.model import events
from meiclient.ops.operator import OperatorSession

_SHARED = (
    events.Execution,
    events.StockExecution,
    events.ProtectionTriggered,
    events.SingleSideProtectionTriggered,
    events.Arm2ProtectionChanged,
    events.LimitTripped,
    events.Killed,
)
_OWN = (*_SHARED, events.QuoteRejected)
_LOOK = 0.1  # seconds between looks for a strategy that has started
_PATIENCE = 3.0  # a quiet stream still has a line each second
_MOST_AT_ONCE = 8  # lines, so that a burst leaves the prompt usable
_REMEMBERED = 10_000


class Notifications:
    """Collects on threads of its own, for `take` to hand out."""

    def __init__(self, seat: OperatorSession) -> None:
        self._seat = seat
        self._lock = threading.Lock()
        self._lines: deque[Text] = deque(maxlen=_MOST_AT_ONCE)
        self._count = 0
        self._seen: dict[str, None] = {}
        self._followed: dict[Path, Json | None] = {}  # with its state, once it has answered
        self._stopped = threading.Event()
        seat.session.on_event(lambda event: self._hear(plain_event(event)), *_OWN)
        threading.Thread(target=self._look, daemon=True).start()

    def close(self) -> None:
        self._stopped.set()

    @property
    def strategies(self) -> int:
        """How many are being heard."""
        return sum(map(bool, list(self._followed.values())))

    def take(self) -> list[Text]:
        with self._lock:
            lines, skipped = list(self._lines), self._count - len(self._lines)
            self._lines.clear()
            self._count = 0
        return [text(f"{skipped:,} earlier events are not shown.", "dim")] * bool(skipped) + lines

    def _look(self) -> None:
        while not self._stopped.is_set():
            with contextlib.suppress(NoAnswer):
                for peer in find_peers(self._seat.session.config.state_dir):
                    if not peer.is_repl and peer.path not in self._followed:
                        self._followed[peer.path] = None
                        threading.Thread(target=self._follow, args=[peer], daemon=True).start()
            for state in filter(None, list(self._followed.values())):
                for line in self._seat.give_way(state):
                    self._add(line, text(line, "yellow"))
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
        if event["type"] == "Killed" and event["hold"]["since"] in self._seat.kills:
            return
        # Several ports may report one happening, each with a cursor of its own.
        same = event["type"] not in ("LimitTripped", "QuoteRejected")
        self._add(json.dumps(event | {"cursor": ""}) if same else None, _describe(event))

    def _add(self, key: str | None, line: Text) -> None:
        with self._lock:
            if key in self._seen:
                return
            if key is not None:
                self._seen[key] = None
                if len(self._seen) > _REMEMBERED:
                    del self._seen[next(iter(self._seen))]
            self._lines.append(line)
            self._count += 1


def _describe(event: Json) -> Text:
    style = "yellow"
    match event["type"]:
        case "Execution" | "StockExecution":
            bought, what = event["side"] == "bid", event.get("series") or event["underlying"]
            verb, style = ("bought", "green") if bought else ("sold", "red")
            line = f"{event['mpid']} {verb} {event['size']:,} {what} at {event['price']}"
        case "ProtectionTriggered":
            cause = event["reason"].replace("_", " ").replace("arm2", "ARM²").replace("arm", "ARM")
            line = f"{event['underlying']} is under protection for {event['mpid']}: {cause}"
        case "SingleSideProtectionTriggered":
            line = f"Single side protection on the {event['side']} of {event['instrument']}"
        case "Arm2ProtectionChanged":
            change = "engaged" if event["engaged"] else "lifted"
            line = f"ARM² is {change} for {event['underlying'] or 'the firm'}"
        case "Killed":
            hold = event["hold"]
            line = f"{hold['underlying'] or 'Everything'} is on hold: {hold['reason']}"
        case _:
            line = event["message"]
    when = f"{clock(event['time'])} " if "time" in event else ""
    return Text.assemble(text(when, "dim"), text(line, style))
