"""What a strategy has made, its stock, how near it is to ARM, and whether it quotes enough."""

from __future__ import annotations

from collections.abc import Sequence

from meiclient.client.session import Session
from meiclient.engine.front.basics import log
from meiclient.model.values.prices import Price
from meiclient.strategy.books import Books, Marks
from meiclient.strategy.engagement import Engagement
from meiclient.strategy.hedges import Hedges
from meiclient.strategy.obligations import Compliance, Meters
from meiclient.strategy.profit import Profit

_NO_MARKET = (
    "accounts.profit() has no price for a position, and will not see it lose. "
    "Add a ToM feed to the config, or pass marks=."
)


class Accounts:
    """`self.accounts` in a strategy. Any thread may read it, during the run and after.

    It answers for any underlying that is listed, and raises `NotListed` for another.
    """

    def __init__(
        self,
        session: Session,
        underlyings: Sequence[str],
        books: Books,
        hedges: Hedges,
        engagement: Engagement,
        meters: Meters,
    ) -> None:
        self._listed = session.underlyings
        self._driver = session._runtime.driver
        self._underlyings = underlyings
        self._books = books
        self._hedges = hedges
        self._engagement = engagement
        self._meters = meters
        self._warned = False

    def profit(self, underlying: str | None = None, *, marks: Marks | None = None) -> Profit:
        """On the day's executions, adjustments and hedges, in one underlying or in all.

        `marks` prices a chain. The default is the middle of the top of market, else that of our
        own quote. Stock is at the source's price. With none of these, the last mark or fill stands.
        """
        if underlying is None:
            profit = self._books.total(self._underlyings, marks)
        else:
            profit = self._books.profit([self._listed[underlying].symbol], marks)
        if self._books.lacked_market and self._books.unmarked and not self._warned:
            self._warned = True
            log.warning(_NO_MARKET)
        return profit

    def shares(self, underlying: str, *, pending: bool = True) -> int:
        """Net stock, from hedges, `book_stock` and the legs of complex trades.

        Hedges in flight count, so that a delta is not hedged twice, unless `pending` is false.
        """
        name = self._listed[underlying].symbol
        with self._driver.lock:
            legs = self._driver.positions.shares(name)
        return legs + self._hedges.shares(name, pending=pending)

    def book_stock(self, underlying: str, shares: int, price: Price, *, id: str) -> bool:
        """Enter a stock fill from elsewhere, with negative `shares` for a sale.

        Each `id` counts once. Returns whether it was new. Raises `InvalidArgument`.
        """
        return self._hedges.book_stock(self._listed[underlying].symbol, shares, price, id)

    def engagement(self, underlying: str) -> float:
        """An estimate of how much of its ARM allowance is in use. ARM trips at 1."""
        with self._driver.lock:
            return self._engagement.most(self._listed[underlying].symbol)

    def compliance(self, underlying: str) -> Compliance:
        """How it stands against its quoting obligations. Only the strategy's own have any."""
        with self._driver.lock:
            return self._meters.compliance(self._listed[underlying].symbol)
