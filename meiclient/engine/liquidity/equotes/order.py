"""One eQuote's life: its entry, replacements and cancel, and the size that each has at risk."""

from __future__ import annotations

import abc
from typing import Any

from meiclient.engine.base.context import Context
from meiclient.engine.base.futures import Future
from meiclient.engine.base.signals import Signal
from meiclient.engine.core.risk import RiskChecks
from meiclient.engine.liquidity.equotes.checks import EQuoteChecks
from meiclient.engine.liquidity.equotes.terms import Terms
from meiclient.engine.reference.series import SeriesListing
from meiclient.engine.risk.protection import ProtectionState
from meiclient.engine.transport.cloud import LostRequest
from meiclient.engine.transport.port import Port, PortRequest
from meiclient.engine.transport.requests import unanswered, unsent
from meiclient.model.errors import MeiError, OutcomeUnknown, Refused, Rejected
from meiclient.model.events import Execution, StockExecution
from meiclient.model.refusals import RefusalReason
from meiclient.model.states import EQuoteState, Protection
from meiclient.model.values.times import MS
from meiclient.wire import mei
from meiclient.wire.codes import EQuoteAction, EQuoteStatus

_GONE = (
    EQuoteStatus.ACCEPTED,
    EQuoteStatus.TARGET_NOT_FOUND,
    EQuoteStatus.UNDER_PROTECTION,
    EQuoteStatus.CLOSED,
    EQuoteStatus.COMPLEX_DISABLED,
)


class Shared:
    """What every eQuote uses, and what each tells the book of them all."""

    def __init__(
        self, context: Context, risk: RiskChecks, listing: SeriesListing, checks: EQuoteChecks
    ) -> None:
        self.outbox, self.timers, self.clock = context.outbox, context.timers, context.clock
        self.cancel_timeout = context.config.session.cancel_timeout_ms * MS
        self.expose = risk.expose
        self.security_id = listing.security_id
        self.check, self.is_in_collar = checks.check, checks.is_in_collar
        self.written: Signal[Version] = Signal()
        self.finished: Signal[Order] = Signal()


class Order:
    """Its requests go one at a time, since each must name the one that the exchange accepted."""

    def __init__(
        self, shared: Shared, pair: ProtectionState, terms: Terms, tag: object, price: int
    ) -> None:
        self.shared = shared
        self.pair = pair
        self.terms = terms
        self.tag = tag
        self.price = price
        self.state = EQuoteState.PENDING
        self.equote_id: int | None = None
        self.fills: tuple[Execution | StockExecution, ...] = ()
        self.finished: Future[EQuoteState] = Future("")
        self.port: Port | None = None
        self.versions: list[Version] = []  # those that may be open, oldest first
        self.steps: list[Version | Withdrawal] = []  # the first is under way
        self.lost = 0  # how many were cut off with a connection, and may yet arrive
        self.halted = 0  # the event number at which a halt ended its auction
        self.is_unwanted = False  # a cancel has been asked for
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
            self.pair.cloud.retry(step.submit)

    def step_done(self, step: Version | Withdrawal) -> None:
        first = self.steps[0] is step
        self.steps.remove(step)
        if first and self.steps:
            self.pair.cloud.retry(self.steps[0].submit)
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
            self.shared.finished.emit(self)
            self.shared.outbox.succeed(self.finished, self.state)

    def end(self, heard_on: Port | None) -> None:
        """The exchange has purged it. A version still unanswered is dead if it was accepted."""
        for version in list(self.versions):
            if version.accepted or version.port is None or version not in self.steps:
                version.close(heard_on)
            else:
                version.purged_in_flight = True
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
        security = self.shared.security_id(terms.instrument)
        head = message_id, self.pair.mpid, self.shared.timers.wall(), security
        fields = *head, action, terms.kind, terms.event_id, target, price, size, terms.side
        if terms.is_complex:
            return mei.ComplexEQuote(*fields, terms.short_sale)
        return mei.EQuote(*fields)


