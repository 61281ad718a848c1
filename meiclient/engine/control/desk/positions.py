"""Enters adjustments and overnight positions: the desk's stored ones, and the program's own."""

import datetime
from collections.abc import Iterator, Sequence
from typing import Any

from meiclient.engine.base.context import Context
from meiclient.engine.base.futures import Future
from meiclient.engine.base.store import AuditEntry
from meiclient.engine.control.desk.records import Follower
from meiclient.engine.control.desk.unfit import Unfit
from meiclient.engine.risk.ledger import Ledger
from meiclient.model.catalogue import Catalogue
from meiclient.model.desk.positions import (
    Adjustment,
    Terms,
    adjustments_in,
    adjustments_record,
    opening_in,
    opening_record,
    parse_series,
)
from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import brief, parse_price

_OWN = "by the program, for its own process"


class DeskPositions:
    """What is stored for a series that is not listed waits until it is.

    Attributes:
        entered: The row and the contracts of each adjustment that counts here, by its ID.
        prices: Of those that have one, by their place in the ledger's `adjustments`.
    """

    def __init__(
        self, context: Context, catalogue: Catalogue, ledger: Ledger, unfit: Unfit
    ) -> None:
        self._context = context
        self._catalogue = catalogue
        self._ledger = ledger
        self._unfit = unfit
        self.followers = [
            Follower(opening_record(context.clock.date), opening_in, self._obey_opening),
            Follower(
                adjustments_record(context.clock.date), adjustments_in, self._obey_adjustments
            ),
        ]
        self.entered: dict[str, tuple[int, int]] = {}
        self.prices: dict[int, int] = {}
        self._mpids = {None, *map(str.upper, context.config.mpids)}
        self._early: Sequence[Adjustment] = ()
        self._seen: set[Adjustment] = set()
        self._unlisted: dict[Terms, list[Adjustment]] = {}
        self.unlisted_opening: dict[Terms, int] = {}
        self._rows_seen = 0

    # The program's own, which are not stored.

    def adjust(self, row: int, contracts: int, id: str) -> None:
        is_new = id not in self.entered
        self._ledger.adjust(row, contracts, id)
        if is_new:
            self.entered[id] = row, contracts
            self._audit("adjust", f"{self._catalogue.series(row)} by {contracts:+} ({id})")

    def set_opening(self, positions: dict[int, int]) -> None:
        self.unlisted_opening = {}
        self._ledger.set_opening(positions)
        gross = sum(map(abs, positions.values()))
        self._audit("opening", f"{gross:,} contracts in {len(positions):,} series")

    def _audit(self, action: str, subject: str) -> None:
        self._context.storage.audit(AuditEntry(self._context.clock.now(), action, subject, _OWN))

    # The desk's.

    def _obey_adjustments(self, stored: Sequence[Adjustment]) -> Future[None]:
        """At the start they wait for the listing, since cursors count on their stored order."""
        if self._context.run.opened:
            return self._context.in_slices(stored, self._count)
        self._early = stored
        return self._context.outbox.succeed(Future[None](""), None)

    def on_opened(self) -> None:
        self._count(self._early)

    def _count(self, stored: Sequence[Adjustment]) -> None:
        rows = []
        for each in stored:
            if each not in self._seen and each.mpid in self._mpids:
                self._seen.add(each)
                terms = parse_series(each.series)
                if (row := self._catalogue.find(*terms)) is None:
                    self._unlisted.setdefault(terms, []).append(each)
                else:
                    self._enter(row, each)
                    rows.append(row)
        if rows:
            self._unfit.withdraw(rows)

    def _enter(self, row: int, adjustment: Adjustment) -> None:
        place = len(self._ledger.adjustments)
        try:
            self._ledger.adjust(row, adjustment.by, adjustment.id)
        except InvalidArgument:
            text = (
                f"The stored adjustment {adjustment} is NOT counted, since this process has "
                f"entered {brief(adjustment.id)} with other values."
            )
            self._context.outbox.warn(text, text)
            return
        self.entered[adjustment.id] = row, adjustment.by
        if adjustment.price and place < len(self._ledger.adjustments):
            self.prices[place] = parse_price(adjustment.price)

    def _obey_opening(self, stored: dict[Terms, int]) -> Future[None]:
        found: dict[int, int] = {}
        unlisted = self.unlisted_opening = dict(stored)
        done, first = Future[None](""), len(self._catalogue)

        def look_up(part: Sequence[Terms]) -> None:
            for terms in part:
                if (row := self._catalogue.find(*terms)) is not None:
                    found[row] = stored[terms]
                    unlisted.pop(terms, None)

        def enter() -> None:
            if self.unlisted_opening is not unlisted:  # the program has set its own since
                self._context.outbox.succeed(done, None)
                return
            for row, terms in self._terms_from(first):  # listed between two slices
                if terms in stored:
                    found[row] = stored[terms]
            rows = list(self._ledger.opening | found)
            self._ledger.set_opening(found)
            self._unfit.withdraw(rows).then(lambda: self._context.outbox.succeed(done, None))

        self._context.in_slices(list(stored), look_up, 1000).then(enter)
        return done

    def on_series_listed(self) -> None:
        first, self._rows_seen = self._rows_seen, len(self._catalogue)
        if self._unlisted or self.unlisted_opening:
            for row, terms in self._terms_from(first):
                if terms in self.unlisted_opening:
                    self._ledger.open_with(row, self.unlisted_opening.pop(terms))
                for each in self._unlisted.pop(terms, ()):
                    self._enter(row, each)

    def _terms_from(self, first: int) -> Iterator[tuple[int, Any]]:
        """Each row from there on, with a plain tuple that equals its `Terms`."""
        catalogue = self._catalogue
        roots = map(catalogue.roots.__getitem__, catalogue.root[first:])
        expiries = map(datetime.date.fromordinal, catalogue.expiry[first:])
        columns = roots, expiries, catalogue.is_call[first:], catalogue.strike[first:]
        return enumerate(zip(*columns, strict=True), first)
