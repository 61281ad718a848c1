"""Enters a session's fills and adjustments, and the hedges, in ledgers, and marks what is held."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Collection, Sequence, Sized
from functools import partial

import numpy as np

from meiclient.client.session import Session
from meiclient.model.chain import Chain, Rows
from meiclient.model.errors import InvalidArgument
from meiclient.model.events import Execution
from meiclient.model.values.labels import aligned
from meiclient.strategy.hedges import StockFill
from meiclient.strategy.profit import Fees, Ledger, Prices, Profit, Totals, sum_up
from meiclient.strategy.sources import NoSource, Source

Marks = Callable[[Chain], Prices]
RowMarks = Callable[[str, Rows], Prices]  # the same by underlying and row, which is quicker

_MULTIPLIER = 100  # where the config opts out of limits. MEI carries none.


class Books:
    """A mark stands until there is a newer one, so each reader needs books of its own.

    Attributes:
        spot: What stock is marked at. It is the source's, unless the reader sets another.
        unmarked: The rows that were ever left at their last mark or fill.
        used_market: Whether a mark ever came from the top of market.
        lacked_market: Whether one was wanted from there, and the config has no ToM feed.
    """

    def __init__(
        self, session: Session, source: Source, fees: Fees, hedges: Sequence[StockFill]
    ) -> None:
        self.spot: Callable[[str], float] = (
            _no_spot if isinstance(source, NoSource) else source.spot
        )
        self.unmarked: set[int] = set()
        self.used_market = self.lacked_market = False
        self._session = session
        self._driver = session._runtime.driver
        self._fees = fees
        self._ledgers: dict[str, Ledger] = {}
        self._hedge_fills = hedges
        self._hedges: dict[str, Ledger] = {}
        self._booked = self._hedges_booked = 0
        positions = self._driver.positions
        # With a drop, each fill and each record is a step in the log of trades.
        self._log: Sized = positions.trades.log if positions.trades else positions.executions
        self._fills_seen, self._adjustments_seen = len(self._log), 0
        self._waiting: deque[tuple[int, int]] = (
            deque()
        )  # the fills before an adjustment, and its place

    def profit(self, underlyings: Collection[str], marks: Marks | None = None) -> Profit:
        """On their options and their stock."""
        return self.marked(underlyings, underlyings, partial(self._price, marks or self._mids))

    def total(self, underlyings: Collection[str], marks: Marks | None = None) -> Profit:
        """The same with every hedge, since one underlying's options may be hedged in another."""
        return self.marked(underlyings, None, partial(self._price, marks or self._mids))

    def marked(
        self, traded: Collection[str], hedged: Collection[str] | None, marks: RowMarks
    ) -> Profit:
        """On the options of some underlyings, and the hedges in some or in all."""
        return sum_up(self._totals(traded, hedged, marks))

    def hedging(self, underlying: str | None) -> int:
        """What its hedges or all have made, before fees, in ten-thousandths of a dollar."""
        hedged = None if underlying is None else [underlying]
        totals = self._totals((), hedged, partial(self._price, self._mids))
        return sum(realised + unrealised for realised, unrealised, *_ in totals)

    def _totals(
        self, traded: Collection[str], hedged: Collection[str] | None, marks: RowMarks
    ) -> list[Totals]:
        totals = []
        with self._driver.lock:
            self._catch_up()
            hedged = list(self._hedges) if hedged is None else hedged
        for ledgers, names in (self._ledgers, traded), (self._hedges, hedged):
            for name in names:
                if ledger := ledgers.get(name):
                    with self._driver.lock:
                        totals.append(
                            ledger.totals(partial(marks, name), partial(self._spot, name))
                        )
        return totals

    def note_order(self) -> None:
        """Call it at each fill. Nothing else records which fills came before an adjustment."""
        positions = self._driver.positions
        while self._adjustments_seen < len(positions.adjustments):
            self._waiting.append((self._fills_seen, self._adjustments_seen))
            self._adjustments_seen += 1
        self._fills_seen = len(self._log)

    def ledger(self, underlying: str) -> Ledger:
        if underlying not in self._ledgers:
            given = self._driver.queries.contract_multiplier(underlying)
            self._ledgers[underlying] = Ledger(given or _MULTIPLIER, self._fees)
        return self._ledgers[underlying]

    def _catch_up(self) -> None:
        self.note_order()
        while self._waiting:
            (fills, at), positions = self._waiting.popleft(), self._driver.positions
            (row, contracts), price = positions.adjustments[at], positions.adjustment_prices.get(at)
            self._book_fills(fills)
            self.ledger(self._driver.catalogue.series(row).underlying).adjust(row, contracts, price)
        self._book_fills(self._fills_seen)
        for name, shares, price in self._hedge_fills[self._hedges_booked :]:
            self._hedges.setdefault(name, Ledger(1, self._fees)).book_hedge(shares, price)
            self._hedges_booked += 1

    def _book_fills(self, end: int) -> None:
        steps, self._booked, positions = slice(self._booked, end), end, self._driver.positions
        if book := positions.trades:
            for trade, cause in zip(book.log[steps], book.causes[steps], strict=True):
                if (row := positions.row_of_trade(cause.symbol)) is not None:
                    self.ledger(cause.underlying).book_trade(row, trade)
            return
        for fill in self._session.executions[steps]:
            if isinstance(fill, Execution):
                row = self._driver.catalogue.row_of(fill.series)
                self.ledger(fill.series.underlying).book_option(row, fill)
            else:
                self.ledger(fill.underlying).book_stock(fill)

    def _price(self, marks: Marks, _: str, rows: Rows) -> Prices:
        chain = Chain(self._driver.catalogue, rows)
        prices = np.asarray(aligned(marks(chain), chain, "marks"), np.float64)
        if prices.shape != rows.shape:
            raise InvalidArgument(f"marks gave the shape {prices.shape}, for {len(rows):,} series.")
        self.unmarked.update(rows[np.isnan(prices)].tolist())
        return prices

    def _mids(self, chain: Chain) -> Prices:
        session = self._session
        try:
            mids = session.market.top(chain).mid
            self.used_market |= not np.isnan(mids).all()
        except InvalidArgument:  # there is no ToM feed
            self.lacked_market = True
            mids = np.full(len(chain), np.nan)
        for mpid in session.config.mpids:
            ours = session.mpid(mpid).quotes[chain]
            mids = np.where(np.isnan(mids), (ours.bid + ours.ask) / 2, mids)
        return mids

    def _spot(self, underlying: str) -> float:
        return float(self.spot(underlying))


def _no_spot(underlying: str) -> float:
    return math.nan
