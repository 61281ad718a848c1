"""What a firm's hosts share, as the engine sees the server that holds it."""

import datetime
import enum
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Protocol

from attrs import Factory, frozen

from meiclient.engine.base.store import AuditEntry, DeskRecord, HoldRecord, Pair


@frozen
class Snapshot:
    """The server's holds, and the revisions of the desk's records that were asked about."""

    stamp: object  # differs after any write, and after the loss of one
    holds: Mapping[str | None, HoldRecord]
    revisions: Mapping[str, int]


class Want(enum.IntEnum):
    WATCH = 0  # only say who owns it
    CLAIM = 1  # if nobody does
    TAKE = 2  # or the owner's lease has ended
    FORCE = 3  # or else ask the owner for it, who has until its lease would have ended


@frozen
class Owner:
    name: str
    is_live: bool


@frozen(kw_only=True)
class Renewal:
    """One process's request to go on holding its lease, with all that it wants of the server.

    Attributes:
        number: It rises, so that a request which was given up cannot undo a later one.
        held: The pairs that it believes it owns, each with its fencing token.
        is_current: By its own clock its lease has not ended, so `held` must be true.
        is_last: Its lease is to end now.
    """

    number: int
    held: Mapping[Pair, int] = Factory(dict)
    is_current: bool = False
    wants: Mapping[Pair, Want] = Factory(dict)
    releases: Collection[Pair] = ()
    is_last: bool = False


@frozen(kw_only=True)
class Renewed:
    """A server that may have lost writes first gives the owners a lease's time to speak up.

    Attributes:
        is_confirmed: What was held is still owned, unless it is among `owners` or `heirs`.
        is_granting: `wants` were looked at.
        granted: Each with its fencing token, which is higher than any earlier owner's.
        inherited: Of those, the ones that their last owner never released.
        owners: Of the pairs, held or wanted, that are another's.
        heirs: Who has asked by force for pairs that are held.
    """

    is_confirmed: bool
    is_granting: bool
    granted: dict[Pair, int] = Factory(dict)
    inherited: set[Pair] = Factory(set)
    owners: dict[Pair, Owner] = Factory(dict)
    heirs: dict[Pair, str] = Factory(dict)


class FirmServer(Protocol):
    """One process's way to it. Each call blocks, and may raise `FirmUnreachable`."""

    def read(self, names: Sequence[str], known: Snapshot | None) -> Snapshot:
        """`known` itself, if nothing has changed. A hold that cannot be read is a hold."""

    def write(
        self, known: Snapshot, holds: Sequence[HoldRecord], records: Mapping[str, DeskRecord]
    ) -> bool:
        """All of them as one step, or none if anything was written since that was read."""

    def desk_record(self, name: str) -> DeskRecord | None:
        """Raises `StorageError` for one that cannot be read."""

    def share_audit(self) -> None:
        """Pass on what this host's audit log has that the firm's lacks."""

    def audit_log(self, since: datetime.date) -> Iterator[AuditEntry]: ...

    def reserve_ids(self, cloud: str, count: int, within: range) -> range:
        """Up to `count` Client Message IDs that no host has had."""

    def renew(self, request: Renewal) -> Renewed:
        """One step, and one round trip however many pairs it names."""
