"""Whether the exchange has taken down what a change has withdrawn."""

from collections.abc import Collection, Iterable, Iterator
from itertools import islice

from meiclient.engine.control.desk.withdrawals import Cover
from meiclient.engine.core.records import SideState, Status
from meiclient.engine.core.table import Table
from meiclient.engine.liquidity.equotes.order import Order

_SIDES = 4000  # in a slice

_Watched = tuple[Table, int, int]  # a side's index, and the last quote that had been sent on it


class Unanswered:
    """The sides and eQuotes of some underlyings that are to come down or be replaced, and may rest.

    With a `cover`, only those under it. Each look is at what the last one left, so a strategy that
    goes on quoting cannot keep `count` from falling to 0.
    """

    def __init__(
        self,
        tables: Iterable[Table],
        orders: Iterable[Order],
        underlyings: Collection[int],
        cover: Cover | None,
    ) -> None:
        self._cover = cover
        self._orders = [each for each in orders if each.pair.number in underlyings]
        self._ahead: Iterator[_Watched] = (
            (table, index, table.side(index).sent_ref)
            for table in tables
            for number in underlyings
            for row in table.underlying(number).rows
            for index in (2 * row, 2 * row + 1)
        )
        self._left: list[_Watched] = []
        self.count = 0

    def look(self) -> bool:
        """At one slice. It returns whether that was the last, and `count` is then new."""
        part = list(islice(self._ahead, _SIDES))
        self._left += [each for each in part if self._stands(each[0].side(each[1]), each[2])]
        if len(part) == _SIDES:
            return False
        self._orders = list(filter(self._is_open, self._orders))
        self.count = len(self._left) + len(self._orders)
        self._ahead, self._left = iter(self._left), []
        return True

    def _stands(self, side: SideState, ref: int) -> bool:
        if not (side.resting_size or side.doubt or side.in_flight_size):
            return False
        if self._cover:
            return self._cover.has(*divmod(side.index, 2))
        is_going = side.status != Status.IDLE or side.in_flight or not side.wanted_size
        was_cut_off = side.doubt and side.sent_ref != side.resting_ref  # so either may rest
        return bool((is_going or was_cut_off) and side.resting_ref <= ref)

    def _is_open(self, order: Order) -> bool:
        if not (order.terms.rests and order.versions):
            return False
        if cover := self._cover:
            sides = (side for side, _ in order.terms.legs if side is not None)
            return any(cover.has(*divmod(side, 2)) for side in sides)
        return order.is_unwanted
