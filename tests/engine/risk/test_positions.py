"""Executions, positions, and cursors."""

import datetime
from decimal import Decimal

import pytest

from meiclient import Execution, InvalidArgument, RefusalReason
from meiclient.sim import Port
from meiclient.wire import sesm
from meiclient.wire.codes import TradeSide
from tests.desk import ASK, FULL, FULL2, LIMITED, Desk, level
from tests.rig import DOWN


def drain(stream):
    return list(iter(stream.get_nowait, None))


def test_execution_has_the_exchanges_terms():
    desk = Desk()
    desk.rest()
    desk.exchange.buy(desk.spy, 3)
    desk.settle()
    (fill,), (theirs,) = desk.session.executions, desk.exchange.executions
    assert (fill.series, fill.side, fill.price) == (desk.spy, ASK, Decimal("4.20"))
    assert (fill.size, fill.signed_size, fill.mpid, fill.cloud) == (3, -3, "MM01", "1")
    assert (fill.execution_id, fill.trade_id) == (theirs.execution_id, theirs.trade_id)
    assert f"{fill.time.astimezone(datetime.UTC):%F %H:%M}" == "2026-12-14 14:30"
    assert not fill.replayed
    assert desk.session.quotes[desk.spy].ask == level("4.20", 7)


@pytest.mark.parametrize("mpid", ["MM01", "ELSE"])
def test_fill_for_an_id_that_was_never_sent_is_booked_and_touches_no_quote(mpid):
    desk = Desk()
    desk.rest()
    desk.say(desk.execution(1, 4, client_message_id=999_999, mpid=mpid))
    assert desk.session.positions[desk.spy] == 4
    desk.check_book()


def test_promise_8_one_execution_on_two_ports_counts_once_and_two_of_one_trade_twice():
    desk = Desk(full_ports=2)
    for port in FULL, FULL2:
        desk.say(desk.execution(1, 4), port)
        desk.say(desk.execution(2, 1, side=TradeSide.SOLD), port)
    assert [fill.signed_size for fill in desk.seen(Execution)] == [4, -1]
    assert desk.session.positions[desk.spy] == desk.start().positions[desk.spy] == 3


def test_promise_8_execution_id_is_one_clouds_and_one_sessions():
    desk = Desk(clouds=2)
    other = desk.series("QQQ")
    desk.say(desk.execution(1))
    desk.say(desk.execution(1, product_id=desk.exchange.product_id(other)), "2/full1")
    assert desk.session.positions.complete
    desk.exchange.restart("1")
    desk.run(1)
    desk.reconnect()
    desk.say(desk.execution(1))
    assert dict(desk.session.positions) == {desk.spy: 2, other: 1}
    assert "new session" in desk.session.positions.caveats[0]
    desk.session.positions.reconciled()
    assert desk.session.positions.complete
    assert not desk.start().positions.complete


def test_promise_8_fill_during_an_outage_comes_in_the_replay():
    desk = Desk(limited_ports=1)
    desk.rest()
    desk.cut(FULL)
    desk.exchange.sell(desk.spy, 4)
    assert not desk.session.positions.complete
    desk.reconnect()
    assert [(fill.size, fill.replayed) for fill in desk.seen(Execution)] == [(4, True)]
    assert desk.session.positions.complete


def test_promise_8_test_session_touches_no_production_state():
    desk = Desk()
    desk.rest()
    desk.exchange.set_system_status("1")
    desk.exchange.sell(desk.spy, 4)
    desk.settle()
    assert [fill.test for fill in desk.exchange.executions] == [True]
    assert desk.bid(desk.put) is RefusalReason.SYSTEM_STATUS
    desk.exchange.set_system_status("2")
    desk.exchange.sell(desk.spy, 1)
    desk.settle()
    desk.check_book()
    assert desk.bid(desk.put) is None
    assert desk.session.positions[desk.spy] == desk.start().positions[desk.spy] == 1


def test_execution_that_comes_before_its_series_is_booked_once_that_is_listed():
    desk = Desk()
    desk.say(desk.execution(1, 4, product_id=241))
    assert not desk.session.positions.complete
    desk.exchange.add_series("SPY   270115C00700000")
    desk.settle()
    assert desk.exchange.product_id("SPY   270115C00700000") == 241
    assert dict(desk.session.positions) == {desk.session.series["SPY270115C00700000"]: 4}
    assert desk.session.positions.complete


def test_opening_positions_replace_earlier_ones_and_an_adjustment_counts_once():
    desk = Desk(mpids=["MM01", "MM02"])
    positions = desk.session.positions
    desk.say(desk.execution(1, 4, mpid="MM02"))
    positions.set_opening({desk.spy: 100, desk.put: 5})
    positions.set_opening({desk.spy.symbol: 10})
    for _ in range(2):
        positions.adjust(desk.spy, -1, id="bust 7")
    with pytest.raises(InvalidArgument, match="bust 7"):
        positions.adjust(desk.spy, -2, id="bust 7")
    assert dict(positions) == {desk.spy: 13}
    chain = desk.session.series.chain("SPY", expiry="2027-01-15", min_strike=600, max_strike=600)
    assert positions[chain].tolist() == [13, 0]
    assert desk.session.mpid("MM02").positions[chain].tolist() == [4, 0]
    assert desk.session.mpid("MM01").positions[desk.spy] == 0


@pytest.mark.parametrize("routing", ["originating", "always"])
@pytest.mark.parametrize("read", range(7))
def test_stream_resumes_from_any_cursor_whichever_port_replays_first(read, routing):
    ports = [Port("full1", executions=routing), Port("limited1", "limited", executions=routing)]
    desk = Desk(ports=ports)
    desk.rest()
    desk.exchange.place_order(desk.put, "ask", 1, 100)
    for _ in range(3):
        desk.exchange.sell(desk.spy, 1)
        desk.wait(desk.session.equote(desk.put, "bid", 1, 1, "ioc").finished())
    seen = drain(desk.session.executions.stream())[:read]
    for slow in FULL, LIMITED:
        desk.hold(slow, DOWN)
        session = desk.start(opened=False)
        desk.run(500)
        desk.release()
        desk.wait(desk.opened)
        stream = session.executions.stream(after=seen[-1].cursor if seen else None)
        seen += drain(stream)[: 1 if slow == FULL else None]
    desk.say(desk.execution(999))
    seen += drain(stream)
    expected = [fill.execution_id for fill in desk.exchange.executions] + [999]
    assert sorted(fill.execution_id for fill in seen) == expected


@pytest.mark.parametrize(
    ("cursor", "left"),
    [("v1;2026-12-14;1/full1#1=301", [3]), ("v1;2026-12-11;1/full1#1=301", [1, 2, 3])],
    ids=["today's", "another day's"],
)
def test_version_1_cursor_is_still_read(cursor, left):
    desk = Desk()
    desk.cut(FULL)
    desk.reconnect()
    for _ in range(desk.sent(sesm.LoginRequest)[-1].sequence, 300):
        desk.exchange.send(FULL, b"??")  # so that the executions are messages 300 to 302
    for number in 1, 2, 3:
        desk.say(desk.execution(number))
    assert [each.execution_id for each in drain(desk.session.executions.stream(cursor))] == left


@pytest.mark.parametrize("cursor", ["", 3, "v9;2026-12-14", "v1;2026-12-14;1/full1#1=", b"v1"])
def test_what_is_no_cursor_is_malformed(cursor):
    with pytest.raises(InvalidArgument):
        Desk().session.executions.stream(cursor)
