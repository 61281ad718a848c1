"""One cloud: its ports, its exchange session, and which port a request takes."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from attrs import define

from meiclient.engine.ids import MessageIds
from meiclient.engine.link import State
from meiclient.engine.port import Port
from meiclient.engine.port_groups import PortGroups
from meiclient.model.errors import DayEnded
from meiclient.model.events import ExchangeSessionChanged
from meiclient.model.refusals import Obstacle, RefusalReason
from meiclient.model.values.symbols import printable
from meiclient.model.values.times import MS, SECOND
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
        self.testing = False  # by the latest word on any port
        self.test_ended = 0  # by the exchange's clock
        self.reload = 0  # when, in ms, the session was last loaded afresh under the same number
        self.groups = PortGroups(self.ports, engine.config.session, engine.timers, self._set_doubt)
        self.firm_protection = False  # ARM²
        self.suspensions: dict[object, Obstacle] = {}
        self.stragglers: list[Straggler] = []
        self.cancels: deque[Cancel] = deque()  # to be written next
        self.waiting: list[Callable[[], bool]] = []  # each is tried until it returns true
        self.stirred = True  # there may be something to write
        self._session_turn = 0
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

    def has_given_up(self, *, quotes: bool) -> bool:
        """Whether no port that could take quotes, or other requests, will be dialled again."""
        kinds = ("full",) if quotes else ("full", "limited")
        return all(port.state is State.ENDED for port in self.ports if port.kind in kinds)

    def outage(self, *, quotes: bool = False) -> Obstacle:
        """Why there is no port for a request."""
        if self.engine.closing:
            failure = self.engine.lifecycle.failure
            text = "The session is closed. Open a new one."
            if failure:
                text = str(failure) if isinstance(failure, DayEnded) else f"{text} ({failure!r})"
            return Obstacle(RefusalReason.SESSION_CLOSED, printable(text))
        if not self.started and any(port.up and port.replay for port in self.ports):
            text = f"Cloud {self.name} has not started for the day. Wait for SystemStatusChanged."
            return Obstacle(RefusalReason.SYSTEM_STATUS, text)
        down = "; ".join(f"{port.name}: {port.problem}" for port in self.ports if port.problem)
        text = f"Cloud {self.name} has no port up for this{f' ({down})' if down else ''}."
        advice = "Wait for Connected."
        if self.has_given_up(quotes=quotes):
            advice = "None will connect again, so close this session and open a new one."
        return Obstacle(RefusalReason.NOT_CONNECTED, f"{text} {advice}")

    def obstacle(self, *, quotes: bool) -> Obstacle | None:
        """What stops all new quotes, or all new eQuotes, on this cloud."""
        has_port = self.lanes if quotes else self.quiet_port()
        if self.engine.closing or not has_port or not self.started:
            return self.outage(quotes=quotes)
        if self.status in _SHUT or self.testing:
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
            is_news = not port.resumed and port.login_turn > self._session_turn
            if self.session and not (is_news and self._speaks_for_all(port)):
                port.start_over(f"session {port.session} is not the cloud's current one")
                return
            self._begin_session(port)
        elif self._resume_refused:
            # It may be the old session or a new one, so what rested stays in doubt.
            self._resume_refused = False
            self.reload = max(self.reload + 1, self.engine.timers.wall() // MS)
            self._announce_session()
        if not port.on_backup:
            for straggler in [each for each in self.stragglers if each.port is port]:
                self._end_straggler(straggler)

    def _speaks_for_all(self, port: Port) -> bool:
        """A backup's word on the session does not count against ports that are logged in."""
        others = [other for other in self.ports if other is not port and other.logged_in]
        return not (port.on_backup and others)

    def resume_refused(self, port: Port) -> None:
        """Whatever number the next login gives the session, the listing may no longer hold."""
        if self._speaks_for_all(port):
            self._resume_refused = True
            self._forget_listing(port, f"port {port.name} could not resume the cloud's session")

    def before_login(self, port: Port) -> None:
        """What follows the end of system hours is another day's session, whatever its number."""
        if self.status is SystemStatus.CLOSED and not any(each.logged_in for each in self.ports):
            self.resume_refused(port)

    def _forget_listing(self, port: Port, why: str) -> None:
        port.forget_places()
        for other in self.ports:
            if other is not port:
                other.forget_session(why)
        self.status, self.testing, self.test_ended = None, False, 0
        self.engine.market.forget(self)
        self.engine.reconsider()

    def _begin_session(self, port: Port) -> None:
        engine, first = self.engine, not self.session
        self.session, self._session_turn = port.session, engine.timers.turn()
        self._resume_refused = False
        if first:
            engine.positions.first_session(self)
            return
        self._forget_listing(port, f"the cloud has begun session {self.session}")
        self.firm_protection, self.reload = False, 0
        for straggler in list(self.stragglers):
            self._end_straggler(straggler)
        engine.protections.forget(self)
        engine.single_sides.forget(self)
        self._announce_session()

    def _announce_session(self) -> None:
        engine = self.engine
        engine.positions.session_ended(self)
        engine.outbox.emit(ExchangeSessionChanged(self.name, self.session))
        engine.outbox.note(f"Cloud {self.name} has begun session {self.session}")
        engine.reconsider()

    def _set_doubt(self, purge_pending: bool) -> None:
        for port in self.ports:
            for sender in port.senders:
                sender.lane.expect_purge(purge_pending)
        if purge_pending:
            for order in self.engine.equotes.open:
                if order.terms.rests and order.guard.cloud is self:
                    order.doubt()
            text = f"Cloud {self.name} has lost a port group, so all that rests there is in doubt."
            self.engine.outbox.warn(("group", self.name), text)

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
        if self.session_ended and not port.leaving:
            self.engine.protections.empty_book(self, "the end of the exchange's session")
            for other in self.ports:
                if not other.logged_in:
                    other.end_session()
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
