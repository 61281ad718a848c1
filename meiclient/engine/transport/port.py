"""One MEI port: its requests, the order in which things are written, and what answers prove."""

from __future__ import annotations

import abc
from collections import deque
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from meiclient.engine.base.context import Context
from meiclient.engine.core.pipe import Pipe, Sending
from meiclient.engine.transport.sesm_session import SesmSession, State
from meiclient.model.config import PortConfig
from meiclient.model.events import BadMessage, Connected, Disconnected
from meiclient.model.reports import PortStatistics
from meiclient.model.states import DisconnectReason
from meiclient.model.values.times import MS, SECOND
from meiclient.wire import mei, sesm
from meiclient.wire.codes import CancelStatus, Flag, SimpleCancel

if TYPE_CHECKING:
    from meiclient.engine.transport.cloud import Cloud

_PROBE_TIME = SECOND
_IN_BACKUP_MODE = "the backup port is not taking requests"


class SentAt(NamedTuple):
    time: int
    event_seq: int
    watermark: int  # of the port's pending fills


class PortRequest(abc.ABC):
    """A request other than a quote block.

    Exactly one of `on_answer`, `on_lost` and `on_unsent` ends it, unless `build` does.
    """

    answers: tuple[type[mei.Message], ...]
    windowed = True

    @abc.abstractmethod
    def build(self, port: Port, message_id: int) -> mei.Message | None:
        """The message, made as it is written. `None` if it is no longer to be sent."""

    @abc.abstractmethod
    def on_answer(self, port: Port, answer: Any) -> None: ...

    @abc.abstractmethod
    def on_lost(self, port: Port) -> None:
        """It was written, and the connection ended with no answer."""

    @abc.abstractmethod
    def on_unsent(self, port: Port) -> None:
        """The connection ended while it queued."""


