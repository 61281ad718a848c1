"""Applying the messages that every feed has. Each feed's own reader adds the rest."""

import datetime
from collections.abc import Callable
from typing import Any

from meiclient.feeds.core.runs import skip
from meiclient.feeds.pending import PendingTops
from meiclient.feeds.venue import Outlet, Venue
from meiclient.model.complex import ComplexStrategy, Leg
from meiclient.model.events import Event
from meiclient.model.feed_config import FeedConfig
from meiclient.model.feed_events import FeedSystemStatus, FeedUnderlyingStatus, FeedWarning
from meiclient.model.feed_state import FeedState
from meiclient.model.values.symbols import printable
from meiclient.model.values.times import SECOND, from_epoch
from meiclient.wire import feed, mach
from meiclient.wire.codes import EventReason, SystemStatus
from meiclient.wire.errors import Unusable, WireError
from meiclient.wire.layout import Message, Unknown

_MAX_WARNINGS = 64


class Unlisted(Unusable):
    """A message is about an instrument that this channel has not defined."""


def moment(nanoseconds: int) -> datetime.datetime | None:
    """The time of a message, unless its second was unknown and so counted as 0."""
    return from_epoch(nanoseconds) if nanoseconds >> 32 else None


class Reader:
    """Is given each message of one channel once, in order.

    Attributes:
        rows: The catalogue row of each Product ID in this session.
        second: The last System Time, in nanoseconds since the epoch, or 0.
        pending: The tops of market that it has yet to send, if it has any.
    """

    decode: Callable[[bytes], Message]

    def __init__(
        self, name: str, cloud: str, config: FeedConfig, venue: Venue, outlet: Outlet
    ) -> None:
        self.feed = name
        self.cloud = cloud
        self.config = config
        self.venue = venue
        self.outlet = outlet
        self.rows: dict[int, int] = {}
        self.strategies: dict[int, ComplexStrategy] = {}
        self.statuses: dict[str, FeedUnderlyingStatus] = {}
        self.session = self.second = self.skipped = self.test_messages = 0
        self.testing = False
        self.pending: PendingTops[Any] = PendingTops()
        self._warned: set[tuple[bytes, type]] = set()

    def emit(self, event: Event) -> None:
        self.outlet.emit(event)

    def restart(self, session: int) -> None:
        self.forget_books()
        self.rows.clear()
        self.strategies.clear()
        self.session, self.testing = session, False
        self.venue.enter(self.cloud, self.feed, session)

    def forget_books(self) -> None:
        """Drop what lost messages may have changed."""
        self.second = 0
        self.statuses.clear()

    def flush(self, state: FeedState, heard: int, now: int) -> None:
        """Hand on what is gathered up over a batch of messages."""

    def apply(self, run: bytes, start: int, arrived: int, recovered: bool) -> None:
        """Apply a run of MACH packets, from an offset."""
        while start < len(run):
            end = skip(run, start, 1)
            self.apply_message(run[start + mach.HEADER.size : end])
            start = end

    def apply_refreshed(self, message: bytes) -> None:
        self.apply_message(message)

    def apply_message(self, data: bytes) -> None:
        """A message that cannot be used is counted, reported once for its kind, and passed over."""
        try:
            message = self.decode(data)
            if self.testing and not isinstance(message, feed.SystemTime | feed.SystemState):
                self.test_messages += 1
            else:
                self.handle(message, data)
        except (WireError, Unusable) as error:
            self.skipped += 1
            if not isinstance(error, Unlisted):
                self.distrust(data)
            kind = (data[:1], type(error))
            if kind not in self._warned and len(self._warned) < _MAX_WARNINGS:
                self._warned.add(kind)
                problem = f"a message was skipped, as others like it will be: {error}"
                self.emit(FeedWarning(self.feed, printable(problem)))

    def distrust(self, data: bytes) -> None:
        """Stop vouching for whatever an unusable message would have changed."""

    def handle(self, message: Message, data: bytes) -> None:
        match message:
            case feed.SystemTime(seconds):
                self.second = seconds * SECOND
            case feed.SeriesUpdate():
                row = self.venue.list_series(self.cloud, self.session, message)
                self.list_series(message.product_id, row)
            case feed.StrategyDefinition():
                self._define(message)
            case feed.SystemState(nanoseconds, _, _, status):
                if status in (SystemStatus.TEST_STARTED, SystemStatus.TEST_ENDED):
                    self.testing = status is SystemStatus.TEST_STARTED
                self.emit(FeedSystemStatus(self.feed, status, moment(self.second + nanoseconds)))
            case feed.UnderlyingTradingStatus():
                self._underlying_status(message)
            case Unknown(code):
                raise Unusable(f"its type {code.decode('latin-1')!a} is unknown")

    def list_series(self, product_id: int, row: int) -> None:
        self.rows[product_id] = row

    def row_of(self, product_id: int) -> int:
        if product_id not in self.rows:
            raise Unlisted(f"Product ID {product_id} has not been listed")
        return self.rows[product_id]

    def strategy_of(self, strategy_id: int) -> ComplexStrategy:
        if strategy_id not in self.strategies:
            raise Unlisted(f"Strategy ID {strategy_id} has not been defined")
        return self.strategies[strategy_id]

    def _define(self, message: feed.StrategyDefinition) -> None:
        if not all(leg.side.known and leg.ratio for leg in message.legs):
            raise Unusable(f"complex strategy {message.strategy_id} has a leg that is nonsense")
        series = self.venue.catalogue.series
        legs = tuple(
            Leg(
                series(self.row_of(leg.product_id)) if leg.product_id else None, leg.ratio, leg.side
            )
            for leg in message.legs
        )
        number, active = message.strategy_id, bool(message.active)
        strategy = ComplexStrategy(message.underlying, legs, self.cloud, number, active)
        self.strategies[number] = strategy
        if self.outlet.define_strategy and self.venue.exchange == "emerald":
            self.outlet.define_strategy(self.feed, strategy, self.second + message.nanoseconds)

    def _underlying_status(self, message: feed.UnderlyingTradingStatus) -> None:
        event = self.statuses[message.underlying] = FeedUnderlyingStatus(
            self.feed,
            message.underlying,
            message.status,
            message.reason is EventReason.MANUAL,
            moment(message.expected_seconds * SECOND + message.expected_nanoseconds),
            moment(self.second + message.nanoseconds),
        )
        self.emit(event)
