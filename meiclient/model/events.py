"""What `session.events()` yields: one class per notification, and one per local happening."""

from __future__ import annotations

import datetime
from decimal import Decimal

from attrs import field, frozen

from meiclient.model.complex import ComplexStrategy
from meiclient.model.errors import MeiError
from meiclient.model.refusals import RefusalReason
from meiclient.model.series import Series
from meiclient.model.states import Arm2Setting, ArmSetting, DisconnectReason, Hold
from meiclient.wire.codes import (
    BlockStatus,
    CancelReason,
    Increment,
    LiquidityType,
    QuoteStatus,
    SeriesStatus,
    ShortSale,
    Side,
    SystemStatus,
    TriggerReason,
    UnderlyingStatus,
)


class Event:
    """The base of them all."""

    __slots__ = ()


class MarketData(Event):
    """An event that comes only to a stream that asks for it by type."""

    __slots__ = ()


@frozen(kw_only=True)
class Notification(Event):
    """From the exchange, with its time. A `replayed` one happened before this login."""

    cloud: str
    time: datetime.datetime
    replayed: bool = False


# Trades.


@frozen(repr=False)
class Execution(Notification):
    """A fill on an option (MEI 4.2.14). `side` is that of the quote: a bid bought.

    Pass `cursor` to `executions.stream(after=...)` to go on from here, in any process.
    """

    series: Series
    side: Side
    price: Decimal
    size: int
    mpid: str
    liquidity: LiquidityType
    execution_id: int
    trade_id: int
    event_id: int
    tag: object = field(default=None, hash=False)
    cursor: str = field(default="", eq=False)

    @property
    def signed_size(self) -> int:
        """The size, negative for a sale."""
        return self.size if self.side is Side.BID else -self.size

    def __repr__(self) -> str:
        verb = "bought" if self.side is Side.BID else "sold"
        return f"<Execution: {verb} {self.size} {self.series} at {self.price}>"


@frozen
class StockExecution(Notification):
    """The stock leg of a complex trade, in shares (MEI 4.2.15)."""

    underlying: str
    side: Side
    price: Decimal
    size: int
    mpid: str
    short_sale: ShortSale
    execution_id: int
    trade_id: int
    event_id: int
    tag: object = field(default=None, hash=False)
    cursor: str = field(default="", eq=False, repr=False)

    @property
    def signed_size(self) -> int:
        """The size, negative for a sale."""
        return self.size if self.side is Side.BID else -self.size


@frozen
class QuoteCancelled(Notification):
    """The exchange took down one quote (MEI 4.2.13). A purge is a `ProtectionTriggered`."""

    series: Series
    side: Side
    reason: CancelReason
    mpid: str


@frozen
class EQuoteCancelled(Notification):
    """The exchange cancelled what was left of an eQuote (MEI 4.2.13)."""

    instrument: Series | ComplexStrategy | None
    side: Side
    size: int
    reason: CancelReason
    mpid: str
    tag: object = field(default=None, hash=False)


# Protections.


@frozen
class ProtectionTriggered(Notification):
    """An MPID's quotes on an underlying are gone, until a reset (MEI 4.2.7)."""

    underlying: str
    reason: TriggerReason
    mpid: str


@frozen
class ComplexProtectionTriggered(Notification):
    """The same for its complex eQuotes (MEI 4.2.8)."""

    underlying: str
    reason: TriggerReason
    mpid: str


@frozen
class SingleSideProtectionTriggered(Notification):
    """One side traded out, and is shut until `reset_single_side` (MEI 4.2.9)."""

    instrument: Series | ComplexStrategy
    side: Side
    mpid: str


@frozen
class Arm2ProtectionChanged(Notification):
    """ARM² tripped, or Trading Operations lifted it (MEI 4.2.10, 4.2.11).

    For the whole firm, there is no `underlying` or `mpid`.
    """

    underlying: str | None
    engaged: bool
    mpid: str | None
    triggers: int
    period_ms: int


