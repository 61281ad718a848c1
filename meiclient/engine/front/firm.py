"""The firm's server: the types that a host needs to reach it, and the calls that concern it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from meiclient.engine.base.firm import FirmServer, Owner, Renewal, Renewed, Snapshot, Want
from meiclient.engine.base.firm_store import FirmStore
from meiclient.engine.front.basics import NEVER, Future, Pair

if TYPE_CHECKING:  # a command that only reads the store does without the engine
    from meiclient.engine.engine import Engine

__all__ = ["Firm", "FirmServer", "FirmStore", "Owner", "Renewal", "Renewed", "Snapshot", "Want"]


class Firm:
    """Only a session with a `[firm]` has one."""

    def __init__(self, engine: Engine) -> None:
        assert engine.ownership.leases
        self._leases = engine.ownership.leases
        self._handover = engine.handover
        self.refresh = engine.follower.refresh

    @property
    def outage(self) -> str | None:
        """Why the lease cannot be renewed."""
        return self._leases.outage

    def owned(self) -> list[Pair]:
        return list(self._leases.held)

    def claim(self, pairs: Sequence[Pair]) -> Future[dict[Pair, Owner]]:
        """Lease those that are free. It answers with the owners of the rest."""
        return self._leases.claim(pairs)

    def stand_by(self, pairs: Sequence[Pair], *, for_ever: bool) -> Future[None]:
        """Lease them all once none has a live owner, waiting at least until a dead one's ends."""
        return self._handover.stand_by(pairs, NEVER if for_ever else self._leases.length * 11 // 10)
