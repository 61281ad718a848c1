"""The pre-trade checks, the breakers and the dead-man switch."""

import numpy as np
import pytest

from meiclient import (
    EQuoteState,
    Limits,
    LimitTripped,
    QuoteRejected,
    RefusalReason,
    Refused,
    RequestFailed,
    UnderlyingLimits,
)
from meiclient.sim import Settings
from meiclient.wire import mei
from tests.desk import ASK, BID, FULL, FULL2, LIMITED, Desk, level, reasons
from tests.rig import CANCELS, DOWN


def limited(*, desk=None, **limits):
    return Desk(limits=Limits(**limits), **{"settings": Settings(arm=None), **(desk or {})})


def refusal(desk, request):
    desk.run(100, until=request.done)
    try:
        return request.result()
    except Refused as error:
        return error.reason


def ioc(desk, price="4.10", size=10, side="bid"):
    return refusal(desk, desk.session.equote(desk.spy, side, price, size, "ioc"))


# Each route takes a price and a size, and gives the reason why it was refused.


def by_quote_many(desk, price, size):
    chain = desk.session.series.chain("SPY", expiry="2027-01-15", right="C")
    refused = desk.session.quote_many(chain[chain.strike == 600], bid=price, bid_size=size)
    return refused[0][BID].reason if refused else None


def by_complex(desk, price, size):
    request = desk.session.complex_equote(desk.spread, "bid", price, size, "ioc")
    return refusal(desk, request)


ROUTES = {
    "quote": lambda desk, price, size: desk.bid(price=price, size=size),
    "quote_many": by_quote_many,
    "equote": ioc,
    "replace": lambda desk, price, size: refusal(desk, desk.response.replace(price, size)),
    "complex": by_complex,
}


def largest_sent(desk):
    sent = desk.quotes_sent() + desk.sent(mei.EQuote, mei.ComplexEQuote)
    return max((each.price, each.size) for each in sent)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("limit", "value", "over"),
    [
        ("max_quote_size", 20, ("5.00", 21)),
        ("max_quote_notional", 10_000, ("5.01", 20)),
        ("max_price", "5.00", ("5.01", 20)),
        ("max_position", 21, ("5.00", 22)),
        ("collar", "0.90", ("5.01", 20)),
        ("collar_percent", 22, ("5.01", 20)),
    ],
)
def test_promise_12_every_route_takes_the_limit_and_nothing_more(route, limit, value, over):
    desk = limited(**{limit: value})
    desk.spread = desk.strategy()
    desk.session.set_reference(desk.spy, "5.10" if route == "complex" else "4.10")
    desk.session.set_reference(desk.put, "1.00")
    if route == "replace":
        desk.response, _ = desk.respond(size=1)
    reason = RefusalReason(limit.removesuffix("_percent"))
    assert ROUTES[route](desk, *over) is reason
    desk.settle()
    (event,) = desk.seen(QuoteRejected, RequestFailed)
    assert f"{limit} = {value}" in str(getattr(event, "error", event))
    assert ROUTES[route](desk, "5.00", 20) is None
    desk.flush()
    assert largest_sent(desk) == (50_000, 20)


def test_refusal_names_the_offending_value_and_is_logged_once_in_a_while(caplog):
    desk = limited(max_quote_notional=10_000)
    for _ in range(100):
        refused = desk.session.quote(desk.spy, bid=("4.10", 30))
    desk.flush()
    assert "12300" in refused[BID].message.replace(",", "")
    assert len(caplog.records) == 1


def test_config_without_limits_cancels_but_does_not_quote():
    desk = Desk(limits=None)
    assert desk.bid() is ioc(desk) is RefusalReason.NO_LIMITS
    assert desk.wait(desk.session.cancel_all()).confirmed
    assert Desk(limits="none").rest(bid=("4.10", 999_999)).accepted == 2


def test_threaded_host_needs_a_word_on_the_dead_man_switch():
    desk = limited(max_quote_size=10, underlyings={"QQQ": UnderlyingLimits(dead_man_ms="none")})
    desk.start(needs_dead_man=True)
    assert (desk.bid(), desk.bid(desk.series("QQQ"))) == (RefusalReason.NO_LIMITS, None)


def test_override_changes_one_limit_for_one_underlying():
    overrides = {"spy": UnderlyingLimits(max_quote_size=50)}
    desk = limited(max_quote_size=10, max_price=5, underlyings=overrides)
    assert desk.bid(size=50) is None
    assert desk.bid(price=6) is RefusalReason.MAX_PRICE
    assert desk.bid(desk.series("QQQ"), size=11) is RefusalReason.MAX_QUOTE_SIZE