@frozen
class ArmSettingChanged(Notification):
    """An ARM or ARM² setting was made, changed or deleted (MEI 4.2.5 and 4.2.6)."""

    setting: ArmSetting | Arm2Setting
    deleted: bool


# The market.


@frozen
class SystemStatusChanged(Notification):
    """The day has moved on (MEI 4.2.1). `LIVE_QUOTE_WINDOW` is when quotes start to rest."""

    status: SystemStatus


@frozen
class UnderlyingStatusChanged(Notification):
    """A halt, an opening or a reopening (MEI 4.2.3)."""

    underlying: str
    status: UnderlyingStatus
    manual: bool
    expected_time: datetime.datetime | None


@frozen
class SeriesStatusChanged(Notification):
    """A closing rotation or a reopening of one series (MEI 4.2.2)."""

    series: Series
    status: SeriesStatus
    expected_time: datetime.datetime | None


@frozen
class SeriesUpdated(Notification):
    """A series was listed or changed (MEI 3.1). The opening list comes only if asked for."""

    series: Series
    active: bool


@frozen
class ComplexStrategyUpdated(Notification):
    """A complex strategy was listed, or has changed (MEI 4.2.12)."""

    strategy: ComplexStrategy


@frozen
class OpeningWidthChanged(Notification):
    """One row of the table of valid widths for the opening (MEI 3.6)."""

    increment: Increment
    low_price: Decimal
    max_width: Decimal
    long_term_multiplier: Decimal


@frozen
class WidthReliefChanged(Notification):
    """Quotes may be `multiplier` times as wide (MEI 4.2.4). No `underlying` means all."""

    underlying: str | None
    multiplier: Decimal


# Local happenings.


@frozen
class Connected(Event):
    """A port has logged in and caught up."""

    port: str
    cloud: str
    backup: bool


@frozen
class Disconnected(Event):
    """A port went down, or an attempt to connect it failed."""

    port: str
    cloud: str
    reason: DisconnectReason
    text: str
    will_retry: bool


@frozen
class ExchangeSessionChanged(Event):
    """A cloud started afresh. Its quotes are gone, and its series are being loaded again."""

    cloud: str
    session_id: int


@frozen
class QuoteRejected(Event):
    """A side was refused here, or rejected by the exchange. Any older quote on it is withdrawn.

    As an event, it stands for `count` sides of one underlying that failed together, for one reason.
    """

    series: Series
    side: Side
    reason: RefusalReason | QuoteStatus | BlockStatus
    price: Decimal
    size: int
    mpid: str
    message: str
    count: int = 1

    def __str__(self) -> str:
        return self.message

    def __repr__(self) -> str:
        quote = f"{self.side.name.lower()} for {self.size} {self.series} at {self.price}"
        others = f" and {self.count - 1} more" * (self.count > 1)
        return f"<QuoteRejected: {quote}{others}, {self.reason.name}>"


@frozen
class RequestFailed(Event):
    """A `Request` failed, whether or not anyone awaited it."""

    request: str
    error: MeiError


@frozen
class ProtectionReset(Event):
    """The exchange confirmed a reset."""

    underlying: str
    mpid: str


@frozen
class LimitTripped(Event):
    """A breaker or the dead-man switch has pulled an underlying's quotes."""

    underlying: str
    limit: str
    message: str


@frozen
class Killed(Event):
    """A hold is in force, from this process or another."""

    hold: Hold


@frozen
class Resumed(Event):
    """A hold was lifted, and the resets that follow it have been answered."""

    underlying: str | None
    reason: str


@frozen
class FirmOutage(Event):
    """This process cannot renew its lease from the firm, or with `active` false, can again."""

    active: bool
    text: str


@frozen
class LeaseLost(Event):
    """Another process of the firm's now owns this MPID and underlying, so nothing is sent there."""

    underlying: str
    mpid: str
    owner: str


@frozen
class LoopStalled(Event):
    """Something kept this process from serving its ports for so long."""

    seconds: float


@frozen
class BadMessage(Event):
    """The exchange sent something unknown or malformed. It was skipped, and is kept here."""

    port: str
    problem: str
    data: bytes
