"""Fetching what both lines missed: when to ask, whom, for what, and what a failure means."""

from meiclient.feeds.core.arbiter import Arbiter
from meiclient.feeds.fetch import Fetch
from meiclient.feeds.reader import Reader
from meiclient.feeds.refresh import Refresh
from meiclient.model.feed_config import FeedConfig
from meiclient.model.feed_events import FeedGap, FeedWarning
from meiclient.wire import mach
from meiclient.wire.codes import LoginStatus
from meiclient.wire.feed_kinds import FEEDS

MS = 1_000_000
#: A gap in ToM or cToM that is longer than this is refreshed, which is quicker than replaying it.
LONG_GAP = 1_000_000

_FIRST_PAUSE, _LONGEST_PAUSE = 100 * MS, 5000 * MS
_STEP = 1000  # refreshed messages applied in one call, so that a listing does not stall the loop
_SALVAGE = 20_000  # messages of a dead session that are worth holding up the loop for
_NO_END = 1 << 62  # a fetch asks for no more than the server says that it has
_FOR_GOOD = (
    LoginStatus.BAD_CREDENTIALS,
    LoginStatus.BAD_SESM_VERSION,
    LoginStatus.BAD_APPLICATION_PROTOCOL,
)


class Recovery:
    """Keeps at most one `fetch` going, since a retransmission line serves one user at a time.

    Attributes:
        failure: Why every server has failed, until the gap is closed.
        refusal: Set once every server has refused the login for good.
        target: The sequence that the channel must reach before it has caught up.
    """

    def __init__(
        self, config: FeedConfig, servers: tuple[str, ...], arbiter: Arbiter, reader: Reader
    ) -> None:
        self._config = config
        self._spec = FEEDS[config.kind]
        self._arbiter = arbiter
        self._reader = reader
        self._wait = config.gap_wait_ms * MS
        self._servers = list(servers)  # the one to try next is first
        self.fetch: Fetch | None = None
        self.refusal: LoginStatus | None = None
        self.gaps = self.recovered = self.refreshes = self.failures = self.lost = 0
        self._session, self._paused_at = 0, 1
        self.restart(0, late=False)

    def restart(self, session: int, *, late: bool) -> None:
        """Follow a new session. `late`: its start was before the channel was opened."""
        first, last = self._arbiter.next or self._paused_at, self._arbiter.highest
        if self._session and first <= last:
            self._report_lost(range(first, last + 1))
        if self.fetch:
            self.fetch.end("the session restarted")
        self.fetch = None
        self.failure: str | None = None
        self.complete = True
        self.target = 0
        self._session, self._late = session, late
        self._refresh: Refresh | None = None
        self._failed_in_a_row = self._not_before = 0
        self._last_call: list[str] | None = None  # the servers yet to be asked, in `wind_up`

    @property
    def needs_refresh(self) -> bool:
        """Whether messages wait for last values, without which they cannot be read."""
        if self._refresh:
            return True
        unread = self._late and self._arbiter.next == 1
        return bool(unread and self._servers and not self._spec.replayed)

    def wind_up(self, now: int) -> None:
        """The session is over. After the usual wait, ask each server once for the rest of it."""
        self._last_call = list(self._servers)
        self._not_before = now + self._wait

    def wound_up(self, now: int) -> bool:
        return not (self.fetch or self._last_call) and now >= self._not_before

    def salvage(self) -> None:
        """Give up each gap, and deliver what waited behind it. `restart` reports any rest."""
        arbiter = self._arbiter
        limit = arbiter.delivered + _SALVAGE
        while (arbiter.ready or arbiter.holes) and arbiter.delivered < limit:
            if not arbiter.ready and (gap := arbiter.first_gap()):
                self._give_up(gap)
            arbiter.drain()

    def deadline(self) -> int | None:
        if self._refresh and not self._refresh.wanted:
            return 0
        if self.fetch:
            return self.fetch.deadline
        if self._last_call is not None:
            return self._not_before
        if not self._arbiter.holes or self.refusal:
            return None
        return max(self._arbiter.holes[0].noticed + self._wait, self._not_before)

    def poll(self, now: int) -> None:
        if fetch := self.fetch:
            self._take(fetch, now)
            if now >= fetch.deadline:
                fetch.end(f"it gave no answer for {self._config.retransmission_timeout_ms:,} ms")
            if fetch.ended:
                self.fetch = None
                self._conclude(fetch, now)
        if self._last_call is not None:
            if self._last_call and not self.fetch and now >= self._not_before:
                rest = range(self._arbiter.next, _NO_END)
                self.fetch = Fetch(self._config, self._last_call.pop(0), self._session, rest, now)
        elif not self._arbiter.holes:
            self.failure = None
            self._failed_in_a_row = self._not_before = 0
        elif self._refresh and not self._refresh.wanted:
            self._apply(self._refresh)
        elif not (self.fetch or self.refusal or self._arbiter.ready) and now >= self._not_before:
            self._begin(now)

    def _begin(self, now: int) -> None:
        arbiter = self._arbiter
        missing = arbiter.missing(now - self._wait)
        if not missing:
            return
        if not self._servers:
            self._give_up(arbiter.first_gap())
            return
        if self.needs_refresh and not self._refresh:
            self._start_refresh()
        wanted = self._refresh.wanted[0] if self._refresh else missing
        self.gaps += self._refresh is None
        self.fetch = Fetch(self._config, self._servers[0], self._session, wanted, now)

    def _start_refresh(self) -> None:
        self._refresh = Refresh(self._config.kind)
        self._paused_at = self._arbiter.next
        self._arbiter.pause()

    def _take(self, fetch: Fetch, now: int) -> None:
        """Apply what a gap fill has brought so far."""
        arbiter = self._arbiter
        if fetch.highest is None:
            return
        if arbiter.highest > fetch.highest + LONG_GAP and not fetch.messages and fetch.ended:
            # One corrupt datagram must not leave the channel waiting for ever.
            arbiter.disbelieve(fetch.highest)
        if not isinstance(fetch.wanted, range):
            return
        too_long = self._spec.ticks and LONG_GAP < len(fetch.wanted) <= fetch.highest
        if too_long and self._last_call is None:
            fetch.end("a refresh is quicker")
            self.fetch = None
            self._report_lost(fetch.wanted)
            self._reader.forget_books()
            self._start_refresh()
            self._paused_at = fetch.wanted.stop
            return
        messages, fetch.messages = fetch.messages, []
        for sequence, message in messages:
            if sequence == arbiter.next and len(message) <= 0xFFFF - mach.HEADER.size:
                packet = mach.frame(sequence, mach.PacketType.DATA, self._session, message)
                noticed = arbiter.holes[0].noticed if arbiter.holes else now
                self.recovered += arbiter.accept(sequence, sequence, packet, noticed, True)

    def _conclude(self, fetch: Fetch, now: int) -> None:
        wanted = fetch.wanted
        if isinstance(wanted, range):
            if self._refresh:
                return
            succeeded = self._arbiter.next > min(wanted[-1], self._arbiter.highest)
            if succeeded and fetch.highest is not None and fetch.highest >= wanted[-1]:
                self._reader.emit(FeedGap(self._reader.feed, wanted[0], wanted[-1], filled=True))
        else:
            succeeded = fetch.complete
            if succeeded and self._refresh and fetch.highest is not None:
                self._refresh.add(fetch.highest, fetch.messages)
        if succeeded:
            self.failure = None
            self._failed_in_a_row = 0
        elif self._last_call is None:  # a server that has moved on is not at fault
            self._fail(fetch, now)

    def _fail(self, fetch: Fetch, now: int) -> None:
        wanted = fetch.wanted
        if isinstance(wanted, range):
            what = f"messages {wanted[0]:,} to {wanted[-1]:,}"
        else:
            what = f"a refresh of {wanted.name.lower().replace('_', ' ')}"
        failure = f"{fetch.address} did not send {what}: {fetch.ended}"
        self._reader.emit(FeedWarning(self._reader.feed, failure))
        self.failures += 1
        del self._servers[0]
        if fetch.refusal not in _FOR_GOOD:
            self._servers.append(fetch.address)
            self._failed_in_a_row += 1
        if not self._servers:
            self.refusal, self.failure = fetch.refusal, failure
            return
        rounds, tried = divmod(self._failed_in_a_row, len(self._servers))
        if rounds and not tried:
            self.failure = failure
            self._not_before = now + min(_FIRST_PAUSE << min(rounds - 1, 10), _LONGEST_PAUSE)

    def _apply(self, refresh: Refresh) -> None:
        for _ in range(min(_STEP, len(refresh.messages))):
            self._reader.apply_refreshed(refresh.messages.popleft())
        if not refresh.messages:
            self._refresh, self._late = None, False
            self.refreshes += 1
            self.target = refresh.top
            self._arbiter.skip_to(refresh.base + 1)

    def _give_up(self, gap: range) -> None:
        """With nobody to ask, go on, and keep nothing that the gap may have changed."""
        self._report_lost(gap)
        self.complete = False
        self._reader.forget_books()
        self._arbiter.skip_to(gap.stop)

    def _report_lost(self, gap: range) -> None:
        self.lost += len(gap)
        self._reader.emit(FeedGap(self._reader.feed, gap[0], gap[-1], filled=False))
