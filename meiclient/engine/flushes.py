"""`flush`: waiting for what was wanted before the call, and for nothing after it."""

from __future__ import annotations

import operator
from collections import deque
from typing import TYPE_CHECKING

from meiclient.engine.core.records import EPOCHS
from meiclient.engine.outbox import Ticket
from meiclient.model.reports import FlushReport

if TYPE_CHECKING:
    from meiclient.engine.engine import Engine


class Flushes:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.waiting: deque[tuple[int, Ticket[FlushReport]]] = deque()
        self._reported = (0, 0, 0, 0, 0)

    def start(self) -> Ticket[FlushReport]:
        """The engine's next poll checks it."""
        tally = self.engine.tally
        ticket: Ticket[FlushReport] = Ticket("flush")
        self.waiting.append((tally.epoch, ticket))
        following = (tally.epoch + 1) % EPOCHS
        if following != self.waiting[0][0]:  # out of epochs, flushes share one, and wait longer
            tally.epoch = following
        return ticket

    def check(self) -> None:
        tally, rejections = self.engine.tally, self.engine.rejections
        while self.waiting and tally.is_settled(self.waiting[0][0]):
            totals = tally.accepted, tally.test, tally.unknown, tally.discarded, rejections.count
            accepted, test, unknown, discarded, rejected = map(operator.sub, totals, self._reported)
            self._reported = totals
            kept = rejections.take() if rejected else []
            report = FlushReport(accepted, test, unknown, discarded, kept, rejected)
            self.engine.outbox.succeed(self.waiting.popleft()[1], report)
