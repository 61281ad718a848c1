"""A plain market maker for scenarios, on raw wire messages and its own Black-Scholes."""

import datetime
import math
from statistics import NormalDist

import numpy as np

from meiclient.model.values.prices import TICKS
from meiclient.sim import Exchange
from meiclient.wire import mei, sesm
from meiclient.wire.codes import Side
from tests.sim.firm import ASK, BID, MS, Firm

_cdf = np.vectorize(NormalDist().cdf)
_ENTRY = mei.Quote.layout.struct


class Quoter:
    """Quotes every series at its value, give or take a penny and `caution` seconds' deviations."""

    def __init__(self, exchange: Exchange, caution: float = 2, size: int = 20) -> None:
        self.exchange, self.caution, self.size = exchange, caution, size
        self.firm = Firm(exchange)
        self._sent: dict[tuple[int, Side], int] = {}
        self._fills_seen = 0
        listing = exchange.listing
        by_root = {root: each for each in listing.underlyings for root in each.roots}
        self.symbols = [contract.symbol for contract in listing.contracts]
        self._ids = [exchange.product_id(symbol) for symbol in self.symbols]
        self._underlyings = [by_root[contract.root].symbol for contract in listing.contracts]
        self._ticks = np.array([TICKS[by_root[c.root].tick_class] for c in listing.contracts])
        self._strike = np.array([contract.strike for contract in listing.contracts])
        self._is_put = np.array([contract.right == "P" for contract in listing.contracts])
        to_expiry = [c.expiry - listing.trading_date for c in listing.contracts]
        self._years = np.array([each / datetime.timedelta(365) for each in to_expiry]) + 6.5 / 8760

    def values(self) -> tuple[np.ndarray, np.ndarray]:
        """Each series' value in ten-thousandths, and how far that moves in a second."""
        exchange = self.exchange
        inputs = {u: (exchange.spot(u), exchange.volatility(u)) for u in set(self._underlyings)}
        dollars, volatility = np.array([inputs[each] for each in self._underlyings]).T
        spot, years = dollars * 10_000, self._years - self.firm.now / 1e9 / 31_536_000
        spread = volatility * np.sqrt(years)
        d1 = np.log(spot / self._strike) / spread + spread / 2
        delta = _cdf(d1)
        value = spot * delta - self._strike * _cdf(d1 - spread)
        value -= self._is_put * (spot - self._strike)
        return value, abs(delta - self._is_put) * spot * volatility / math.sqrt(252 * 23_400)

    def blocks(self) -> bytes:
        """As a session would send them: only the sides that have moved or traded."""
        fills = self.exchange.executions
        for fill in fills[self._fills_seen :]:
            self._sent.pop((self.exchange.product_id(fill.symbol), fill.side), None)
        self._fills_seen = len(fills)
        value, deviation = self.values()
        edge = 100 + self.caution * deviation
        sides = {}
        for side, price, rounded in ((BID, value - edge, np.floor), (ASK, value + edge, np.ceil)):
            tick = np.where(price > 30_000, self._ticks[:, 1], self._ticks[:, 0])
            sides[side] = np.maximum(rounded(price / tick) * tick, 0).astype(int).tolist()
        entries = []
        for product_id, *prices in zip(self._ids, *sides.values(), strict=True):
            for side, price in zip(sides, prices, strict=True):
                if self._sent.get((product_id, side)) != price:
                    self._sent[product_id, side] = price
                    entries.append(
                        _ENTRY.pack(product_id, 0, price, price and self.size, side.byte)
                    )
        head = mei.BulkQuote.layout
        return b"".join(
            sesm.unsequenced(head.struct.pack(head.code, 1, b"MM01", 0, len(part)) + b"".join(part))
            for part in (entries[n : n + 50] for n in range(0, len(entries), 50))
        )

    def run(self, seconds: int) -> None:
        for _ in range(seconds):
            self.firm.feed(self.blocks())
            self.exchange.tick(self.firm.now + 1000 * MS)
