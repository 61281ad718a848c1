"""What must outlast the process. The host keeps it in `state_dir`; a backtest, in memory."""

from typing import Protocol

from attrs import frozen

from meiclient.model.errors import StorageError
from meiclient.model.states import Hold

Pair = tuple[str, str]  # an MPID and an underlying


@frozen
class HoldRecord:
    """The latest word on one hold. Each has a new `id`, so that none is acted on twice.

    Lifting a hold is a record too. A file that merely vanishes lifts nothing.
    """

    id: str
    hold: Hold
    lifted: bool


class Store(Protocol):
    """Whatever writes may raise `StorageError`."""

    def reserve_ids(self, cloud: str, count: int, within: range) -> range:
        """Up to `count` Client Message IDs, above all that were reserved on the cloud today."""

    def holds(self) -> list[HoldRecord]:
        """The latest record of each hold. One that cannot be read is in force."""

    def save_hold(self, record: HoldRecord) -> None: ...

    def new_id(self) -> str: ...

    def orphans(self) -> set[Pair]:
        """The pairs that processes which are now dead never released."""

    def claim(self, pair: Pair) -> None:
        """Record that this process may be about to have liquidity there."""

    def release(self, pair: Pair) -> None:
        """Record that neither this process nor a dead one has any there. Never raises."""


class MemoryStore:
    """Hand it from one engine to the next, and it is a restart."""

    def __init__(self) -> None:
        self._next_id: dict[str, int] = {}
        self._holds: dict[str | None, HoldRecord] = {}
        self._claims: set[Pair] = set()
        self._records = 0

    def reserve_ids(self, cloud: str, count: int, within: range) -> range:
        ids = next_ids(cloud, self._next_id.get(cloud, 0), count, within)
        self._next_id[cloud] = ids.stop
        return ids

    def holds(self) -> list[HoldRecord]:
        return list(self._holds.values())

    def save_hold(self, record: HoldRecord) -> None:
        self._holds[record.hold.underlying] = record

    def new_id(self) -> str:
        self._records += 1
        return str(self._records)

    def orphans(self) -> set[Pair]:
        return set(self._claims)

    def claim(self, pair: Pair) -> None:
        self._claims.add(pair)

    def release(self, pair: Pair) -> None:
        self._claims.discard(pair)


def next_ids(cloud: str, first_free: int, count: int, within: range) -> range:
    start = max(first_free, within.start)
    if start >= within.stop:
        raise StorageError(
            f"Cloud {cloud} has used all of today's Client Message IDs. Widen message_ids."
        )
    return range(start, min(start + count, within.stop))
