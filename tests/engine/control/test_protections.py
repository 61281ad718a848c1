"""Protections, what each clears, and the resets that lift them."""

import pytest

from meiclient import (
    Arm2ProtectionChanged,
    ComplexProtectionTriggered,
    EQuoteState,
    MeiError,
    NotSent,
    OutcomeUnknown,
    Phase,
    ProtectionReset,
    ProtectionTriggered,
    QuoteStatus,
    RefusalReason,
    Refused,
    Rejected,
    SingleSideProtectionTriggered,
    TriggerReason,
)
from meiclient.sim import Port, Settings
from meiclient.wire import mei
from meiclient.wire.codes import ResetStatus, SingleSideResetStatus
from tests.desk import ASK, BID, FULL, LIMITED, NOON, Desk, level
from tests.rig import CANCELS, DOWN, RESETS, UP

# The exchange's clock offset, and what the client is told of it.
CLOCKS = pytest.mark.parametrize(
    ("offset", "shared"), [(0, True), (0, False), (500, False), (-500, False)]
)


def with_clocks(offset, shared, **options):
    settings = Settings(ack_clock_offset_ms=offset)
    return Desk(settings=settings, session={"shared_clock": shared}, **options)


@CLOCKS
def test_arm_clears_quotes_spares_equotes_and_the_same_price_goes_again(offset, shared):
    desk = with_clocks(offset, shared, limited_ports=1)
    equote, _ = desk.respond(desk.series())
    desk.rest()
    desk.rest(desk.put)
    desk.exchange.sell(desk.spy, 8)
    desk.exchange.sell(desk.put, 3)
    desk.settle()
    assert [(e.underlying, e.reason) for e in desk.seen(ProtectionTriggered)] == [
        ("SPY", TriggerReason.ARM)
    ]
    assert len(desk.session.quotes) == 0
    assert equote.state is EQuoteState.OPEN
    desk.wait(equote.replace("4.11", 5))
    desk.wait(desk.session.reset_protection("SPY"))
    assert desk.rest().accepted == 2
    assert desk.seen(ProtectionReset) == [ProtectionReset("SPY", "MM01")]
    desk.check_book()


def test_promise_6_refusal_gives_the_cause_and_the_call_that_lifts_it():
    desk = Desk()
    desk.exchange.trip_arm("SPY")
    desk.run(10_000)
    message = desk.session.quote(desk.spy, bid=("4.10", 10))[BID].message
    assert "ARM, 09:30:00" in message
    assert 'reset_protection("SPY")' in message
    assert desk.session.underlyings["SPY"].why_not() == message
    assert desk.session.underlyings["QQQ"].why_not() is None
    assert desk.sent() == []


def test_promise_6_protection_with_no_notice_is_learnt_from_a_rejection():
    desk = Desk(ports=[Port("full1", notifications=False), Port("limited1", "limited")])
    desk.rest(desk.put)
    desk.hold(LIMITED)
    desk.exchange.trip_arm("SPY")
    assert desk.bid() is None
    assert [each.reason for each in desk.flush().rejected] == [QuoteStatus.UNDER_PROTECTION]
    assert desk.bid() is RefusalReason.PROTECTION
    desk.check_book()


@CLOCKS
def test_promise_6_notice_that_overtakes_an_ack_clears_that_quote_too(offset, shared):
    desk = with_clocks(offset, shared, limited_ports=1)
    desk.hold(FULL, DOWN)
    desk.bid()
    desk.run(1)
    desk.exchange.trip_arm("SPY")
    desk.run(1)
    desk.release()
    desk.settle()
    desk.check_book(doubt=not shared)


@CLOCKS
@pytest.mark.parametrize("copy", [True, False])
def test_promise_6_notice_that_comes_after_the_reset_erases_no_live_quote(offset, shared, copy):
    ports = [Port("full1", notifications=copy), Port("full2")]
    desk = with_clocks(offset, shared, ports=ports)
    desk.rest()
    desk.hold("1/full2", DOWN)
    desk.exchange.trip_arm("SPY")
    desk.settle()
    desk.wait(desk.session.reset_protection("SPY"))
    desk.rest(bid=("4.11", 10), ask=None)
    desk.release()
    desk.settle()
    assert desk.book() == desk.session.quotes[desk.spy].bid == level("4.11", 10)
    desk.check_book(doubt=not shared)
    assert len(desk.seen(ProtectionTriggered)) == 1


