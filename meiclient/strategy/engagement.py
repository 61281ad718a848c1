"""An estimate of how near ARM is to tripping (MEI 3.2; manual 10.05)."""

from collections import defaultdict, deque

from meiclient.engine.front.driver import Driver
from meiclient.model.events import Execution
from meiclient.model.values.times import MS
from meiclient.wire.codes import LiquidityType

_LONGEST_PERIOD = 15_000 * MS


class Engagement:
    """Each fill of a standard quote counts as its share of that quote's size.

    It tends high: MEI does not say whether a firm has Reset on Quote, so no requote clears a count.
    """

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._sizes: dict[tuple[str, str], int] = {}
        self._fills: defaultdict[tuple[str, str], deque[tuple[int, float]]] = defaultdict(deque)

    def count(self, fill: Execution) -> None:
        """Call it before the strategy hears of the fill, and changes the quote's size."""
        quotes = self._driver.quotes.get(fill.mpid)
        if quotes is None or fill.replayed or fill.liquidity is not LiquidityType.QUOTE:
            return
        # An execution does not say how large its quote was. The side's latest size stands in, or
        # if the quote has just come down, that of the one last filled.
        pair = fill.mpid, fill.series.underlying
        sent = quotes.sent_size(fill.series, fill.side)
        quoted = self._sizes[pair] = sent or self._sizes.get(pair, 0)
        now, fills = self._driver.timers.now(), self._fills[pair]
        fills.append((now, fill.size / max(quoted, fill.size, 1)))
        while fills[0][0] < now - _LONGEST_PERIOD:
            fills.popleft()

    def clear(self, mpid: str, underlying: str) -> None:
        self._fills.pop((mpid, underlying), None)

    def most(self, underlying: str) -> float:
        """That of the MPID which is nearest to a trip."""
        most, now = 0.0, self._driver.timers.now()
        for mpid in self._driver.quotes:
            fills = self._fills.get((mpid, underlying))
            if fills and (setting := self._driver.queries.arm(mpid, underlying)):
                since, engaged = now - setting.period_ms * MS, 0.0
                for time, share in reversed(fills):
                    if time <= since:
                        break
                    engaged += share
                most = max(most, 100 * engaged / setting.percent)
        return most
