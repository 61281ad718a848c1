"""Mass cancels, and leaving."""

import pytest

from meiclient import (
    CancelUnconfirmed,
    EQuoteState,
    InvalidArgument,
    Limits,
    RefusalReason,
    Refused,
    RequestFailed,
)
from meiclient.sim import Port, Settings
from meiclient.wire import mei, sesm
from meiclient.wire.codes import CancelStatus
from tests.desk import FULL, FULL2, LIMITED, PRIORITY, Desk, level
from tests.rig import CANCELS, DOWN, RESETS, SECOND, UP


def spread_out(desk):
    """A quote, an eQuote and a complex eQuote on SPY, and a quote on QQQ."""
    desk.rest(bid=("1.00", 10), ask=None)
    desk.rest(desk.series("QQQ"))
    simple, _ = desk.respond()
    strategy = desk.strategy()
    event = desk.exchange.start_auction(strategy.strategy_id, "ask", "1.00", 10)
    complex = desk.session.complex_equote(strategy, "bid", "1.00", 5, "aoc", event)
    desk.wait(complex)
    return simple, complex


@pytest.mark.parametrize("notices", [False, True])
@pytest.mark.parametrize("priority", [0, 1])
@pytest.mark.parametrize(
    ("scope", "flags", "stay"),
    [
        ("all", b"YY", (False, False, False)),
        ("simple", b"YN", (False, False, True)),
        ("quotes", b"QN", (False, True, True)),
        ("complex", b"NY", (True, True, False)),
    ],
)
def test_scope_cancels_and_shuts_only_what_it_names(scope, flags, stay, priority, notices):
    desk = Desk(priority_ports=priority, settings=Settings(equote_cancels_on_purge=notices))
    simple, complex = spread_out(desk)
    assert desk.wait(desk.session.mass_cancel("spy", scope)).confirmed
    desk.settle()
    (data,) = (cancel.encode() for cancel in desk.sent(*CANCELS))
    if scope == "simple" and not priority:
        assert (data[:2], data[18:29]) == (b"xq", b"SPY".ljust(11))
    else:
        assert (data[:2], data[18:31]) == (b"xk", b"SPY".ljust(11) + flags)
    states = [EQuoteState.OPEN if stays else EQuoteState.CANCELLED for stays in stay[1:]]
    assert [simple.state, complex.state] == states
    assert len(desk.exchange.equotes()) == sum(stay[1:])
    assert bool(desk.book()) is stay[0]
    desk.check_book()
    spy = desk.session.underlyings["SPY"]
    known = spy.protection, spy.equote_protection, spy.complex_protection
    assert tuple(each is None for each in known) == stay
    assert desk.book(desk.series("QQQ"))


def test_cancel_all_reports_on_each_cloud_and_mpid():
    desk = Desk(clouds=2, mpids=["MM01", "MM02"])
    desk.rest(mpid="MM01")
    desk.rest(desk.series("QQQ"), mpid="MM02")
    report = desk.wait(desk.session.cancel_all())
    assert sorted((each.cloud, each.mpid, each.confirmed) for each in report) == [
        (cloud, mpid, True) for cloud in "12" for mpid in ("MM01", "MM02")
    ]
    assert {cancel.underlying for cancel in desk.sent(*CANCELS)} == {""}
    assert desk.exchange.quotes("MM01") == desk.exchange.quotes("MM02") == {}


def test_cancel_through_a_view_spares_the_other_mpid():
    desk = Desk(mpids=["MM01", "MM02"])
    desk.rest(mpid="MM01")
    desk.rest(mpid="MM02")
    desk.wait(desk.session.mpid("MM02").mass_cancel("SPY"))
    assert (desk.book(mpid="MM01"), desk.book(mpid="MM02")) == (level("4.10", 10), None)


def test_quotes_alone_cannot_be_cancelled_everywhere():
    with pytest.raises(InvalidArgument, match="mass_cancel"):
        Desk().session.cancel_all("quotes")


@pytest.mark.parametrize(("options", "port"), [({}, FULL), ({"priority_ports": 1}, PRIORITY)])
def test_promise_5_cancel_is_the_next_packet_and_a_hundred_merge(options, port):
    desk = Desk(listing=1200, limits=Limits(max_messages_per_second=200), **options)
    desk.hold(FULL)
    desk.hold(PRIORITY)
    desk.session.quote_many(desk.session.series.chain(), bid=1, bid_size=10)
    desk.poll_now()
    before = len(desk.written)
    requests = [desk.session.kill("test"), *(desk.session.cancel_all() for _ in range(100))]
    (written,) = desk.written[before:]
    assert (written.port, type(written.message)) == (port, mei.MassLiquidityCancel)
    desk.release()
    assert all(desk.wait(request).confirmed for request in requests)
    assert desk.flush().discarded == 1000
    assert len(desk.quotes_sent()) == 200
    assert desk.exchange.quotes() == {}


