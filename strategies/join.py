"""Joins or improves the best bid and offer on ToM. It has no model, and is a sample."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from attrs.validators import ge, gt
from numpy.typing import NDArray

from meiclient import Chain, Side, Strategy

from .chains import extended, padded
from .pricing import Floats
from .rounds import Rounds

_TICK_BREAK = 3.0  # dollars (manual 6.02)
_ROUNDING = 1e-6


class Join(Strategy):
    """Quotes where others are best, Post Only.

    ToM shows our own quotes too. Where we alone are best, it hides what everyone else thinks. So
    such a side is never improved on: it is held for a moment, and then taken down for a look.

    Attributes:
        size: Contracts on each side. A side that has traded is not refilled at the same price.
        improve: Go one tick better than the best, where `min_spread` leaves room.
        min_spread: In dollars. A market narrower than this is left alone.
        patience: Seconds for which a side may be best alone. Keep it above the feed's delay.
        max_position: In each series.
    """

    interval: float = attrs.field(default=0.25, validator=gt(0))
    size: int = attrs.field(default=10, validator=gt(0))
    improve: bool = False
    min_spread: float = attrs.field(default=0.05, validator=gt(0))
    patience: float = attrs.field(default=0.5, validator=ge(0))
    max_position: int = attrs.field(default=50, validator=gt(0))

    feeds = ("tom",)

    def on_start(self) -> None:
        self.books: dict[str, tuple[Chain, _Follower, _Follower]] = {}
        for name in self.underlyings:
            self.on_listing(name)

    def on_listing(self, underlying: str) -> None:
        chain = self.standard_chain(underlying)
        if underlying in self.books:
            known, bids, asks = self.books[underlying]
            chain = extended(known, chain)
        elif chain:
            bids, asks = (_Follower(self, chain, side) for side in (Side.BID, Side.ASK))
        else:
            return
        bids.grow(len(chain))
        asks.grow(len(chain))
        self.books[underlying] = chain, bids, asks

    def on_parameters(self, changed: Mapping[str, Any]) -> None:
        self.on_timer()

    def on_timer(self) -> None:
        self._rounds.start(self.books)

    @cached_property
    def _rounds(self) -> Rounds:
        return Rounds(self, self._follow)

    def _follow(self, name: str) -> None:
        chain, bids, asks = self.books[name]
        if self.session.underlyings[name].why_not():
            return
        top, positions = self.session.market.top(chain), self.session.positions[chain]
        spread = np.where(top.firm & ~top.stale & chain.active, top.ask - top.bid, np.nan)
        self.session.quote_many(
            chain,
            bid=bids.follow(top.bid, top.bid_size, spread, positions),
            bid_size=self.size,
            ask=asks.follow(top.ask, top.ask_size, spread, positions),
            ask_size=self.size,
            post_only=True,
            refill=False,
        )


class _Follower:
    """One side of a chain."""

    def __init__(self, strategy: Join, chain: Chain, side: Side) -> None:
        self._strategy = strategy
        self._sign = 1 if side is Side.BID else -1
        self._ticks = [float(chain[0].tick(price)) for price in (1, 5)]  # they go by class
        self._wanted = np.full(len(chain), np.nan)
        # Our latest price outlives its quote, because ToM goes on showing it for a while.
        self._latest = np.full(len(chain), np.nan)
        self._confirmed = np.zeros(len(chain))  # when others' prices last bore it out
        self._size, self._size_at = strategy.size, 0.0  # of ours, the most that ToM may still show

    def grow(self, length: int) -> None:
        self._wanted = padded(self._wanted, length, np.nan)
        self._latest = padded(self._latest, length, np.nan)
        self._confirmed = padded(self._confirmed, length, 0)

    def follow(
        self, best: Floats, size: NDArray[np.int64], spread: Floats, positions: NDArray[np.int64]
    ) -> Floats:
        """The prices to quote, with NaN for none."""
        strategy, sign, now = self._strategy, self._sign, self._strategy.clock.elapsed
        price = best
        if strategy.improve:
            tick = np.where(best + sign * _ROUNDING > _TICK_BREAK, self._ticks[1], self._ticks[0])
            room = spread - 2 * self._ticks[1] >= strategy.min_spread - _ROUNDING
            price = best + sign * tick * room

        shown_for = strategy.interval + strategy.patience
        if strategy.size >= self._size or now - self._size_at > shown_for:
            self._size, self._size_at = strategy.size, now
        alone = (np.abs(best - self._latest) < _ROUNDING) & (size <= self._size)
        self._confirmed[~alone] = now
        held = np.where(now - self._confirmed <= strategy.patience, self._wanted, np.nan)
        allowed = spread >= strategy.min_spread - _ROUNDING
        allowed &= sign * positions + strategy.size <= strategy.max_position
        self._wanted = np.where(allowed, np.where(alone, held, price), np.nan)
        self._latest = np.where(np.isnan(self._wanted), self._latest, self._wanted)
        return self._wanted
