"""One cloud: its ports, its exchange session, and which port a request takes."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial

from attrs import define

from meiclient.engine.base.blocker import Blocker
from meiclient.engine.base.context import Context
from meiclient.engine.base.signals import Signal
from meiclient.engine.core.pipe import Sending
from meiclient.engine.core.records import Counters, Route
from meiclient.engine.transport.message_ids import MessageIds
from meiclient.engine.transport.port import Port, PortRequest
from meiclient.engine.transport.port_groups import PortGroups
from meiclient.engine.transport.sesm_session import State
from meiclient.model.errors import DayEnded
from meiclient.model.events import ExchangeSessionChanged
from meiclient.model.refusals import RefusalReason
from meiclient.model.values.symbols import printable
from meiclient.model.values.times import MS, SECOND
from meiclient.wire.codes import SystemStatus

_SHUT = (SystemStatus.NOT_ACCEPTING, SystemStatus.CLOSED)


class TransportSignals:
    """All that ports and clouds tell the rest of the engine."""

    on_message: Callable[[Port, bytes, int, bool], None]
    on_run: Callable[[Port, bytes, int, int], int]

    def __init__(self) -> None:
        self.caught_up: Signal[Port] = Signal()  # just before it is up
        self.port_up: Signal[Port] = Signal()
        self.port_down: Signal[Port] = Signal()  # one that was up
        self.port_checked: Signal[Port] = Signal()  # a few times a second, while it is up
        self.quotes_rejected: Signal[Port] = Signal()
        self.message_lost: Signal[Port] = Signal()
        self.first_session: Signal[Cloud] = Signal()
        self.listing_lost: Signal[Cloud] = Signal()
        self.new_session: Signal[Cloud] = Signal()  # under a new number, so with an empty book
        self.session_changed: Signal[Cloud] = Signal()  # that, or a reload under the old one
        self.session_ended: Signal[Cloud] = Signal()
        self.group_lost: Signal[Cloud] = Signal()


@define(eq=False)
class LostRequest:
    """Requests that were cut off with their connection, and that the exchange may yet act on.

    That is over when the port has logged in again, or after `stale_request_ms`.
    """

    port: Port
    mpid: str
    underlyings: set[str]
    is_reset: bool = False
    on_end: Callable[[], object] = lambda: None


class Cloud:
    def __init__(
        self,
        context: Context,
        signals: TransportSignals,
        counters: Counters,
        name: str,
        number: int,
    ) -> None:
        self._context = context
        self.signals = signals
        self.counters = counters
        self.name = name
        self.number = number
        self.ports: list[Port] = []
        self.route = Route()
        self.ids = MessageIds(context, name)
        self.session = 0
        self.reload = 0  # when, in ms, the session was last loaded afresh under the same number
        self.status: SystemStatus | None = None
        self.testing = False  # by the latest word on any port
        self.test_ended = 0  # by the exchange's clock
        self.firm_protection = False  # ARM²
        self.groups = PortGroups(self.ports, context, self._expect_purge)
        self.suspensions: dict[object, Blocker] = {}
        self.lost_requests: list[LostRequest] = []
        # Each of these is tried on every turn until it returns true. Cancels are written next.
        self.cancels: deque[Callable[[], bool]] = deque()
        self._retries: list[Callable[[], bool]] = []
        self.dirty = True  # there may be something to write
        self._session_began = 0  # an event number
        self._resume_refused = False  # and no port has logged in since
        self._priority_sent: dict[Port, deque[int]] = {}

    @property
    def started(self) -> bool:
        return self.status is not None

    @property
    def session_ended(self) -> bool:
        """Whether a port has been told so, and no other is there to say otherwise."""
        ports = [port for port in self.ports if not port.is_priority] or self.ports
        told = [port for port in ports if port.session_ended]
        is_believed = any(not port.on_backup for port in told) or 0 < len(told) == len(ports)
        return is_believed and not any(port.logged_in for port in ports)

    # Choosing a port.

    def least_loaded_port(self) -> Port | None:
        """For a request: a limited port, if any is up."""
        ports = [port for port in self.ports if port.up and not port.is_priority and port.may_send]
        return ports[0] if len(ports) == 1 else min(ports, key=_load, default=None)

    def cancel_port(self, avoid: list[Port]) -> Port | None:
        """A priority port that is under its rate cap, or else the least busy other one."""
        ports = [port for port in self.ports if port.takes_cancels and port not in avoid]
        cap = self._context.config.session.priority_cancels_per_second
        for port in ports if len(ports) == 1 else sorted(ports, key=_load):
            if not port.is_priority:
                return port
            # The exchange disconnects a priority port that is used too much (MEI Appendix E).
            sent, now = self._priority_sent.setdefault(port, deque(maxlen=cap)), port.timers.now()
            if len(sent) < cap or now - sent[0] > SECOND:
                sent.append(now)
                return port
        return None

    def has_given_up(self, *, quotes: bool) -> bool:
        """Whether no port that could take quotes, or other requests, will be dialled again."""
        kinds = ("full",) if quotes else ("full", "limited")
        return all(port.state is State.ENDED for port in self.ports if port.kind in kinds)

    def problems(self) -> str:
        return "; ".join(f"{port.name}: {port.problem}" for port in self.ports if port.problem)

    def outage(self, *, quotes: bool = False) -> Blocker:
        """Why there is no port for a request."""
        if self._context.run.closing:
            failure = self._context.run.failure
            text = "The session is closed. Open a new one."
            if failure:
                text = str(failure) if isinstance(failure, DayEnded) else f"{text} ({failure!r})"
            return Blocker(RefusalReason.SESSION_CLOSED, printable(text))
        if not self.started and any(port.up and port.replay for port in self.ports):
            text = f"Cloud {self.name} has not started for the day. Wait for SystemStatusChanged."
            return Blocker(RefusalReason.SYSTEM_STATUS, text)
        down = self.problems()
        text = f"Cloud {self.name} has no port up for this{f' ({down})' if down else ''}."
        advice = "Wait for Connected."
        if self.has_given_up(quotes=quotes):
            advice = "None will connect again, so close this session and open a new one."
        return Blocker(RefusalReason.NOT_CONNECTED, f"{text} {advice}")

    def blocker(self, *, quotes: bool) -> Blocker | None:
        """What stops all new quotes, or all new eQuotes, on this cloud."""
        has_port = self.route.count if quotes else self.least_loaded_port()
        if self._context.run.closing or not has_port or not self.started:
            return self.outage(quotes=quotes)
        if self.status in _SHUT or self.testing:
            status = self.status if self.status in _SHUT else SystemStatus.TEST_STARTED
            text = f"On cloud {self.name}, {status.explanation}. Wait for SystemStatusChanged."
            return Blocker(RefusalReason.SYSTEM_STATUS, text)
        if self.ids.failure:
            return Blocker(RefusalReason.STORAGE, self.ids.failure)
        return next(iter(self.suspensions.values()), None)

    # Writing.

    def submit(self, request: PortRequest, port: Port) -> None:
        port.queued.append(request)
        self.dirty = True

    def retry(self, attempt: Callable[[], bool]) -> None:
        self._retries.append(attempt)
        self.dirty = True

    def write_cancels(self) -> None:
        for _ in range(len(self.cancels)):
            write = self.cancels.popleft()
            if not write():
                self.cancels.append(write)

    def fill_windows(self, now: int, wall: int, sending: int = Sending.ALL) -> None:
        self.dirty = False
        if self._retries:
            retries, self._retries = self._retries, []
            self._retries[:0] = [attempt for attempt in retries if not attempt()]
        if self.cancels:
            self.write_cancels()
        for port in self.ports:
            may_write = port.up and port.may_send and not port.congested
            if may_write:
                if port.queued:
                    port.write_queued(now, wall)
                port.pipe.fill_window(now, wall, sending)
            port.pipe.is_quoting = may_write and not (port.queued or self._retries or self.cancels)
        self.ids.top_up()

    # Ports coming and going.

    def before_login(self, port: Port) -> None:
        """What follows the end of system hours is another day's session, whatever its number."""
        if self.status is SystemStatus.CLOSED and not any(each.logged_in for each in self.ports):
            self.resume_refused(port)

    def port_logged_in(self, port: Port) -> None:
        if port.session != self.session:
            is_newer = not port.client.resuming and port.login_sent.event_seq > self._session_began
            if self.session and not (is_newer and self._speaks_for_all(port)):
                port.start_over(f"session {port.session} is not the cloud's current one")
                return
            self._begin_session(port)
        elif self._resume_refused:
            # It may be the old session or a new one, so what rested stays in doubt.
            self._resume_refused = False
            self.reload = max(self.reload + 1, self._context.timers.wall() // MS)
            self._announce_session()
        if not port.on_backup:
            for lost in [each for each in self.lost_requests if each.port is port]:
                self._end_lost_request(lost)

    def _speaks_for_all(self, port: Port) -> bool:
        """A backup's word on the session does not count against ports that are logged in."""
        others = [other for other in self.ports if other is not port and other.logged_in]
        return not (port.on_backup and others)

    def resume_refused(self, port: Port) -> None:
        """Whatever number the next login gives the session, the listing may no longer hold."""
        if self._speaks_for_all(port):
            self._resume_refused = True
            self._forget_listing(port, f"port {port.name} could not resume the cloud's session")

    def _forget_listing(self, port: Port, why: str) -> None:
        port.forget_places()
        for other in self.ports:
            if other is not port:
                other.forget_session(why)
        self.status, self.testing, self.test_ended = None, False, 0
        self.signals.listing_lost.emit(self)
        self._context.work.invalidate_permissions()

    def _begin_session(self, port: Port) -> None:
        is_first, self._resume_refused = not self.session, False
        self.session, self._session_began = port.session, self._context.timers.next_event()
        if is_first:
            self.signals.first_session.emit(self)
            return
        self._forget_listing(port, f"the cloud has begun session {self.session}")
        self.firm_protection, self.reload = False, 0
        for lost in list(self.lost_requests):
            self._end_lost_request(lost)
        self.signals.new_session.emit(self)
        self._announce_session()

    def _announce_session(self) -> None:
        self.signals.session_changed.emit(self)
        self._context.outbox.emit(ExchangeSessionChanged(self.name, self.session))
        self._context.outbox.note(f"Cloud {self.name} has begun session {self.session}")
        self._context.work.invalidate_permissions()

    def _expect_purge(self, pending: bool) -> None:
        for port in self.ports:
            port.pipe.expect_purge(pending)
        if pending:
            self.signals.group_lost.emit(self)
            text = f"Cloud {self.name} has lost a port group, so all that rests there is in doubt."
            self._context.outbox.warn(("group", self.name), text)

    def _update_route(self) -> None:
        self.route.set([port.number for port in self.ports if port.up and port.kind == "full"])

    def port_up(self, port: Port) -> None:
        self._update_route()
        self.signals.port_up.emit(port)
        self._context.work.invalidate_permissions()

    def port_down(self, port: Port, was_up: bool) -> None:
        if was_up:
            self._update_route()
            self.signals.port_down.emit(port)
        if self.session_ended and not port.leaving:
            self.signals.session_ended.emit(self)
            for other in self.ports:
                if not other.logged_in:
                    other.end_session()
        self._context.work.invalidate_permissions()

    # Requests that were lost with a connection.

    def add_lost_request(self, lost: LostRequest) -> None:
        self.lost_requests.append(lost)
        stale = self._context.config.session.stale_request_ms * MS
        self._context.timers.after(stale, partial(self._end_lost_request, lost))

    def _end_lost_request(self, lost: LostRequest) -> None:
        if lost in self.lost_requests:
            self.lost_requests.remove(lost)
            lost.on_end()
            self._context.work.invalidate_permissions()

    def has_lost_request(self, mpid: str, underlying: str | None, *, reset: bool) -> bool:
        return bool(self.lost_requests) and any(
            (each.mpid, each.is_reset) == (mpid, reset)
            and (underlying is None or underlying in each.underlyings)
            for each in self.lost_requests
        )


def _load(port: Port) -> tuple[bool, int, int]:
    rank = ("priority", "limited", "full").index(port.kind)
    return port.congested or not port.up, rank, port.in_flight + len(port.queued)
