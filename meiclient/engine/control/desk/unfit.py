"""Takes down what is out already, and would be refused now."""

from array import array
from collections.abc import Iterable, Sequence

from meiclient.engine.base.context import Context
from meiclient.engine.base.futures import Future
from meiclient.engine.core.risk import RiskChecks
from meiclient.engine.liquidity.equotes.book import EQuotes
from meiclient.engine.liquidity.equotes.order import Order
from meiclient.engine.liquidity.quotes import Quotes
from meiclient.model.catalogue import Catalogue

ROWS = 2000  # in a slice


class Unfit:
    """`count` is how many sides and eQuotes it has taken down so far."""

    def __init__(
        self,
        context: Context,
        catalogue: Catalogue,
        checks: RiskChecks,
        quotes: Quotes,
        equotes: EQuotes,
    ) -> None:
        self._context = context
        self._catalogue = catalogue
        self._checks = checks
        self._quotes = quotes
        self._equotes = equotes
        self.count = 0

    def rows_of(self, underlyings: Iterable[str]) -> Sequence[int]:
        """Those of them that are listed."""
        groups, rows = self._catalogue.groups, self._catalogue.rows_of
        return array("i", b"".join(rows[groups[name]] for name in underlyings if name in groups))

    def withdraw(self, rows: Sequence[int], *, collar: bool = False) -> Future[None]:
        """Without `collar`, a reference price that has merely gone stale pulls nothing."""

        def step(part: Sequence[int]) -> None:
            cells, now = memoryview(array("q", part)), self._context.timers.now()
            for table in self._quotes.tables.values():
                self.count += table.withdraw_unfit(cells, now, collar)
            self._context.work.dirty = True

        for order in list(self._equotes.open):
            if order.terms.rests and not self._fits(order):
                self._equotes.cancel(order)
                self.count += 1
        return self._context.in_slices(rows, step, ROWS)

    def _fits(self, order: Order) -> bool:
        checks, risk, size = self._checks, order.pair.quoting.risk, order.open_size
        legs = [(side, ratio * size) for side, ratio in order.terms.legs if side is not None]
        return checks.admits_value(risk, abs(order.price), size) and all(
            checks.admits_size(risk, side, contracts) and checks.has_room(risk, side, 0)
            for side, contracts in legs
        )
