"""One eQuote's life: its entry, replacements and cancel, and the size that each has at risk."""

from __future__ import annotations

import abc
from collections import Counter, deque
from typing import TYPE_CHECKING, Any

from attrs import frozen

from meiclient.engine import equote_gate
from meiclient.engine.calls import Call, unanswered, unsent
from meiclient.engine.outbox import Ticket
from meiclient.model.complex import ComplexStrategy
from meiclient.model.errors import MeiError, OutcomeUnknown, Refused, Rejected
from meiclient.model.events import Execution, StockExecution
from meiclient.model.refusals import RefusalReason
from meiclient.model.series import Series
from meiclient.model.states import EQuoteState
from meiclient.model.values.times import MS
from meiclient.wire import mei
from meiclient.wire.codes import EQuoteAction, EQuoteKind, EQuoteStatus, ShortSale, Side

if TYPE_CHECKING:
    from meiclient.engine.guard import Guard
    from meiclient.engine.port import Port

_GONE = (
    EQuoteStatus.ACCEPTED,
    EQuoteStatus.TARGET_NOT_FOUND,
    EQuoteStatus.UNDER_PROTECTION,
    EQuoteStatus.CLOSED,
    EQuoteStatus.COMPLEX_DISABLED,
)


@frozen
class Terms:
    """All but the price and the size. In `legs`, the stock's side is `None`."""

    instrument: Series | ComplexStrategy
    side: Side
    kind: EQuoteKind
    event_id: int
    short_sale: ShortSale
    legs: tuple[tuple[int | None, int], ...]  # the table's side, and the ratio
    in_pennies: bool = False  # whatever the series' own increment

    @property
    def is_complex(self) -> bool:
        return isinstance(self.instrument, ComplexStrategy)

    @property
    def rests(self) -> bool:
        return self.kind in (EQuoteKind.AOC, EQuoteKind.OPG)


class Order:
    """Its requests go one at a time, since each must name the one that the exchange accepted."""

    def __init__(self, guard: Guard, terms: Terms, tag: object, price: int) -> None:
        self.engine = guard.engine
        self.guard = guard
        self.terms = terms
        self.tag = tag
        self.price = price
        self.state = EQuoteState.PENDING
        self.equote_id: int | None = None
        self.fills: list[Execution | StockExecution] = []
        self.finished: Ticket[EQuoteState] = Ticket("")
        self.port: Port | None = None
        self.versions: list[Version] = []  # those that may be open, oldest first
        self.steps: deque[Version | Withdrawal] = deque()  # the first is under way
        self.halted = 0  # the turn in which a halt ended its auction
        self.outcome = EQuoteState.FAILED  # the state to end in, as things stand

    @property
    def open_size(self) -> int:
        return max((version.size_left for version in self.versions), default=0)

    @property
    def latest_terms(self) -> Terms:
        """Those of the last replacement that is still to be answered, or else its own."""
        return next((s.terms for s in reversed(self.steps) if isinstance(s, Version)), self.terms)

    def add(self, step: Version | Withdrawal) -> None:
        self.steps.append(step)
        if len(self.steps) == 1:
            self.guard.cloud.waiting.append(step.submit)
            self.guard.cloud.stirred = True

    def step_done(self, step: Version | Withdrawal) -> None:
        first = self.steps[0] is step
        self.steps.remove(step)
        if first and self.steps:
            self.guard.cloud.waiting.append(self.steps[0].submit)
            self.guard.cloud.stirred = True
        self.check()

    def drop_unsent(self, error: MeiError) -> None:
        for step in list(self.steps):
            if isinstance(step, Version) and step.port is None:
                step.fail(error)

    def check(self) -> None:
        """Finish, if nothing of it can be open any more."""
        entering = any(isinstance(step, Version) for step in self.steps)
        if not (self.versions or entering or self.finished.done):
            self.state = self.outcome
            self.engine.equotes.retire(self)
            self.engine.outbox.succeed(self.finished, self.state)

    def end(self, via: Port | None) -> None:
        """The exchange has purged it. A version still unanswered is dead if it was accepted."""
        for version in list(self.versions):
            if version.accepted or version.port is None or version not in self.steps:
                version.close(via)
            else:
                version.doomed = True
        self.check()

    def doubt(self) -> None:
        if self.versions:
            self.state = EQuoteState.IN_DOUBT

    def message(
        self,
        message_id: int,
        action: EQuoteAction,
        target: int,
        terms: Terms,
        price: int,
        size: int,
    ) -> mei.Message:
        engine = self.engine
        security = engine.market.security_id(terms.instrument)
        head = message_id, self.guard.quoter.mpid, engine.timers.wall(), security
        fields = *head, action, terms.kind, terms.event_id, target, price, size, terms.side
        if terms.is_complex:
            return mei.ComplexEQuote(*fields, terms.short_sale)
        return mei.EQuote(*fields)


