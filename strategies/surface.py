"""Quotes whole chains around American values on a smile. It is a sample."""

import math
from collections import deque
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np
from attrs.validators import ge, gt, le
from numpy.typing import NDArray

from meiclient import Chain, Execution, Hedge, Pending, Series, Side, UnderlyingLimits

from .chains import extended, padded
from .pricing import Floats, Greeks, Priced, fraction, same_terms, solved_value
from .rounds import Rounds

_SHARES = 100  # to a contract
_WIDEST_TICK = 0.10
_WARY, _OUT = 0.3, 0.7  # ARM engagement at which it starts to widen, and at which it steps back
_RATE_WINDOW = 1.1  # seconds, over which max_messages_per_second is counted


class Surface(Priced):
    """Two-sided quotes on every series, leaning against the inventory.

    The model runs on the timer. In between, pegs move the quotes with each tick.

    Attributes:
        size: Contracts on each side.
        edge, spot_edge, vol_edge: Half the spread is their sum: dollars, what so many basis points
            of the underlying are worth, and what so many points of volatility are.
        max_delta, max_vega: For each underlying, in shares and in dollars a point. A side is not
            quoted if its fill would pass one. Several can fill at once, so set `[limits]` too.
        lean: How much of `spot_edge` or `vol_edge` both sides move by, at that risk's cap.
        pause: Seconds for which a side that has traded stays down, and before a hedge that was
            rejected is sent again.
        hedge_above: Hedge to flat when an underlying's delta is more shares than this. 0 is never.
        max_move: In basis points of the underlying. A peg is withdrawn beyond this, and the model
            runs early at half of it. With 0, nothing is pegged.
        slack: A side is not sent for a move of less than this share of half the spread.
        adjusted: Also quote adjusted and mini options, as if they were standard. They are not.
    """

    size: int = attrs.field(default=50, validator=gt(0))
    edge: float = attrs.field(default=0.01, validator=gt(0))
    spot_edge: float = attrs.field(default=1.5, validator=ge(0))
    vol_edge: float = attrs.field(default=0.03, validator=ge(0))
    max_delta: float = attrs.field(default=10_000.0, validator=gt(0))
    max_vega: float = attrs.field(default=40_000.0, validator=gt(0))
    lean: float = attrs.field(default=0.5, validator=fraction(0, 10))
    pause: float = attrs.field(default=2.0, validator=ge(0))
    hedge_above: float = attrs.field(default=0.0, validator=ge(0))
    max_move: float = attrs.field(default=100.0, validator=[ge(0), le(10_000)])
    slack: float = attrs.field(default=0.25, validator=fraction(0, 1))
    adjusted: bool = False

    def on_start(self) -> None:
        self.books = {name: _Book(self.chain(name)) for name in self.underlyings}
        self._check_hedger()

    @cached_property
    def _rounds(self) -> Rounds:
        return Rounds(self, self.requote)

    def on_parameters(self, changed: Mapping[str, Any]) -> None:
        self._check_hedger()
        if "adjusted" in changed:
            for name, book in self.books.items():
                book.stop_renewing()
                if book.chain:
                    self.session.withdraw(book.chain)
                self.books[name] = _Book(self.chain(name))
        self.on_timer()

    def _check_hedger(self) -> None:
        if self.hedge_above and self.underlyings:
            self.hedge(self.underlyings[0], 0)  # sends nothing, and raises if there is no hedger

    def chain(self, underlying: str) -> Chain:
        if self.adjusted:
            series = self.session.series
            first, *rest = (series.chain(underlying, root=r) for r in series.roots(underlying))
            chain = sum(rest, first)
        else:
            chain = self.standard_chain(underlying)
        return chain[chain.active]

    def on_listing(self, underlying: str) -> None:
        self.books[underlying].extend(self.chain(underlying))
        self.requote(underlying)

    def on_timer(self) -> None:
        self._rounds.start(self.underlyings)

    def on_solved(self, underlyings: list[str]) -> None:
        self._rounds.add(name for name in underlyings if name in self.books)

    def on_tick(self, underlying: str) -> None:
        """The pegs have moved already. This catches what they cannot follow."""
        book = self.books[underlying]
        if book.pegged:
            book.count_round(self.clock.elapsed)
            near = abs(self.source.spot(underlying) - book.spot) <= book.reach  # which NaN is not
            if not (near and book.may_move()):
                self.requote(underlying)
        elif math.isnan(book.spot):
            self.requote(underlying)

    def on_stale(self, underlying: str) -> None:
        self.requote(underlying)

    def on_execution(self, execution: Execution) -> None:
        series, book = execution.series, self.books.get(execution.series.underlying)
        if book is None:
            return
        self.session.withdraw(series, execution.side)
        book.pause(series, execution.side, self.clock.elapsed + self.pause)
        self.rebalance(series.underlying)
        capped = max(map(abs, self.net_risks(series.underlying))) >= 1
        if capped or self.accounts.engagement(series.underlying) > _WARY:
            self.requote(series.underlying)

    def net_risks(self, underlying: str) -> tuple[float, float]:
        """Delta and vega, as shares of their caps. The stock includes hedges in flight."""
        book = self.books[underlying]
        positions, stock = self.session.positions, self.accounts.shares(underlying)
        held = own = positions[book.chain].astype(np.float64)
        if self.session.config.firm:  # other hosts hedge their own
            own = positions.own[book.chain].astype(np.float64)
        return float(book.delta.dot(own)) + stock / self.max_delta, float(book.vega.dot(held))

    def rebalance(self, underlying: str) -> None:
        """It hedges under a protection, when it may need to most, but not under a hold."""
        book, now = self.books[underlying], self.clock.elapsed
        if not (self.hedge_above and book.chain) or self.session.underlyings[underlying].hold:
            return
        last, delta = book.hedge, self.net_risks(underlying)[0] * self.max_delta
        cut_short = last and abs(last.filled + last.pending) < abs(last.shares)
        if abs(delta) > self.hedge_above and not (cut_short and now < book.hedged_at + self.pause):
            book.hedge, book.hedged_at = self.hedge(underlying, -round(delta)), now

    def requote(self, underlying: str) -> None:
        session, book = self.session, self.books[underlying]
        book.stop_renewing()
        blocked = session.underlyings[underlying].why_not()
        if not book.chain or (blocked and not self.hedge_above):
            return
        spot, _, delta, vega = greeks = self.greeks(underlying, book.chain)
        book.delta, book.vega = delta * (_SHARES / self.max_delta), vega * (_SHARES / self.max_vega)
        self.rebalance(underlying)
        if blocked:
            return
        engagement = self.accounts.engagement(underlying)
        if engagement >= _OUT:
            session.withdraw(book.chain)
            return
        net_delta, net_vega = self.net_risks(underlying)

        by_spot, by_vol = delta * (spot * self.spot_edge / 10_000), vega * self.vol_edge
        lean = min(max(net_delta, -1), 1) * by_spot + min(max(net_vega, -1), 1) * by_vol
        middle = solved_value(greeks) - self.lean * lean
        half = self.edge + np.abs(by_spot) + by_vol
        if engagement > _WARY:
            half *= 1 + 4 * (engagement - _WARY)
        half = np.minimum(half, book.widest)
        risks = (net_delta, book.delta), (net_vega, book.vega)
        near_cap = [(net, each) for net, each in risks if not _all_fit(net, self.size, each)]
        now = self.clock.elapsed
        quotes: dict[str, Any] = {
            "bid": middle - half,
            "bid_size": book.sizes(Side.BID, self.size, now, near_cap),
            "ask": np.maximum(middle + half, 0.01),
            "ask_size": book.sizes(Side.ASK, -self.size, now, near_cap),
            "min_move": self.slack and np.fmax(np.fmin(self.slack * half, book.widest - half), 0),
        }
        self._send(underlying, greeks, quotes)

    def _send(self, underlying: str, greeks: Greeks, quotes: dict[str, Any]) -> None:
        """As pegs, unless their moves might trip the limit on messages."""
        book, limits = self.books[underlying], self.session.underlyings[underlying].limits
        spot, value, delta = greeks.spot, solved_value(greeks), greeks.delta
        max_move, has_price = spot * self.max_move / 10_000, not np.isnan(value).all()
        book.spot, book.reach = spot, min(max_move, float(limits.collar or math.inf)) / 2
        book.most_sides = limits.max_messages_per_second
        book.count_round(self.clock.elapsed)
        book.pegged = bool(self.max_move) and book.may_move()
        if has_price:
            self._set_references(book, value, limits)
        if has_price and book.pegged:
            gamma = getattr(greeks, "gamma", 0)
            terms: dict[str, Any] = {"max_move": max_move, "max_age_ms": None}
            self.session.peg(book.chain, spot=spot, delta=delta, gamma=gamma, **terms, **quotes)
        else:
            self.session.quote_many(book.chain, **quotes)

    def _set_references(self, book: "_Book", value: Floats, limits: UnderlyingLimits) -> None:
        """A collar checks each move, so its references must last until the model next runs."""
        self.session.set_reference(book.chain, value)
        if book.pegged and (limits.collar or limits.collar_percent) and limits.reference_max_age_ms:
            again = partial(self._set_references, book, value, limits)
            book.renewal = self.clock.after(limits.reference_max_age_ms / 2000, again)


