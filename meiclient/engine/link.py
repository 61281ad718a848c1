"""SesM, the client's end: login, sequence numbers, heartbeats, and when to dial again."""

import abc
import enum
from functools import partial

from meiclient.engine.timers import Timers
from meiclient.model.config import PortConfig, SessionConfig
from meiclient.model.states import DisconnectReason
from meiclient.model.values.symbols import printable
from meiclient.model.values.times import MS
from meiclient.wire import sesm
from meiclient.wire.codes import CloseReason, LoginStatus
from meiclient.wire.errors import WireError

_HEARTBEAT = sesm.ClientHeartbeat().encode()
_LOGOUT = sesm.LogoutRequest(CloseReason.ORDERLY, "").encode()
_SHORTEST_RUN = 16
_FROM_THE_START = (0, 1)  # the current session, and its first message


class State(enum.Enum):
    WAITING = enum.auto()  # to dial
    DIALING = enum.auto()  # the host is to connect, and to say when it has
    LOGGING_IN = enum.auto()
    REPLAYING = enum.auto()
    LIVE = enum.auto()
    ENDED = enum.auto()


class Link(abc.ABC):
    """One port's connections, one after another. `generation` changes when one ends.

    `on_data` and `on_run` are offered whole packets in bulk, and say how much they took.
    """

    def __init__(
        self, config: PortConfig, settings: SessionConfig, timers: Timers, replay: bool
    ) -> None:
        self.config = config
        self.settings = settings
        self.timers = timers
        self.replay = replay
        self.state = State.WAITING
        self.generation = 0
        self.address = config.address
        self.session = 0
        self.resumed = False  # the login asked for a session by number
        self.leaving = False
        self.retry = True
        self.session_ended = False
        self.login_status: LoginStatus | None = None
        self.output: list[bytes] = []  # whole packets
        self.last_heard = self.last_sent = 0
        self._addresses = [config.address, *filter(None, [config.backup])]
        self._places: dict[str, tuple[int, int]] = {}  # where to resume, at each address
        self._next_address = config.address
        self._primary_lost: int | None = None  # since when it has been unreachable
        self._lost = 0  # when the last connection that worked ended
        self._login_refused = False
        self._expected = self._replay_end = self._gap = self._failures = 0
        self._framer = sesm.Framer()

    @abc.abstractmethod
    def on_login(self) -> None: ...
    @abc.abstractmethod
    def on_caught_up(self) -> None: ...
    @abc.abstractmethod
    def on_message(self, data: bytes, sequence: int, replayed: bool) -> None: ...
    @abc.abstractmethod
    def on_data(self, data: bytes) -> int: ...
    @abc.abstractmethod
    def on_run(self, packets: bytes, size: int, sequence: int) -> int: ...
    @abc.abstractmethod
    def on_bad(self, problem: str, data: bytes, *, lost: bool = False) -> None: ...
    @abc.abstractmethod
    def on_check(self, now: int) -> None: ...
    @abc.abstractmethod
    def on_down(self, reason: DisconnectReason, text: str, had_login: bool) -> None: ...
    @abc.abstractmethod
    def on_resume_refused(self) -> None: ...
    @abc.abstractmethod
    def is_urgent(self) -> bool:
        """Whether the backup is to be tried without the usual wait."""

    @property
    def logged_in(self) -> bool:
        return self.state is State.LIVE or self.state is State.REPLAYING

    @property
    def on_backup(self) -> bool:
        return self.address != self.config.address

    def dial(self) -> None:
        if self.state is State.WAITING:
            self.state = State.DIALING
            self.last_heard = self.last_sent = now = self.timers.now()
            if self._primary_lost is None:
                self._primary_lost = self._lost = now
            # Each drop is followed by a pause (MEI 1.4), which is no reason to leave the primary.
            is_due = now - self._primary_lost >= self.settings.backup_after_ms * MS
            self.address = self._next_address if is_due or self.is_urgent() else self.config.address
            self._check(self.generation)

    def connected(self) -> None:
        session, self._expected = self._places.get(self.address, _FROM_THE_START)
        self.state, self._login_refused = State.LOGGING_IN, False
        self.session, self.resumed = session, session != 0
        self.last_heard = self.timers.now()
        self._framer = sesm.Framer()
        login = sesm.LoginRequest(
            sesm.VERSION,
            self.config.username,
            self.config.computer_id,
            self.settings.application_protocol,
            session,
            self._expected if self.replay else 0,
        )
        self.output.append(login.encode())

    def proved(self) -> None:
        """This connection works, so the next failure starts the back-off afresh."""
        self._failures = -1

    def feed(self, data: bytes) -> None:
        self.last_heard = self.timers.now()
        if not self._framer.pending and not (data := data[self.on_data(data) :]):
            return
        generation, try_runs, packets = self.generation, True, self._framer.feed(data)
        while self.generation == generation:
            try:
                kind, payload = next(packets)
            except StopIteration:
                return
            except WireError as error:
                self.drop(DisconnectReason.BAD_STREAM, str(error))
                return
            if self.state is State.LOGGING_IN:
                self._control(kind, payload)
            elif kind == sesm.UNSEQUENCED:
                self.on_message(payload, 0, False)
            elif kind == sesm.SEQUENCED and len(payload) >= 8:
                self._sequenced(sesm.SEQUENCE.unpack_from(payload)[0], payload[8:])
                if self.state is State.REPLAYING and try_runs:
                    try_runs = self._take_run(len(payload))
            else:
                self._control(kind, payload)

    def _sequenced(self, sequence: int, message: bytes) -> None:
        if sequence < self._expected:
            return
        if sequence > self._expected:
            missing = f"messages {self._expected} to {sequence - 1} are missing"
            if self._gap != self._expected:
                self._gap = self._expected
                self.drop(DisconnectReason.BAD_STREAM, missing)
                return
            self.on_bad(f"{missing} from the replay too", b"", lost=True)
        self._expected = sequence + 1
        self.on_message(message, sequence, sequence <= self._replay_end)

    def _take_run(self, length: int) -> bool:
        """Offer the packets that follow and look alike, all at once. False if that was declined."""
        size, run = sesm.HEADER.size + length, self._framer.peek_run(sesm.SEQUENCED, length)
        run = run[: size * max(0, self._replay_end + 1 - self._expected)]
        if len(run) < size * _SHORTEST_RUN:
            return True
        count = self.on_run(run, size, self._expected)
        self._framer.skip(count * size)
        self._expected += count
        return count > 0

    def _control(self, kind: int, payload: bytes) -> None:
        try:
            packet = sesm.decode(kind, payload)
        except WireError as error:
            self.on_bad(str(error), bytes([kind]) + payload)
            return
        match packet:
            case sesm.LoginResponse() if self.state is State.LOGGING_IN:
                self._login_answered(packet)
            case sesm.SynchronizationComplete() if self.state is State.REPLAYING:
                self._catch_up()
            case sesm.GoodBye(reason, text):
                said = printable(self.redact(text))[:200] or reason.explanation
                self.drop(DisconnectReason.GOODBYE, f"the exchange said GoodBye: {said}")
            case sesm.EndOfSession():
                self.end_session()
            case sesm.ServerHeartbeat() | sesm.DebugText() | sesm.SynchronizationComplete():
                pass
            case _:
                self.on_bad(f"unexpected SesM packet {chr(kind)!a}", bytes([kind]) + payload)

    def end_session(self) -> None:
        self.retry, self.session_ended = False, True
        self.drop(DisconnectReason.END_OF_SESSION, "the exchange ended its session")

    def redact(self, text: str) -> str:
        for secret in sorted((self.config.computer_id, self.config.username), key=len)[::-1]:
            text = text.replace(secret, "*" * len(secret))
        return text

    def _login_answered(self, answer: sesm.LoginResponse) -> None:
        status = self.login_status = answer.status
        self._login_refused = not status.ok
        continues = answer.session == self.session and answer.highest_sequence >= self._expected - 1
        if status.ok and (continues or not self.resumed):
            self.state = State.REPLAYING
            self.session, self._replay_end = answer.session, answer.highest_sequence
            if not self.replay:
                self._expected = self._replay_end + 1
            self.on_login()
            if self.state is State.REPLAYING and self._expected > self._replay_end:
                self._catch_up()
            return
        if self.resumed and (
            status.ok or status in (LoginStatus.NO_SUCH_SESSION, LoginStatus.BAD_SEQUENCE)
        ):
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

    def start_over(self, why: str) -> None:
        """Log in again, to the current session from its first message."""
        was_resuming = self.resumed and self.state is State.LOGGING_IN
        self._failures -= was_resuming
        self.drop(DisconnectReason.NEW_SESSION, why)
        if was_resuming:
            self._next_address = self.address
        self._places.pop(self.address, None)

    def forget_session(self, why: str) -> None:
        """The session that it knows is over, at both of its addresses."""
        if self.logged_in or (self.state is State.LOGGING_IN and self.resumed):
            self.start_over(why)
        self.forget_places()

    def forget_places(self) -> None:
        self._places.clear()

    def log_out(self) -> None:
        """Leave for good. The exchange closes the connection once it has sent all it has."""
        if self.logged_in and not self.leaving:
            self.output.append(_LOGOUT)
        self.leaving, self.retry = True, False
        if not self.logged_in:
            self.drop(DisconnectReason.LOGGED_OUT, "")

    def drop(self, reason: DisconnectReason, text: str) -> None:
        if self.state is State.ENDED:
            return
        if self.logged_in:
            self._places[self.address] = self.session, self._expected
        # The answer to a login may have been on its way.
        had_login = self.logged_in or (self.state is State.LOGGING_IN and not self._login_refused)
        if self.leaving:
            reason, text = DisconnectReason.LOGGED_OUT, "the session was closed"
        self.state = State.WAITING if self.retry else State.ENDED
        self.generation += 1
        self.output = []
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

    def _check(self, generation: int) -> None:
        if generation != self.generation:
            return
        now, interval = self.timers.now(), self.settings.heartbeat_ms * MS
        if now - self.last_heard >= self.settings.silence_ms * MS and not self.timers.stalled:
            dialing = self.state is State.DIALING
            reason = DisconnectReason.UNREACHABLE if dialing else DisconnectReason.SILENCE
            self.drop(reason, f"nothing came for {self.settings.silence_ms} ms")
            return
        if now - self.last_sent >= interval:
            self.last_sent = now
            if self.logged_in and not self.leaving:
                self.output.append(_HEARTBEAT)
        self.timers.at(self.last_sent + interval, partial(self._check, generation))
        if not self.timers.stalled:
            self.on_check(now)
