"""Takes the desk's requests from the firm's server to this session's control socket.

Whoever can write to the server can send them, so less is allowed than on the socket itself.
"""

import contextlib
import json
import socket
import threading
import time
from collections.abc import Iterator

from meiclient.host.control.client import VERSION, Json, Peer
from meiclient.host.firm.requests import LONGEST_ANSWER, Listed, Requests
from meiclient.host.firm.server import Server
from meiclient.model.errors import StorageError
from meiclient.model.firm_config import FirmConfig
from meiclient.model.values.prices import brief

_VERBS = (
    *("state", "status", "positions", "audit", "refresh", "set"),
    *("kill", "revive", "reset", "limits", "withdraw", "adjust", "opening"),
)
_LOOK = 0.05  # seconds between looks for a request
_PATIENCE = 60.0  # seconds for each line of the session's answer
_LEAVING = 0.1  # seconds that closing waits. The listing ends by itself too.
_MOST_OPEN = 16  # requests, and as many again for kills
_LISTED_IN_OUTAGE_MS = 60_000  # for a session that may go on quoting without the server


@contextlib.contextmanager
def relaying(config: FirmConfig | None, own: Peer) -> Iterator[None]:
    """With a firm, serve its desk for the length of the block."""
    with contextlib.closing(_Relay(config, own)) if config else contextlib.nullcontext():
        yield


class _Relay:
    def __init__(self, config: FirmConfig, own: Peer) -> None:
        self._config = config
        self._own = own
        self._server = Server(config)
        self._requests = Requests(self._server)
        self._listed = Listed(own.path.name, socket.gethostname())
        self._open: list[threading.Thread] = []
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="meiclient relay", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._over.set()
        self._thread.join(_LEAVING)

    def _serve(self) -> None:
        requests, lease_ms, due = self._requests, self._config.lease_ms, 0.0
        listed_ms = _LISTED_IN_OUTAGE_MS if self._config.on_outage == "continue" else lease_ms
        while not self._over.is_set():
            taken = None
            try:
                if time.monotonic() >= due:
                    requests.enter(self._listed, listed_ms)
                    due = time.monotonic() + min(lease_ms / 4000, 0.25)
                if taken := requests.take(self._listed):
                    self._start(*taken)
            except StorageError:
                due = 0.0
            self._over.wait(_LOOK / 50 if taken else _LOOK)
        with contextlib.suppress(StorageError):
            requests.leave(self._listed)
        self._server.close()

    def _start(self, id: str, request: Json) -> None:
        self._open = [thread for thread in self._open if thread.is_alive()]
        if len(self._open) < _MOST_OPEN * (2 if request.get("verb") == "kill" else 1):
            self._open.append(threading.Thread(target=self._relay, args=[id, request], daemon=True))
            self._open[-1].start()

    def _relay(self, id: str, request: Json) -> None:
        requests = self._requests
        with contextlib.suppress(StorageError, OSError, RecursionError):
            # As on the socket, a request whose caller has left may have been undone since.
            is_urgent = request.get("verb") == "kill" and "stored" not in request
            if not (is_urgent or requests.is_awaited(id)):
                return
            if refusal := self._refusal(request):
                requests.answer(id, json.dumps({"version": VERSION, **refusal}).encode())
            else:
                with self._own.connect(_PATIENCE) as sock, sock.makefile("rb") as lines:
                    sock.sendall(json.dumps(request).encode() + b"\n")
                    while line := lines.readline(LONGEST_ANSWER):
                        requests.answer(id, line)
            requests.answer(id, b"")

    def _refusal(self, request: Json) -> Json | None:
        verb, settings = request.get("verb"), request.get("settings", [])
        if verb not in _VERBS:
            return {"error": f"{brief(verb)} is not a verb that another host may use."}
        # A parameter can set a price or a size, which would be quoting.
        for setting in [] if verb != "set" else settings if isinstance(settings, list) else [""]:
            key = str(setting).partition("=")[0].strip()
            if {key, key.partition(".")[0]}.isdisjoint(self._config.remote_set):
                return {
                    "refused": f"{brief(key)} is not in remote_set under [firm], in the strategy's "
                    f"config. Run the command on {self._listed.host}."
                }
        return None