class _Book:
    """One underlying's chain. `delta` and `vega` are a contract's, as shares of their caps."""

    def __init__(self, chain: Chain) -> None:
        self._set_chain(chain)
        self.delta = self.vega = np.zeros(len(chain))
        self.back_at = {side: np.zeros(len(chain)) for side in (Side.BID, Side.ASK)}
        self.hedge: Hedge | None = None  # the latest
        self.hedged_at = 0.0
        self.pegged = False
        self.spot = self.reach = math.nan  # the model's, and how far from it the pegs may go
        self.most_sides: int | None = None  # in a second
        self.rounds: deque[float] = deque()  # when every side may lately have been sent
        self.renewal: Pending | None = None  # of the collar's references

    def _set_chain(self, chain: Chain) -> None:
        self.chain = chain
        self._places: dict[Series, list[int]] = {}  # of those that have traded
        # Rounding adds up to a tick on each side, and the quote must still have priority (6.03).
        widths = np.nan_to_num(chain.priority_width, nan=np.inf)
        self.widest = np.maximum(widths / 2 - _WIDEST_TICK, 0.001)  # of half the spread

    def pause(self, series: Series, side: Side, until: float) -> None:
        if (places := self._places.get(series)) is None:
            places = self._places[series] = same_terms(self.chain, series).tolist()
        for place in places:
            self.back_at[side][place] = until

    def sizes(
        self, side: Side, size: int, now: float, risks: list[tuple[float, Floats]]
    ) -> NDArray[np.int64]:
        """0 where a side is paused, or a fill of this signed size would pass a risk's cap."""
        allowed = self.chain.active & (self.back_at[side] <= now)
        for net, each in risks:
            allowed &= _fits(net, size * each)
        return allowed * np.int64(abs(size))

    def count_round(self, now: float) -> None:
        self.rounds.append(now)
        while self.rounds[0] < now - _RATE_WINDOW:
            self.rounds.popleft()

    def may_move(self) -> bool:
        """Whether one more tick would stay within half the limit on messages."""
        sides = 2 * len(self.chain) * (len(self.rounds) + 1)
        return self.most_sides is None or sides <= self.most_sides / 2

    def stop_renewing(self) -> None:
        if self.renewal:
            self.renewal.cancel()

    def extend(self, listed: Chain) -> None:
        """A series that is no longer active stays, since a position in it is still a risk."""
        self._set_chain(extended(self.chain, listed))
        length = len(self.chain)
        self.delta, self.vega = padded(self.delta, length, 0), padded(self.vega, length, 0)
        self.back_at = {side: padded(times, length, 0) for side, times in self.back_at.items()}


def _all_fit(net: float, size: int, each: Floats) -> bool:
    return abs(net) + size * float(np.abs(each).max()) <= 1


def _fits(net: float, change: Floats) -> NDArray[np.bool_]:
    """Whether a fill leaves a risk within its cap, or at least no larger."""
    return np.abs(net + change) <= max(abs(net), 1)
