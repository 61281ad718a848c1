"""The exchange's end of one SesM connection."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

from meiclient.sim.exchange.clock import MS
from meiclient.sim.exchange.requests import cancels, dispatch
from meiclient.sim.exchange.requests.dispatch import Illegal
from meiclient.sim.exchange.risk import protections
from meiclient.sim.exchange.state.cloud import Cloud
from meiclient.sim.exchange.state.drops import DropGateway
from meiclient.sim.exchange.state.gateway import Line
from meiclient.sim.exchange.transport.send_queue import SendQueue
from meiclient.wire import WireError, sesm
from meiclient.wire.codes import CloseReason, LoginStatus

_MAX_BACKLOG = 64 << 20
_HEARTBEAT = sesm.ServerHeartbeat().encode()


class Listener:
    """Every open connection, and the order in which their input is acted on."""

    def __init__(self) -> None:
        self.connections: dict[ServerConnection, None] = {}
        self.waiting: dict[ServerConnection, None] = {}  # those with input to process

    def process_input(self) -> None:
        """Alternate between one packet from each priority port and one other (MEI Appendix E)."""
        waiting = list(self.waiting)
        self.waiting.clear()
        if len(waiting) <= 1:  # as is usual, so there are no turns to take
            while waiting and waiting[0].step():
                pass
            return
        urgent = [each for each in waiting if each.is_priority]
        others = deque(each for each in waiting if not each.is_priority)
        while urgent or others:
            if urgent:
                urgent = [each for each in urgent if each.step()]
            if others and (turn := others.popleft()).step():
                others.append(turn)


class ServerConnection:
    """Bytes in, bytes out. A host uses `feed`, `queue`, `take`, `close` and the attributes.

    Attributes:
        port: The name of the port.
        closed: The exchange has hung up. What `take` still gives comes before the close.
    """

    def __init__(self, listener: Listener, cloud: Cloud, line: Line) -> None:
        self.port = line.name
        self.closed = False
        self.is_priority = line.gateway.port.kind == "priority"
        self._line = line
        self._listener = listener
        self._cloud = cloud
        self._drop = line.gateway if isinstance(line.gateway, DropGateway) else None
        self._market = market = cloud.market
        self._framer = sesm.Framer()
        self._packets: Iterator[tuple[int, bytes]] = iter(())
        self._output = SendQueue()
        self._opened = self._heard = self._spoke = now = market.clock.now
        listener.connections[self] = line.connections[self] = None
        if line.down or (line.paused_until is not None and now < line.paused_until):
            self.drop()

    def __repr__(self) -> str:
        return f"<Connection to {self.port}{', closed' if self.closed else ''}>"

    @property
    def has_output(self) -> bool:
        return bool(self._output)

    def feed(self, data: bytes, now: int) -> None:
        """Take bytes from the firm, split in any way, and act on them."""
        self.queue(data, now)
        self._listener.process_input()

    def queue(self, data: bytes, now: int) -> None:
        """As `feed`, but act at the next `feed` or `tick`, when priority ports go first."""
        self._market.clock.advance(now)
        if data and not self.closed:
            self._heard = self._market.clock.now
            self._packets = self._framer.feed(data)
            self._listener.waiting[self] = None

    def take(self, limit: int | None = None) -> bytes:
        """The whole packets that wait for the firm: all of them, or about `limit` bytes."""
        return self._output.take(limit)

    def close(self, now: int) -> None:
        """The firm's end has gone."""
        self.feed(b"", now)
        self.drop()

    # The rest is the exchange's side.

    def send(self, packet: bytes) -> None:
        self._spoke = self._market.clock.now
        if not self.closed:
            self._output.add(packet)

    def send_history(self, first: int, last: int) -> None:
        self._spoke = self._market.clock.now
        if not self.closed:
            self._output.add_history(self._line.history, first, last)

    def goodbye(self, reason: CloseReason, text: str) -> None:
        self.send(sesm.GoodBye(reason, text).encode())
        self.hang_up()

    def drop(self, *, noticed: bool = True) -> None:
        """Lose the connection and its unsent bytes. If not `noticed`, the login lingers."""
        self._output = SendQueue()
        self.closed = True
        if noticed:
            self.hang_up()

    def hang_up(self) -> None:
        self.closed = True
        line = self._line
        line.connections.pop(self, None)
        self._listener.connections.pop(self, None)
        if line.connection is self:
            line.connection = None
            self._pause(self._market.settings.reconnect_pause_ms)
            if not (line.in_backup_mode or self._drop):
                protections.on_disconnect(self._cloud, line.gateway)

    def excuse_silence(self, duration: int) -> None:
        now = self._market.clock.now
        self._heard = min(self._heard + duration, now)
        self._opened = min(self._opened + duration, now)

    def next_deadline(self) -> int:
        settings = self._market.settings
        if self._line.connection is not self:
            return self._opened + settings.login_ms * MS
        return min(self._heard + settings.silence_ms * MS, self._spoke + settings.heartbeat_ms * MS)

    def check_timers(self) -> None:
        now, settings = self._market.clock.now, self._market.settings
        if self._output.size > _MAX_BACKLOG:
            self.drop()  # the firm has stopped reading
        elif now < self.next_deadline():
            return
        elif self._line.connection is not self:
            self.goodbye(CloseReason.LOGIN_TIMEOUT, f"No login in {settings.login_ms} ms")
        elif now >= self._heard + settings.silence_ms * MS:
            self.goodbye(CloseReason.APPLICATION, f"Nothing heard for {settings.silence_ms} ms")
        else:
            self.send(_HEARTBEAT)

    def step(self) -> bool:
        """Act on one packet, and say whether there may be another."""
        try:
            packet = None if self.closed else next(self._packets, None)
            if packet is None:
                return False
            kind, payload = packet
            if kind == sesm.UNSEQUENCED and self._line.connection is self:
                self._on_request(payload)
            else:
                self._on_packet(kind, payload)
        except (Illegal, WireError) as error:
            self.goodbye(CloseReason.BAD_PACKET, str(error))
            if self.is_priority:
                self._pause(self._market.settings.priority_pause_ms)  # MEI 1.4
            return False
        return True

    def _pause(self, milliseconds: int) -> None:
        until, line = self._market.clock.now + milliseconds * MS, self._line
        line.paused_until = until if line.paused_until is None else max(until, line.paused_until)

    def _on_packet(self, kind: int, payload: bytes) -> None:
        logged_in = self._line.connection is self
        match sesm.decode(kind, payload):
            case sesm.DebugText():
                pass
            case sesm.LoginRequest() as login if not logged_in:
                self._on_login(login)
            case _ if not logged_in:
                raise Illegal("The first packet must be a Login Request")
            case sesm.ClientHeartbeat():
                pass
            case sesm.LogoutRequest():
                self.hang_up()
            case sesm.RetransmissionRequest(first, last):
                if not 1 <= first <= last <= len(self._line.history):
                    raise Illegal(f"There are no messages {first} to {last}")
                self.send_history(first, last)
            case _:
                raise Illegal(f"A packet of type {chr(kind)!a} is not expected")

    def _on_request(self, data: bytes) -> None:
        line = self._line
        line.requests.append(data)
        if self._drop:
            raise Illegal("A drop takes no application message")
        if line is line.gateway.active:
            dispatch.handle(self._cloud, line.gateway, data)
        elif self._market.settings.backup_rejects_cancels and (answer := cancels.forbid(data)):
            self.send(sesm.unsequenced(answer.encode()))
        elif not self._market.settings.backup_ignores_requests:
            self.goodbye(CloseReason.APPLICATION, "This port is in backup mode")  # MEI 1.4

    def _on_login(self, login: sesm.LoginRequest) -> None:
        line, host, settings = self._line, self._drop or self._cloud, self._market.settings
        protocol = settings.drop_protocol if self._drop else settings.application_protocol
        status, highest = _judge(host, protocol, line, login), len(line.history)
        self.send(sesm.LoginResponse(status, host.session, highest).encode())
        if not status.ok:
            self.hang_up()
            return
        line.connection = self
        if self._drop and line is not self._drop.lines[0]:
            self._drop.backup_was_read = True
        replays = 0 < login.sequence <= highest
        if replays:
            self.send_history(login.sequence, highest)
        if replays or self._market.settings.sync_complete_without_replay:
            self.send(sesm.SynchronizationComplete().encode())


def _judge(
    host: Cloud | DropGateway, protocol: str, line: Line, login: sesm.LoginRequest
) -> LoginStatus:
    gateway = line.gateway
    if login.version != sesm.VERSION:
        return LoginStatus.BAD_SESM_VERSION
    if (login.username, login.computer_id) != (gateway.username, gateway.computer_id):
        return LoginStatus.BAD_CREDENTIALS
    if login.application_protocol != protocol:
        return LoginStatus.BAD_APPLICATION_PROTOCOL
    if line.connection:
        return LoginStatus.ALREADY_LOGGED_IN
    if host.ended or login.session not in (0, host.session):
        return LoginStatus.NO_SUCH_SESSION
    if login.sequence > len(line.history) + 1:
        return LoginStatus.BAD_SEQUENCE
    return LoginStatus.ACCEPTED