def test_promise_5_cancel_drops_queued_quotes_and_the_reset_waits_for_those_in_flight():
    desk = Desk(limited_ports=1, priority_ports=1)
    desk.fill_window(underlying="SPY")
    desk.bid()
    cancel, reset = desk.session.mass_cancel("SPY"), desk.session.reset_protection("SPY")
    desk.wait(cancel)
    desk.run(100)
    assert desk.sent(*RESETS) == []
    desk.release()
    desk.wait(reset)
    desk.flush()
    assert len(desk.quotes_sent()) == 4
    assert desk.exchange.quotes() == {}
    desk.check_book()


def test_promise_6_reset_waits_for_an_equote_that_the_cancel_overtook():
    desk = Desk(limited_ports=2, priority_ports=1, phase="pre_open")
    desk.hold(LIMITED, UP)
    desk.session.equote(desk.spy, "bid", "4.10", 10, "opg")
    taken = desk.session.take_over("SPY")
    desk.run(100)
    desk.release()
    desk.wait(taken)
    desk.settle()
    assert desk.exchange.equotes() == []


@pytest.mark.parametrize("protects", [True, False])
def test_promise_5_cancel_that_may_have_overtaken_a_reset_is_repeated(protects):
    desk = Desk(priority_ports=1, settings=Settings(already_cancelled_protects=protects))
    desk.rest()
    desk.wait(desk.session.mass_cancel("SPY"))
    desk.hold(FULL, UP)
    desk.session.reset_protection("SPY")
    desk.bid()
    cancel = desk.session.mass_cancel("SPY")
    desk.run(100)
    assert not cancel.done()
    desk.release()
    assert desk.wait(cancel).confirmed
    desk.settle()
    assert len(desk.sent(*CANCELS)) == 3
    assert desk.exchange.quotes() == {}
    assert desk.bid() is RefusalReason.PROTECTION


def test_promise_5_already_cancelled_with_quotes_in_flight_is_repeated():
    desk = Desk(priority_ports=1, settings=Settings(already_cancelled_protects=False))
    desk.hold(FULL, UP)
    desk.bid()
    desk.poll_now()
    cancel = desk.session.mass_cancel("SPY")
    desk.run(100)
    assert not cancel.done()
    desk.release()
    desk.wait(cancel)
    assert desk.exchange.quotes() == {}
    desk.check_book()


@pytest.mark.parametrize("status", "IH")
def test_promise_5_still_in_progress_is_repeated(status):
    desk = Desk()
    desk.rest()
    desk.exchange.answer_next("cancel", status, times=2)
    assert desk.wait(desk.session.mass_cancel("SPY")).confirmed
    assert len({cancel.client_message_id for cancel in desk.sent(*CANCELS)}) == 3
    assert desk.exchange.quotes() == {}


@pytest.mark.parametrize("status", "IUXMJEZQ*?")
def test_promise_5_anything_short_of_confirmation_raises(status):
    desk = Desk()
    desk.rest()
    desk.exchange.answer_next("cancel", status, times=1000)
    error = desk.fails(desk.session.mass_cancel("SPY"), CancelUnconfirmed, "SPY")
    assert [each.status for each in error.report] == [CancelStatus.from_byte(ord(status))]
    assert [event.error for event in desk.seen(RequestFailed)] == [error]
    desk.check_book(doubt=True)


def test_promise_5_cancels_do_not_merge_across_a_reset_which_the_later_discards():
    desk = Desk()
    desk.rest()
    desk.hold(FULL)
    desk.session.mass_cancel("SPY")
    reset = desk.session.reset_protection("SPY")
    last = desk.session.mass_cancel("SPY")
    assert len(desk.sent(*CANCELS)) == 2
    desk.release()
    desk.wait(last)
    desk.fails(reset, Refused)
    desk.run(100)
    assert desk.sent(*RESETS) == []


def test_cancel_all_with_a_cloud_down_names_it_and_goes_out_when_it_is_back():
    desk = Desk(clouds=2, ports=[Port("full1", purge=False)])
    desk.rest()
    desk.rest(desk.series("QQQ"))
    desk.exchange.drop("2/full1", stay_down=True)
    error = desk.fails(desk.session.cancel_all(), CancelUnconfirmed, "cloud 2")
    assert {each.cloud: each.confirmed for each in error.report} == {"1": True, "2": False}
    assert {symbol[:3] for symbol, _ in desk.exchange.quotes()} == {"QQQ"}
    desk.exchange.restore()
    desk.reconnect("2/full1")
    assert desk.exchange.quotes() == {}


@pytest.mark.parametrize("fault", ["cut", "hold"])
def test_promise_7_unanswered_cancel_is_repeated_on_another_port(fault):
    desk = Desk(priority_ports=1)
    desk.rest()
    desk.hold(PRIORITY)
    cancel = desk.session.mass_cancel("SPY")
    if fault == "cut":
        desk.cut(PRIORITY, lose_requests=True)
    assert desk.wait(cancel, 1).confirmed
    assert desk.ports_of(*CANCELS) == [PRIORITY, FULL]
    assert desk.exchange.quotes() == {}


