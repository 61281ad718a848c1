"""One feed of one cloud: its lines, its sessions and its state."""

from contextlib import suppress

from meiclient.feeds.core.arbiter import Arbiter
from meiclient.feeds.core.line import Line
from meiclient.feeds.handover import Handover
from meiclient.feeds.reader import Reader
from meiclient.feeds.recovery import MS, Recovery
from meiclient.model.feed_config import FeedConfig
from meiclient.model.feed_events import (
    FeedGap,
    FeedLineChanged,
    FeedSessionStarted,
    FeedStateChanged,
)
from meiclient.model.feed_state import FeedState, FeedStatistics
from meiclient.model.values.prices import brief
from meiclient.wire import mach
from meiclient.wire.errors import WireError
from meiclient.wire.mach import PacketType


class Channel:
    """The host gives each line its datagrams, and calls `poll` after a batch and at `deadline`.

    Args:
        offline: There is no retransmission line to be reached, as when reading a capture.
    """

    def __init__(
        self, config: FeedConfig, reader: Reader, now: int, *, offline: bool = False
    ) -> None:
        self.name = reader.feed
        self.cloud = reader.cloud
        self.config = config
        self.reader = reader
        self.arbiter = Arbiter(reader.apply, config.gap_buffer, now)
        self.lines = [
            Line(name, address, self.arbiter, self._split, now)
            for name, address, _ in config.lines()
        ]
        servers = () if offline else config.retransmission
        self.recovery = Recovery(config, servers, self.arbiter, reader)
        self.state, self.reason = FeedState.SYNCING, "nothing has been heard yet"
        self.session = 0
        self._silence = config.silence_ms * MS
        self._patience = max(config.stale_ms, config.gap_wait_ms) * MS
        self._synced = self._ended = False
        self._behind_since: int | None = None
        self._handover: Handover | None = None

    @property
    def restarting(self) -> bool:
        """A newer session has been heard, so the IDs of this one are no longer good."""
        return self._handover is not None

    def receive(self, line: Line, datagram: bytes, now: int) -> None:
        line.receive(datagram, now)

    def _split(self, line: Line, datagram: bytes, now: int) -> None:
        """Take a datagram that is not a run of the current session."""
        try:
            for sequence, kind, session, message in mach.split(datagram):
                if sequence >> 62 or (kind == PacketType.DATA and not sequence):
                    raise WireError("no message has that sequence")
                line.heard = now
                if session and kind <= PacketType.DATA:
                    self._packet(line, mach.Packet(sequence, kind, session, message), now)
        except WireError:
            line.malformed += 1

    def _packet(self, line: Line, packet: mach.Packet, now: int) -> None:
        session, starts = packet.session, packet.kind == PacketType.START_OF_SESSION
        if handover := self._handover:
            if _is_later(session, self.session):
                handover.packets.append((line, packet, now))
                if handover.full:
                    self._take_over(handover, now)
                return
        elif self._is_new(session, starts, now):
            if self._may_have_more(now):
                self._handover = Handover(session, now)
                self._handover.packets.append((line, packet, now))
                self.recovery.wind_up(now)
                return
            self._enter(session, now, late=not self.session and not starts)
        if session != self.session:
            return
        if packet.kind == PacketType.DATA:
            line.take_run(packet.encode(), now)
        else:
            line.take_heartbeat(session, packet.sequence, now)
            self._ended = self._ended or packet.kind == PacketType.END_OF_SESSION

    def _is_new(self, session: int, starts: bool, now: int) -> bool:
        """Whether a session is a new one, and not the past as a slow line tells it."""
        if not self.session or _is_later(session, self.session):
            return True
        # Numbering begins again each day, after a night of silence.
        return starts and now - self.arbiter.heard >= self._silence

    def _may_have_more(self, now: int) -> bool:
        """Whether the other line or a server could still add to the session."""
        arbiter = self.arbiter
        if not self.session or self.recovery.needs_refresh or now - arbiter.heard >= self._silence:
            return False
        return not self._ended or arbiter.next <= arbiter.highest

    def _take_over(self, handover: Handover, now: int) -> None:
        self.recovery.salvage()
        self._handover = None
        self._enter(handover.session, now, late=False)
        for line, packet, arrived in handover.packets:
            self._packet(line, packet, arrived)

    def _enter(self, session: int, now: int, *, late: bool) -> None:
        unseen = max(self.arbiter.next, self.arbiter.highest + 1)
        self.recovery.restart(session, late=late)
        if self.session and not self._ended:  # only End of Session says how far it got
            self.reader.emit(FeedGap(self.name, unseen, None, filled=False))
        self.arbiter.restart(session, now)
        self.reader.restart(session)
        self.session = session
        self._synced = self._ended = False
        self.reader.emit(FeedSessionStarted(self.name, session))

    def poll(self, now: int) -> None:
        """Do what is due. Read the sockets first, or a local stall looks like a dead feed."""
        if self.arbiter.ready:
            self.arbiter.drain()
        self.recovery.poll(now)
        if (handover := self._handover) and (
            now >= handover.since + self._patience
            or self.recovery.wound_up(now)
            or not self._may_have_more(now)
        ):
            self._take_over(handover, now)
        for line in self.lines:
            self._watch(line, now)
        self._announce(*self._judge(now))
        self.reader.flush(self.state, self.arbiter.heard, now)

    def fail(self, error: Exception, now: int) -> None:
        """After a fault in the feed's own code, nothing that it holds can be trusted again."""
        self._announce(FeedState.STALE, f"it has stopped on an error: {brief(error)}")
        # This first takes back the collar's references. What follows may be the fault itself.
        with suppress(Exception):
            self.reader.flush(self.state, self.arbiter.heard, now)

    def _announce(self, state: FeedState, reason: str) -> None:
        previous, self.state, self.reason = self.state, state, reason
        if state is not previous:
            self.reader.emit(FeedStateChanged(self.name, state, previous, reason))

    def _watch(self, line: Line, now: int) -> None:
        up = now - line.heard < self._silence
        if up is not line.up and (line.datagrams or not up):
            if not (up and line.up is None):
                self.reader.emit(FeedLineChanged(self.name, line.name, line.address, up))
            line.up = up

    def _judge(self, now: int) -> tuple[FeedState, str]:
        arbiter, recovery, config = self.arbiter, self.recovery, self.config
        self._behind_since = None
        if now - self.arbiter.heard >= self._silence:
            return FeedState.STALE, f"no line has brought news for {config.silence_ms:,} ms"
        if not self.session:
            return self.state, self.reason
        if self._handover:
            return FeedState.SYNCING, "a new session is starting"
        if recovery.failure:
            return FeedState.STALE, recovery.failure
        # The other line is given a moment, without which every lost datagram would be an event.
        overdue = arbiter.holes and now - arbiter.holes[0].noticed >= config.gap_wait_ms * MS
        behind = overdue or arbiter.ready or arbiter.next <= recovery.target
        if not self._synced:
            if behind or (arbiter.holes and arbiter.next == 1):
                return FeedState.SYNCING, "it is catching up with the session"
            self._synced = True
        if not behind:
            if self._ended:
                return FeedState.STALE, "the session is over"
            return FeedState.LIVE, "it is up to date"
        if arbiter.holes and now - arbiter.holes[0].noticed < config.stale_ms * MS:
            self._behind_since = arbiter.holes[0].noticed
        elif arbiter.holes:
            return FeedState.STALE, f"a gap has been open for {config.stale_ms:,} ms"
        if self.state is FeedState.STALE:
            return self.state, "it has yet to catch up"
        return FeedState.RECOVERING, "both lines missed something"

    def deadline(self, now: int) -> int | None:
        """When to `poll` if nothing comes, given that it was last done at `now`."""
        if self.arbiter.ready or self.reader.pending.later:
            return now
        times = [line.heard + self._silence for line in self.lines]
        times.append(self.arbiter.heard + self._silence)
        if self._handover:
            times.append(self._handover.since + self.config.gap_wait_ms * MS)
            times.append(self._handover.since + self._patience)
        if self._behind_since is not None:
            times.append(self._behind_since + self.config.stale_ms * MS)
        if self.arbiter.holes:
            times.append(self.arbiter.holes[0].noticed + self.config.gap_wait_ms * MS)
        times = [time for time in times if time > now]
        if (recovery := self.recovery.deadline()) is not None:
            times.append(max(recovery, now))
        return min(times, default=None)

    def close(self) -> None:
        """Its books stay readable, and say that they are out of date."""
        self.state, self.reason = FeedState.STALE, "it has been closed"

    def statistics(self) -> FeedStatistics:
        arbiter, recovery = self.arbiter, self.recovery
        return FeedStatistics(
            feed=self.name,
            state=self.state,
            reason=self.reason,
            complete=recovery.complete,
            session=self.session,
            sequence=max(arbiter.next - 1, 0),
            messages=arbiter.delivered,
            gaps=recovery.gaps,
            recovered=recovery.recovered,
            refreshes=recovery.refreshes,
            failures=recovery.failures,
            lost=recovery.lost,
            held_bytes=arbiter.held_bytes,
            dropped=arbiter.dropped,
            skipped=self.reader.skipped,
            test_messages=self.reader.test_messages,
            lines=tuple(line.statistics() for line in self.lines),
        )


def _is_later(session: int, than: int) -> bool:
    return 0 < (session - than) % 256 < 128