class _Step(PortRequest):
    answers = (mei.EQuoteResponse, mei.ComplexEQuoteResponse)

    def __init__(self, order: Order, what: str) -> None:
        self._shared = order.shared
        self.order = order
        self.future: Future[None] = Future(f"{what} {order.terms.instrument}")

    def submit(self) -> bool:
        """Queue on the eQuote's own port if that is up, so that nothing overtakes (MEI 4.1.3)."""
        order, cloud = self.order, self.order.pair.cloud
        if self not in order.steps:
            return True
        port = order.port if order.port and order.port.up else cloud.least_loaded_port()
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
        self._traded: dict[int | None, int] = {}
        self.counted = True  # whether `left` is part of the exposure
        self.message_id = 0
        self.port: Port | None = None
        self.event_seq = 0  # at which it was written, and then answered
        self.address = ""  # of the port then. Only that one is sure to replay what became of it.
        self.unanswered = self.may_still_arrive = False  # it was cut off
        self.accepted = self.purged_in_flight = self.cancelled = False

    @property
    def size_left(self) -> int:
        return max(-(-self.left.get(side, 0) // ratio) for side, ratio in self.order.terms.legs)

    def start(self, error: MeiError | None = None) -> None:
        error = error or self._shared.check(self.order.pair, self.terms, self.price, self.size)
        if error:
            self._shared.outbox.fail(self.future, error)
            self.order.check()
            return
        for side, ratio in self.order.terms.legs:
            self.left[side] = self.left.get(side, 0) + ratio * self.size
            if side is not None:
                self._shared.expose(side, ratio * self.size)
        self.order.add(self)

    def _take(self, side: int | None, size: int) -> None:
        size = min(size, self.left.get(side, 0))
        if size:
            self.left[side] -= size
            if side is not None and self.counted:
                self._shared.expose(side, -size)

    def exposure(self) -> list[tuple[int, int]]:
        """Each of the table's sides, with the size that it has at risk there."""
        return [(side, n) for side, n in self.left.items() if side is not None and self.counted]

    def fill(self, side: int | None, execution: Execution | StockExecution) -> None:
        self.order.fills += (execution,)
        self._take(side, execution.size)
        self._close_if_spent()
        # A purge heard through another port can end it before its last fills have come.
        traded = self._traded
        traded[side] = traded.get(side, 0) + execution.size
        is_filled = all(traded.get(leg, 0) >= ratio * self.size for leg, ratio in self.terms.legs)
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

    def close(self, heard_on: Port | None, *, entered: bool = True) -> None:
        """It is off the book. Unless its own port says so, fills for it may still be coming."""
        port = self.port
        in_order = port is heard_on and port and port.up and not port.settings.late_fill_ms
        for side, size in self.exposure():
            if entered and port and not in_order:
                port.pending_fills.add(side, size)
            else:
                self._shared.expose(side, -size)
        self.left = {}
        if self in self.order.versions:
            self.order.versions.remove(self)
            if entered:
                self.order.outcome = EQuoteState.CANCELLED

    def fail(self, error: MeiError) -> None:
        """It never reached the book."""
        self.close(None, entered=False)
        self._shared.outbox.fail(self.future, error)
        if self in self.order.steps:
            self.order.step_done(self)
        self.order.check()

    def submit(self) -> bool:
        """The first liquidity on an underlying waits for its claim to be stored."""
        pair = self.order.pair
        is_waiting = pair.quoting.awaiting_store and pair.cloud.least_loaded_port()
        return not (is_waiting and self in self.order.steps) and super().submit()

    def no_port(self) -> bool:
        self.fail(self.order.pair.cloud.outage().error())
        return True

    def build(self, port: Port, message_id: int) -> mei.Message | None:
        order = self.order
        if self not in order.steps:
            return None
        error = self._shared.check(order.pair, self.terms, self.price, self.size, sending=True)
        if error is None and self.replaces and [v.accepted for v in order.versions] != [True]:
            text = "The eQuote has ended, or its last request is unanswered. It cannot be replaced."
            error = Refused(text, RefusalReason.FINISHED)
        if error:
            self.fail(error)
            return None
        target = order.versions[0].message_id if self.replaces else 0
        self.message_id, self.port, self.event_seq = (
            message_id,
            port,
            self._shared.timers.next_event(),
        )
        order.port, self.address = port, port.address
        order.versions.append(self)
        self._shared.written.emit(self)
        if order.terms.rests and port.cloud.groups.purge_pending:
            order.doubt()
        action = EQuoteAction.REPLACE if self.replaces else EQuoteAction.NEW
        return order.message(message_id, action, target, self.terms, self.price, self.size)

    def on_answer(self, port: Port, answer: Any) -> None:
        """The answer may also come in a replay, after the future has failed as unknown."""
        order, status = self.order, answer.status
        self.unanswered = False
        if not status.known:
            order.doubt()
            error = Rejected(f"The eQuote was answered with {status.explanation}.", status)
            self._leave_unknown(error)
            return
        if not status.ok:
            self._learn(status)
            self.fail(Rejected(f"The exchange did not take it: {status.explanation}.", status))
            return
        for older in order.versions[: order.versions.index(self)]:
            older.close(port)
        self.accepted, self.event_seq = True, self._shared.timers.next_event()
        order.terms, order.price, order.equote_id = self.terms, self.price, answer.equote_id
        if order.state is EQuoteState.PENDING:
            order.state = EQuoteState.OPEN
        if self.purged_in_flight:
            self.close(None)
        self._shared.outbox.succeed(self.future, None)
        if self in order.steps:
            order.step_done(self)
        self._close_if_spent()

    def on_lost(self, port: Port) -> None:
        self.unanswered = True
        self.order.doubt()
        self.may_still_arrive = True
        self.order.lost += 1
        mpid, underlying = self.order.pair.pair
        port.cloud.add_lost_request(
            LostRequest(port, mpid, {underlying}, on_end=self._cannot_arrive)
        )
        self._leave_unknown(
            unanswered(port, "the eQuote", "It is in doubt, and is not sent again.")
        )

    def _cannot_arrive(self) -> None:
        self.may_still_arrive = False
        self.order.lost -= 1

    def _learn(self, status: EQuoteStatus) -> None:
        """A rejection tells of a protection, unless a reset may have come between."""
        pair, complex = self.order.pair, self.terms.is_complex
        notices = pair.complex_notices if complex else pair.simple_notices
        if status is not EQuoteStatus.UNDER_PROTECTION or pair.resets_pending:
            return
        if self.event_seq > notices.reset_event and self in self.order.steps:
            protection = Protection(None, self._shared.clock.now())
            if complex:
                pair.complex = pair.complex or protection
            else:
                pair.equotes = pair.equotes or protection

    def _leave_unknown(self, error: MeiError) -> None:
        self._shared.outbox.fail(self.future, error)
        if self.purged_in_flight:
            self.close(None)
        if self in self.order.steps:
            self.order.step_done(self)

    def on_unsent(self, port: Port) -> None:
        if self in self.order.steps:
            self.fail(unsent(port, "the eQuote"))


class Withdrawal(_Step):
    """Cancels each version that may be open. It outlives its connection (promise 7)."""

    def __init__(self, order: Order) -> None:
        super().__init__(order, "cancel")
        self._target: Version | None = None
        self._may_arrive = False

    def start(self) -> None:
        order, self.order.is_unwanted = self.order, True
        text = "The eQuote was cancelled before it was sent."
        order.drop_unsent(Refused(text, RefusalReason.FINISHED))
        if order.finished.done:
            self._finish(order.finished.error)
            return
        order.add(self)
        text = "The eQuote's cancel is unanswered, so it may be open. The cancel will be repeated."
        self._shared.timers.after(
            self._shared.cancel_timeout,
            lambda: self._shared.outbox.fail(self.future, OutcomeUnknown(text)),
        )

    def submit(self) -> bool:
        if not self.order.versions:
            self._finish(None)
            return True
        # "Not found" would prove nothing about an eQuote that may yet arrive.
        if self._may_arrive and self.order.lost:
            return False
        return super().submit()

    def no_port(self) -> bool:
        return False

    def build(self, port: Port, message_id: int) -> mei.Message | None:
        if not self.order.versions:
            self._finish(None)
            return None
        self._target = self.order.versions[-1]
        self._may_arrive = bool(self.order.lost)
        target, terms = self._target.message_id, self._target.terms
        return self.order.message(message_id, EQuoteAction.CANCEL, target, terms, 0, 0)

    def on_answer(self, port: Port, answer: Any) -> None:
        assert self._target is not None
        status = answer.status
        if status not in _GONE:
            self._finish(Rejected(f"The exchange did not cancel it: {status.explanation}.", status))
            return
        if status.ok or not self._may_arrive:
            self._target.close(port)
        self.on_unsent(port)

    def on_lost(self, port: Port) -> None:
        self.on_unsent(port)

    def on_unsent(self, port: Port) -> None:
        self.order.pair.cloud.retry(self.submit)

    def _finish(self, error: Exception | None) -> None:
        if self in self.order.steps:
            self.order.step_done(self)
        self._shared.outbox.finish(self.future, error)
