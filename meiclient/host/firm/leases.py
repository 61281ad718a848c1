"""One process's lease on the server, and the pairs that it owns under it."""

import datetime
import hashlib
import json
import os
from collections.abc import Iterable
from typing import Any

from meiclient.engine.front.basics import Pair
from meiclient.engine.front.firm import Owner, Renewal, Renewed
from meiclient.host.firm import scripts
from meiclient.host.firm.server import Server
from meiclient.host.firm.values import as_text
from meiclient.model.config import PortConfig


class ServerLease:
    """`ports` are those that the process logs in on, which a standby may be waiting for."""

    def __init__(
        self, server: Server, day: datetime.date, ports: Iterable[PortConfig] = ()
    ) -> None:
        self._server = server
        self._keys = [server.key("epoch"), server.key("leases", day), server.key("owners", day)]
        self._logins = [_digest(port) for port in ports]
        self._holder = os.urandom(8).hex()
        self._stamp: str | None = None  # as it was when the server last checked what is held
        self._checked: set[Pair] = set()
        self.name = f"process {os.getpid()} on {os.uname().nodename}"

    def renew(self, request: Renewal) -> Renewed:
        plain = {
            "holder": self._holder,
            "name": self.name,
            "logins": " ".join(self._logins),
            "length": self._server.config.lease_ms,
            "number": request.number,
            "is_current": request.is_current,
            "is_last": request.is_last,
            "wants": {" ".join(pair): want for pair, want in request.wants.items()},
            "releases": [" ".join(pair) for pair in request.releases],
        }
        text = None
        if self._stamp and request.is_current and self._checked.issuperset(request.held):
            text = self._run(plain | {"stamp": self._stamp})
        if text is None:
            text = self._run(plain | {"held": {" ".join(p): t for p, t in request.held.items()}})
            self._checked = set(request.held)
        self._stamp = None
        with self._server.client():
            found = json.loads(text.decode(errors="replace"))
            answer = _parse(found)
        self._checked.update(answer.granted)
        self._stamp = found.get("stamp") if answer.is_confirmed else None
        return answer

    def _run(self, request: dict[str, Any]) -> Any:
        return self._server.run(scripts.RENEW, self._keys, json.dumps(request))

    def user_of_ports(self) -> str | None:
        """The name of a live process that logs in on any of the same ports."""
        name = self._server.run(scripts.FIND_LOGINS, self._keys[1:2], *self._logins)
        return None if name is None else as_text(name)


def _parse(found: dict[str, Any]) -> Renewed:
    answer = Renewed(is_confirmed=found["confirmed"], is_granting=found["granting"])
    for field, what, detail in found["rows"]:
        mpid, _, underlying = field.partition(" ")
        pair = mpid, underlying
        if what in ("granted", "inherited"):
            answer.granted[pair] = int(detail)
            if what == "inherited":
                answer.inherited.add(pair)
        elif what == "heir":
            answer.heirs[pair] = as_text(detail)
        else:
            answer.owners[pair] = Owner(as_text(detail), what == "live")
    return answer


def _digest(port: PortConfig) -> str:
    """Too short to give the username away, which is half of a port's credentials."""
    return hashlib.sha256(f"{port.address} {port.username}".encode()).hexdigest()[:6]
