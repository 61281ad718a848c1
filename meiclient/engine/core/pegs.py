# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: wraparound=False, initializedcheck=False
"""Quotes that follow the underlying's price, by delta and gamma.

A move goes through the intake as any quote does. The table ends a peg, by clearing its side's
`pegged`, wherever that side is withdrawn, cancelled or quoted by hand.
"""

from __future__ import annotations

from operator import attrgetter
from typing import TYPE_CHECKING

from meiclient.engine.core.records import Pegged, Status
from meiclient.model.refusals import RefusalReason
from meiclient.model.values import prices

if TYPE_CHECKING:
    from meiclient.engine.core.intake import QuoteIntake
    from meiclient.engine.core.records import SideState
    from meiclient.model.values import without_cython as cython
else:
    try:
        import cython
    except ImportError:
        from meiclient.model.values import without_cython as cython

# Named again here to become C numbers.
IDLE = Status.IDLE
UNSENT = Pegged.UNSENT
SENT = Pegged.SENT
RESTED = Pegged.RESTED
SCALE = prices.SCALE
SNAP = prices.SNAP
MAX_PRICE = prices.MAX_PRICE
NEVER = 1 << 62
MOST_EXPOSED = 100  # series, whose retreats fill two blocks


class Spot:
    """An underlying's latest price, which may be NaN. Its MPIDs share it.

    Until it `is_set`, each peg stays at its own spot, which is as old as its `peg` call.
    """

    def __init__(self) -> None:
        self.price = 0.0
        self.time = 0
        self.is_set = False


class Terms:
    """What all the sides of one `peg` call share."""

    def __init__(
        self, spot: float, max_move: float, max_age: int, post_only: bool, now: int
    ) -> None:
        self.time = now
        self.spot = spot
        self.max_move = max_move + SNAP / SCALE
        self.max_age = max_age
        self.post_only = post_only


@cython.no_gc
@cython.cclass
class Peg:
    """One side's. It means nothing unless that side is `pegged`."""

    terms: Terms

    def __init__(self, side: SideState) -> None:
        self.side = side
        self.price = self.delta = self.gamma = 0.0  # in dollars, at the terms' spot
        self.min_move = 0
        self.left = 0  # of its size
        self.wanted = 0  # the price at which it was last wanted
        self.old_resting_ref = self.old_sent_ref = 0  # quotes from before it, which may yet fill


@cython.no_gc
@cython.cclass
class PeggedSeries:
    def __init__(self, row: int, bid: Peg, ask: Peg) -> None:
        self.row = row
        self.bid = bid
        self.ask = ask
        self.exposure = 0.0  # its size times its delta


