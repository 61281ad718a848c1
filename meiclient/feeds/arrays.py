"""The top of market of a chain. This alone among the feeds needs NumPy."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from meiclient.feeds.core import cells
from meiclient.feeds.venue import Venue
from meiclient.model.catalogue import Catalogue
from meiclient.model.chain import Chain, Rows, rows_in, take
from meiclient.model.errors import InvalidArgument
from meiclient.model.feed_state import FeedState
from meiclient.model.top_arrays import TopArrays
from meiclient.model.values.prices import SCALE, brief
from meiclient.wire.codes import QuoteCondition

Flags = NDArray[np.bool_]

_REGULAR, _CUSTOMER = QuoteCondition.REGULAR.byte, QuoteCondition.PUBLIC_CUSTOMER.byte
# The cells of the bid, the ask and the last sale, which are evenly spaced.
_PRICES, _SIZES = (slice(at, cells.TIME, cells.ASK) for at in (cells.PRICE, cells.SIZE))
_CONDITIONS = slice(cells.CONDITION, cells.LAST, cells.ASK)
_NO_TIME = np.datetime64("NaT", "ns").astype(np.int64)


def top_arrays(venue: Venue, chain: object, state_of: Callable[[str], FeedState]) -> TopArrays:
    """The caller holds the lock. `state_of` gives the state of a cloud's ToM channel."""
    if not isinstance(chain, Chain):
        raise InvalidArgument(f"{brief(chain)} is not a Series, Chain or ComplexStrategy.")
    catalogue, rows = venue.catalogue, rows_in(venue.catalogue, chain)
    venue.tops.make_room(len(catalogue))
    by_row = np.frombuffer(venue.tops.cells, np.int64).reshape(-1, cells.WIDTH)
    table = by_row.take(rows, 0).T.copy()
    prices, conditions, time = table[_PRICES] / SCALE, table[_CONDITIONS], table[cells.TIME]
    prices[table[_SIZES] == 0] = np.nan
    time[time >> 32 == 0] = _NO_TIME
    is_firm = ((conditions == _REGULAR) | (conditions == _CUSTOMER)) & (prices[:2] > 0)
    bid, ask, last = prices
    return TopArrays(
        chain=chain,
        bid=bid,
        bid_size=table[cells.BID + cells.SIZE],
        bid_customer_size=table[cells.BID + cells.CUSTOMER_SIZE],
        ask=ask,
        ask_size=table[cells.ASK + cells.SIZE],
        ask_customer_size=table[cells.ASK + cells.CUSTOMER_SIZE],
        last=last,
        last_size=table[cells.LAST + cells.SIZE],
        firm=is_firm[0] & is_firm[1],
        time=time.view("datetime64[ns]"),
        stale=_stale(catalogue, rows, state_of),
    )


def _stale(catalogue: Catalogue, rows: Rows, state_of: Callable[[str], FeedState]) -> Flags:
    groups = take(catalogue.group, rows)
    if len(groups) and not np.count_nonzero(groups != groups[0]):  # as is usual, and needs no sort
        return np.full(len(rows), state_of(catalogue.cloud_of(groups[0])) is not FeedState.LIVE)
    groups, positions = np.unique(groups, return_inverse=True)
    stale = [state_of(catalogue.cloud_of(group)) is not FeedState.LIVE for group in groups]
    return np.array(stale, np.bool_)[positions]
