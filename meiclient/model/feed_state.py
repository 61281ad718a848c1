"""The health of a market-data channel, reported apart from its data."""

from attrs import frozen

from meiclient.model.values.named import Named


class FeedState(Named):
    """Only while a channel is `LIVE` do its books show the market as it is."""

    #: It has yet to catch up with the exchange's session, or is changing to a new one.
    SYNCING = "syncing"
    LIVE = "live"
    #: Both lines missed something, which is being fetched. Later messages wait for it.
    RECOVERING = "recovering"
    #: Both lines are silent, the session is over, or a recovery has failed or is overdue.
    STALE = "stale"


@frozen
class LineStatistics:
    """One of a channel's two lines.

    Attributes:
        up: Whether it has been heard within `silence_ms`.
        messages: All that it brought, repeats included.
        first: Those that it brought before the other line did.
        missed: Those that it skipped, whether or not they came later.
        late: Those that came after a later one, or came again.
        malformed: Datagrams that were not whole MACH packets.
    """

    name: str
    address: str
    up: bool
    datagrams: int
    messages: int
    first: int
    missed: int
    late: int
    malformed: int


@frozen
class FeedStatistics:
    """One channel, since it was opened.

    Attributes:
        reason: Why it is in its state.
        complete: False once messages of this session have been given up, so that the books may
            lack something.
        sequence: That of the last message applied.
        messages: How many have been applied.
        gaps: Requests made for what both lines missed.
        recovered: Messages that those brought.
        failures: Connections to a retransmission line that did not bring what they were for.
        lost: Messages given up.
        held_bytes: What waits behind a gap now.
        dropped: Messages that found no room to wait, and so had to be fetched.
        skipped: Messages that were malformed, of unknown types or about unknown instruments.
        test_messages: Those of test sessions, which reach no book.
    """

    feed: str
    state: FeedState
    reason: str
    complete: bool
    session: int
    sequence: int
    messages: int
    gaps: int
    recovered: int
    refreshes: int
    failures: int
    lost: int
    held_bytes: int
    dropped: int
    skipped: int
    test_messages: int
    lines: tuple[LineStatistics, ...]
