"""Commands that cross one another, and the ends of the day and of a session."""

import pytest

from meiclient import (
    EQuoteState,
    Limits,
    MeiError,
    OutcomeUnknown,
    RefusalReason,
    Refused,
    Rejected,
    TriggerReason,
)
from meiclient.wire import mei
from tests.desk import FULL, LIMITED, LIMITED2, NOON, Desk, level
from tests.rig import CANCELS, RESETS


@pytest.mark.parametrize("acknowledged", [True, False])
def test_same_quote_wanted_behind_a_take_over_rests_after_it(acknowledged):
    desk = Desk()
    desk.bid()
    desk.settle() if acknowledged else desk.poll_now()
    taken = desk.session.take_over("SPY")
    assert desk.bid() is None
    desk.wait(taken)
    desk.flush()
    assert desk.book() == level("4.10", 10)


def test_quote_dropped_with_a_failed_reset_leaves_no_stale_price():
    desk = Desk()
    desk.rest(ask=None)
    desk.exchange.answer_next("reset", "Z")
    reset = desk.session.reset_protection("SPY")
    assert desk.bid(price="3.00") is None
    desk.fails(reset, Rejected)
    desk.flush()
    assert desk.book() in (None, level("3.00", 10))


def test_quote_dropped_by_a_cancel_that_fails_leaves_no_stale_price():
    desk = Desk()
    desk.rest(ask=None)
    desk.exchange.answer_next("cancel", "Z")
    desk.bid(price="3.00")
    desk.fails(desk.session.mass_cancel("SPY"), MeiError)
    desk.flush()
    assert desk.book() is None


def test_equote_queued_before_a_cancel_does_not_go_out_after_the_reset():
    desk = Desk(limited_ports=2, priority_ports=1, session={"window": 1})
    for port in LIMITED, LIMITED2:
        desk.hold(port)
        desk.session.equote(desk.series("QQQ"), "bid", "1.00", 1, "ioc")
    old = desk.session.equote(desk.spy, "bid", "4.10", 7, "ioc")
    taken = desk.session.take_over("SPY")
    desk.release(LIMITED2)
    desk.wait(taken)
    desk.release()
    desk.settle()
    assert [equote.size for equote in desk.sent(mei.EQuote)] == [1, 1]
    desk.fails(old, Refused)


def test_anothers_cancel_after_our_quotes_only_cancel_puts_equotes_in_doubt():
    desk = Desk()
    equote, _ = desk.respond()
    desk.wait(desk.session.mass_cancel("SPY", "quotes"))
    desk.run(100)
    assert equote.state is EQuoteState.OPEN
    notice = mei.QuoteProtectionTrigger(NOON, "MM01", "SPY", TriggerReason.FIRM_CANCEL)
    desk.say(notice, sequenced=False)
    assert equote.state is EQuoteState.IN_DOUBT


def test_cancel_of_an_equote_left_in_doubt_by_the_close_is_no_success():
    desk = Desk()
    equote, _ = desk.respond()
    desk.hold(FULL)
    desk.fails(desk.session.close(), MeiError)
    desk.fails(equote.cancel(), OutcomeUnknown)


def test_reset_asked_for_while_closing_is_not_sent():
    desk = Desk(clouds=2)
    desk.rest()
    desk.rest(desk.series("QQQ"))
    desk.hold("2/full1")
    desk.session.close()
    reset = desk.session.reset_protection("SPY")
    desk.run(10)
    assert desk.sent(*RESETS) == []
    assert desk.fails(reset, Refused).reason is RefusalReason.SESSION_CLOSED


@pytest.mark.parametrize("status", ["C", "L", "X"])
def test_sides_are_right_or_in_doubt_after_a_change_of_system_status(status):
    desk = Desk()
    desk.rest()
    desk.exchange.set_system_status(status)
    desk.settle()
    desk.check_book(doubt=True)


def test_revive_with_no_such_hold_lifts_no_protection():
    desk = Desk()
    desk.rest(desk.series("QQQ"))
    desk.exchange.trip_arm("QQQ")
    desk.wait(desk.session.kill("test", "SPY"))
    desk.session.revive("SPY")  # the symbol, in the place of the reason
    desk.settle()
    assert desk.exchange.protection("QQQ").quotes is TriggerReason.ARM


def test_cancels_alone_reuse_no_id_while_the_store_works():
    desk = Desk(config={"message_ids": (1, 10_000)})
    for _ in range(2):
        for _ in range(200):
            desk.wait(desk.session.mass_cancel("SPY"))
        desk.start()
    ids = [cancel.client_message_id for cancel in desk.sent(*CANCELS)]
    assert len(set(ids)) == len(ids) == 400


def test_position_limit_refuses_after_an_execution_that_could_not_be_read():
    desk = Desk(limits=Limits(max_position=100))
    desk.say(desk.execution(1, size=100).encode()[:-2])
    assert desk.bid() is RefusalReason.POSITION_UNKNOWN
    desk.session.positions.reconciled()
    assert desk.bid() is None


def test_withdrawal_ends_the_depletion_of_a_side_that_traded_out():
    desk = Desk()
    desk.rest(ask=None, refill=False)
    desk.exchange.sell(desk.spy, 10)
    desk.settle()
    desk.session.withdraw(desk.spy)
    desk.rest(ask=None, refill=False)
    assert desk.book() == level("4.10", 10)


def test_request_on_a_session_that_skipped_the_replay_does_not_hang():
    desk = Desk()
    request = desk.start(replay=False).set_arm(None, percent=100, period_ms=1000)
    desk.run(20_000, until=request.done)
    assert request.done()
