"""Which holds are in force.

Reads and writes of the store may complete late, and in any order. So a lift ends only the holds
that it names and those stored before it, and a hold binds until such a lift has been seen.
"""

import datetime

from meiclient.engine.base.blocker import Blocker
from meiclient.engine.base.store import HoldRecord, Pair
from meiclient.model.refusals import RefusalReason
from meiclient.model.states import Hold
from meiclient.model.values.symbols import printable

UNREAD = "state_dir has yet to be read, so its holds are not known. Try again soon."


class Holds:
    """An underlying of `None` is everything."""

    def __init__(self) -> None:
        self.active: dict[str | None, Hold] = {}  # the latest on each underlying
        self.were_read = False
        self.being_lifted: set[Pair] = set()  # where quotes wait for a revive
        self._in_force: dict[str | None, dict[str, HoldRecord]] = {}  # all of them, by ID
        self._lifted: dict[str, int] = {}  # by a hold's ID, the sequence of the lift that named it
        self._last_lift: dict[str | None, int] = {}

    def covering(self, underlying: str | None) -> Hold | None:
        return self.active.get(None) or self.active.get(underlying)

    def blocker(self, underlying: str | None) -> Blocker | None:
        hold = self.covering(underlying) if self.active else None
        if hold is None:
            return None
        what, argument = (hold.underlying, f', "{underlying}"') if hold.underlying else ("All", "")
        text = (
            f"{what} is on hold since {hold.since:%Y-%m-%d %H:%M:%S} ({hold.reason}). "
            f"Call revive(reason{argument}), or run `meiclient resume`, to quote again."
        )
        return Blocker(RefusalReason.HOLD, printable(text))

    def ids(self, underlying: str | None) -> frozenset[str]:
        """What a lift must name, to end all that holds the underlying here."""
        records = self._in_force.get(underlying, {}).values()
        return frozenset(each for record in records for each in record.ids)

    def has_any_after(
        self, underlying: str | None, time: datetime.datetime, known: frozenset[str]
    ) -> bool:
        """A stored hold's sequence is at least the time of each that it stands for."""
        records, limit = self._in_force.get(underlying, {}).values(), time.timestamp() * 1e6
        unseen = (each for each in records if each.ids - known)
        return any(max(each.sequence, each.microseconds) > limit for each in unseen)

    def impose(self, record: HoldRecord) -> bool:
        """Whether it is a hold that was not in force before."""
        others = self._in_force.get(record.hold.underlying, {})
        known = others.get(record.id)
        if known and known.sequence >= record.sequence:
            return False
        if not known and (
            record.sequence < self._lifted.get(record.id, 0)
            or any(_precedes(record, each) for each in others.values())
        ):
            return False
        # Whatever lifts a stored hold lifts those stored before it, so they need not be kept.
        kept = [each for each in others.values() if not _precedes(each, record)]
        self._keep(record.hold.underlying, [*kept, record])
        return not known

    def lift(self, lift: HoldRecord) -> bool:
        """Whether it frees its underlying, if only from a hold that came and went unseen."""
        underlying = lift.hold.underlying
        last = self._last_lift.get(underlying, 0)
        if lift.sequence <= last and underlying not in self.active:
            return False
        self._last_lift[underlying] = max(lift.sequence, last)
        self._lifted.update(dict.fromkeys(lift.lifts, lift.sequence))
        # An older release names no hold, which leaves the time to tell what it knew of.
        knew_until = lift.microseconds if lift.sequence > last and not lift.lifts else None
        left = [
            each
            for each in self._in_force.get(underlying, {}).values()
            if each.id not in lift.lifts and each.id not in lift.ended and not _precedes(each, lift)
            if each.sequence or knew_until is None or each.microseconds >= knew_until
        ]
        self._keep(underlying, left)
        return not left

    def _keep(self, underlying: str | None, records: list[HoldRecord]) -> None:
        if records:
            self._in_force[underlying] = {each.id: each for each in records}
            self.active[underlying] = [*self._in_force[underlying].values()][-1].hold
        elif self._in_force.pop(underlying, None):
            del self.active[underlying]


def _precedes(first: HoldRecord, second: HoldRecord) -> bool:
    """Whether the first is known to have been stored before the second."""
    return 0 < first.sequence < second.sequence or first.id in second.replaces
