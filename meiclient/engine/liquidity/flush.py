"""`flush`: waiting for what was wanted before the call, and for nothing after it."""

import operator
from collections import deque

from meiclient.engine.base.futures import Future
from meiclient.engine.base.outbox import Outbox
from meiclient.engine.core.records import FLUSH_IDS, Counters
from meiclient.engine.liquidity.refusals import RefusalReports
from meiclient.model.reports import FlushReport


class Flushes:
    def __init__(self, outbox: Outbox, counters: Counters, refusals: RefusalReports) -> None:
        self._outbox = outbox
        self._counters = counters
        self._refusals = refusals
        self._waiting: deque[tuple[int, Future[FlushReport]]] = deque()
        self._reported = (0, 0, 0, 0, 0)

    def start(self) -> Future[FlushReport]:
        """The engine's next poll checks it."""
        counters = self._counters
        future: Future[FlushReport] = Future("flush")
        self._waiting.append((counters.flush_id, future))
        counters.awaited, following = self._waiting[0][0], (counters.flush_id + 1) % FLUSH_IDS
        if following != counters.awaited:  # out of IDs, flushes share one, and wait longer
            counters.flush_id = following
        return future

    def check(self) -> None:
        c, refusals = self._counters, self._refusals
        while c.is_flush_due():
            totals = c.accepted, c.test, c.unknown, c.discarded, refusals.count
            accepted, test, unknown, discarded, rejected = map(operator.sub, totals, self._reported)
            self._reported = totals
            kept = refusals.take() if rejected else []
            future = self._waiting.popleft()[1]
            c.awaited = self._waiting[0][0] if self._waiting else -1
            self._outbox.succeed(
                future, FlushReport(accepted, test, unknown, discarded, kept, rejected)
            )