class Port(SesmSession):
    def __init__(
        self,
        context: Context,
        cloud: Cloud,
        name: str,
        number: int,
        config: PortConfig,
        pipe: Pipe,
        replay: bool,
    ) -> None:
        # A priority port carries no notifications, so it has nothing to replay (MEI 1.6).
        self.is_priority = config.kind == "priority"
        replay = replay and not self.is_priority
        super().__init__(config, context.config.session, context.timers, pipe, replay)
        self._context = context
        self.cloud = cloud
        self.name = name
        self.number = number
        self.kind = config.kind
        self.up = False  # caught up, and trusted with requests
        self.has_been_up = False
        self.congested = False  # the host has bytes that the socket would not take
        self.testing = False  # its messages are between the start and the end of a test session
        self.test_began = 0  # by the exchange's clock
        self.problem: str | None = None
        self.disconnects = 0
        self.queued: deque[PortRequest] = deque()
        self.unanswered: dict[int, tuple[PortRequest, SentAt]] = {}  # by Client Message ID
        self.pending_fills = pipe.pending_fills
        self.login_sent = SentAt(0, 0, 0)
        self.joined = 0  # the event number of its latest login, if that came after the opening
        self._checks: deque[SentAt] = deque()
        self._probe_deadline = 0

    @property
    def session(self) -> int:
        return self.client.session

    @property
    def delivered(self) -> int:
        """All that the exchange had for this port by this event number has been read."""
        return self.pipe.delivered

    @property
    def in_order_port(self) -> int:
        """Its number, if all fills that came before its latest message have come through it."""
        return self.number if self.up else -1

    @property
    def in_flight(self) -> int:
        return len(self.unanswered) + len(self.pipe.blocks)

    @property
    def may_send(self) -> bool:
        """The exchange disconnects a port that sends before system status S (MEI 4.2.1)."""
        return not self.leaving and (self.cloud.status is not None or not self.replay)

    @property
    def holds_login(self) -> bool:
        """Whether it keeps its port group connected, which a backup in backup mode does not."""
        return self.up or (self.logged_in and not self.on_backup)

    @property
    def takes_cancels(self) -> bool:
        """A cancel does not wait for the replay."""
        return self.holds_login and self.may_send

    # Writing.

    def _now(self) -> SentAt:
        return SentAt(self.timers.now(), self.timers.next_event(), self.pending_fills.watermark)

    def write(self, request: PortRequest) -> None:
        message_id = self.cloud.ids.take()
        message = request.build(self, message_id)
        if message is not None:
            self.pipe.window_used += request.windowed
            self.unanswered[message_id] = request, self._now()
            self.send(sesm.unsequenced(message.encode()))
            self.cloud.counters.requests += 1
        self.cloud.ids.top_up()

    def write_queued(self, now: int, wall: int) -> None:
        """They go after withdrawals, and before quotes."""
        self.pipe.fill_window(now, wall, Sending.WITHDRAWALS)
        while (
            self.queued and self.pipe.window_used < self.settings.window and now < self.pipe.fence
        ):
            self.write(self.queued.popleft())

    # Reading.

    def read(self) -> None:
        super().read()
        self.cloud.dirty = True

    def on_message(self, data: bytes, sequence: int, replayed: bool) -> None:
        self.cloud.signals.on_message(self, data, sequence, replayed)

    def on_run(self, packets: bytes, size: int, sequence: int) -> int:
        return self.cloud.signals.on_run(self, packets, size, sequence)

    def on_rejections(self) -> None:
        self.pipe.has_rejections = False
        self.cloud.signals.quotes_rejected.emit(self)

    def answer(self, message: Any) -> bool:
        """Hand an answer to its request. False if none is waiting for it here."""
        message_id = message.client_message_id
        request = self.unanswered.get(message_id, (None,))[0]
        if request is None or not isinstance(message, request.answers):
            return False
        self.pipe.window_used -= request.windowed
        self.pipe.answered(*self.unanswered.pop(message_id)[1])
        request.on_answer(self, message)
        return True

    def await_late_fills(self) -> None:
        late, self.pipe.late = self.pipe.late, []
        for event_seq, watermark in late:
            deliver = partial(self._deliver, self.generation, event_seq, watermark)
            self.timers.after(self.settings.late_fill_ms * MS, deliver)

    def _deliver(self, generation: int, event_seq: int, watermark: int) -> None:
        if generation == self.generation and self.up:
            self.pipe.delivered = max(self.pipe.delivered, event_seq)
            self.pending_fills.release(watermark)

    def on_bad(self, problem: str, data: bytes, *, lost: bool = False) -> None:
        data = self.client.redact(data.decode("latin-1")).encode("latin-1")
        self._context.outbox.emit(BadMessage(self.name, problem, data))
        text = f"Port {self.name} skipped a message: {problem}"
        self._context.outbox.warn(("bad", self.name), text)
        if lost:
            self.cloud.signals.message_lost.emit(self)

    # Coming and going.

    def dial(self) -> None:
        self._context.work.ports_changed = True
        super().dial()

    def is_urgent(self) -> bool:
        """A mass cancel that no port can take waits for nothing (promise 5)."""
        return bool(self.cloud.cancels)

    def connected(self) -> None:
        self.cloud.before_login(self)
        self.login_sent = self._now()
        super().connected()

    def on_login(self) -> None:
        self.testing = self.testing and self.client.resuming
        self.cloud.port_logged_in(self)
        if self.holds_login:
            self._join()

    def _join(self) -> None:
        self.joined = self.timers.next_event() if self._context.run.opened else 0
        self.cloud.groups.port_joined(self)

    def on_resume_refused(self) -> None:
        self.cloud.resume_refused(self)

    def on_caught_up(self) -> None:
        if self.on_backup and self.settings.probe_backup:
            self._probe_deadline = self.timers.now() + _PROBE_TIME
            self.probe()
        else:
            self.mark_up()

    def probe(self) -> None:
        """A backup port takes logins even while it takes no requests (MEI 1.4). Try one."""
        if self.state is State.LIVE and not (self.up or self.in_flight) and self.may_send:
            self.write(_Probe(self._context.config.mpids[0]))

    @property
    def probing(self) -> bool:
        return any(isinstance(request, _Probe) for request, _ in self.unanswered.values())

    def check_backup(self) -> None:
        """A backup has refused a request, as one in backup mode might any."""
        if not self.settings.probe_backup:
            self.drop(DisconnectReason.NO_ANSWER, _IN_BACKUP_MODE)
        elif self.may_send and not self.probing:
            self.write(_Probe(self._context.config.mpids[0]))

    def mark_up(self) -> None:
        self.proved()
        self.up = self.pipe.up = self.has_been_up = True
        self.problem = None
        if self.on_backup:
            self._join()
        self.cloud.signals.caught_up.emit(self)
        self._deliver(self.generation, *self.login_sent[1:])
        self.pending_fills.set_live(True)
        self._context.outbox.emit(Connected(self.name, self.cloud.name, self.on_backup))
        self._context.outbox.note(f"Port {self.name} is up at {self.address}")
        self.cloud.port_up(self)

    def on_check(self, now: int) -> None:
        if self.state is State.LIVE and not self.up and now >= self._probe_deadline:
            self.drop(DisconnectReason.NO_ANSWER, _IN_BACKUP_MODE)
        elif self.up and self.in_flight:
            _, first = next(iter(self.unanswered.values()), (None, SentAt(now, 0, 0)))
            waited = now - min(first.time, self.pipe.oldest_block())
            if waited >= self.settings.request_timeout_ms * MS:
                self.drop(DisconnectReason.NO_ANSWER, f"no answer came in {waited // MS} ms")
        if self.up:
            # With no request to prove it, a port that has stayed alive this long has delivered.
            self._checks.append(self._now())
            patience = (self.settings.silence_ms + self.settings.late_fill_ms) * MS
            while self._checks[0].time + patience < self.pipe.last_heard:
                self._deliver(self.generation, *self._checks.popleft()[1:])
            self.cloud.signals.port_checked.emit(self)

    def on_down(self, reason: DisconnectReason, text: str, had_login: bool) -> None:
        was_up, self.up, self.problem = self.up, False, text
        self.disconnects += was_up and not self.leaving
        self.congested, self._context.work.ports_changed = False, True
        self.pending_fills.set_live(False)
        self._checks.clear()
        if was_up or not self.leaving:
            outbox = self._context.outbox
            outbox.emit(Disconnected(self.name, self.cloud.name, reason, text, self.retry))
            outbox.note(f"Port {self.name} is down: {text}")
            if not self.leaving:
                outbox.warn(("down", self.name), f"Port {self.name} at {self.address}: {text}")

        written, self.unanswered = self.unanswered, {}
        queued, self.queued = self.queued, deque()
        self.cloud.port_down(self, was_up)
        if had_login:
            self.cloud.groups.port_left(self)
        for request, _ in written.values():
            request.on_lost(self)
        for request in queued:
            request.on_unsent(self)

    def statistics(self) -> PortStatistics:
        where = self.name, self.cloud.name, self.kind, self.address
        return PortStatistics(*where, self.up, self.problem, self.in_flight, self.disconnects)


class _Probe(PortRequest):
    """A mass cancel of a symbol that cannot exist: harmless, and every kind of port takes it."""

    answers = (mei.MassLiquidityCancelResponse,)
    windowed = False

    def __init__(self, mpid: str) -> None:
        self._mpid = mpid

    def build(self, port: Port, message_id: int) -> mei.Message:
        head = message_id, self._mpid, port.timers.wall()
        return mei.MassLiquidityCancel(*head, "0PROBE0", SimpleCancel.QUOTES_ONLY, Flag.NO)

    def on_answer(self, port: Port, answer: Any) -> None:
        if answer.simple_status not in (CancelStatus.OK, CancelStatus.INVALID_UNDERLYING):
            port.drop(DisconnectReason.NO_ANSWER, _IN_BACKUP_MODE)
        elif not port.up:
            port.mark_up()

    def on_lost(self, port: Port) -> None:
        """The primary is tried next."""

    on_unsent = on_lost
