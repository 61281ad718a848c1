"""A session with a drop: positions, limits and events."""

from decimal import Decimal

import pytest

from meiclient import (
    Bust,
    ClearingRecord,
    Correction,
    Execution,
    Limits,
    LimitTripped,
    LiquidityIndicator,
    RefusalReason,
)
from meiclient.wire import sesm
from tests.clearing.desk import DROP, ClearedDesk, drain, record
from tests.desk import ASK, FULL, level
from tests.rig import DOWN

ANSWERS = [
    {},
    {"drop_delay_ms": 3},
    {"execution_delay_ms": 3},
    {"drop_has_mei_ids": False},
    {"drop_has_mei_ids": False, "execution_delay_ms": 3},
    {"correction_keeps_execution_id": False},
    {"correction_has_new_number": False},
    {"bust_is_a_correction": True},
    {"split_keeps_trade_id": True},
    {"split_keeps_trade_id": True, "correction_has_new_number": False},
    {"cancel_repeats_terms": False},
    {"drop_protocol": "CTD1.3"},
]


@pytest.mark.parametrize("answers", ANSWERS, ids=str)
def test_promise_16_positions_follow_the_clearing_record_under_each_answer(answers):
    desk = ClearedDesk(answers=answers, mpids=["MM01", "MM02"])
    exchange = desk.exchange
    desk.rest(ask=("4.20", 50), mpid="MM01")
    for size in 3, 3, 10, 5:
        exchange.buy(desk.spy, size)
    first, second, third, fourth = exchange.executions
    exchange.bust(first)
    exchange.correct(second, size=2)
    exchange.correct(second, price="4.15", mpid="MM02")
    kept, busted, _ = exchange.correct(third, split=[5, (3, "MM02"), (2, "ELSE")])
    exchange.correct(kept, size=4)
    exchange.bust(busted)
    exchange.correct(fourth, mpid="ELSE")
    exchange.add_trade(desk.put, "bid", "3.00", 7, "MM02")
    exchange.add_trade(desk.put, "ask", "3.00", 1, "MM01", manual=True)
    exchange.add_trade(desk.put, "bid", "3.00", 100, "ELSE")
    desk.run(10)
    for _ in "this run", "the next":
        assert (desk.net, desk.session.positions[desk.put]) == (-6, 6)
        desk.check_positions()
        assert len(desk.session.executions) == 4
        assert desk.session.positions.complete
        desk.start()


@pytest.mark.parametrize("late", [FULL, DROP])
def test_promise_16_bust_counts_once_whichever_comes_first_and_restores_no_size(late):
    desk = ClearedDesk()
    desk.rest()
    desk.hold(late, DOWN)
    desk.exchange.buy(desk.spy, 3)
    desk.settle()
    assert desk.net == -3
    desk.exchange.bust(desk.exchange.executions[0])
    desk.settle()
    assert desk.net == (0 if late == FULL else -3)
    desk.release()
    desk.settle()
    desk.cut(DROP)
    desk.run(1000)
    assert (desk.net, len(desk.seen(Bust)), len(desk.seen(Execution))) == (0, 1, 1)
    assert desk.session.quotes[desk.spy].ask == level("4.20", 7)
    desk.check_book()


def test_events_say_what_was_and_what_is():
    desk = ClearedDesk(answers={"cancel_repeats_terms": False})
    fills = desk.session.executions.stream()
    fill = desk.sell(10)
    desk.exchange.correct(fill, price="4.15", size=8)
    piece, _ = desk.exchange.correct(fill, split=[5, (3, "ELSE")])
    desk.exchange.bust(piece)
    desk.settle()

    records, (execution,) = desk.seen(ClearingRecord), drain(fills)
    assert [each.action.letter for each in records] == list("NCXNX")
    assert records[0].liquidity_indicator is LiquidityIndicator.ADDED
    assert (records[0].series, records[0].side, records[0].cloud) == (desk.spy, ASK, "1")
    assert records[0].details.client_message_id == fill.client_message_id
    low, high = Decimal("4.15"), Decimal("4.20")
    assert [
        (c.old_size, c.old_price, c.size, c.price, c.change) for c in desk.seen(Correction)
    ] == [
        (10, high, 8, low, 2),
        (8, low, 0, low, 8),
        (0, None, 5, low, -5),
    ]
    assert desk.seen(Correction)[0].execution is execution
    assert [(bust.size, bust.price, bust.change) for bust in desk.seen(Bust)] == [(5, low, 5)]


def test_taking_liquidity_is_marked_removed():
    desk = ClearedDesk()
    desk.exchange.place_order(desk.spy, "ask", "4.10", 5)
    desk.wait(desk.session.equote(desk.spy, "bid", "4.10", 5, "ioc"))
    desk.settle()
    assert desk.seen(ClearingRecord)[0].liquidity_indicator is LiquidityIndicator.REMOVED


