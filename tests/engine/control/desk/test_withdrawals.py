"""Parts of a book that the desk keeps down."""

import pytest

from meiclient import EQuoteState, RefusalReason, Refused, Resumed
from meiclient.model.desk import withdrawals
from tests.desk import ASK, BID, FULL, Desk
from tests.engine.control.desk.stored import store, withdraw
from tests.rig import CANCELS, RESETS


def quote_all(desk):
    chain = desk.session.series.chain()
    desk.session.quote_many(chain, bid=4.1, bid_size=10, ask=4.2, ask_size=10)
    desk.flush()
    return {(series, side) for series in chain for side in (BID, ASK)}


def missing(desk, sides):
    resting = desk.exchange.quotes()
    return {(series, side) for series, side in sides if (series.symbol, side) not in resting}


@pytest.mark.parametrize(
    ("terms", "covers"),
    [
        ({}, lambda series, side: True),
        ({"expiry": "2027-01-15"}, lambda series, side: str(series.expiry) == "2027-01-15"),
        ({"side": "Ask"}, lambda series, side: side is ASK),
        ({"right": "put", "side": "bid"}, lambda series, side: not series.is_call and side is BID),
    ],
)
def test_exactly_that_part_comes_down_and_stays_down_until_it_is_lifted(terms, covers):
    desk = Desk(listing=600)
    sides = quote_all(desk)
    meant = {each for each in sides if each[0].underlying == "SPY" and covers(*each)}
    part = withdraw(desk, **terms)
    assert missing(desk, sides) == meant != set()
    quote_all(desk)
    assert missing(desk, sides) == meant
    assert desk.sent(*CANCELS, *RESETS) == []

    store(desk, withdrawals.lift([part], "all clear", desk.engine.clock.now()))
    assert desk.seen(Resumed) == [Resumed("SPY", "all clear")]
    quote_all(desk)
    assert missing(desk, sides) == set()


def test_it_outlasts_a_restart_and_covers_a_series_that_is_listed_later():
    desk = Desk()
    withdraw(desk, right="C")
    desk.start()
    desk.exchange.add_series(late := "SPY   280121C00600000")
    desk.settle()
    assert desk.bid() is desk.bid(desk.session.series[late]) is RefusalReason.WITHDRAWN
    assert desk.bid(desk.put) is None


def test_lifting_one_leaves_another_that_overlaps_it():
    desk = Desk()
    calls, _ = withdraw(desk, right="C"), withdraw(desk, side="bid")
    store(desk, withdrawals.lift([calls], "why", desk.engine.clock.now()))
    assert list(desk.session.quote(desk.spy, bid=("4.10", 1), ask=("4.20", 1))) == [BID]


def test_it_covers_equotes_and_quotes_that_are_queued_or_in_flight():
    desk = Desk()
    equote, _ = desk.respond()
    spread = desk.strategy()
    desk.hold(FULL)
    desk.bid()
    desk.poll_now()
    desk.bid(desk.put)
    withdraw(desk, side="bid")
    desk.release()
    desk.settle()
    assert (desk.exchange.quotes(), equote.state) == ({}, EQuoteState.CANCELLED)
    error = desk.fails(desk.session.complex_equote(spread, "bid", "1.00", 1, "ioc"), Refused)
    assert error.reason is RefusalReason.WITHDRAWN
