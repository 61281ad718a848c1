"""The firm's positions in the series that this session lists."""

from collections import Counter, defaultdict
from collections.abc import Collection

from meiclient.engine.core.risk import RiskChecks
from meiclient.model.catalogue import Catalogue
from meiclient.model.desk.positions import parse_series
from meiclient.model.firm.book import Move

_Unlisted = Counter[tuple[str, str | None]]  # by symbol and MPID


class FirmPositions:
    """A move in a series that is not listed waits until it is."""

    def __init__(self, catalogue: Catalogue, checks: RiskChecks) -> None:
        self._catalogue = catalogue
        self._checks = checks
        self.by_mpid: Counter[tuple[str, int]] = Counter()
        self.stock: Counter[tuple[str, str]] = Counter()
        self.rows: dict[str, int] = {}  # by symbol
        self._rows_of: defaultdict[str, list[int]] = defaultdict(list)  # by underlying
        self._quoted_here: dict[str, Collection[str]] = {}  # MPIDs, by underlying
        self.unlisted: defaultdict[str, _Unlisted] = defaultdict(Counter)  # by underlying

    def apply(self, move: Move) -> int | None:
        """The row that it has moved, if any."""
        if move.symbol == move.underlying:
            self.stock[move.mpid or "", move.underlying] += move.size
            return None
        return self._move(move.symbol, move.underlying, move.mpid, move.size)

    def _move(self, symbol: str, underlying: str, mpid: str | None, size: int) -> int | None:
        row, checks = self.rows.get(symbol), self._checks
        if row is None:
            if (row := self._catalogue.find(*parse_series(symbol))) is None:
                self.unlisted[underlying][symbol, mpid] += size
                return None
            self.rows[symbol] = row
            self._rows_of[underlying].append(row)
        checks.move(row, size)
        if mpid is not None:
            self.by_mpid[mpid, row] += size
            checks.traded[row] = checks.traded.get(row, 0) + size
            if mpid in self._quoted_here.get(underlying, ()):
                checks.traded_here[row] = checks.traded_here.get(row, 0) + size
        return row

    def count_listed(self, underlying: str) -> list[int]:
        """Count what waits of an underlying and is now listed. Returns the rows."""
        waiting = self.unlisted.pop(underlying, _Unlisted()).items()
        rows = [self._move(symbol, underlying, mpid, size) for (symbol, mpid), size in waiting]
        return [row for row in rows if row is not None]

    def listed_and_waiting(self) -> list[str]:
        return [name for name in self.unlisted if name in self._catalogue.groups]

    def set_quoted_here(self, underlying: str, mpids: Collection[str]) -> None:
        self._quoted_here[underlying] = mpids
        for row in self._rows_of.get(underlying, ()):
            self._checks.traded_here[row] = sum(self.by_mpid[mpid, row] for mpid in mpids)
