"""What a backtest's result takes prices from: the market's own values, and not the strategy's."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from meiclient.model.catalogue import Catalogue
from meiclient.model.chain import Rows
from meiclient.sim import Exchange
from meiclient.sim.exchange.control.access import find_contract
from meiclient.sim.exchange.listing import Contract
from meiclient.sim.exchange.state.accounts import fair_price
from meiclient.strategy.profit import Prices


class Valuation:
    """What the exchange's other participants go by: a model, or the recorded middle.

    Prices are in dollars a share, as of now, and NaN is unknown. Series go by the session's rows.
    """

    def __init__(self, exchange: Exchange, catalogue: Catalogue) -> None:
        self.spot = exchange.spot
        self._book = cache(lambda row: find_contract(exchange.market, _contract(catalogue, row)))

    def valuer(self, row: int) -> Callable[[], float]:
        """What gives its value, whenever it is called."""
        return partial(fair_price, self._book(row))

    def values(self, rows: Rows) -> Prices:
        return np.fromiter(map(fair_price, map(self._book, rows.tolist())), np.float64, len(rows))


def _contract(catalogue: Catalogue, row: int) -> Contract:
    root, expiry = catalogue.roots[catalogue.root[row]], catalogue.expiry[row]
    right = "C" if catalogue.is_call[row] else "P"
    return Contract(root, datetime.date.fromordinal(expiry), right, catalogue.strike[row])
