"""Takes down what is out already, and would be refused now."""

from array import array
from collections.abc import Iterable, Sequence

from meiclient.engine.base.context import Context
from meiclient.engine.base.futures import Future
from meiclient.engine.core.risk import RiskChecks
from meiclient.engine.liquidity.equotes.book import EQuotes
from meiclient.engine.liquidity.equotes.order import Order, Withdrawal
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
        orders: dict[int, list[Order]] = {}  # by the row of each leg
        for order in self._equotes.open:
            for side, _ in order.terms.legs:
                if side is not None and order.terms.rests:
                    orders.setdefault(side >> 1, []).append(order)

        def step(part: Sequence[int]) -> None:
            cells, now = memoryview(array("q", part)), self._context.timers.now()
            for table in self._quotes.tables.values():
                self.count += table.withdraw_unfit(cells, now, collar)
            for row in filter(orders.__contains__, part) if orders else ():
                for order in orders[row]:
                    is_going = any(isinstance(each, Withdrawal) for each in order.steps)
                    if not (is_going or self._fits(order, collar)):
                        self._equotes.cancel(order)
                        self.count += 1
            self._context.work.dirty = True

        return self._context.in_slices(rows, step, ROWS)

    def _fits(self, order: Order, collar: bool) -> bool:
        """Each version that has been written. The write checks the others."""
        checks, risk = self._checks, order.pair.quoting.risk
        for version in order.versions:
            price, size = version.price, version.size_left
            for side, ratio in order.terms.legs:
                if side is not None and not (
                    checks.admits_size(risk, side, ratio * size) and checks.has_room(risk, side, 0)
                ):
                    return False
            if not checks.admits_value(risk, abs(price), size):
                return False
            is_collared = collar and risk.max_age >= 0
            if is_collared and not order.shared.is_in_collar(order.pair, order.terms, price):
                return False
        return True
