"""What the feeds add to `events()`, apart from auctions and market data.

Each names its channel in `feed`, such as "1/ais" or "7/miax-mor".
"""

import datetime

from attrs import frozen

from meiclient.model.events import Event
from meiclient.model.feed_state import FeedState
from meiclient.wire.codes import SystemStatus, UnderlyingStatus


@frozen
class FeedEvent(Event):
    """The base of those about a channel."""

    feed: str


@frozen
class FeedStateChanged(FeedEvent):
    """A feed has gone from one `FeedState` to another."""

    state: FeedState
    previous: FeedState
    reason: str


@frozen
class FeedLineChanged(FeedEvent):
    """Line "A" or "B" has fallen silent, has never been heard, or is back."""

    line: str
    address: str
    up: bool


@frozen
class FeedGap(FeedEvent):
    """Both lines missed messages from `first` to `last`. Unless `filled`, they are gone.

    `last` is `None` when a session was replaced without saying how far it had got: whatever it
    sent from `first` on, which may be nothing, is gone.
    """

    first: int
    last: int | None
    filled: bool


@frozen
class FeedSessionStarted(FeedEvent):
    """The channel follows a new session. Its books start empty, and its IDs start afresh."""

    session: int


@frozen
class FeedSystemStatus(FeedEvent):
    """MOR 4.3. Nothing between `TEST_STARTED` and `TEST_ENDED` reaches a book or a stream."""

    status: SystemStatus
    time: datetime.datetime | None


@frozen
class FeedUnderlyingStatus(FeedEvent):
    """A halt, an opening or a reopening (AIS 4.7)."""

    underlying: str
    status: UnderlyingStatus
    manual: bool
    expected_time: datetime.datetime | None
    time: datetime.datetime | None


@frozen
class FeedWarning(FeedEvent):
    """A retransmission failed, a message was skipped, or a socket is not as it was asked to be."""

    problem: str