def test_cancels_beyond_the_priority_rate_cap_take_another_port():
    settings = Settings(priority_cancels_per_second=2)
    desk = Desk(priority_ports=1, settings=settings, session={"priority_cancels_per_second": 2})
    desk.wait(desk.session.mass_cancel(["SPY", "QQQ", "IWM"]))
    desk.run(1100)
    desk.wait(desk.session.mass_cancel("AAPL"))
    assert sorted(desk.ports_of(*CANCELS)) == [FULL, PRIORITY, PRIORITY, PRIORITY]
    assert desk.ports_of(*CANCELS)[-1] == PRIORITY
    assert desk.is_up(PRIORITY)


def test_priority_port_gets_nothing_but_cancels_even_when_it_is_the_last():
    desk = Desk(priority_ports=1)
    desk.exchange.drop(FULL, stay_down=True)
    desk.run(1)
    desk.session.reset_protection("SPY")
    desk.session.set_arm(None, percent=100, period_ms=100)
    desk.session.equote(desk.spy, "bid", "4.10", 1, "ioc")
    desk.wait(desk.session.mass_cancel("SPY", "simple"))
    assert [type(message) for message in desk.sent()] == [mei.MassLiquidityCancel]


def test_session_without_a_replay_cancels_a_symbol_on_whichever_cloud_lists_it():
    desk = Desk(clouds=2, operator_ports=1)
    session = desk.start(replay=False, ports=["1/operator1", "2/operator1"])
    assert desk.wait(session.mass_cancel("QQQ")).confirmed
    assert desk.ports_of(*CANCELS) == ["1/operator1", "2/operator1"]
    desk.fails(session.mass_cancel("NOPE"), CancelUnconfirmed, "NOPE")


# Leaving.


def test_promise_11_close_cancels_only_its_own_and_then_logs_out():
    desk = Desk(mpids=["MM01", "MM02"], full_ports=2, limited_ports=1)
    desk.rest(mpid="MM02")
    event = desk.exchange.start_auction(desk.series("QQQ"), "ask", "4.10", 10)
    desk.wait(desk.session.mpid("MM01").equote(desk.series("QQQ"), "bid", "4.10", 5, "aoc", event))
    before = len(desk.written)
    desk.wait(desk.session.close())
    messages = [each.message for each in desk.written[before:]]
    assert [(m.mpid, m.underlying) for m in desk.sent(*CANCELS)] == [("MM02", "SPY")]
    assert desk.sent(mei.EQuote)[-1].action.letter == "C"
    assert [type(message) for message in messages[2:]] == [sesm.LogoutRequest] * 3
    assert sorted(desk.ports_of(sesm.LogoutRequest)) == [FULL, FULL2, LIMITED]
    assert desk.store.orphans() == set()


def test_promise_11_session_that_sent_no_liquidity_cancels_nothing():
    desk = Desk()
    desk.bid(size=10_001)
    desk.bid(desk.put)
    desk.wait(desk.session.close())
    assert desk.sent() == []
    assert desk.bid() is RefusalReason.SESSION_CLOSED


def test_promise_11_fill_between_the_cancel_and_the_logout_is_kept():
    desk = Desk()
    desk.rest()
    closed = desk.session.close()
    desk.exchange.sell(desk.spy, 3)
    desk.wait(closed)
    assert desk.session.positions[desk.spy] == 3


def test_promise_11_close_with_a_silent_exchange_is_bounded_and_says_so():
    desk = Desk()
    desk.rest()
    desk.hold(FULL, DOWN)
    began = desk.now
    desk.bid(price="4.11")
    pending = [desk.session.flush(), desk.session.reset_protection("QQQ")]
    desk.fails(desk.session.close(), CancelUnconfirmed, "(?i)cancel unconfirmed")
    assert desk.now - began <= 5 * SECOND
    assert all(request.done() for request in pending)
    assert desk.store.orphans() == {("MM01", "SPY")}


def test_every_request_on_a_closed_session_ends_at_once():
    desk = Desk()
    session = desk.session
    desk.wait(session.close())
    failures = [
        session.cancel_all(),
        session.reset_protection("SPY"),
        session.reset_single_side(),
        session.take_over("SPY"),
        session.set_arm("SPY", percent=100, period_ms=100),
        session.equote(desk.spy, "bid", "4.10", 1, "ioc"),
        session.underlyings["SPY"].wait_quotable(),
        session.kill("test"),
    ]
    assert all("failed" in repr(request) for request in failures[:5] + failures[6:])
    assert failures[5].state is EQuoteState.FAILED
    assert session.flush().done()


@pytest.mark.parametrize("end", ["status", "session"])
def test_close_after_the_end_of_the_day_has_nothing_to_cancel(end):
    desk = Desk(limited_ports=1, priority_ports=1)
    desk.rest()
    desk.exchange.set_system_status("C") if end == "status" else desk.exchange.end_session()
    desk.settle()
    desk.check_book()
    desk.wait(desk.session.close())
    assert (desk.sent(*CANCELS), desk.store.orphans()) == ([], set())
