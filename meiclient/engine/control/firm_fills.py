"""Passes what this session hears to its firm, and counts what the others have heard.

The host goes round: `begin_round`, publish, read to the stream's end with `add`, `end_round`.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

from meiclient.engine.base.blocker import Blocker
from meiclient.engine.base.context import Context
from meiclient.engine.base.futures import Future
from meiclient.engine.control.desk.unfit import Unfit
from meiclient.engine.risk.firm_gaps import FirmGaps
from meiclient.engine.risk.firm_ledger import FirmLedger
from meiclient.engine.risk.firm_positions import FirmPositions
from meiclient.engine.risk.protection import ProtectionState
from meiclient.engine.risk.shares import Shares
from meiclient.model.firm.book import FirmBook
from meiclient.model.firm.items import Gap, Item, Member, Quoter, Record
from meiclient.model.refusals import RefusalReason
from meiclient.model.trades import read_record

_UNREAD = "The firm's fills have not been read."


class FirmFills:
    """`wake` asks the host for a round now. It must not block."""

    def __init__(
        self,
        context: Context,
        ledger: FirmLedger,
        positions: FirmPositions,
        shares: Shares,
        gaps: FirmGaps,
        unfit: Unfit,
    ) -> None:
        self._context = context
        self._ledger = ledger
        self._positions = positions
        self._shares = shares
        self._gaps = gaps
        self._unfit = unfit
        self._quotes_in_outage = getattr(context.config.firm, "on_outage", "") == "continue"
        self.wake: Callable[[], object] = lambda: None
        self._book = FirmBook()
        self._heard: set[str] = set()  # the keys of what the ledger has
        self._unsent: list[Item] = []
        self._strangers: defaultdict[str, list[Record]] = defaultdict(list)  # by MPID
        self._waiting: list[Future[None]] = []  # for a round that has yet to begin
        self._in_round: list[Future[None]] = []
        self._announcing: list[ProtectionState] = []  # until a round has gone well
        self._announced: list[ProtectionState] = []
        self._problem: str | None = _UNREAD
        self._unreadable = 0
        self._is_listing = False
        for mpid in context.config.mpids:
            self.publish(Member(mpid))

    # What this session hears.

    def publish(self, item: Item) -> None:
        if isinstance(item, Record):  # a drop may carry business that is none of the sessions'
            record = read_record(bytes.fromhex(item.data), (), None)
            if record.is_ordinary and record.mpid not in self._book.members:
                self._strangers[record.mpid].append(item)
                return
        key = item.key
        self._heard.add(key)
        if key not in self._book.items:
            self._unsent.append(item)
            if len(self._unsent) == 1:
                self.wake()
        rows = self._count(key, item)
        if rows and isinstance(item, Record) and not record.is_from_mei:
            self._unfit.withdraw(rows)

    def _count(self, key: str, item: Item) -> list[int]:
        is_new = key not in self._book.items
        rows = [self._positions.apply(move) for move in self._book.add(key, item)]
        if is_new and isinstance(item, Quoter):
            self._shares.add(item)
        elif is_new and isinstance(item, Gap):
            self._gaps.add(item)
        elif isinstance(item, Member):
            self._context.in_slices(self._strangers.pop(item.mpid, []), self._publish_late)
        elif amended := self._book.amendments(key):
            self._amend(*amended)
        return [row for row in rows if row is not None]

    def _publish_late(self, records: Sequence[Record]) -> None:
        for record in records:
            self.publish(record)

    def _amend(self, fill: str, records: list[str]) -> None:
        """Whoever heard a fill hears of its bust, so that accounts and hedges follow."""
        for key in records if fill in self._heard else ():
            if key not in self._heard and isinstance(record := self._book.items[key], Record):
                self._heard.add(key)
                self._ledger.add_amendment(record, not self._context.run.opened)

    # Rounds.

    def catch_up(self) -> Future[None]:
        """Settles when a round that begins after now has ended, or at once in an outage."""
        future = Future[None]("")
        if self._problem not in (None, _UNREAD):
            return self._context.outbox.succeed(future, None)
        self._waiting.append(future)
        if len(self._waiting) == 1:
            self.wake()
        return future

    def before_quoting(self, state: ProtectionState) -> Future[None]:
        if quoter := self._shares.announcement(state):
            self.publish(quoter)
            self._announcing.append(state)
        return self.catch_up()

    def begin_round(self) -> list[Item]:
        """What is to be published. The host keeps it until the server has it."""
        self._in_round += self._waiting
        self._announced += self._announcing
        unsent, self._unsent, self._waiting, self._announcing = self._unsent, [], [], []
        return unsent

    def add(self, items: Sequence[tuple[str, Item]], unreadable: int) -> None:
        if rows := {row for key, item in items for row in self._count(key, item)}:
            self._unfit.withdraw(list(rows))
        if unreadable:
            self._unreadable += unreadable
            self._context.outbox.warn("firm", f"Positions may be incomplete. {self._damage()}")
            self._context.work.invalidate_permissions()

    def end_round(self, problem: str | None) -> bool:
        """Whether that has left anything for a poll."""
        problem = problem and f"Other hosts' fills may be missing. {problem}"
        has_changed = bool(problem) != bool(self._problem)
        self._problem, done, self._in_round = problem, self._in_round, []
        if problem:
            done, self._waiting = done + self._waiting, []
        announced = [] if problem else self._announced
        for state in announced:
            self._shares.begin(state)
        if announced:
            self._announced = []
        if has_changed:
            self._context.work.invalidate_permissions()
        if done:
            self._context.in_slices(done, self._settle)
        return bool(has_changed or done or announced)

    def _settle(self, futures: Sequence[Future[None]]) -> None:
        for future in futures:
            self._context.outbox.succeed(future, None)

    # What is listed later.

    def on_series_listed(self) -> None:
        if self._positions.unlisted and not self._is_listing:
            self._is_listing = True
            self._context.timers.after(0, self.count_listed)

    def count_listed(self, *_: object) -> None:
        self._is_listing = False
        self._context.in_slices(self._positions.listed_and_waiting(), self._count_waiting, 25)

    def _count_waiting(self, underlyings: Sequence[str]) -> None:
        if rows := [row for name in underlyings for row in self._positions.count_listed(name)]:
            self._unfit.withdraw(rows)

    def make_room(self, underlying: str) -> None:
        self._unfit.withdraw(self._unfit.rows_of([underlying]))

    # What may be missing.

    def _damage(self) -> str | None:
        count = self._unreadable
        return f"{count:,} items in the firm's stream could not be read." if count else None

    def caveats(self) -> list[str]:
        waiting = map(self._positions.unlisted.__getitem__, self._positions.listed_and_waiting())
        count = sum(bool(net) for nets in waiting for net in nets.values())
        unlisted = f"The firm holds {count:,} series that are not listed here." if count else None
        return list(filter(None, [self._problem, self._damage(), unlisted]))

    def reconciled(self) -> None:
        self._unreadable = 0

    def blocker(self, state: ProtectionState) -> Blocker | None:
        """A limit refuses when it lacks an input (promise 12)."""
        risk = state.quoting.risk
        if risk.max_position < 0 and risk.max_gross < 0:
            return None
        if state.underlying in self._positions.unlisted:  # its slice may be yet to come
            self._positions.count_listed(state.underlying)
        unknown = partial(Blocker, RefusalReason.POSITION_UNKNOWN)
        if self._problem and not self._quotes_in_outage:
            return unknown(f"Position limits cannot be checked. {self._problem}")
        if damage := self._damage():
            return unknown(f"{damage} Enter any fills, and call positions.reconciled().")
        return self._shares.blocker(state)
