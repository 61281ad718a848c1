"""Keeps parts of a book down, with no protection at the exchange."""

import datetime
from collections.abc import Iterable, Sequence

from meiclient.engine.base.context import Context
from meiclient.engine.base.futures import Future
from meiclient.engine.control.desk.records import Follower
from meiclient.engine.control.desk.unfit import ROWS, Unfit
from meiclient.engine.core.risk import RiskChecks
from meiclient.model.catalogue import Catalogue
from meiclient.model.desk.change import Content
from meiclient.model.desk.withdrawals import RECORD, Withdrawal, withdrawals_in
from meiclient.model.events import Resumed

_SIDES = {None: (0, 1), "bid": (0,), "ask": (1,)}


def _parse(content: Content) -> tuple[list[Withdrawal], str]:
    """Those in force, and the reason for the latest lift."""
    return withdrawals_in(content), str(content.get("reason", ""))


class Cover:
    """The sides that some withdrawals of one underlying cover."""

    def __init__(self, catalogue: Catalogue, withdrawals: Iterable[Withdrawal]) -> None:
        self._catalogue = catalogue
        self._covered = {
            (each.expiry and datetime.date.fromisoformat(each.expiry).toordinal(), is_call, side)
            for each in withdrawals
            for is_call in ((0, 1) if each.right is None else (each.right == "C",))
            for side in _SIDES[each.side]
        }

    def has(self, row: int, side: int) -> bool:
        expiry, is_call = self._catalogue.expiry[row], self._catalogue.is_call[row]
        return (expiry, is_call, side) in self._covered or (None, is_call, side) in self._covered


class Withdrawals:
    def __init__(
        self, context: Context, catalogue: Catalogue, checks: RiskChecks, unfit: Unfit
    ) -> None:
        self._context = context
        self._catalogue = catalogue
        self._checks = checks
        self._unfit = unfit
        self.followers = [Follower(RECORD, _parse, self._obey)]
        self.active: dict[str, list[Withdrawal]] = {}  # by underlying
        self._covers: dict[str, Cover] = {}
        self._rows_seen = 0

    def _obey(self, record: tuple[Sequence[Withdrawal], str]) -> Future[None]:
        outbox, (withdrawals, reason) = self._context.outbox, record
        before, self.active = {each for part in self.active.values() for each in part}, {}
        for each in withdrawals:
            self.active.setdefault(each.underlying, []).append(each)
        added, lifted = (
            [each for each in withdrawals if each not in before],
            before - {*withdrawals},
        )
        names = sorted({each.underlying for each in (*added, *lifted)})
        for name in names:
            self._covers[name] = Cover(self._catalogue, self.active.get(name, ()))
        for each in added:
            outbox.note(text := f"Withdrawn until `meiclient resume`: {each} ({each.reason})")
            outbox.warn(("withdrawn", each.underlying), text)

        def announce() -> None:
            for name in sorted({each.underlying for each in lifted}):
                outbox.note(f"What was withdrawn of {name} may be quoted again: {reason}")
                outbox.emit(Resumed(name, reason))

        def step(rows: Sequence[int]) -> None:
            self._mark(rows)
            if added:
                self._unfit.withdraw(rows)

        done = self._context.in_slices(self._unfit.rows_of(names), step, ROWS)
        done.then(announce)
        return done

    def on_series_listed(self) -> None:
        catalogue, first, self._rows_seen = self._catalogue, self._rows_seen, len(self._catalogue)
        groups = set(catalogue.group[first:]) if self.active else ()
        if any(catalogue.underlyings[number] in self.active for number in groups):
            self._mark(range(first, len(catalogue)))

    def _mark(self, rows: Sequence[int]) -> None:
        catalogue = self._catalogue
        for row in rows:
            if cover := self._covers.get(catalogue.underlyings[catalogue.group[row]]):
                for side in 0, 1:
                    self._checks.set_withdrawn(row, side, cover.has(row, side))