def test_halt_clears_everything_and_after_a_reset_quotes_are_taken_for_the_reopening():
    desk = Desk()
    desk.rest()
    spy = desk.session.underlyings["SPY"]
    desk.exchange.halt("SPY")
    desk.settle()
    assert (spy.phase, spy.protection.reason) == (Phase.HALTED, TriggerReason.HALT)
    assert len(desk.seen(ComplexProtectionTriggered)) == 1
    desk.check_book()
    assert desk.bid() is RefusalReason.PROTECTION
    desk.fails(desk.session.equote(desk.spy, "bid", "4.10", 1, "opg"), Refused, "halt")
    desk.flush()
    quotable = spy.wait_quotable()
    desk.run(1000)
    assert not quotable.done()
    desk.session.reset_protection("SPY")
    desk.wait(quotable)
    assert desk.rest().accepted == 2
    desk.exchange.open("SPY")
    desk.settle()
    assert spy.phase is Phase.OPEN
    desk.check_book()


def test_exchanges_own_cancel_ends_equotes_and_only_that_mpids():
    desk = Desk(mpids=["MM01", "MM02"])
    event = desk.exchange.start_auction(desk.spy, "ask", "4.10", 10)
    views = [desk.session.mpid(name) for name in ("MM01", "MM02")]
    equotes = [view.equote(desk.spy, "bid", "4.10", 5, "aoc", event) for view in views]
    desk.settle()
    desk.exchange.purge("SPY", "MM02")
    desk.settle()
    assert [each.state for each in equotes] == [EQuoteState.OPEN, EQuoteState.CANCELLED]
    assert [view.underlyings["SPY"].why_not() is None for view in views] == [True, False]


def test_anothers_mass_cancel_leaves_equotes_in_doubt_and_their_fills_count():
    desk = Desk()
    equote, event = desk.respond(tag="mine")
    notice = mei.QuoteProtectionTrigger(NOON, "MM01", "SPY", TriggerReason.FIRM_CANCEL)
    desk.say(notice, sequenced=False)
    assert equote.state is EQuoteState.IN_DOUBT
    desk.exchange.end_auction(event)
    assert desk.wait(equote.finished()) is EQuoteState.FILLED
    assert [(fill.size, fill.tag) for fill in desk.session.executions] == [(10, "mine")]


def test_promise_13_notice_with_an_unknown_reason_still_protects():
    desk = Desk()
    desk.rest()
    desk.say(b"QP" + NOON.to_bytes(8, "little") + b"MM01" + b"SPY".ljust(11) + b"?")
    assert desk.seen(ProtectionTriggered)[0].reason.letter == "?"
    assert len(desk.session.quotes) == 0
    assert desk.bid() is RefusalReason.PROTECTION


# What only Trading Operations can lift.


def lock_underlying(desk):
    desk.wait(desk.session.set_arm2("SPY", triggers=3, period_ms=60_000))
    for _ in range(3):
        desk.wait(desk.session.reset_protection("SPY"))
        desk.exchange.trip_arm("SPY")
        desk.settle()


def lock_firm(desk):
    desk.exchange.configure(firm_arm2=(2, 1000))
    desk.exchange.trip_arm("QQQ")
    desk.exchange.trip_arm("IWM")


@pytest.mark.parametrize(
    ("lock", "status", "changes"),
    [
        (lock_underlying, ResetStatus.ARM2_UNDERLYING, [("SPY", True), ("SPY", False)]),
        (lock_firm, ResetStatus.ARM2_FIRM, [(None, True), (None, False)]),
        (lambda desk: desk.exchange.set_kill_switch(True), ResetStatus.KILL_SWITCH, []),
    ],
    ids=["underlying", "firm", "kill switch"],
)
def test_lock_needs_trading_operations_and_then_a_reset(lock, status, changes):
    desk = Desk(limited_ports=1)
    desk.rest()
    spy = desk.session.underlyings["SPY"]
    lock(desk)
    desk.settle()
    desk.check_book()
    assert spy.protection.needs_trading_operations
    assert "Trading Operations" in spy.why_not()
    assert desk.fails(desk.session.reset_protection("SPY"), Rejected).status is status
    desk.exchange.lift_arm2()
    desk.exchange.set_kill_switch(False)
    desk.settle()
    assert spy.why_not() is not None
    desk.wait(desk.session.reset_protection("SPY"))
    assert desk.rest().accepted == 2
    assert [(e.underlying, e.engaged) for e in desk.seen(Arm2ProtectionChanged)] == changes


