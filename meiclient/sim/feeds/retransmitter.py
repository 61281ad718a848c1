"""A retransmission line: one user at a time, one request each, then GoodBye (AIS 3.2)."""

import itertools
from collections.abc import Iterator

from meiclient.sim.feeds.stream import Stream
from meiclient.wire import refresh, sesm
from meiclient.wire.codes import CloseReason, LoginStatus, RefreshKind
from meiclient.wire.errors import WireError
from meiclient.wire.feed import SystemTime

USERNAME, COMPUTER_ID = "FEED1", "SIMFEED1"


class Retransmitter:
    """One of a channel's two servers.

    Attributes:
        up: Clear it to have connections closed unanswered.
        requests: How many it has answered.
    """

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.up = True
        self.requests = 0
        self.user: RetransmitterConnection | None = None


class RetransmitterConnection:
    """The host hangs up when `finished` is set and `take_output` is empty, then calls `close`."""

    def __init__(self, server: Retransmitter) -> None:
        self._server = server
        self._stream = server.stream
        self._session = 0
        self._framer = sesm.Framer()
        self._output: Iterator[bytes] = iter(())
        self.finished = not server.up

    def close(self) -> None:
        self.finished = True
        if self._server.user is self:
            self._server.user = None

    def take_output(self, packets: int = 1000) -> bytes:
        """Some of the answer. A day's worth is not built all at once."""
        output = list(itertools.islice(self._output, packets))
        if self.finished and len(output) < packets:
            self.close()  # with the GoodBye, so that the same user can log in again at once
        return b"".join(output)

    def receive(self, data: bytes) -> None:
        try:
            for kind, payload in self._framer.feed(data):
                if not self.finished:
                    self._handle(sesm.decode(kind, payload))
        except WireError as error:
            self._goodbye(CloseReason.BAD_PACKET, str(error))

    def _handle(self, packet: object) -> None:
        logged_in = self._server.user is self
        match packet:
            case sesm.ClientHeartbeat() | sesm.DebugText():
                pass
            case sesm.LoginRequest() if not logged_in:
                self._log_in(packet)
            case _ if logged_in and self._session != self._stream.session:
                self._goodbye(CloseReason.APPLICATION, "the session has restarted")
            case sesm.RetransmissionRequest(first, last) if logged_in:
                self._fill(first, last)
            case sesm.UnsequencedData(message) if logged_in:
                self._refresh(refresh.RefreshRequest.decode(message).kind)
            case sesm.LogoutRequest():
                self.finished = True
            case _:
                self._goodbye(CloseReason.BAD_PACKET, "unexpected packet")

    def _log_in(self, login: sesm.LoginRequest) -> None:
        stream = self._stream
        faults = {
            LoginStatus.BAD_SESM_VERSION: login.version != sesm.VERSION,
            LoginStatus.BAD_CREDENTIALS: (login.username, login.computer_id)
            != (USERNAME, COMPUTER_ID),
            LoginStatus.BAD_APPLICATION_PROTOCOL: not login.application_protocol.startswith(
                stream.kind.upper()
            ),
            LoginStatus.NO_SUCH_SESSION: login.session not in (0, stream.session),
            LoginStatus.BAD_SEQUENCE: login.sequence != 0,
            LoginStatus.ALREADY_LOGGED_IN: self._server.user is not None,
        }
        status = next((status for status, found in faults.items() if found), LoginStatus.ACCEPTED)
        self._send(iter([sesm.LoginResponse(status, stream.session, stream.sequence).encode()]))
        if status.ok:
            self._server.user, self._session = self, stream.session
        else:
            self.finished = True

    def _fill(self, first: int, last: int) -> None:
        messages = self._stream.history(first, last)
        if messages is None:
            self._goodbye(CloseReason.BAD_PACKET, "those messages are not available")
        else:
            self._answer(itertools.starmap(sesm.sequenced, enumerate(messages, first)))

    def _refresh(self, kind: RefreshKind) -> None:
        stream = self._stream
        if kind not in stream.last_values:
            self._goodbye(CloseReason.BAD_PACKET, "this feed has no such refresh")
            return
        time = (stream.sequence, SystemTime(stream.second).encode())
        values = [time, *stream.last_values[kind].values()]
        responses = (
            refresh.RefreshResponse(sequence, value if isinstance(value, bytes) else value())
            for sequence, value in values
        )
        answers = itertools.chain(responses, [refresh.RefreshEnd(kind)])
        self._answer(sesm.unsequenced(answer.encode()) for answer in answers)

    def _answer(self, packets: Iterator[bytes]) -> None:
        self._server.requests += 1
        self._send(packets)
        self._goodbye(CloseReason.ORDERLY, "request complete")

    def _goodbye(self, reason: CloseReason, text: str) -> None:
        if not self.finished:
            self._send(iter([sesm.GoodBye(reason, text).encode()]))
            self.finished = True

    def _send(self, packets: Iterator[bytes]) -> None:
        self._output = itertools.chain(self._output, packets)
