"""What the desk can do to a running session: limits, withdrawals, resets and the audit log."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

from meiclient.engine.control.desk.unanswered import Unanswered
from meiclient.engine.control.desk.withdrawals import Cover
from meiclient.engine.engine import Engine
from meiclient.engine.front.basics import AuditEntry, Future
from meiclient.model.desk.limits import LimitsInForce, limit_change, parse_key, set_limits
from meiclient.model.desk.positions import Terms
from meiclient.model.desk.withdrawals import Withdrawal
from meiclient.model.errors import StorageError
from meiclient.model.limits import UnderlyingLimits
from meiclient.model.states import Scope

if TYPE_CHECKING:
    from meiclient.engine.front.overview import Overview


class Desk:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.read, self.commit = engine.desk_records.read, engine.desk_records.commit

    def audit(self, action: str, subject: str, reason: str, user: str = "") -> None:
        """Put in the audit log what this process has done, by itself or for a `user`."""
        engine = self._engine
        engine.context.storage.audit(AuditEntry(engine.clock.now(), action, subject, reason, user))

    def owners(self, underlying: str) -> list[str]:
        """The MPIDs for which this session has quoted a listed underlying, or has tried to."""
        states, mpids = self._engine.states, self._engine.context.config.mpids
        return [mpid for mpid in mpids if states.get(mpid, underlying).wanted]

    def owned(self) -> set[str]:
        """The underlyings for which it has any such MPID."""
        return {state.underlying for state in self._engine.states if state.wanted}

    def orphans(self, underlying: str) -> list[str]:
        """The MPIDs for which a dead process may have left quotes there."""
        orphans, mpids = self._engine.ownership.orphans, self._engine.context.config.mpids
        return [mpid for mpid in mpids if (mpid, underlying) in orphans]

    def overview(self, underlying: str | None) -> "Overview":
        """Of one underlying, or of all. It imports NumPy."""
        from meiclient.engine.front.overview import Overview

        return Overview(self._engine, underlying)

    # Limits.

    def limits_in_force(self) -> LimitsInForce:
        return self._engine.limits.in_force

    def limits(self, underlying: str) -> UnderlyingLimits:
        return self._engine.limits.by_underlying[self._engine.catalogue.groups[underlying]]

    def withdrawn_for_limits(self) -> int:
        """How many sides and eQuotes the latest change of limits took down."""
        return self._engine.limit_changes.withdrawn

    def set_limits(
        self, underlying: str | None, values: Mapping[str, object], reason: str
    ) -> Future[None]:
        """Raises `InvalidArgument`. What is set binds this process even if it cannot be stored."""
        engine, future, now = self._engine, Future[None]("set_limits"), self._engine.clock.now()
        cleared = [(underlying, parse_key(key)) for key, value in values.items() if value is None]
        changes = [
            limit_change(underlying, key, value, reason, now)
            for key, value in values.items()
            if value is not None
        ]
        change = set_limits(changes, cleared, reason, now)
        for each in changes:
            engine.limits.in_force.check(each)
        engine.limit_changes.bind(changes, cleared)
        stored = self.commit(change, binds=True)

        def answer() -> None:
            error = stored.error
            if isinstance(error, StorageError):
                text = "The limits are not stored, so what was set binds only this process."
                error = StorageError(f"{text} {error}")
            else:
                engine.limit_changes.release(changes)
            engine.outbox.finish(future, error)

        stored.then(answer)
        return future

    # Withdrawals.

    def withdrawals(self) -> list[Withdrawal]:
        return [each for part in self._engine.withdrawals.active.values() for each in part]

    def unanswered(self, underlyings: Collection[str], part: Withdrawal | None) -> Unanswered:
        """In those of the underlyings that are listed, or in only a part of one."""
        engine, groups = self._engine, self._engine.catalogue.groups
        numbers = {groups[name] for name in underlyings if name in groups}
        cover = Cover(engine.catalogue, [part]) if part else None
        return Unanswered(engine.quotes.tables.values(), engine.equotes.open, numbers, cover)

    # Positions.

    def adjustment(self, id: str) -> tuple[int, int] | None:
        """The row and the contracts of the one that counts here under this ID."""
        return self._engine.desk_positions.entered.get(id)

    def unlisted_opening(self) -> list[Terms]:
        """The series with a stored opening position that are not listed here."""
        return list(self._engine.desk_positions.unlisted_opening)

    # Resets.

    def reset(self, mpid: str, underlying: str, reason: str, user: str) -> Future[None] | None:
        """Lift a protection that is known to be engaged, or return `None` if there is none."""
        engine, state = self._engine, self._engine.states.get(mpid, underlying)
        leases = engine.ownership.leases
        if leases and (leases.is_abandoned(state.pair) or state.pair in engine.ownership.orphans):
            return engine.handover.take_over("", mpid, [underlying], reason, user, force=False)
        if state.other_owner:
            return None
        if state.pair in engine.ownership.orphans:
            return engine.resets.take_over("", mpid, [underlying], reason, user)
        if not (state.quotes or state.equotes or state.complex):
            return None
        reset = engine.resets.start(state, Scope.ALL)
        engine.resets.audit(state, reset, reason, user)
        return reset