def test_arm2_lock_is_known_after_a_restart():
    desk = Desk()
    lock_underlying(desk)
    assert "Trading Operations" in desk.start().underlyings["SPY"].why_not()


# Resets.


@pytest.mark.parametrize(
    ("scope", "code", "flags", "still"),
    [
        ("all", b"PC", b"YY", (False, False)),
        ("complex", b"PC", b"NY", (True, False)),
        ("simple", b"PX", b"", (False, True)),
        ("quotes", b"PX", b"", (False, True)),
    ],
)
def test_reset_lifts_only_its_scope(scope, code, flags, still):
    desk = Desk()
    desk.exchange.purge()
    desk.settle()
    desk.wait(desk.session.reset_protection("SPY", scope))
    (data,) = (reset.encode() for reset in desk.sent(*RESETS))
    assert (data[:2], data[6:23]) == (code, b"MM01" + b"SPY".ljust(11) + flags)
    theirs, ours = desk.exchange.protection("SPY"), desk.session.underlyings["SPY"]
    assert (bool(theirs.quotes), bool(theirs.complex)) == still
    assert (bool(ours.protection), bool(ours.complex_protection)) == still
    assert desk.session.underlyings["QQQ"].protection


def test_quote_made_behind_a_reset_waits_for_its_answer():
    desk = Desk(limited_ports=1)
    desk.exchange.purge()
    desk.settle()
    desk.hold(LIMITED, UP)
    desk.session.reset_protection("SPY")
    assert desk.bid() is None
    desk.run(100)
    assert desk.quotes_sent() == []
    desk.release()
    assert desk.flush().accepted == 1


@pytest.mark.parametrize("status", "IH")
def test_reset_still_in_progress_is_retried_until_a_deadline(status):
    desk = Desk(session={"request_timeout_ms": 200})
    desk.exchange.purge()
    desk.settle()
    desk.exchange.answer_next("reset", status, times=2)
    desk.wait(desk.session.reset_protection("SPY"))
    assert len(desk.sent(*RESETS)) == 3
    assert not desk.exchange.protection("SPY")
    desk.exchange.answer_next("reset", status, times=1000)
    reset = desk.session.reset_protection("QQQ")
    desk.run(210)
    with pytest.raises((Rejected, NotSent)):
        reset.result()
    assert desk.bid(desk.series("QQQ")) is RefusalReason.PROTECTION


def test_promise_6_reset_cut_off_is_unknown_and_is_not_repeated():
    desk = Desk(limited_ports=1)
    desk.exchange.purge()
    desk.settle()
    reset = desk.session.reset_protection("SPY")
    desk.cut(LIMITED, lose_requests=True)
    desk.fails(reset, OutcomeUnknown)
    desk.run(10_000)
    assert len(desk.sent(*RESETS)) == 1
    assert desk.bid() is RefusalReason.PROTECTION


def test_promise_6_waiting_reset_does_not_lift_a_protection_that_came_after_it():
    desk = Desk(limited_ports=1)
    desk.hold(FULL, DOWN)
    desk.bid()
    desk.run(1)
    reset = desk.session.reset_protection("SPY")
    desk.exchange.trip_arm("SPY")
    desk.run(1)
    desk.release()
    desk.fails(reset, Refused)
    desk.run(100)
    assert desk.exchange.protection("SPY").quotes is TriggerReason.ARM


