"""An estimate of how near ARM is to tripping (MEI 3.2; manual 10.05)."""

from collections import defaultdict, deque

from meiclient.engine.engine import Engine
from meiclient.model.events import Execution
from meiclient.model.values.times import MS
from meiclient.wire.codes import LiquidityType, Side

_LONGEST_PERIOD = 15_000 * MS


class Engagement:
    """Each fill of a standard quote counts as its share of that quote's size.

    It tends high: MEI does not say whether a firm has Reset on Quote, so no requote clears a count.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._sizes: dict[tuple[str, str], int] = {}
        self._fills: defaultdict[tuple[str, str], deque[tuple[int, float]]] = defaultdict(deque)

    def count(self, fill: Execution) -> None:
        """Call it before the strategy hears of the fill, and changes the quote's size."""
        engine = self._engine
        quoter = engine.quoters.get(fill.mpid)
        if quoter is None or fill.replayed or fill.liquidity is not LiquidityType.QUOTE:
            return
        side = 2 * engine.catalogue.row_of(fill.series) + (fill.side is Side.ASK)
        # An execution does not say how large its quote was. The side's latest size stands in, or
        # if the quote has just come down, that of the one last filled.
        pair = fill.mpid, fill.series.underlying
        quoted = self._sizes[pair] = quoter.table.side(side).sent_size or self._sizes.get(pair, 0)
        now, fills = engine.timers.now(), self._fills[pair]
        fills.append((now, fill.size / max(quoted, fill.size, 1)))
        while fills[0][0] < now - _LONGEST_PERIOD:
            fills.popleft()

    def clear(self, mpid: str, underlying: str) -> None:
        self._fills.pop((mpid, underlying), None)

    def of(self, cloud: str, mpid: str, underlying: str) -> float:
        setting = self._engine.arm.in_force(cloud, mpid, underlying)
        if setting is None:
            return 0.0
        since, engaged = self._engine.timers.now() - setting.period_ms * MS, 0.0
        for time, share in reversed(self._fills.get((mpid, underlying), ())):
            if time <= since:
                break
            engaged += share
        return 100 * engaged / setting.percent