class PegBook:
    """One MPID's pegs on one underlying.

    Attributes:
        most_exposed: A few of `series`, to be moved first. Empty if that is all there are.
        is_untidy: Those may be out of date, or some pegs have ended.
        max_age: No peg allows less.
        first_expiry: With no spot set, no peg is stale before this.
    """

    def __init__(self, intake: QuoteIntake, spot: Spot) -> None:
        self.intake = intake
        self.table = self.intake.table
        self.checks = self.table.checks
        self.spot = spot
        self.series: list[PeggedSeries] = []
        self.by_row: dict[int, PeggedSeries] = {}
        self.most_exposed: list[PeggedSeries] = []
        self.is_untidy = False
        self.max_age = self.first_expiry = NEVER

    def expiry(self) -> int:
        """Every peg's spot is fresh up to this time."""
        return self.spot.time + self.max_age if self.spot.is_set else self.first_expiry

    def _note_age(self, terms: Terms) -> None:
        self.max_age = min(self.max_age, terms.max_age)
        self.first_expiry = min(self.first_expiry, terms.time + terms.max_age)

    def add(
        self,
        terms: Terms,
        rows: memoryview,
        bids: memoryview[float],
        bid_sizes: memoryview,
        asks: memoryview[float],
        ask_sizes: memoryview,
        deltas: memoryview[float],
        gammas: memoryview[float],
        min_moves: memoryview,
        start: int,
        stop: int,
    ) -> None:
        """One slice of a call, on the terms given to the intake's `begin`."""
        intake = self.intake
        self._note_age(terms)
        for at in range(start, stop):
            series = self._series(rows[at])
            bid, ask, delta, gamma = series.bid, series.ask, deltas[at], gammas[at]
            intake.at, intake.min_move = at, min_moves[at if len(min_moves) > 1 else 0]
            bid_size = self._set(bid, terms, bids[at], delta, gamma, bid_sizes[at])
            ask_size = self._set(ask, terms, asks[at], delta, gamma, ask_sizes[at])
            intake.one(series.row, bid.wanted, bid_size, ask.wanted, ask_size)
            if bid_size > 0:
                self._start(bid)
            if ask_size > 0:
                self._start(ask)
            exposure = max(self._exposure(bid), self._exposure(ask))
            self.is_untidy |= exposure != series.exposure or not exposure
            series.exposure = exposure

    def _series(self, row: int) -> PeggedSeries:
        series = self.by_row.get(row)
        bid, ask = self.table.side(2 * row), self.table.side(2 * row + 1)
        if series is None:
            series = self.by_row[row] = PeggedSeries(row, Peg(bid), Peg(ask))
            self.series.append(series)
        return series

    def _set(
        self, peg: Peg, terms: Terms, price: float, delta: float, gamma: float, size: int
    ) -> int:
        """Returns the size for the intake."""
        if size > 0:
            peg.terms, peg.price, peg.delta, peg.gamma = terms, price, delta, gamma
            peg.min_move, peg.left = self.intake.min_move, size
            peg.wanted = int(max(price, 0) * SCALE + 0.5)  # for the words of a refusal
            peg.wanted = self._price(peg)
            return size if peg.wanted else -1
        return size

    def _start(self, peg: Peg) -> None:
        side = peg.side
        if side.wanted_size:  # or it was refused
            stands = side.status == IDLE
            side.pegged = UNSENT if not stands else SENT if side.in_flight else RESTED
            peg.old_sent_ref = 0 if stands else side.sent_ref
            peg.old_resting_ref = 0 if side.pegged == RESTED else side.resting_ref

    def _exposure(self, peg: Peg) -> float:
        return abs(peg.delta) * peg.left if peg.side.pegged else 0.0

    def _price(self, peg: Peg) -> int:
        """At the latest spot, on the tick away from the market. Or 0, with the side withdrawn."""
        side, terms, spot = peg.side, peg.terms, self.spot
        move = (spot.price if spot.is_set else terms.spot) - terms.spot
        age = self.intake.now - (spot.time if spot.is_set else terms.time)
        if move != move or age > terms.max_age:
            return self._refuse(peg, RefusalReason.STALE_SPOT)
        change = peg.delta * move + peg.gamma * move * move / 2
        scaled = (peg.price + change) * SCALE
        if abs(move) > terms.max_move or abs(change) > terms.max_move or scaled > MAX_PRICE:
            return self._refuse(peg, RefusalReason.MAX_MOVE)
        price = 0
        if scaled > SNAP and side.index & 1:  # NaN is not above anything
            price = int(scaled - SNAP)
            price += price < scaled - SNAP
            tick = self.checks.tick(side.index >> 1, price)
            price += tick - 1
            price -= price % tick
        elif scaled > SNAP:
            price = int(scaled + SNAP)
            price -= price % self.checks.tick(side.index >> 1, price)
        if not price:
            self.table.withdraw(side, self.intake.flush_id, 1)
        return price

    def _refuse(self, peg: Peg, reason: RefusalReason) -> int:
        self.checks.deny(reason, 0)
        self.table.refuse(peg.side, peg.wanted, peg.left, self.intake.at, self.intake.flush_id)
        return 0

    def move(self, some: list[PeggedSeries], flush_id: int, now: int) -> None:
        """Move some of its series to the latest spot. Those that are there cost little."""
        self.intake.begin_moves(flush_id, now)
        self.is_untidy |= now > self.expiry()
        for series in some:
            bid, ask = series.bid, series.ask
            if bid.side.generation != bid.side.underlying.generation:
                self.table.catch_up(bid.side)
            bid_size = self._step(bid)
            if bid_size > 0 and ask.side.pegged and bid.terms is not ask.terms:
                self._want(series, bid, bid_size, -1)  # two calls pegged them
                bid_size = -1
            ask_size = self._step(ask)
            if bid_size > 0 or ask_size > 0:
                self._want(series, bid if bid_size > 0 else ask, bid_size, ask_size)
            else:
                self.is_untidy |= not (bid.side.pegged or ask.side.pegged)

    def _step(self, peg: Peg) -> int:
        """Price a side anew. Returns its size, or -1 if there is nothing to want."""
        side = peg.side
        if not side.pegged:
            return -1
        if side.doubt and side.pegged == RESTED:  # it may be gone, and a move would bring it back
            self.table.withdraw(side, self.intake.flush_id, 0)
            return -1
        price = self._price(peg)
        if price == peg.wanted or not price:
            return -1
        peg.wanted = price
        return peg.left

    def _want(self, series: PeggedSeries, peg: Peg, bid_size: int, ask_size: int) -> None:
        intake = self.intake
        intake.post_only, intake.min_move = peg.terms.post_only, peg.min_move
        intake.one(series.row, series.bid.wanted, bid_size, series.ask.wanted, ask_size)
        self._adopt(series.bid)
        self._adopt(series.ask)

    def _adopt(self, peg: Peg) -> None:
        """A peg that moves to the quote from before it sends nothing, and takes that as its own."""
        if peg.side.pegged == UNSENT and peg.side.status == IDLE:
            self._start(peg)

    def catch_up(self, side: SideState) -> None:
        """Move a side that is in the other's way. It may lag, by `min_move` or by the last tick."""
        series = self.by_row[side.index >> 1]
        peg = series.ask if side.index & 1 else series.bid
        peg.wanted = side.wanted_price
        if self._step(peg) > 0:
            self.intake.move_aside(side, peg.wanted, peg.left, peg.terms.post_only)
            self._adopt(peg)

    def fill(self, side: SideState, ref: int, size: int) -> None:
        """A move that was made before the fill was heard of has too much size, and is cut."""
        series, flush_id = self.by_row[side.index >> 1], self.table.counters.flush_id
        peg = series.ask if side.index & 1 else series.bid
        if ref != peg.old_sent_ref and ref != peg.old_resting_ref:
            peg.left -= min(size, peg.left)
            if ref == side.sent_ref and side.status == IDLE and side.traded == side.sent_size:
                side.pegged = 0
            elif not peg.left:
                self.table.withdraw(side, flush_id, 0)
            elif side.status != IDLE or side.sent_size - side.traded > peg.left:
                self.table.want(side, side.wanted_price, peg.left, peg.terms.post_only, flush_id)

    def tidy(self) -> None:
        if self.is_untidy:
            self._tidy()

    def _tidy(self) -> None:
        kept, self.max_age, self.first_expiry = [], NEVER, NEVER
        for series in self.series:
            for peg in series.bid, series.ask:
                if peg.side.pegged:
                    self._note_age(peg.terms)
            if series.bid.side.pegged or series.ask.side.pegged:
                kept.append(series)
            else:
                del self.by_row[series.row]
        count = MOST_EXPOSED if len(kept) > MOST_EXPOSED else 0
        self.most_exposed = sorted(kept, key=attrgetter("exposure"), reverse=True)[:count]
        self.series, self.is_untidy = kept, False