def test_take_over_cancels_and_only_then_resets():
    desk = Desk(priority_ports=1)
    desk.rest()
    desk.hold("1/priority1")
    taken = desk.session.take_over(["SPY", "QQQ"])
    desk.run(100)
    assert [type(each) for each in desk.sent()[1:]] == [mei.MassLiquidityCancel] * 2
    desk.release()
    desk.wait(taken)
    assert sorted(reset.underlying for reset in desk.sent(*RESETS)) == ["QQQ", "SPY"]
    assert desk.exchange.quotes() == {}
    assert desk.rest().accepted == 2


def test_take_over_sends_no_reset_after_a_cancel_that_failed():
    desk = Desk()
    desk.exchange.answer_next("cancel", "Z")
    desk.fails(desk.session.take_over("SPY"), MeiError, "unconfirmed")
    assert desk.sent(*CANCELS) == desk.sent()


# Single sides.


def trade_out(**options):
    desk = Desk(settings=Settings(single_side_protection=True, arm=None), **options)
    desk.rest()
    desk.exchange.sell(desk.spy, 10)
    desk.settle()
    return desk


@pytest.mark.parametrize(
    ("arguments", "sent"),
    [(2, [b"PB"]), (1, [b"PB", b"PA"]), (0, [b"PN", b"SN"])],
    ids=["side", "series", "everything"],
)
def test_side_that_traded_out_is_shut_to_quotes_and_iocs_until_its_reset(arguments, sent):
    desk = trade_out(limited_ports=1)
    assert [(e.instrument, e.side) for e in desk.seen(SingleSideProtectionTriggered)] == [
        (desk.spy, BID)
    ]
    desk.wait(desk.session.reset_protection("SPY"))
    assert desk.session.underlyings["SPY"].single_side_protections() == [(desk.spy, BID)]
    assert desk.bid() is RefusalReason.SINGLE_SIDE_PROTECTION
    desk.fails(desk.session.equote(desk.spy, "bid", "4.10", 1, "ioc"), Refused)
    desk.wait(desk.session.equote(desk.spy, "bid", "4.10", 1, "iso"))
    assert desk.book(side=ASK) == desk.session.quotes[desk.spy].ask == level("4.20", 10)
    desk.flush()
    desk.wait(desk.session.reset_single_side(*(desk.spy, "bid")[:arguments]))
    resets = [each.encode() for each in desk.sent(mei.SingleSideReset)]
    assert [data[10:11] + data[15:16] for data in resets] == sent
    security = desk.exchange.product_id(desk.spy) if arguments else 0
    assert {int.from_bytes(data[11:15], "little") for data in resets} == {security}
    assert desk.rest().accepted == 1


def test_promise_6_replayed_single_side_notice_only_warns(caplog):
    desk = trade_out()
    desk.wait(desk.session.reset_single_side(desk.spy))
    caplog.clear()
    desk.wait(desk.start().take_over("SPY"))
    assert "single side protection" in caplog.text
    assert desk.rest().accepted == 2


def test_single_side_protection_is_learnt_again_from_a_rejection():
    desk = trade_out()
    desk.wait(desk.start().take_over("SPY"))
    assert desk.bid() is None
    assert [each.reason for each in desk.flush().rejected] == [QuoteStatus.SINGLE_SIDE_PROTECTION]
    assert desk.bid() is RefusalReason.SINGLE_SIDE_PROTECTION


def test_complex_side_that_traded_out_is_shut_until_its_reset():
    desk = Desk(settings=Settings(single_side_protection=True))
    strategy = desk.strategy()
    desk.exchange.place_order(strategy.strategy_id, "ask", "1.00", 50)

    def send(side):
        return desk.session.complex_equote(strategy, side, "1.00", 5, "ioc")

    desk.wait(send("bid").finished())
    desk.settle()
    assert desk.fails(send("bid"), Refused).reason is RefusalReason.SINGLE_SIDE_PROTECTION
    assert desk.session.underlyings["SPY"].single_side_protections() == [(strategy, BID)]
    desk.wait(send("ask"))
    desk.wait(desk.session.reset_single_side(strategy, "bid"))
    assert desk.wait(send("bid").finished()) is EQuoteState.FILLED


def test_single_side_reset_without_the_feature_is_rejected():
    desk = Desk()
    error = desk.fails(desk.session.reset_single_side(desk.spy, "bid"), Rejected)
    assert error.status is SingleSideResetStatus.NOT_ENABLED
