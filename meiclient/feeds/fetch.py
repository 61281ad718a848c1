"""One connection to a retransmission line: a login, one request, and its answer (AIS 3.2)."""

from meiclient.model.feed_config import FeedConfig
from meiclient.model.values.symbols import printable
from meiclient.wire import refresh, sesm
from meiclient.wire.codes import LoginStatus, RefreshKind
from meiclient.wire.errors import WireError
from meiclient.wire.sesm_client import BadPacket, Event, Gap, LoggedIn, LoginFailed, SesmClient

_LONGEST_REFRESH = 4_000_000  # messages: more than all clouds list together


class Fetch:
    """The host connects to `address`, and writes whatever `take_output` gives.

    Attributes:
        wanted: The sequences to fill, or the kind of refresh.
        highest: The server's last sequence at the login, once that is accepted.
        refusal: Why the login was refused, if it was.
        messages: What has come, with each message's sequence, until the owner takes it.
        complete: Whether a refresh has come in full.
        ended: How the connection ended. The host hangs up once it is set.
    """

    def __init__(
        self, config: FeedConfig, address: str, session: int, wanted: range | RefreshKind, now: int
    ) -> None:
        self.address = address
        self.wanted = wanted
        self.highest: int | None = None
        self.refusal: LoginStatus | None = None
        self.messages: list[tuple[int, bytes]] = []
        self.complete = False
        self.ended: str | None = None
        self._session = session
        self._patience = config.retransmission_timeout_ms * 1_000_000
        self.deadline = now + self._patience
        username, computer_id = config.username or "", config.computer_id or ""
        # Naming the session keeps a server that has moved on from filling in the wrong messages.
        self._client = SesmClient(username, computer_id, config.protocol, session=session)
        self._output = self._client.log_in()

    def take_output(self) -> bytes:
        output, self._output = self._output, b""
        return output

    def end(self, how: str) -> None:
        self.ended = self.ended or how

    def receive(self, data: bytes, now: int) -> None:
        before = (self.highest, len(self.messages))
        try:
            for received in self._client.feed(data):
                if self.ended:
                    break
                self._handle(received)
        except WireError as error:
            self.end(f"it sent a bad packet: {error}")
        # Heartbeats alone are no progress.
        if before != (self.highest, len(self.messages)):
            self.deadline = now + self._patience

    def _handle(self, received: bytes | Event) -> None:
        match received:
            case bytes() if self._client.sequence:
                self._fill(self._client.sequence, received)
            case bytes() if isinstance(self.wanted, RefreshKind):
                self._refresh(received)
            case Gap(_, sequence, message):  # the owner asks again for what is still missing
                self._fill(sequence, message)
            case LoggedIn():
                self._accepted(self._client.session, self._client.highest)
            case LoginFailed(response) if response.status.ok:
                self._accepted(response.session, response.highest_sequence)
            case LoginFailed(response):
                self.refusal = response.status
                self.end(f"it refused the login: {response.status.explanation}")
            case sesm.GoodBye(text=text):
                self.end(f"it said goodbye ({printable(text[:200].strip()) or 'no reason'})")
            case sesm.EndOfSession():
                self.end("its session is over")
            case BadPacket(problem, malformed=True):
                self.end(f"it sent a bad packet: {problem}")

    def _fill(self, sequence: int, message: bytes) -> None:
        if isinstance(self.wanted, range) and sequence in self.wanted:
            self.messages.append((sequence, message))

    def _accepted(self, session: int, highest: int) -> None:
        if session != self._session:
            self.end(f"it serves session {session}, not {self._session}")
        else:
            self.highest = highest
            self._request(highest)

    def _request(self, highest: int) -> None:
        if isinstance(self.wanted, RefreshKind):
            self._output += sesm.unsequenced(refresh.RefreshRequest(self.wanted).encode())
        elif highest < self.wanted.start:
            self.end(f"it has only the messages up to {highest:,}")
        else:
            self.wanted = range(self.wanted.start, min(self.wanted.stop, highest + 1))
            self._output += self._client.retransmit(self.wanted)

    def _refresh(self, payload: bytes) -> None:
        match refresh.decode(payload):
            case refresh.RefreshResponse() if len(self.messages) == _LONGEST_REFRESH:
                self.end(f"its refresh went on past {_LONGEST_REFRESH:,} messages")
            case refresh.RefreshResponse(sequence, message):
                self.messages.append((sequence, message))
            case refresh.RefreshEnd(kind):
                self.complete = self.complete or kind is self.wanted
