"""The client's end of one SesM connection: packets go in, messages and events come out.

Its owner does the I/O, keeps the time, and decides whether to dial again.
"""

from collections.abc import Iterator
from typing import Final

from attrs import frozen

from meiclient.wire import sesm
from meiclient.wire.codes import CloseReason, LoginStatus
from meiclient.wire.errors import WireError
from meiclient.wire.sesm import SEQUENCE, SEQUENCED, UNSEQUENCED

HEARTBEAT: Final = sesm.ClientHeartbeat().encode()
_LOGOUT: Final = sesm.LogoutRequest(CloseReason.ORDERLY, "").encode()
_PLACE_UNKNOWN: Final = (LoginStatus.NO_SUCH_SESSION, LoginStatus.BAD_SEQUENCE)


@frozen
class LoggedIn:
    """If there is nothing to replay, `replaying` is false already and no `CaughtUp` follows."""


@frozen
class LoginFailed:
    """The server refused the login, or accepted it to something other than was asked.

    Attributes:
        cannot_resume: It lacks the session, or the place in it, that the login named.
    """

    response: sesm.LoginResponse
    cannot_resume: bool


@frozen
class CaughtUp:
    """The replay is over."""


@frozen
class Gap:
    """A message came ahead of its turn. To go on from it, set `expected` to `sequence + 1`."""

    expected: int
    sequence: int
    message: bytes


@frozen
class BadPacket:
    """A packet that is malformed, or else of a type that has no place here."""

    problem: str
    data: bytes
    malformed: bool


#: The owner hangs up on `LoginFailed`, `GoodBye` and `EndOfSession`. They leave the client as it
#: was, so that it still says where to resume. A `GoodBye`'s text has been redacted.
Event = LoggedIn | LoginFailed | CaughtUp | Gap | BadPacket | sesm.GoodBye | sesm.EndOfSession


class SesmClient:
    """One connection. `session` and `expected` are where an earlier one left off, if any did.

    Attributes:
        session: The session's number. Until the login is accepted, 0 means the current one.
        expected: The next sequence. An owner that takes messages in bulk advances it.
        sequence: That of the message last returned, or 0 if it was unsequenced.
        highest: The server's last sequence at the login. Messages up to it are replayed ones.
        resuming: Whether the login names a session.
        status: The answer to the login, once it has come.
        leaving: Whether `log_out` has been called.
    """

    def __init__(
        self,
        username: str,
        computer_id: str,
        protocol: str,
        *,
        session: int = 0,
        expected: int = 1,
        replay: bool = False,
    ) -> None:
        self.session = session
        self.expected = expected
        self.sequence = self.highest = 0
        self.resuming = session != 0
        self.status: LoginStatus | None = None
        self.logged_in = self.replaying = self.leaving = False
        self._login = sesm.LoginRequest(
            sesm.VERSION, username, computer_id, protocol, session, expected if replay else 0
        )
        self._replay = replay
        self._framer = sesm.Framer()

    def log_in(self) -> bytes:
        """The first packet to send."""
        return self._login.encode()

    def retransmit(self, wanted: range) -> bytes:
        """The packet that asks a retransmission line for these messages, which come next."""
        self.expected = wanted[0]
        return sesm.RetransmissionRequest(wanted[0], wanted[-1]).encode()

    def log_out(self) -> bytes:
        """The last packet to send. It is empty before the login, and the second time."""
        packet = _LOGOUT if self.logged_in and not self.leaving else b""
        self.leaving = True
        return packet

    def receive(self, kind: int, payload: bytes) -> bytes | Event | None:
        """The message or event in a packet. None for a duplicate, a heartbeat and the like."""
        if self.logged_in:
            if kind == UNSEQUENCED:
                self.sequence = 0
                return payload
            if kind == SEQUENCED and len(payload) >= 8:
                sequence = SEQUENCE.unpack_from(payload)[0]
                if sequence == self.expected:
                    self.sequence, self.expected = sequence, sequence + 1
                    return payload[8:]
                if sequence < self.expected:
                    return None
                return Gap(self.expected, sequence, payload[8:])
        return self._control(kind, payload)

    def feed(self, data: bytes) -> Iterator[bytes | Event]:
        """`receive` for each whole packet in more of the stream, however it was split.

        Raises:
            WireError: From the iterator, where the stream cannot be followed any further.
        """
        received = (self.receive(kind, payload) for kind, payload in self._framer.feed(data))
        return (each for each in received if each is not None)

    def redact(self, text: str) -> str:
        return redact(text, self._login.username, self._login.computer_id)

    def _control(self, kind: int, payload: bytes) -> Event | None:
        try:
            packet = sesm.decode(kind, payload)
        except WireError as error:
            return BadPacket(str(error), bytes([kind]) + payload, malformed=True)
        match packet:
            case sesm.LoginResponse() if self.status is None:
                return self._login_answered(packet)
            case sesm.SynchronizationComplete() if self.replaying:
                self.replaying = False
                return CaughtUp()
            case sesm.GoodBye(reason, text):
                return sesm.GoodBye(reason, self.redact(text))
            case sesm.EndOfSession():
                return packet
            case sesm.ServerHeartbeat() | sesm.DebugText() | sesm.SynchronizationComplete():
                return None
        problem = f"unexpected SesM packet {chr(kind)!a}"
        return BadPacket(problem, bytes([kind]) + payload, malformed=False)

    def _login_answered(self, answer: sesm.LoginResponse) -> LoggedIn | LoginFailed:
        status = self.status = answer.status
        if not status.ok:
            return LoginFailed(answer, cannot_resume=self.resuming and status in _PLACE_UNKNOWN)
        continues = answer.session == self.session and answer.highest_sequence >= self.expected - 1
        if self.resuming and not continues:
            return LoginFailed(answer, cannot_resume=True)
        self.session, self.highest = answer.session, answer.highest_sequence
        if not self._replay:
            self.expected = self.highest + 1
        self.logged_in, self.replaying = True, self.expected <= self.highest
        return LoggedIn()


def redact(text: str, *secrets: str) -> str:
    """The text with each secret starred out, the longest first since it may hold another."""
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, "*" * len(secret))
    return text
