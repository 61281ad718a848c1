"""The limits that act instead of refusing: the two breakers, and the dead-man switch."""

from __future__ import annotations

from collections import deque
from functools import partial
from typing import TYPE_CHECKING

from meiclient.model.events import LimitTripped
from meiclient.model.states import Scope
from meiclient.model.values.times import MS

if TYPE_CHECKING:
    from meiclient.engine.engine import Engine
    from meiclient.engine.guard import Guard


class Breakers:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.alive_at = 0
        self._fills: dict[int, deque[tuple[int, int]]] = {}  # by group: exchange time and size
        self._filled: dict[int, int] = {}

    def count_fill(self, group: int, time: int, size: int) -> None:
        limits = self.engine.limits.by_group[group]
        if limits.max_filled_contracts is None or limits.fill_interval_ms is None:
            return
        fills = self._fills.setdefault(group, deque())
        fills.append((time, size))
        total = self._filled.get(group, 0) + size
        while fills[0][0] <= time - limits.fill_interval_ms * MS:
            total -= fills.popleft()[1]
        self._filled[group] = total
        if total > limits.max_filled_contracts:
            found = f"{total} contracts filled within {limits.fill_interval_ms} ms"
            self._kill(group, "max_filled_contracts", found)

    def check_rate(self) -> None:
        """Act on the groups whose rate the gate has just refused."""
        tripped = self.engine.gate.tripped
        while tripped:
            group = tripped.pop()
            rate = self.engine.gate.rate[group] + 1
            self._kill(group, "max_messages_per_second", f"{rate} messages within a second")

    def _kill(self, group: int, limit: str, found: str) -> None:
        engine = self.engine
        underlying = engine.catalogue.underlyings[group]
        if engine.holds.covering(underlying) is None:
            value = getattr(engine.limits.by_group[group], limit)
            reason = f"{found} passed {limit} = {value}"
            engine.holds.kill(reason, underlying)
            self._tell(underlying, limit, f"{underlying} is on hold: {reason}.")

    def _tell(self, underlying: str, limit: str, message: str) -> None:
        self.engine.outbox.emit(LimitTripped(underlying, limit, message))
        self.engine.outbox.warn(limit, message)
        self.engine.outbox.note(message)

    def watch(self, guard: Guard) -> None:
        patience = self.engine.limits.by_group[guard.group].dead_man_ms
        if isinstance(patience, int) and not guard.watched:
            guard.watched = True
            self.engine.timers.after(patience * MS, partial(self._check_owner, guard, patience))

    def _check_owner(self, guard: Guard, patience: int) -> None:
        engine, table = self.engine, guard.quoter.table
        now = engine.timers.now()
        due = max(guard.state.touched, self.alive_at) + patience * MS
        if due <= now:
            due = now + patience * MS
            if not (engine.closing or guard.cancels()) and table.any_standing(guard.state):
                name = guard.underlying
                engine.cancels.start(f"mass_cancel {name}", [(guard.quoter, name)], Scope.QUOTES)
                self._tell(
                    name,
                    "dead_man_ms",
                    f"{name} was cancelled: it was not quoted, nor alive() called, for "
                    f"dead_man_ms = {patience}. Call {guard.call('reset_protection')} to go on.",
                )
        engine.timers.at(due, partial(self._check_owner, guard, patience))
