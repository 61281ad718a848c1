"""One cloud: its ports, its exchange session, and which port a request takes."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from attrs import define

from meiclient.engine.ids import MessageIds
from meiclient.engine.port import Port
from meiclient.model.events import ExchangeSessionChanged
from meiclient.model.refusals import Obstacle, RefusalReason
from meiclient.model.times import MS, SECOND
from meiclient.wire.codes import SystemStatus

if TYPE_CHECKING:
    from meiclient.engine.calls import Call
    from meiclient.engine.cancels import Cancel
    from meiclient.engine.engine import Engine

_SHUT = (SystemStatus.NOT_ACCEPTING, SystemStatus.CLOSED)


@define(eq=False)
class Straggler:
    """Requests that were cut off with their connection, and that the exchange may yet act on.

    That is over when the port has logged in again, or after `stale_request_ms`.
    """

    port: Port
    mpid: str
    underlyings: set[str]
    is_reset: bool = False
    on_end: Callable[[], object] = lambda: None


class Cloud:
    def __init__(self, engine: Engine, name: str, number: int) -> None:
        self.engine = engine
        self.name = name
        self.number = number
        self.ports: list[Port] = []
        self.lanes: list[int] = []  # the full-service ports that are up
        self.ids = MessageIds(
            name, engine.config.message_ids, engine.store, engine.timers.wall(), engine.reconsider
        )
        self.session = 0
        self.status: SystemStatus | None = None
        self.firm_protection = False  # ARM²
        self.suspensions: dict[object, Obstacle] = {}
        self.stragglers: list[Straggler] = []
        self.cancels: deque[Cancel] = deque()  # to be written next
        self.waiting: list[Callable[[], bool]] = []  # each is tried until it returns true
        self.stirred = True  # there may be something to write
        self._session_turn = 0
        self._priority_sent: dict[Port, deque[int]] = {}

    @property
    def started(self) -> bool:
        return self.status is not None

    # Choosing a port.

    def quiet_port(self) -> Port | None:
        """The least busy port for a request, and a limited one if any is up."""
        ports = [port for port in self.ports if port.up and not port.is_priority]
        return min((port for port in ports if port.may_send), key=_load, default=None)

    def submit(self, call: Call, port: Port) -> None:
        port.calls.append(call)
        self.stirred = True

    def cancel_port(self, avoid: list[Port]) -> Port | None:
        """A priority port that is under its rate cap, or else the least busy other one."""
        ports = [port for port in self.ports if port.takes_cancels and port not in avoid]
        now, cap = self.engine.timers.now(), self.engine.config.session.priority_cancels_per_second
        for port in sorted(ports, key=_load):
            if not port.is_priority:
                return port
            # The exchange disconnects a priority port that is used too much (MEI Appendix E).
            sent = self._priority_sent.setdefault(port, deque(maxlen=cap))
            if len(sent) < cap or now - sent[0] > SECOND:
                sent.append(now)
                return port
        return None

    def outage(self) -> Obstacle:
        """Why there is no port for a request."""
        if self.engine.closing:
            return Obstacle(RefusalReason.SESSION_CLOSED, "The session is closed. Open a new one.")
        if not self.started and any(port.up and port.replay for port in self.ports):
            text = f"Cloud {self.name} has not started for the day. Wait for SystemStatusChanged."
            return Obstacle(RefusalReason.SYSTEM_STATUS, text)
        down = "; ".join(f"{port.name}: {port.problem}" for port in self.ports if port.problem)
        text = f"Cloud {self.name} has no port up for this{f' ({down})' if down else ''}."
        return Obstacle(RefusalReason.NOT_CONNECTED, f"{text} Wait for Connected.")

    def obstacle(self, *, quotes: bool) -> Obstacle | None:
        """What stops all new quotes, or all new eQuotes, on this cloud."""
        has_port = self.lanes if quotes else self.quiet_port()
        if self.engine.closing or not has_port or not self.started:
            return self.outage()
        if self.status in _SHUT or any(port.testing for port in self.ports):
            status = self.status if self.status in _SHUT else SystemStatus.TEST_STARTED
            text = f"On cloud {self.name}, {status.explanation}. Wait for SystemStatusChanged."
            return Obstacle(RefusalReason.SYSTEM_STATUS, text)
        if failure := self.ids.failure or self.engine.storage_failure:
            return Obstacle(RefusalReason.STORAGE, failure)
        return next(iter(self.suspensions.values()), None)

    # Writing.

    def write_cancels(self) -> None:
        for _ in range(len(self.cancels)):
            cancel = self.cancels.popleft()
            if not cancel.write():
                self.cancels.append(cancel)

    def fill_windows(self) -> None:
        self.stirred = False
        if self.waiting:
            waiting, self.waiting = self.waiting, []
            self.waiting[:0] = [attempt for attempt in waiting if not attempt()]
        if self.cancels:
            self.write_cancels()
        for port in self.ports:
            if port.up and port.may_send and not port.congested:
                port.fill_window()

    # Ports coming and going.

    def port_logged_in(self, port: Port) -> None:
        if port.session != self.session:
            others = [other for other in self.ports if other is not port and other.logged_in]
            is_news = not port.resumed and port.login_turn > self._session_turn
            if self.session and (not is_news or (port.on_backup and others)):
                port.start_over(f"session {port.session} is not the cloud's current one")
                return
            self._begin_session(port.session, others)
        if not port.on_backup:
            for straggler in [each for each in self.stragglers if each.port is port]:
                self._end_straggler(straggler)

    def _begin_session(self, session: int, stale_ports: list[Port]) -> None:
        engine, first = self.engine, not self.session
        self.session, self._session_turn = session, engine.timers.turn()
        if first:
            engine.positions.first_session(self)
            return
        for port in stale_ports:
            port.start_over(f"the cloud has begun session {session}")
        self.status, self.firm_protection = None, False
        for straggler in list(self.stragglers):
            self._end_straggler(straggler)
        engine.protections.forget(self)
        engine.single_sides.forget(self)
        engine.positions.session_ended(self)
        engine.market.forget(self)
        engine.outbox.emit(ExchangeSessionChanged(self.name, session))
        engine.outbox.note(f"Cloud {self.name} has begun session {session}")
        engine.reconsider()

    def port_up(self, port: Port) -> None:
        if port.kind == "full":
            self.lanes.append(port.number)
            self.lanes.sort()
            for sender in port.senders:
                sender.quoter.table.repeat_withdrawals()
        self.engine.equotes.port_up(port)
        self.engine.reconsider()

    def port_down(self, port: Port, was_up: bool) -> None:
        if port.number in self.lanes:
            self.lanes.remove(port.number)
            for sender in port.senders:
                sender.drop()
        if was_up:
            self.engine.equotes.port_down(port)
        if port.session_ended and all(p.session_ended or p.is_priority for p in self.ports):
            self.engine.protections.empty_book(self, "the end of the exchange's session")
        self.engine.reconsider()

    def add_straggler(self, straggler: Straggler) -> None:
        self.stragglers.append(straggler)
        stale = self.engine.config.session.stale_request_ms * MS
        self.engine.timers.after(stale, partial(self._end_straggler, straggler))

    def _end_straggler(self, straggler: Straggler) -> None:
        if straggler in self.stragglers:
            self.stragglers.remove(straggler)
            straggler.on_end()
            self.engine.reconsider()

    def has_straggler(self, mpid: str, underlying: str | None, *, reset: bool) -> bool:
        return any(
            (each.mpid, each.is_reset) == (mpid, reset)
            and (underlying is None or underlying in each.underlyings)
            for each in self.stragglers
        )


def _load(port: Port) -> tuple[bool, int, int]:
    rank = ("priority", "limited", "full").index(port.kind)
    return port.congested or not port.up, rank, port.in_flight + len(port.calls)
