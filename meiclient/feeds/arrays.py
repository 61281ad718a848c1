"""The top of market of a chain. This alone among the feeds needs NumPy."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from meiclient.feeds.core import cells
from meiclient.feeds.venue import Venue
from meiclient.model.chain import Chain, rows_in, take
from meiclient.model.errors import InvalidArgument
from meiclient.model.feed_state import FeedState
from meiclient.model.top_arrays import TopArrays
from meiclient.model.values.prices import SCALE, brief
from meiclient.wire.codes import QuoteCondition

_FIRM = [QuoteCondition.REGULAR.byte, QuoteCondition.PUBLIC_CUSTOMER.byte]


def top_arrays(venue: Venue, chain: object, state_of: Callable[[str], FeedState]) -> TopArrays:
    """The caller holds the lock. `state_of` gives the state of a cloud's ToM channel."""
    if not isinstance(chain, Chain):
        raise InvalidArgument(f"{brief(chain)} is not a Series, Chain or ComplexStrategy.")
    catalogue, rows = venue.catalogue, rows_in(venue.catalogue, chain)
    groups, positions = np.unique(take(catalogue.group, rows), return_inverse=True)
    stale = [state_of(catalogue.cloud_of(group)) is not FeedState.LIVE for group in groups]

    venue.tops.make_room(len(catalogue))
    table = np.asarray(memoryview(venue.tops.cells)).reshape(-1, cells.WIDTH)[rows].T.copy()

    def price(group: int) -> NDArray[np.float64]:
        return np.where(table[group + cells.SIZE] > 0, table[group + cells.PRICE] / SCALE, np.nan)

    def firm(group: int) -> NDArray[np.bool_]:
        priced: NDArray[np.bool_] = price(group) > 0  # which NaN is not
        return priced & np.isin(table[group + cells.CONDITION], _FIRM)

    time = table[cells.TIME].astype("datetime64[ns]")
    time[table[cells.TIME] >> 32 == 0] = np.datetime64("NaT", "ns")
    return TopArrays(
        chain=chain,
        bid=price(cells.BID),
        bid_size=table[cells.BID + cells.SIZE],
        bid_customer_size=table[cells.BID + cells.CUSTOMER_SIZE],
        ask=price(cells.ASK),
        ask_size=table[cells.ASK + cells.SIZE],
        ask_customer_size=table[cells.ASK + cells.CUSTOMER_SIZE],
        last=price(cells.LAST),
        last_size=table[cells.LAST + cells.SIZE],
        firm=firm(cells.BID) & firm(cells.ASK),
        time=time,
        stale=np.array(stale, np.bool_)[positions],
    )
