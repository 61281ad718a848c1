"""The top of market of a whole chain."""

from __future__ import annotations

from typing import TYPE_CHECKING

import attrs
import numpy as np
from numpy.typing import NDArray

from meiclient.model.values.frames import data_frame

if TYPE_CHECKING:
    import pandas

    from meiclient.model.chain import Chain


@attrs.frozen(kw_only=True, eq=False, repr=False)
class TopArrays:
    """A snapshot, in the chain's order. Prices are dollars, and NaN where there is none.

    Attributes:
        firm: Both sides are there, and neither is halted or marked as not firm.
        time: That of each series' last change, in UTC, or NaT.
        stale: The series' channel was not live, so its market may have moved.
    """

    chain: Chain
    bid: NDArray[np.float64]
    bid_size: NDArray[np.int64]
    bid_customer_size: NDArray[np.int64]
    ask: NDArray[np.float64]
    ask_size: NDArray[np.int64]
    ask_customer_size: NDArray[np.int64]
    last: NDArray[np.float64]
    last_size: NDArray[np.int64]
    firm: NDArray[np.bool_]
    time: NDArray[np.datetime64]
    stale: NDArray[np.bool_]

    @property
    def mid(self) -> NDArray[np.float64]:
        """NaN, which `quote_many` withdraws, unless the market is firm, live and not crossed."""
        usable = self.firm & ~self.stale & (self.bid <= self.ask)
        return np.where(usable, (self.bid + self.ask) / 2, np.nan)

    def to_frame(self) -> pandas.DataFrame:
        """The columns as a pandas DataFrame, indexed by OCC symbol."""
        columns = attrs.asdict(self, recurse=False)
        del columns["chain"]
        return data_frame(columns, [self.chain._symbols])

    def __repr__(self) -> str:
        return f"<Top of market of {len(self.chain):,} series, {self.firm.sum():,} firm>"
