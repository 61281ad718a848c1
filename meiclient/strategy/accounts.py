"""What a strategy has made, how near it is to ARM, and whether it quotes enough."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from meiclient.client.session import Session
from meiclient.model.chain import Chain, Rows
from meiclient.model.errors import InvalidArgument
from meiclient.model.events import Execution
from meiclient.model.limits import Limits
from meiclient.model.prices import brief
from meiclient.strategy.engagement import Engagement
from meiclient.strategy.obligations import Compliance, Meter, Obligations
from meiclient.strategy.profit import Fees, Ledger, Prices, Profit, sum_up
from meiclient.strategy.sources import NoSource, Source

Marks = Callable[[Chain], Prices]

_MULTIPLIER = 100  # where the config opts out of limits. MEI carries none.


class Accounts:
    """`self.accounts` in a strategy. Any thread may read it, during the run and after."""

    def __init__(
        self,
        session: Session,
        underlyings: Sequence[str],
        source: Source,
        fees: Fees,
        obligations: Obligations,
    ) -> None:
        self._session = session
        self._engine = session._hub.engine
        self._source = source
        self._fees = fees
        self._ledgers: dict[str, Ledger] = {}
        self._booked = 0
        self._engagement = Engagement(self._engine)
        self._meters = {name: Meter(session, name, obligations) for name in underlyings}

    def profit(self, underlying: str | None = None, *, marks: Marks | None = None) -> Profit:
        """On the day's executions in one of the strategy's underlyings, or in them all.

        `marks` prices a chain. The default is the middle of the top of market, else that of our
        own quote. Stock is at the source's price. With none of these, the last mark or fill stands.
        """
        names = list(self._meters) if underlying is None else [self._own(underlying)]
        price = partial(self._price, marks or self._mids)
        totals = []
        for name in names:
            with self._engine.lock:
                self._catch_up()
                if ledger := self._ledgers.get(name):
                    totals.append(ledger.totals(price, partial(self._spot, name)))
        return sum_up(totals)

    def engagement(self, underlying: str) -> float:
        """An estimate of how much of its ARM allowance is in use. ARM trips at 1."""
        name = self._own(underlying)
        with self._engine.lock:
            cloud = self._engine.catalogue.cloud_of(self._engine.catalogue.groups[name])
            return max(self._engagement.of(cloud, mpid, name) for mpid in self._engine.quoters)

    def compliance(self, underlying: str) -> Compliance:
        """How it stands against its quoting obligations, from one sample a second."""
        with self._engine.lock:
            return self._meters[self._own(underlying)].compliance()

    def _quoted_now(self) -> float:
        return sum(meter.now for meter in self._meters.values()) / max(len(self._meters), 1)

    def _own(self, underlying: str) -> str:
        if not isinstance(underlying, str) or underlying.upper() not in self._meters:
            raise InvalidArgument(f"{brief(underlying)} is not one of the strategy's underlyings.")
        return underlying.upper()

    def _catch_up(self) -> None:
        fills = self._session.executions[self._booked :]
        self._booked += len(fills)
        for fill in fills:
            if isinstance(fill, Execution):
                row = self._engine.catalogue.row_of(fill.series)
                self._ledger(fill.series.underlying).book_option(row, fill)
            else:
                self._ledger(fill.underlying).book_stock(fill)

    def _ledger(self, underlying: str) -> Ledger:
        if underlying not in self._ledgers:
            limits = self._session.config.limits
            given = isinstance(limits, Limits) and limits.of(underlying).contract_multiplier
            self._ledgers[underlying] = Ledger(given or _MULTIPLIER, self._fees)
        return self._ledgers[underlying]

    def _price(self, marks: Marks, rows: Rows) -> Prices:
        return np.asarray(marks(Chain(self._engine.catalogue, rows)), np.float64)

    def _mids(self, chain: Chain) -> Prices:
        session = self._session
        try:
            mids = session.market.top(chain).mid
        except InvalidArgument:  # there is no ToM feed
            mids = np.full(len(chain), np.nan)
        for mpid in session.config.mpids:
            ours = session.mpid(mpid).quotes[chain]
            mids = np.where(np.isnan(mids), (ours.bid + ours.ask) / 2, mids)
        return mids

    def _spot(self, underlying: str) -> float:
        return math.nan if isinstance(self._source, NoSource) else self._source.spot(underlying)