class _Step(Call):
    answers = (mei.EQuoteResponse, mei.ComplexEQuoteResponse)

    def __init__(self, order: Order, what: str) -> None:
        self.engine = order.engine
        self.order = order
        self.ticket: Ticket[None] = Ticket(f"{what} {order.terms.instrument}")

    def submit(self) -> bool:
        """Queue on the eQuote's own port if that is up, so that nothing overtakes (MEI 4.1.3)."""
        order, cloud = self.order, self.order.guard.cloud
        if self not in order.steps:
            return True
        port = order.port if order.port and order.port.up else cloud.quiet_port()
        if port is None:
            return self.no_port()
        cloud.submit(self, port)
        return True

    @abc.abstractmethod
    def no_port(self) -> bool:
        """Whether it has given up. If not, it is tried again."""


class Version(_Step):
    """A new eQuote or a replacement, under its own Client Message ID."""

    def __init__(
        self, order: Order, terms: Terms, price: int, size: int, *, replaces: bool
    ) -> None:
        super().__init__(order, "replace" if replaces else "equote")
        self.terms = terms  # a replacement's can differ from its eQuote's in their event alone
        self.price = price
        self.size = size
        self.replaces = replaces
        self.left: dict[int | None, int] = {}  # by leg, while it may trade
        self._traded: Counter[int | None] = Counter()
        self.counted = True  # whether `left` is part of the gate's exposure
        self.message_id = 0
        self.port: Port | None = None
        self.turn = 0  # in which it was written, and then answered
        self.address = ""  # of the port then. Only that one is sure to replay what became of it.
        self.unanswered = False  # it was cut off
        self.accepted = self.doomed = self.cancelled = False

    @property
    def size_left(self) -> int:
        return max(-(-self.left.get(side, 0) // ratio) for side, ratio in self.order.terms.legs)

    def start(self, error: MeiError | None = None) -> None:
        error = error or equote_gate.check(self)
        if error:
            self.engine.outbox.fail(self.ticket, error)
            self.order.check()
            return
        for side, ratio in self.order.terms.legs:
            self.left[side] = self.left.get(side, 0) + ratio * self.size
            if side is not None:
                self.engine.gate.expose(side, ratio * self.size)
        self.order.add(self)

    def _take(self, side: int | None, size: int) -> None:
        size = min(size, self.left.get(side, 0))
        if size:
            self.left[side] -= size
            if side is not None and self.counted:
                self.engine.gate.expose(side, -size)

    def exposure(self) -> list[tuple[int, int]]:
        """Each of the table's sides, with the size that it has at risk there."""
        return [(side, n) for side, n in self.left.items() if side is not None and self.counted]

    def fill(self, side: int | None, execution: Execution | StockExecution) -> None:
        self.order.fills.append(execution)
        self._take(side, execution.size)
        self._close_if_spent()
        # A purge heard through another port can end it before its last fills have come.
        self._traded[side] += execution.size
        is_filled = all(self._traded[leg] >= ratio * self.size for leg, ratio in self.terms.legs)
        if is_filled and self.order.state is EQuoteState.CANCELLED:
            self.order.state = EQuoteState.FILLED

    def cancel(self, size: int) -> None:
        """The notice gives the size that did not trade, so we know what fills are still to come."""
        if not self.cancelled:
            self.cancelled = True
            for side, ratio in self.order.terms.legs:
                self._take(side, ratio * size)
            self._close_if_spent()

    def _close_if_spent(self) -> None:
        if self in self.order.versions and self not in self.order.steps and not self.size_left:
            self.close(None)
            self.order.outcome = EQuoteState.CANCELLED if self.cancelled else EQuoteState.FILLED
            self.order.check()

    def close(self, via: Port | None, *, entered: bool = True) -> None:
        """It is off the book. Unless its own port says so, fills for it may still be coming."""
        port = self.port
        in_order = port is via and port and port.up and not port.settings.late_fill_ms
        for side, size in self.exposure():
            if entered and port and not in_order:
                port.retired.add(side, size)
            else:
                self.engine.gate.expose(side, -size)
        self.left = {}
        if self in self.order.versions:
            self.order.versions.remove(self)
            if entered:
                self.order.outcome = EQuoteState.CANCELLED

    def fail(self, error: MeiError) -> None:
        """It never reached the book."""
        self.close(None, entered=False)
        self.engine.outbox.fail(self.ticket, error)
        if self in self.order.steps:
            self.order.step_done(self)
        self.order.check()

    def no_port(self) -> bool:
        self.fail(self.order.guard.cloud.outage().error())
        return True

    def request(self, port: Port, message_id: int) -> mei.Message | None:
        order = self.order
        if self not in order.steps:
            return None
        error = equote_gate.check(self, sending=True)
        if error is None and self.replaces and [v.accepted for v in order.versions] != [True]:
            text = "The eQuote has ended, or its last request is unanswered. It cannot be replaced."
            error = Refused(text, RefusalReason.FINISHED)
        if error:
            self.fail(error)
            return None
        target = order.versions[0].message_id if self.replaces else 0
        self.message_id, self.port, self.turn = message_id, port, self.engine.timers.turn()
        order.port, self.address = port, port.address
        order.versions.append(self)
        self.engine.equotes.register(self)
        if order.terms.rests and port.cloud.groups.purge_pending:
            order.doubt()
        action = EQuoteAction.REPLACE if self.replaces else EQuoteAction.NEW
        return order.message(message_id, action, target, self.terms, self.price, self.size)

    def answered(self, port: Port, answer: Any) -> None:
        """The answer may also come in a replay, after the ticket has failed as unknown."""
        order, status = self.order, answer.status
        self.unanswered = False
        if not status.known:
            order.doubt()
            error = Rejected(f"The eQuote was answered with {status.explanation}.", status)
            self._leave_unknown(error)
            return
        if not status.ok:
            self.engine.equotes.learn(self, status)
            self.fail(Rejected(f"The exchange did not take it: {status.explanation}.", status))
            return
        for older in order.versions[: order.versions.index(self)]:
            older.close(port)
        self.accepted, self.turn = True, self.engine.timers.turn()
        order.terms, order.price, order.equote_id = self.terms, self.price, answer.equote_id
        if order.state is EQuoteState.PENDING:
            order.state = EQuoteState.OPEN
        if self.doomed:
            self.close(None)
        self.engine.outbox.succeed(self.ticket, None)
        if self in order.steps:
            order.step_done(self)
        self._close_if_spent()

    def cut_off(self, port: Port) -> None:
        self.unanswered = True
        self.order.doubt()
        self.engine.equotes.add_straggler(self, port)
        self._leave_unknown(
            unanswered(port, "the eQuote", "It is in doubt, and is not sent again.")
        )

    def _leave_unknown(self, error: MeiError) -> None:
        self.engine.outbox.fail(self.ticket, error)
        if self.doomed:
            self.close(None)
        if self in self.order.steps:
            self.order.step_done(self)

    def stranded(self, port: Port) -> None:
        if self in self.order.steps:
            self.fail(unsent(port, "the eQuote"))


class Withdrawal(_Step):
    """Cancels each version that may be open. It outlives its connection (promise 7)."""

    def __init__(self, order: Order) -> None:
        super().__init__(order, "cancel")
        self._target: Version | None = None
        self._straggling = False

    def start(self) -> None:
        order = self.order
        text = "The eQuote was cancelled before it was sent."
        order.drop_unsent(Refused(text, RefusalReason.FINISHED))
        if order.finished.done:
            self._finish(order.finished.error)
            return
        order.add(self)
        text = "The eQuote's cancel is unanswered, so it may be open. The cancel will be repeated."
        self.engine.timers.after(
            self.engine.config.session.cancel_timeout_ms * MS,
            lambda: self.engine.outbox.fail(self.ticket, OutcomeUnknown(text)),
        )

    def submit(self) -> bool:
        if not self.order.versions:
            self._finish(None)
            return True
        # "Not found" would prove nothing about an eQuote that may yet arrive.
        if self._straggling and self.engine.equotes.is_straggling(self.order):
            return False
        return super().submit()

    def no_port(self) -> bool:
        return False

    def request(self, port: Port, message_id: int) -> mei.Message | None:
        if not self.order.versions:
            self._finish(None)
            return None
        self._target = self.order.versions[-1]
        self._straggling = self.engine.equotes.is_straggling(self.order)
        target, terms = self._target.message_id, self._target.terms
        return self.order.message(message_id, EQuoteAction.CANCEL, target, terms, 0, 0)

    def answered(self, port: Port, answer: Any) -> None:
        assert self._target is not None
        status = answer.status
        if status not in _GONE:
            self._finish(Rejected(f"The exchange did not cancel it: {status.explanation}.", status))
            return
        if status.ok or not self._straggling:
            self._target.close(port)
        self.stranded(port)

    def cut_off(self, port: Port) -> None:
        self.stranded(port)

    def stranded(self, port: Port) -> None:
        self.order.guard.cloud.waiting.append(self.submit)
        self.order.guard.cloud.stirred = True

    def _finish(self, error: Exception | None) -> None:
        if self in self.order.steps:
            self.order.step_done(self)
        outbox = self.engine.outbox
        _ = outbox.fail(self.ticket, error) if error else outbox.succeed(self.ticket, None)