@pytest.mark.parametrize(("price", "size"), [(500, 1000), (200_000, 999_999), ("6553.60", 65_536)])
def test_huge_notional_does_not_wrap(price, size):
    desk = limited(max_quote_notional=1_000_000)
    for route in "quote", "quote_many", "equote":
        assert ROUTES[route](desk, price, size) is RefusalReason.MAX_QUOTE_NOTIONAL


def test_closing_only_series_is_refused_only_if_asked():
    for refuse, reason in (True, RefusalReason.CLOSING_ONLY), (False, None):
        desk = limited(refuse_closing_only=refuse)
        desk.exchange.set_closing_only(desk.spy, True)
        desk.settle()
        assert desk.bid() is ioc(desk) is reason


# The collar.


@pytest.mark.parametrize("phase", ["test_quotes", "pre_open", "open"])
def test_promise_12_collar_with_no_reference_refuses(phase):
    desk = limited(collar=1, desk={"phase": phase})
    assert desk.bid() is ioc(desk) is RefusalReason.NO_REFERENCE


def test_reference_grows_old_even_while_the_quote_queues():
    desk = limited(collar=1, reference_max_age_ms=100, desk={"session": {"window": 1}})
    desk.session.set_reference(desk.session.series.chain(), 4.0)
    desk.fill_window()
    assert desk.bid() is None
    desk.run(101)
    desk.release()
    assert [each.reason for each in desk.flush().rejected] == [RefusalReason.NO_REFERENCE]
    assert desk.book() is None


def test_references_come_as_arrays_where_nan_is_none():
    desk = limited(collar="0.10")
    chain = desk.session.series.chain("SPY")[:4]
    desk.session.set_reference(chain, 1)
    desk.session.set_reference(chain, np.array([1.1, 1.11, np.nan, 0.9]))
    refused = desk.session.quote_many(chain, bid=1, bid_size=10)
    assert {index: reasons(sides)[BID] for index, sides in refused.items()} == {
        1: RefusalReason.COLLAR,
        2: RefusalReason.NO_REFERENCE,
    }


def test_collar_holds_a_complex_ask_to_the_same_net_price_as_a_bid():
    desk = limited(collar="0.10")
    spread = desk.strategy()
    desk.session.set_reference(desk.spy, 1)
    desk.session.set_reference(desk.put, 3)
    for side in "bid", "ask":
        for price, reason in (-2, None), (2, RefusalReason.COLLAR):
            assert (
                refusal(desk, desk.session.complex_equote(spread, side, price, 1, "ioc")) is reason
            )


# Positions.


@pytest.mark.parametrize(("delay", "late_fill_ms"), [(0, 0), (5, 10)])
def test_bids_that_fill_at_once_never_pass_the_limit(delay, late_fill_ms):
    settings = Settings(arm=None, execution_delay_ms=delay)
    options = {"settings": settings, "session": {"late_fill_ms": late_fill_ms}}
    desk = limited(max_position=100, desk=options)
    desk.exchange.place_order(desk.spy, "ask", "4.00", 10_000)
    for step in range(400):
        desk.session.quote(desk.spy, bid=(4 + step % 50 / 100, 10), ask=("9.00", 50))
        desk.run(0.02 if step < 200 else 1)
    desk.run(100)
    assert desk.exchange.positions()[desk.spy.symbol] == desk.session.positions[desk.spy] == 100
    assert desk.bid() is RefusalReason.MAX_POSITION


def test_overnight_position_counts_and_asks_pass():
    desk = limited(max_position=500)
    desk.session.positions.set_opening({desk.spy: 480})
    assert desk.bid(size=21) is RefusalReason.MAX_POSITION
    desk.flush()
    assert desk.rest(bid=("4.10", 20), ask=("4.20", 980)).accepted == 2
    assert ioc(desk, size=1) is ioc(desk, "4.30", 1, "ask") is RefusalReason.MAX_POSITION


def test_quote_at_the_limit_is_moved_by_withdrawing_it_first():
    desk = limited(max_position=10)
    desk.rest(ask=None)
    assert desk.rest(bid=("4.11", 10), ask=None).accepted == 1
    assert desk.entries()[1:] == [(BID, 0, 0), (BID, 41100, 10)]
    desk.bid(price="4.12")
    desk.poll_now()
    desk.exchange.sell(desk.spy, 10)
    assert [each.reason for each in desk.flush().rejected] == [RefusalReason.MAX_POSITION]
    assert desk.book() is None


