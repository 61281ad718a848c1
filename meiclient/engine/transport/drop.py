"""One Clearing Trade Drop. It is no port: it takes no request, and is on no cloud."""

from collections.abc import Callable

from attrs import evolve

from meiclient.engine.base.context import Context
from meiclient.engine.base.signals import Signal
from meiclient.engine.core.pipe import Pipe
from meiclient.engine.transport.sesm_session import SesmSession
from meiclient.model.config import PortConfig
from meiclient.model.drop_config import DropConfig
from meiclient.model.events import BadMessage, Connected, Disconnected
from meiclient.model.reports import PortStatistics
from meiclient.model.states import DisconnectReason
from meiclient.wire import ctd
from meiclient.wire.codes import SystemStatus
from meiclient.wire.errors import Unusable, WireError

_TRADE = ctd.ClearingTrade.layout.code[0]


class Drop(SesmSession):
    """`on_record` is given a trade record, its stream and sequence, and whether it is replayed.

    Attributes:
        up: It has caught up.
        finished: It has said that no more messages will come.
        began: It has logged in.
        reading: It is about to read what has come.
        changed: It has come up or gone down, or a test session has begun or ended.
        checked: It is up, and a little time has passed.
        lost: Some of its records will never be read, for the reason given.
    """

    on_record: Callable[[bytes, tuple[str, int], bool], None]
    stream: str  # its name in cursors, which its owner sets at each login

    def __init__(self, context: Context, name: str, terms: DropConfig, pipe: Pipe) -> None:
        login = PortConfig(
            address=terms.address,
            backup=terms.backup,
            username=terms.username,
            computer_id=terms.computer_id,
        )
        settings = evolve(context.config.session, application_protocol=terms.application_protocol)
        super().__init__(login, settings, context.timers, pipe, replay=True)
        self._context = context
        self.name = name
        self.terms = terms
        self.up = self.finished = self.congested = False
        self.problem: str | None = None
        self.disconnects = 0
        self.began: Signal[[]] = Signal()
        self.reading: Signal[[]] = Signal()
        self.changed: Signal[[]] = Signal()
        self.checked: Signal[[]] = Signal()
        self.lost: Signal[str] = Signal()
        self._session = 1  # the one whose records it has, or would have
        self._testing: set[str] = set()  # the addresses at which it is in a test session

    @property
    def has_all_records(self) -> bool:
        """So far: it has caught up, or has said that no more will come."""
        return self.up or self.finished

    @property
    def loading(self) -> bool:
        """It is catching up, or has yet to fail for the first time."""
        return not self.up and (self.logged_in or self.problem is None)

    @property
    def testing(self) -> bool:
        return self.address in self._testing

    def statistics(self) -> PortStatistics:
        where = self.name, "", "drop", self.address
        return PortStatistics(*where, self.up, self.problem, 0, self.disconnects)

    # Reading.

    def read(self) -> None:
        self.reading.emit()
        super().read()
        self._context.work.dirty = True

    def on_message(self, data: bytes, sequence: int, replayed: bool) -> None:
        is_trade = bool(data) and data[0] == _TRADE
        try:
            if not is_trade:
                self._on_other(ctd.decode(data))
            elif self.address not in self._testing:
                self.on_record(data, (self.stream, sequence), replayed)
        except (Unusable, WireError) as error:
            self.on_bad(str(error), data, lost=is_trade)

    def _on_other(self, message: object) -> None:
        match message:
            case ctd.SystemState(status=SystemStatus.TEST_STARTED):
                self._testing.add(self.address)
                self.changed.emit()
            case ctd.SystemState(status=SystemStatus.TEST_ENDED):
                self._testing.discard(self.address)
                self.changed.emit()
            case ctd.SystemState(status=status):
                self.finished = status is SystemStatus.CLOSED and not self.testing
            case ctd.RiskNotification():
                pass  # it is about FIX orders, and the journal has it
            case _:
                raise Unusable("the message type is unknown")

    def on_run(self, packets: bytes, size: int, sequence: int) -> int:
        return 0

    def on_rejections(self) -> None:
        """It sends nothing that could be rejected."""

    def on_bad(self, problem: str, data: bytes, *, lost: bool = False) -> None:
        data = self.client.redact(data.decode("latin-1")).encode("latin-1")
        self._context.outbox.emit(BadMessage(self.name, problem, data))
        self._context.outbox.warn(("bad", self.name), f"{self} skipped a message: {problem}")
        if lost:
            self.lost.emit(f"{self} had a record that could not be read.")

    # Coming and going.

    def dial(self) -> None:
        self._context.work.ports_changed = True
        super().dial()

    def is_urgent(self) -> bool:
        return False

    def on_login(self) -> None:
        self.began.emit()
        if not self.client.resuming:
            self._testing.discard(self.address)
            self.finished = False
        if self.client.session != self._session:
            self._session = self.client.session
            self._note_new_session()

    def on_resume_refused(self) -> None:
        self._note_new_session()

    def _note_new_session(self) -> None:
        self.lost.emit(f"{self} began a new session, which may not replay the last.")

    def on_caught_up(self) -> None:
        self.proved()
        self.up, self.problem = True, None
        self._context.outbox.emit(Connected(self.name, "", self.on_backup))
        self._context.outbox.note(f"{self} is up at {self.address}")
        self.changed.emit()

    def on_check(self, now: int) -> None:
        if self.up:
            self.checked.emit()

    def on_down(self, reason: DisconnectReason, text: str, had_login: bool) -> None:
        was_up, self.up, self.problem = self.up, False, text
        self.disconnects += was_up and not self.leaving
        self._context.work.ports_changed, outbox = True, self._context.outbox
        if was_up or not self.leaving:
            outbox.emit(Disconnected(self.name, "", reason, text, self.retry))
            outbox.note(f"{self} is down: {text}")
        if not (self.leaving or self.finished):
            outbox.warn(("down", self.name), f"{self} at {self.address}: {text}")
        self.changed.emit()

    def __str__(self) -> str:
        return f"Drop {self.name}"