def test_position_limit_follows_a_fix_trade_and_its_bust():
    desk = ClearedDesk(limits=Limits(max_quote_size=50, max_position=20))
    trade = desk.exchange.add_trade(desk.spy, "bid", "4.10", 15)
    desk.settle()
    assert desk.bid() is RefusalReason.MAX_POSITION
    desk.exchange.bust(trade)
    desk.settle()
    assert desk.bid() is None


def test_bust_takes_down_a_quote_that_no_longer_fits_the_limit():
    desk = ClearedDesk(limits=Limits(max_quote_size=50, max_position=20))
    trade = desk.exchange.add_trade(desk.spy, "ask", "4.10", 15)
    desk.settle()
    desk.rest(bid=("4.10", 30), ask=None)
    desk.exchange.bust(trade)
    desk.run(1)
    assert desk.book() is None


def test_records_feed_no_breaker():
    desk = ClearedDesk(limits=Limits(max_quote_size=50, max_position=999, max_filled_contracts=5))
    fill = desk.sell(4)
    desk.exchange.correct(fill, size=40)
    desk.exchange.bust(desk.exchange.add_trade(desk.spy, "bid", "4.10", 99))
    desk.settle()
    assert not desk.seen(LimitTripped)
    desk.sell(4)
    assert desk.seen(LimitTripped)


def test_stock_leg_is_joined_and_busted():
    desk = ClearedDesk()
    desk.clear(record(right="", root="", expiry=0, strike=0, product_id=0, size=200))
    assert desk.session.positions.stock == {"SPY": 200}
    assert desk.seen(ClearingRecord)[0].series is None
    desk = ClearedDesk()
    strategy = desk.strategy([(desk.spy, -1)], shares=100)
    event = desk.exchange.start_auction(strategy.strategy_id, "ask", "595.00", 2, duration_ms=5)
    desk.wait(desk.session.complex_equote(strategy, "bid", "595.00", 2, "aoc", event))
    desk.run(10)
    assert desk.session.positions.stock == {"SPY": 200}
    desk.exchange.bust(next(each for each in desk.exchange.executions if each.stock))
    desk.settle()
    assert (desk.session.positions.stock, desk.net) == ({}, -2)


def test_each_record_counts_once_across_drops_and_on_a_backup_in_another_order():
    desk = ClearedDesk(drops=2, backups=True, answers={"drop_backup_reorders": True})
    for size in 3, 4, 5:
        fill = desk.sell(size)
        desk.exchange.correct(fill, size=size + 10)
    desk.exchange.bust(fill)
    for drop in DROP, "drop2":
        desk.exchange.promote_backup(drop)
    desk.run(4000)
    assert {"drop1-backup", "drop2-backup"} <= set(desk.exchange.logged_in)
    assert [login.sequence for login in desk.sent(sesm.LoginRequest, port="drop1-backup")] == [1]
    assert (desk.net, len(desk.seen(Bust, Correction))) == (-27, 4)
    desk.start()
    desk.run(4000)
    assert (desk.net, desk.session.positions.caveats) == (-27, [])


def test_session_on_one_cloud_leaves_out_the_trades_and_the_drop_of_another():
    for drops in 1, 2:
        desk = ClearedDesk(clouds=2, drops=drops)
        desk.exchange.add_trade(desk.series("QQQ"), "bid", "1.00", 5)
        desk.exchange.add_trade(desk.spy, "bid", "1.00", 2)
        session = desk.start(clouds=["1"])
        desk.settle()
        assert dict(session.positions) == {desk.spy: 2}
        assert session.positions.complete
        assert desk.exchange.logged_in == ["1/full1", DROP]


def test_trade_on_a_cloud_that_loads_late_counts_then():
    desk = ClearedDesk(clouds=2)
    symbol = desk.exchange.add_trade(desk.series("QQQ"), "bid", "1.00", 5).symbol
    desk.exchange.drop("2/full1", stay_down=True)
    changes = desk.start(require_all=False).positions.changes()
    assert (dict(desk.session.positions), drain(changes)) == ({}, [])
    assert not desk.session.positions.complete
    desk.exchange.restore()
    desk.reconnect("2/full1")
    desk.check_positions()
    assert [(each.series.symbol, each.signed_size) for each in drain(changes)] == [(symbol, 5)]


def test_test_session_on_the_drop_touches_nothing():
    desk = ClearedDesk()
    desk.exchange.set_system_status("1")
    desk.exchange.add_trade(desk.spy, "bid", "1.00", 5)
    desk.settle()
    assert desk.session.positions.caveats == ["Drop drop1 is in a test session."]
    desk.exchange.set_system_status("2")
    desk.exchange.add_trade(desk.spy, "bid", "1.00", 2)
    desk.settle()
    assert desk.net == desk.start().positions[desk.spy] == 2