def test_promise_12_size_withdrawn_elsewhere_counts_until_its_port_has_caught_up():
    desk = limited(max_position=15, desk={"full_ports": 2})
    desk.rest(ask=None)
    desk.hold(FULL)
    desk.exchange.sell(desk.spy, 10)
    desk.cut(FULL)
    desk.session.withdraw(desk.spy)
    desk.flush()
    assert desk.entries(FULL2) == [(BID, 0, 0)]
    desk.run(1000)
    assert desk.session.positions[desk.spy] == 0
    assert desk.bid() is RefusalReason.MAX_POSITION
    desk.release()
    desk.reconnect()
    assert desk.session.positions[desk.spy] == 10
    assert (ioc(desk, size=6), ioc(desk, size=5)) == (RefusalReason.MAX_POSITION, None)


def test_promise_12_size_cancelled_by_another_port_counts_until_its_fills_are_in():
    desk = limited(max_position=10, desk={"limited_ports": 1})
    desk.rest(ask=None)
    desk.hold(FULL, DOWN)
    desk.exchange.sell(desk.spy, 10)
    desk.wait(desk.session.take_over("SPY"))
    assert ioc(desk) is RefusalReason.MAX_POSITION


@pytest.mark.parametrize("port", [FULL, LIMITED])
def test_promise_7_liquidity_cut_off_counts_as_exposure(port):
    desk = limited(max_position=15, desk={"limited_ports": 1})
    desk.hold(port)
    desk.bid() if port == FULL else desk.session.equote(desk.spy, "bid", "4.10", 10, "ioc")
    desk.poll_now()
    desk.cut(port)
    assert (ioc(desk, size=6), ioc(desk, size=5)) == (RefusalReason.MAX_POSITION, None)


def test_size_that_never_traded_stops_counting():
    desk = limited(max_position=10, desk={"limited_ports": 1, "priority_ports": 1})
    for _ in range(3):
        assert ioc(desk) is None
        desk.settle()
        desk.rest()
        desk.wait(desk.session.take_over("SPY"))
        desk.run(5000)
    assert len(desk.quotes_sent()) == 6


def test_promise_12_limits_sum_over_mpids():
    desk = limited(max_position=25, desk={"mpids": ["MM01", "MM02"]})
    desk.rest(mpid="MM01")
    desk.exchange.sell(desk.spy, 4)
    desk.settle()
    other = desk.session.mpid("MM02")
    assert reasons(other.quote(desk.spy, bid=("4.10", 16))) == {BID: RefusalReason.MAX_POSITION}
    assert other.quote(desk.spy, bid=("4.10", 15)) == {}


def test_promise_12_position_limit_refuses_while_a_ports_fills_are_unread():
    desk = limited(max_position=100, desk={"limited_ports": 1})
    desk.exchange.drop(LIMITED, stay_down=True)
    desk.start(require_all=False)
    assert desk.bid() is RefusalReason.POSITION_UNKNOWN
    desk.exchange.restore()
    desk.reconnect(LIMITED)
    assert desk.bid() is None


def test_complex_equote_counts_by_its_legs():
    desk = limited(max_position=30)
    spread = desk.strategy([(desk.spy, 1), (desk.put, -3)])
    desk.session.positions.set_opening({desk.put: -15})

    def send(side, size):
        return refusal(desk, desk.session.complex_equote(spread, side, 1, size, "ioc"))

    assert [send("bid", 6), send("ask", 16)] == [RefusalReason.MAX_POSITION] * 2
    assert [send("bid", 5), send("ask", 15)] == [None, None]


def test_at_the_underlyings_cap_only_a_side_that_reduces_passes():
    desk = limited(max_underlying_position=50)
    desk.session.positions.set_opening({desk.spy: 30, desk.put: -20})
    capped = RefusalReason.MAX_UNDERLYING_POSITION
    both = {"bid": ("4.10", 10), "ask": ("4.20", 10)}
    assert reasons(desk.session.quote(desk.spy, **both)) == {BID: capped}
    assert reasons(desk.session.quote(desk.put, **both)) == {ASK: capped}
    assert reasons(desk.session.quote(desk.series(), **both)) == {BID: capped, ASK: capped}
    assert desk.bid(desk.series("QQQ")) is None


