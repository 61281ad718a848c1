"""The one price at which an opening or a complex auction trades (manual 6.06, 7.04)."""

from collections.abc import Sequence
from typing import NamedTuple

from meiclient.model.values.prices import MAX_PRICE, TICK_BREAK

#: A limit price and a size.
Limit = tuple[int, int]


class Cross(NamedTuple):
    """What would happen at `price`, in the terms of AIS Appendix C.

    Attributes:
        imbalance: Contracts at or through the price that go unfilled. Above 0 they are bids.
        must_fill: Those of them that are priced through it.
    """

    price: int
    matched: int
    imbalance: int
    must_fill: int


def find_cross(
    bids: Sequence[Limit],
    asks: Sequence[Limit],
    ticks: tuple[int, int],
    low: int = -MAX_PRICE,
    high: int = MAX_PRICE,
) -> Cross | None:
    """The price from `low` to `high` that trades the most, unless there is nothing to do there.

    Among equals it leaves the least unfilled that is priced through it, and is then the middle
    one, rounded up to the tick.
    """
    prices = sorted({min(max(price, low), high) for price, _ in (*bids, *asks)})
    if low > high or not prices:
        return None
    crosses = [_at(price, bids, asks) for price in prices]
    merit = max(map(_merit, crosses))
    best = [cross.price for cross in crosses if _merit(cross) == merit]
    middle = (best[0] + best[-1] + 1) // 2
    cross = _at(min(middle + -middle % ticks[middle > TICK_BREAK], best[-1]), bids, asks)
    return cross if cross.matched or cross.must_fill else None


def _merit(cross: Cross) -> tuple[int, int]:
    return cross.matched, -cross.must_fill


def _at(price: int, bids: Sequence[Limit], asks: Sequence[Limit]) -> Cross:
    buying = sum(size for limit, size in bids if limit >= price)
    selling = sum(size for limit, size in asks if limit <= price)
    through = max(
        sum(size for limit, size in bids if limit > price),
        sum(size for limit, size in asks if limit < price),
    )
    matched = min(buying, selling)
    return Cross(price, matched, buying - selling, max(through - matched, 0))
