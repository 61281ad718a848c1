"""What the Clearing Trade Drop tells, and the changes of position that a hedger follows."""

from __future__ import annotations

import datetime
from decimal import Decimal
from typing import Literal

from attrs import field, frozen

from meiclient.model.events import Event, Execution, MarketData, Notification, StockExecution
from meiclient.model.series import Series
from meiclient.wire import ctd
from meiclient.wire.codes import Side
from meiclient.wire.codes.clearing import CorrectionType, LiquidityIndicator, TradeAction


@frozen
class _Cleared(Notification):
    """For a stock leg there is no `series`, and `size` is in shares. A bid bought."""

    series: Series | None
    underlying: str
    side: Side
    price: Decimal
    size: int
    mpid: str
    trade_id: int


@frozen
class ClearingRecord(_Cleared):
    """A record of one of the config's MPIDs, once however many times it comes.

    Its `cloud` is empty if this session does not list the underlying.
    """

    action: TradeAction
    correction_type: CorrectionType
    correction_number: int
    execution_id: int
    liquidity_indicator: LiquidityIndicator
    _data: bytes = field(repr=False)

    @property
    def details(self) -> ctd.ClearingTrade:
        """Every field, as on the wire: the fee class, the accounts, the other party and more."""
        return ctd.ClearingTrade.decode(self._data)


@frozen
class Bust(_Cleared):
    """The exchange has cancelled a trade, which was at this `price` and `size`.

    Attributes:
        change: What that did to the position. It is 0 for a bust that comes before its trade,
            which then never counts.
        execution: MEI's fill, if this session has had it.
    """

    change: int
    execution: Execution | StockExecution | None
    record: ClearingRecord = field(repr=False)


@frozen
class Correction(_Cleared):
    """A trade now stands at this `price` and `size`. The size is 0 if it has been withdrawn.

    A split is a withdrawal, and then a correction from an `old_size` of 0 for each piece.
    `change` and `execution` are as in a `Bust`.
    """

    old_price: Decimal | None
    old_size: int
    change: int
    execution: Execution | StockExecution | None
    record: ClearingRecord = field(repr=False)


@frozen
class PositionChange(Event):
    """What `positions.changes()` yields. With no `series`, it is in shares of the underlying.

    Pass `cursor` to `positions.changes(after=...)` to go on from here, in any process. An
    adjustment has no `price` or `time`.

    A "gap" has no series, underlying or size. It says that a cursor has not been exact, so that
    changes may have been missed or given twice.
    """

    series: Series | None
    underlying: str
    signed_size: int
    cause: Literal["trade", "bust", "correction", "adjustment", "gap"]
    price: Decimal | None
    time: datetime.datetime | None
    cursor: str = field(eq=False, repr=False)


class PositionsMoved(MarketData):
    """It wakes the readers of `positions.changes()`, and no other stream takes it."""

    __slots__ = ()