@pytest.mark.parametrize("stage", ["wanted", "in flight", "resting", "being withdrawn"])
def test_sibling_mpids_quote_is_not_crossed(stage):
    desk = Desk(mpids=["MM01", "MM02"])
    first, second = desk.session.mpid("MM01"), desk.session.mpid("MM02")
    first.quote(desk.spy, ask=("4.20", 10))
    if stage != "wanted":
        desk.poll_now() if stage == "in flight" else desk.flush()
    if stage == "being withdrawn":
        first.withdraw(desk.spy)
    crossed = RefusalReason.SIBLING_CROSSED
    assert reasons(second.quote(desk.spy, bid=("4.20", 10))) == {BID: crossed}
    assert refusal(desk, second.equote(desk.spy, "bid", "4.20", 1, "ioc")) is crossed
    assert second.quote(desk.spy, bid=("4.19", 10)) == {}


# Breakers.


def test_fill_breaker_counts_equotes_within_its_interval_and_acts_as_kill():
    desk = limited(max_filled_contracts=20, fill_interval_ms=100)
    desk.rest(desk.put)
    desk.exchange.place_order(desk.spy, "ask", "4.10", 1000)
    for pause in 150, 50:
        ioc(desk, size=20)
        desk.run(pause)
    assert desk.seen(LimitTripped) == []
    ioc(desk, size=1)
    desk.settle()
    assert [(e.underlying, e.limit) for e in desk.seen(LimitTripped)] == [
        ("SPY", "max_filled_contracts")
    ]
    assert desk.exchange.quotes() == {}
    assert [hold.underlying for hold in desk.start().holds] == ["SPY"]


def test_fills_in_the_opening_replay_trip_no_breaker():
    desk = limited(max_filled_contracts=20)
    desk.cut(FULL)
    desk.exchange.send(FULL, desk.execution(1, 500).encode())
    assert desk.start().positions[desk.spy] == 500
    assert desk.session.holds == []


@pytest.mark.parametrize("route", ["quote", "equote"])
def test_rate_breaker_lets_its_rate_through_and_kills_at_one_more(route):
    desk = limited(max_messages_per_second=5)
    for second in range(2):
        for size in range(10, 15 + second):
            ROUTES[route](desk, "4.10", size)
            desk.run(1)
        assert len(desk.seen(LimitTripped)) == second
        desk.run(1200)
    sizes = [each.size for each in desk.quotes_sent() + desk.sent(mei.EQuote) if each.size]
    assert sizes == [10, 11, 12, 13, 14] * 2
    assert desk.exchange.quotes() == {}
    assert desk.bid() is RefusalReason.HOLD


def test_promise_12_withdrawals_and_cancels_pass_every_limit():
    desk = limited(max_messages_per_second=3, max_position=20, collar=1)
    desk.session.set_reference(desk.spy, "4.15")
    desk.rest()
    equote, _ = desk.respond()
    desk.session.set_reference(desk.spy, float("nan"))
    desk.session.positions.adjust(desk.spy, 1000, id="late")
    desk.session.withdraw(desk.spy)
    desk.wait(equote.cancel())
    desk.flush()
    assert (desk.exchange.quotes(), equote.state) == ({}, EQuoteState.CANCELLED)
    assert desk.seen(LimitTripped) == []


def test_dead_man_switch_pulls_only_the_underlying_whose_pricer_stalled():
    desk = limited(dead_man_ms=200)
    stalled = desk.series("QQQ")
    desk.rest(stalled)
    for _ in range(19):
        desk.bid()
        desk.run(10)
    assert desk.book(stalled)
    for _ in range(100):
        desk.bid()
        desk.run(10)
    assert (desk.book(stalled), desk.book()) == (None, level("4.10", 10))
    assert [(e.underlying, e.limit) for e in desk.seen(LimitTripped)] == [("QQQ", "dead_man_ms")]
    assert desk.bid(stalled) is RefusalReason.PROTECTION


def test_alive_holds_the_dead_man_switch_off_and_it_works_again_after_a_reset():
    desk = limited(dead_man_ms=200)
    for trips in range(2):
        desk.rest()
        for _ in range(10):
            desk.run(150)
            desk.session.alive()
        assert len(desk.sent(*CANCELS)) == trips
        desk.run(201)
        assert desk.exchange.quotes() == {}
        desk.wait(desk.session.reset_protection("SPY"))
