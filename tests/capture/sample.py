"""A short trading day, and the journal of format 1 that was written from it.

Never rewrite that file: it stands for the journals that users have kept.
"""

import itertools
from pathlib import Path

from meiclient.host.journal.journal import Journal
from meiclient.model.journal_config import JournalConfig
from meiclient.wire import mei, sesm
from meiclient.wire.codes import (
    BlockStatus,
    CancelStatus,
    CloseReason,
    LoginStatus,
    QuoteStatus,
    Right,
    Side,
    TradeSide,
)
from tests.capture.build import OPEN, message

SAMPLE = Path(__file__).with_name("journal-v1.pcapng")


class Port:
    """A logged-in connection in a journal."""

    def __init__(self, journal, name="1/full1", session=1):
        self.recorder = journal.connection(name, ("10.0.0.1", 40000), ("10.0.0.2", 9001))
        self.recorder.sent(sesm.LoginRequest("1.1", "USER1", "COMP0001", "MEI2.2", 0, 1).encode())
        self.recorder.received(sesm.LoginResponse(LoginStatus.ACCEPTED, session, 0).encode())
        self._sequences = itertools.count(1)

    def carry(self, *messages):
        for each in messages:
            if each.route is mei.Route.FIRM:
                self.recorder.sent(sesm.unsequenced(each.encode()))
            elif each.route is mei.Route.UNSEQUENCED:
                self.recorder.received(sesm.unsequenced(each.encode()))
            else:
                self.recorder.received(sesm.sequenced(next(self._sequences), each.encode()))


def open_journal(directory):
    """Each reading of its clock is 50 microseconds after the last."""
    return Journal(directory, JournalConfig(), clock=itertools.count(OPEN, 50_000).__next__)


def series(product_id, symbol):
    terms = {"underlying": symbol, "root": symbol, "strike": 600_0000, "right": Right.CALL}
    return message("SU", product_id=product_id, **terms)


def fill(execution_id, side=TradeSide.SOLD, size=3, price=4_2000, **more):
    fields = {
        "product_id": 1,
        "trade_id": 9,
        "client_message_id": 1,
        "quote_index": 1,
        "event_id": 0,
    }
    return message(
        "EN", execution_id=execution_id, side=side, size=size, price=price, **fields | more
    )


def write_day(directory):
    journal = open_journal(directory)
    port = Port(journal)
    quotes = (
        mei.Quote(1, 0, 4_1000, 10, Side.BID),
        mei.Quote(1, 0, 4_2000, 10, Side.ASK),
        mei.Quote(2, 0, 3_0100, 10, Side.BID),
    )
    results = (
        mei.QuoteResult(QuoteStatus.ACCEPTED, 1),
        mei.QuoteResult(QuoteStatus.ACCEPTED, 2),
        mei.QuoteResult(QuoteStatus.INVALID_PRICE, 0),
    )
    port.carry(
        series(1, "SPY"),
        series(2, "QQQ"),
        mei.BulkQuote(1, "MM01", OPEN, quotes),
        mei.BulkQuoteResponse(1, "MM01", BlockStatus.ACCEPTED, 1, 34_200 * 10**9, results),
        fill(1),
        fill(2, TradeSide.BOUGHT, 1, 4_1000, quote_index=0),
    )
    journal.note("kill: end of day")
    port.carry(
        message("xq", client_message_id=2, underlying=""),
        mei.MassQuoteCancelResponse(2, "MM01", CancelStatus.OK),
    )
    port.recorder.received(sesm.GoodBye(CloseReason.ORDERLY, "bye USER1").encode())
    port.recorder.closed()
    journal.close()
