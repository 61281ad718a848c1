"""One port's SesM connections, one after another: heartbeats, resuming, and when to dial again."""

import abc
import enum
from functools import partial

from meiclient.engine.base.timers import Timers
from meiclient.engine.core.pipe import Pipe, Stop
from meiclient.model.config import PortConfig, SessionConfig
from meiclient.model.states import DisconnectReason
from meiclient.model.values.symbols import printable
from meiclient.model.values.times import MS
from meiclient.wire import sesm, sesm_client
from meiclient.wire.codes import LoginStatus
from meiclient.wire.sesm_client import SesmClient

_SHORTEST_RUN = 16
_FROM_THE_START = (0, 1)  # the current session, and its first message


class State(enum.Enum):
    WAITING = enum.auto()  # to dial
    DIALING = enum.auto()  # the host is to connect, and to say when it has
    LOGGING_IN = enum.auto()
    REPLAYING = enum.auto()
    LIVE = enum.auto()
    ENDED = enum.auto()


class SesmSession(abc.ABC):
    """`generation` changes when a connection ends."""

    def __init__(
        self, config: PortConfig, settings: SessionConfig, timers: Timers, pipe: Pipe, replay: bool
    ) -> None:
        self.config = config
        self.settings = settings
        self.timers = timers
        self.pipe = pipe
        self.replay = replay
        self.state = State.WAITING
        self.generation = 0
        self.address = config.address
        self.leaving = False
        self.is_behind = False  # the host has yet to read all that has come
        self.retry = True
        self.session_ended = False
        self.login_status: LoginStatus | None = None
        self.client = self._new_client(*_FROM_THE_START)
        self._addresses = [config.address, *filter(None, [config.backup])]
        self._places: dict[str, tuple[int, int]] = {}  # where to resume, at each address
        self._next_address = config.address
        self._primary_lost: int | None = None  # since when it has been unreachable
        self._lost = 0  # when the last connection that worked ended
        self._gap = self._failures = 0

    @abc.abstractmethod
    def on_login(self) -> None: ...
    @abc.abstractmethod
    def on_resume_refused(self) -> None: ...
    @abc.abstractmethod
    def on_caught_up(self) -> None: ...
    @abc.abstractmethod
    def on_message(self, data: bytes, sequence: int, replayed: bool) -> None: ...
    @abc.abstractmethod
    def on_run(self, packets: bytes, size: int, sequence: int) -> int:
        """It is offered packets of one size in bulk, and says how many it took."""

    @abc.abstractmethod
    def on_rejections(self) -> None: ...
    @abc.abstractmethod
    def on_bad(self, problem: str, data: bytes, *, lost: bool = False) -> None: ...
    @abc.abstractmethod
    def on_check(self, now: int) -> None: ...
    @abc.abstractmethod
    def on_down(self, reason: DisconnectReason, text: str, had_login: bool) -> None: ...
    @abc.abstractmethod
    def is_urgent(self) -> bool:
        """Whether the backup is to be tried without the usual wait."""

    @property
    def logged_in(self) -> bool:
        return self.state is State.LIVE or self.state is State.REPLAYING

    @property
    def on_backup(self) -> bool:
        return self.address != self.config.address

    def send(self, packet: bytes) -> None:
        self.pipe.output.append(packet)
        self.pipe.last_sent = self.timers.now()

    def dial(self) -> None:
        if self.state is State.WAITING:
            self.state = State.DIALING
            self.pipe.last_heard = self.pipe.last_sent = now = self.timers.now()
            if self._primary_lost is None:
                self._primary_lost = self._lost = now
            # Each drop is followed by a pause (MEI 1.4), which is no reason to leave the primary.
            is_due = now - self._primary_lost >= self.settings.backup_after_ms * MS
            self.address = self._next_address if is_due or self.is_urgent() else self.config.address
            self._check(self.generation)

    def _new_client(self, session: int, expected: int) -> SesmClient:
        login = self.config.username, self.config.computer_id, self.settings.application_protocol
        return SesmClient(*login, session=session, expected=expected, replay=self.replay)

    def connected(self) -> None:
        self.state = State.LOGGING_IN
        self.client = self._new_client(*self._places.get(self.address, _FROM_THE_START))
        self.pipe.last_heard = self.timers.now()
        self.send(self.client.log_in())

    def proved(self) -> None:
        """This connection works, so the next failure starts the back-off afresh."""
        self._failures = -1

    # Reading.

    def read(self) -> None:
        """Act on all that the pipe has received, and that it does not see to itself."""
        pipe, client, try_runs = self.pipe, self.client, True
        while stop := pipe.read():  # a drop empties the pipe
            if stop == Stop.REJECTIONS:
                self.on_rejections()
                continue
            if stop == Stop.BROKEN:
                problem = "a SesM packet has length 0, which leaves no room for its type"
                self.drop(DisconnectReason.BAD_STREAM, problem)
                return
            kind, payload = pipe.take_packet()
            found = client.receive(kind, payload)
            if isinstance(found, bytes):
                sequence = client.sequence
                self.on_message(found, sequence, 0 < sequence <= client.highest)
                if try_runs and sequence and self.state is State.REPLAYING:
                    try_runs = self._take_run(len(payload))
            elif found is not None:
                self._on_event(found)

    def _take_run(self, length: int) -> bool:
        """Offer the packets that follow and look alike, all at once. False if that was declined."""
        pipe, client, size = self.pipe, self.client, sesm.HEADER.size + length
        end = sesm.end_of_run(pipe.data, pipe.start, sesm.SEQUENCED, length)
        end = min(end, pipe.start + size * max(0, client.highest + 1 - client.expected))
        if end - pipe.start < size * _SHORTEST_RUN:
            return True
        count = self.on_run(pipe.data[pipe.start : end], size, client.expected)
        pipe.start += count * size
        client.expected += count
        return count > 0

    def _on_event(self, event: sesm_client.Event) -> None:
        match event:
            case sesm_client.LoggedIn():
                self.state, self.login_status = State.REPLAYING, self.client.status
                self.on_login()
                if self.state is State.REPLAYING and not self.client.replaying:
                    self._catch_up()
            case sesm_client.LoginFailed():
                self._login_failed(event)
            case sesm_client.CaughtUp():
                self._catch_up()
            case sesm_client.Gap():
                self._on_gap(event)
            case sesm_client.BadPacket(problem, data):
                self.on_bad(problem, data)
            case sesm.GoodBye(reason, text):
                said = printable(text)[:200] or reason.explanation
                self.drop(DisconnectReason.GOODBYE, f"the exchange said GoodBye: {said}")
            case sesm.EndOfSession():
                self.end_session()

    def _on_gap(self, gap: sesm_client.Gap) -> None:
        missing = f"messages {gap.expected} to {gap.sequence - 1} are missing"
        if self._gap != gap.expected:
            self._gap = gap.expected
            self.drop(DisconnectReason.BAD_STREAM, missing)
            return
        self.on_bad(f"{missing} from the replay too", b"", lost=True)
        self.client.expected = gap.sequence + 1
        self.on_message(gap.message, gap.sequence, gap.sequence <= self.client.highest)

    def _login_failed(self, failure: sesm_client.LoginFailed) -> None:
        status = self.login_status = failure.response.status
        if failure.cannot_resume:
            self.start_over("the exchange cannot resume where this port left off")
            self.on_resume_refused()
            return
        # After a drop, the exchange may take a while to see that the old connection is dead.
        if status is not LoginStatus.ALREADY_LOGGED_IN:
            if self.on_backup:
                self._addresses = [self.config.address]
            else:
                self.retry = False
        elif not self.on_backup:
            self._primary_lost = self.timers.now()
        self.drop(DisconnectReason.LOGIN_REJECTED, f"login rejected: {status.explanation}")

    def _catch_up(self) -> None:
        self.state = State.LIVE
        self.on_caught_up()

    # Ending a connection.

    def end_session(self) -> None:
        self.retry, self.session_ended = False, True
        self.drop(DisconnectReason.END_OF_SESSION, "the exchange ended its session")

    def start_over(self, why: str) -> None:
        """Log in again, to the current session from its first message."""
        was_resuming = self.client.resuming and self.state is State.LOGGING_IN
        self._failures -= was_resuming
        self.drop(DisconnectReason.NEW_SESSION, why)
        if was_resuming:
            self._next_address = self.address
        self._places.pop(self.address, None)

    def forget_session(self, why: str) -> None:
        """The session that it knows is over, at both of its addresses."""
        if self.logged_in or (self.state is State.LOGGING_IN and self.client.resuming):
            self.start_over(why)
        self.forget_places()

    def forget_places(self) -> None:
        self._places.clear()

    def log_out(self) -> None:
        """Leave for good. The exchange closes the connection once it has sent all it has."""
        if self.logged_in and not self.leaving:
            self.send(self.client.log_out())
        self.leaving, self.retry, self.pipe.is_quoting = True, False, False
        if not self.logged_in:
            self.drop(DisconnectReason.LOGGED_OUT, "")

    def log_in_again(self) -> None:
        """Undo `log_out`, and resume where it left off."""
        self.drop(DisconnectReason.LOGGED_OUT, "")  # the exchange may have yet to hang up
        self.state, self.leaving, self.retry = State.WAITING, False, True
        self._primary_lost, self._failures = None, 0
        self._next_address = self.config.address
        self.dial()

    def drop(self, reason: DisconnectReason, text: str) -> None:
        if self.state is State.ENDED:
            return
        if self.logged_in:
            self._places[self.address] = self.client.session, self.client.expected
        # The answer to a login may have been on its way.
        refused = self.client.status is not None and not self.client.status.ok
        had_login = self.logged_in or (self.state is State.LOGGING_IN and not refused)
        if self.leaving:
            reason, text = DisconnectReason.LOGGED_OUT, "the session was closed"
        self.state = State.WAITING if self.retry else State.ENDED
        self.generation += 1
        self.pipe.close()
        self.timers.after(self._plan_retry(), self.dial)
        self.on_down(reason, text, had_login)

    def _plan_retry(self) -> int:
        """Choose the next address, and return the pause before it."""
        now, settings = self.timers.now(), self.settings
        if self._failures < 0:
            self._lost = now
            self._primary_lost = self._primary_lost if self.on_backup else now
        self._next_address = self._addresses[0 if self.on_backup or self._failures < 0 else -1]
        self._failures += 1
        if len(self._addresses) > 1 and now - self._lost < settings.backup_after_ms * MS:
            self._failures = 0  # or the back-off would hold up the backup too
        pause = settings.reconnect_ms << min(max(self._failures, 0) // len(self._addresses), 20)
        return min(pause, settings.reconnect_max_ms) * MS

    # Staying in.

    @property
    def _heartbeat_due(self) -> int:
        """Up to half an interval early, so that all idle ports share two turns of the loop."""
        interval = self.settings.heartbeat_ms * MS
        return self.pipe.last_sent + interval - self.pipe.last_sent % (interval // 2)

    def heartbeat_if_due(self, now: int) -> None:
        if now >= self._heartbeat_due:
            self.pipe.last_sent = now
            if self.logged_in and not self.leaving:
                self.pipe.output.append(sesm_client.HEARTBEAT)

    def _check(self, generation: int) -> None:
        if generation != self.generation:
            return
        now, settings = self.timers.now(), self.settings
        if now - self.pipe.last_heard >= settings.silence_ms * MS and not self.timers.stalled:
            dialing = self.state is State.DIALING
            reason = DisconnectReason.UNREACHABLE if dialing else DisconnectReason.SILENCE
            self.drop(reason, f"nothing came for {settings.silence_ms} ms")
            return
        self.heartbeat_if_due(now)
        self.timers.at(self._heartbeat_due, partial(self._check, generation))
        if not (self.timers.stalled or self.is_behind):
            self.on_check(now)
