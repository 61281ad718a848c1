"""One MEI port: its window, the order in which things are written, and what answers prove."""

from __future__ import annotations

from collections import deque
from functools import partial
from typing import TYPE_CHECKING, Any

from meiclient.engine.calls import Call
from meiclient.engine.core.gate import Retired
from meiclient.engine.link import Link, State
from meiclient.model.config import PortConfig
from meiclient.model.events import BadMessage, Connected, Disconnected
from meiclient.model.reports import PortStatistics
from meiclient.model.states import DisconnectReason
from meiclient.model.values.times import MS, SECOND
from meiclient.wire import mei, sesm
from meiclient.wire.codes import CancelStatus, Flag, SimpleCancel

if TYPE_CHECKING:
    from meiclient.engine.cloud import Cloud
    from meiclient.engine.sender import Sender

Stamp = tuple[int, int, int]  # a request's time, its turn, and the mark of `retired` then

_PROBATION = SECOND
_IN_BACKUP_MODE = "the backup port is not taking requests"


class Port(Link):
    def __init__(self, cloud: Cloud, name: str, number: int, config: PortConfig, replay: bool):
        engine = cloud.engine
        # A priority port carries no notifications, so it has nothing to replay (MEI 1.6).
        self.is_priority = config.kind == "priority"
        replay = replay and not self.is_priority
        super().__init__(config, engine.config.session, engine.timers, replay)
        self.engine = engine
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
        self.calls: deque[Call] = deque()
        self.senders: deque[Sender] = deque()  # one per MPID, on a full-service port
        self.unanswered: dict[int, tuple[Call, Stamp]] = {}  # by Client Message ID
        self.window_used = 0
        self.retired = Retired(engine.gate)
        # All that the exchange had for this port by this turn has been delivered.
        self.delivered = 0
        self.login_turn = 0
        self.joined = 0  # the turn of its latest login, if that came after the session opened
        self._login_mark = 0
        self._marks: deque[Stamp] = deque()
        self._probation_ends = 0

    # Writing.

    def stamp(self) -> Stamp:
        return self.timers.now(), self.timers.turn(), self.retired.mark

    def write(self, call: Call, message_id: int) -> None:
        message = call.request(self, message_id)
        if message is not None:
            self.window_used += call.windowed
            self.unanswered[message_id] = call, self.stamp()
            self.output.append(sesm.unsequenced(message.encode()))
            self.engine.calls_sent += 1

    @property
    def in_flight(self) -> int:
        return len(self.unanswered) + sum(len(sender.blocks) for sender in self.senders)

    def fill_window(self) -> None:
        """Withdrawals first, then other requests, then quotes, with the MPIDs taking turns."""
        senders = self.senders
        while (room := self.settings.window - self.window_used) > 0:
            urgency = 0
            for sender in senders:
                backlog = sender.lane.backlog()
                if backlog > urgency:
                    urgency, chosen = backlog, sender
            if self.calls and urgency < 2:
                self.write(self.calls.popleft(), self.cloud.ids.take())
            elif not urgency:
                return
            elif len(senders) == 1 and not self.calls:
                chosen.send(room)
            else:
                chosen.send(1)
                senders.remove(chosen)
                senders.append(chosen)

    # Reading.

    def on_message(self, data: bytes, sequence: int, replayed: bool) -> None:
        self.engine.router.route(self, data, sequence, replayed)

    def on_run(self, packets: bytes, size: int, sequence: int) -> int:
        return self.engine.market.on_run(self, packets, size, sequence)

    def on_data(self, data: bytes) -> int:
        for sender in self.senders:
            if sender.blocks and (taken := sender.take_answers(data)):
                return taken
        return 0

    def answered(self, slots: int, stamp: Stamp) -> None:
        """The port delivers in order, so an answer shows that all before its request has come."""
        time, turn, mark = stamp
        self.window_used -= slots
        self.engine.round_trips.append(self.last_heard - time)
        if self.settings.late_fill_ms:
            late = partial(self._deliver, self.generation, turn, mark)
            self.timers.after(self.settings.late_fill_ms * MS, late)
        elif self.up:
            self.delivered = turn
            self.retired.release(mark)

    def _deliver(self, generation: int, turn: int, mark: int) -> None:
        if generation == self.generation and self.up:
            self.delivered = max(self.delivered, turn)
            self.retired.release(mark)

    @property
    def witness(self) -> int:
        """Its lane, if all fills that came before its latest message have come through it."""
        return self.number if self.up else -1

    def answer(self, message: Any) -> bool:
        """Hand an answer to its call. False if none is waiting for it here."""
        message_id = message.client_message_id
        call = self.unanswered.get(message_id, (None,))[0]
        if call is None or not isinstance(message, call.answers):
            return False
        self.answered(call.windowed, self.unanswered.pop(message_id)[1])
        call.answered(self, message)
        return True

    def on_bad(self, problem: str, data: bytes, *, lost: bool = False) -> None:
        data = self.redact(data.decode("latin-1")).encode("latin-1")
        self.engine.outbox.emit(BadMessage(self.name, problem, data))
        self.engine.outbox.warn(
            ("bad", self.name), f"Port {self.name} skipped a message: {problem}"
        )
        if lost:
            self.engine.positions.note_loss(self)

    # Coming and going.

    def dial(self) -> None:
        self.engine.ports_changed = True
        super().dial()

    def connected(self) -> None:
        self.cloud.before_login(self)
        self.login_turn, self._login_mark = self.timers.turn(), self.retired.mark
        super().connected()

    def on_login(self) -> None:
        self.testing = self.testing and self.resumed
        self.cloud.port_logged_in(self)
        if self.holds_login:
            self._join()

    @property
    def holds_login(self) -> bool:
        """Whether it keeps its port group connected, which a backup in backup mode does not."""
        return self.up or (self.logged_in and not self.on_backup)

    def _join(self) -> None:
        self.joined = self.timers.turn() if self.engine.lifecycle.opened.done else 0
        self.cloud.groups.port_joined(self)

    def on_resume_refused(self) -> None:
        self.cloud.resume_refused(self)

    def is_urgent(self) -> bool:
        """A mass cancel that no port can take waits for nothing (promise 5)."""
        return bool(self.cloud.cancels)

    def on_caught_up(self) -> None:
        if self.on_backup and self.settings.probe_backup:
            self._probation_ends = self.timers.now() + _PROBATION
            self.probe()
        else:
            self.trust()

    def probe(self) -> None:
        """A backup port takes logins even while it takes no requests (MEI 1.4). Try one."""
        if self.state is State.LIVE and not (self.up or self.in_flight) and self.may_send:
            self.write(_Probe(), self.cloud.ids.take_now())

    @property
    def probing(self) -> bool:
        return any(isinstance(call, _Probe) for call, _ in self.unanswered.values())

    def check_backup(self) -> None:
        """A backup has refused a request, as one in backup mode might any."""
        if not self.settings.probe_backup:
            self.drop(DisconnectReason.NO_ANSWER, _IN_BACKUP_MODE)
        elif self.may_send and not self.probing:
            self.write(_Probe(), self.cloud.ids.take_now())

    @property
    def may_send(self) -> bool:
        """The exchange disconnects a port that sends before system status S (MEI 4.2.1)."""
        return not self.leaving and (self.cloud.started or not self.replay)

    @property
    def takes_cancels(self) -> bool:
        """A cancel does not wait for the replay."""
        return self.holds_login and self.may_send

    def trust(self) -> None:
        self.proved()
        self.up, self.has_been_up, self.problem = True, True, None
        if self.on_backup:
            self._join()
        self.engine.positions.port_caught_up(self)
        self._deliver(self.generation, self.login_turn, self._login_mark)
        self.retired.set_live(True)
        self.engine.outbox.emit(Connected(self.name, self.cloud.name, self.on_backup))
        self.engine.outbox.note(f"Port {self.name} is up at {self.address}")
        self.cloud.port_up(self)

    def on_check(self, now: int) -> None:
        if self.state is State.LIVE and not self.up and now >= self._probation_ends:
            self.drop(DisconnectReason.NO_ANSWER, _IN_BACKUP_MODE)
        elif self.up and self.in_flight:
            requests = [*self.unanswered.values(), *(b for s in self.senders for b in s.blocks)]
            waited = now - min(stamp[0] for _, stamp in requests)
            if waited >= self.settings.request_timeout_ms * MS:
                self.drop(DisconnectReason.NO_ANSWER, f"no answer came in {waited // MS} ms")
        if self.up:
            # With no request to prove it, a port that has stayed alive this long has delivered.
            self._marks.append(self.stamp())
            patience = (self.settings.silence_ms + self.settings.late_fill_ms) * MS
            while self._marks[0][0] + patience < self.last_heard:
                self._deliver(self.generation, *self._marks.popleft()[1:])
            self.engine.equotes.expire(self)

    def on_down(self, reason: DisconnectReason, text: str, had_login: bool) -> None:
        was_up, self.up, self.problem = self.up, False, text
        self.disconnects += was_up and not self.leaving
        self.congested, self.engine.ports_changed = False, True
        self.retired.set_live(False)
        self._marks.clear()
        if was_up or not self.leaving:
            outbox = self.engine.outbox
            outbox.emit(Disconnected(self.name, self.cloud.name, reason, text, self.retry))
            outbox.note(f"Port {self.name} is down: {text}")
            if not self.leaving:
                outbox.warn(("down", self.name), f"Port {self.name} at {self.address}: {text}")

        written, self.unanswered, self.window_used = self.unanswered, {}, 0
        queued, self.calls = self.calls, deque()
        self.cloud.port_down(self, was_up)
        if had_login:
            self.cloud.groups.port_left(self)
        for call, _ in written.values():
            call.cut_off(self)
        for call in queued:
            call.stranded(self)

    def statistics(self) -> PortStatistics:
        return PortStatistics(
            self.name,
            self.cloud.name,
            self.kind,
            self.address,
            self.up,
            self.problem,
            self.in_flight,
            self.disconnects,
        )


class _Probe(Call):
    """A mass cancel of a symbol that cannot exist: harmless, and every kind of port takes it."""

    answers = (mei.MassLiquidityCancelResponse,)
    windowed = False

    def request(self, port: Port, message_id: int) -> mei.Message:
        mpid, time = port.engine.config.mpids[0], port.timers.wall()
        return mei.MassLiquidityCancel(
            message_id, mpid, time, "0PROBE0", SimpleCancel.QUOTES_ONLY, Flag.NO
        )

    def answered(self, port: Port, answer: Any) -> None:
        if answer.simple_status not in (CancelStatus.OK, CancelStatus.INVALID_UNDERLYING):
            port.drop(DisconnectReason.NO_ANSWER, _IN_BACKUP_MODE)
        elif not port.up:
            port.trust()

    def cut_off(self, port: Port) -> None:
        """The link tries the primary next."""

    stranded = cut_off
