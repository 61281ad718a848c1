"""Notices an adjustment that the drop seems to have brought as well.

An adjustment names no trade, so that is a guess. It is told, and no position is changed for it.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable

from meiclient.engine.base.outbox import Outbox
from meiclient.model.series import Series


class DoubleEntries:
    """`beyond_fills` gives all that the drop has added to a row's position.

    Attributes:
        adjusted: By row, the sizes of the adjustments that no other has reversed.
    """

    def __init__(
        self, outbox: Outbox, series: Callable[[int], Series], beyond_fills: Callable[[int], int]
    ) -> None:
        self._outbox, self._series, self._beyond_fills = outbox, series, beyond_fills
        self.adjusted: defaultdict[int, Counter[int]] = defaultdict(Counter)
        self._changes: set[tuple[int, int]] = set()  # by records of which MEI says nothing
        self._warned: set[str] = set()

    def note_adjustment(self, row: int, contracts: int) -> None:
        sizes = self.adjusted[row]
        if sizes[-contracts]:
            sizes[-contracts] -= 1
        elif contracts:
            sizes[contracts] += 1
            self.warn(row)

    def note_change(self, row: int, contracts: int) -> None:
        self._changes.add((row, contracts))

    def warn(self, row: int) -> None:
        for text in self.caveats([row]):
            if text not in self._warned:
                self._warned.add(text)
                self._outbox.warn(text, text)

    def caveats(self, rows: Iterable[int]) -> list[str]:
        return [
            f"Both an adjustment and the drop moved {self._series(row)} by {size:+}. If that "
            f"counts one change twice, adjust it by {-size:+}."
            for row in rows
            for size in +self.adjusted[row]
            if (row, size) in self._changes or size == self._beyond_fills(row)
        ]
