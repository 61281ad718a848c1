"""From a wanted quote to the wire, and what each answer makes of a side."""

import gc
import itertools

import numpy as np
import pytest

from meiclient import (
    CancelReason,
    Execution,
    QuoteCancelled,
    QuoteRejected,
    QuoteState,
    QuoteStatus,
    RefusalReason,
    SeriesUpdated,
)
from meiclient.sim import Listing, Settings, Underlying
from meiclient.wire import mei, sesm
from meiclient.wire.codes import BlockStatus
from tests.desk import ASK, BID, FULL, FULL2, NOON, Desk, level, reasons
from tests.rig import DOWN, UP
from tests.wire.vectors import VECTORS


def test_block_is_packed_as_the_reference_vector_is():
    (vector,) = (each for each in VECTORS if (each["protocol"], each["type"]) == ("mei", "qq"))
    listing = Listing([Underlying("IBM", 50, 0.3)], ["IBM   270115C00050000"])
    desk = Desk(listing=listing, limits="none", config={"message_ids": (71099, 171099)})
    desk.hold(FULL, UP)
    for product_id, strike in (70001, 51), (16777217, 52):
        row = b"SU" + NOON.to_bytes(8, "little") + product_id.to_bytes(4, "little")
        row += b"IBM".ljust(11) + b"IBM".ljust(6) + b"20270115"
        row += (strike * 10_000).to_bytes(4, "little") + b"C09:30:0016:00:00NNAPPE" + bytes(12)
        desk.say(row)
    first, second = map(desk.session.series.by_id, (70001, 16777217))
    desk.bid(second)
    desk.poll_now()
    packets = []
    desk.on_write = lambda _, packet: packets.append(bytes(packet))
    desk.wall_offset = vector["fields"]["client_send_time"] - desk.now
    desk.session.quote(first, bid=("0.57", 10), post_only=True)
    desk.session.quote(first, ask=(2000, 999_999))
    desk.session.withdraw(second)
    desk.poll_now()
    expected = bytes.fromhex(vector["hex"])
    head, quotes, withdrawal = expected[:-48], expected[-48:-16], expected[-16:]
    assert packets == [b"\x64\x00U" + head + withdrawal + quotes]


# The newest wins.


def test_promise_2_side_wanted_twice_goes_out_once():
    desk = Desk()
    for price in "4.00", "4.05", "4.10":
        desk.bid(price=price)
    assert desk.flush().accepted == 1
    assert desk.entries() == [(BID, 41000, 10)]


def test_promise_2_side_equal_to_what_rests_or_is_in_flight_is_not_sent():
    desk = Desk()
    desk.bid()
    desk.poll_now()
    desk.bid()
    desk.flush()
    desk.bid(price="4.00")
    desk.bid()
    desk.flush()
    assert desk.entries() == [(BID, 41000, 10)]


def test_promise_2_quote_withdrawn_before_it_is_sent_leaves_no_trace():
    desk = Desk()
    desk.bid()
    desk.session.withdraw(desk.spy)
    desk.flush()
    assert desk.sent() == []


@pytest.mark.parametrize("cause", ["fill", "arm", "halt", "purge", "drop"])
def test_promise_2_session_never_requotes_by_itself(cause):
    desk = Desk()
    desk.rest(ask=None)
    {
        "fill": lambda: desk.exchange.sell(desk.spy, 10),
        "arm": lambda: desk.exchange.trip_arm("SPY"),
        "halt": lambda: desk.exchange.halt("SPY"),
        "purge": desk.exchange.purge,
        "drop": desk.exchange.drop,
    }[cause]()
    desk.run(2000)
    desk.wait(desk.session.reset_protection("SPY"))
    desk.run(2000)
    assert len(desk.quotes_sent()) == 1
    desk.rest(ask=None)
    assert desk.book() == level("4.10", 10)


@pytest.mark.parametrize("exchange_cancels", [True, False])
def test_promise_2_rejected_replacement_leaves_the_side_empty(exchange_cancels):
    desk = Desk(settings=Settings(rejected_replacement_cancels=exchange_cancels))
    desk.rest()
    desk.bid(price="4.00", size=9)
    (rejection,) = desk.flush().rejected
    assert (rejection.side, rejection.reason) == (BID, QuoteStatus.BELOW_MINIMUM_SIZE)
    assert desk.seen(QuoteRejected) == [rejection]
    assert (desk.book(), desk.book(side=ASK)) == (None, level("4.20", 10))
    desk.check_book()


def test_promise_2_refused_replacement_withdraws_the_old_price():
    desk = Desk()
    desk.rest()
    assert desk.bid(size=10_001) is RefusalReason.MAX_QUOTE_SIZE
    desk.flush()
    assert desk.entries()[2:] == [(BID, 0, 0)]


def test_promise_2_withdrawals_go_first():
    desk = Desk(session={"window": 1})
    desk.rest()
    desk.session.quote_many(desk.session.series.chain("QQQ"), bid=1, bid_size=10)
    desk.session.withdraw(desk.spy, "ask")
    desk.flush()
    assert desk.entries()[2] == (ASK, 0, 0)


def test_promise_2_no_side_or_mpid_starves():
    desk = Desk(mpids=["MM01", "MM02"], session={"window": 1})
    busy, chain = desk.session.mpid("MM01"), desk.session.series.chain()
    busy.quote_many(chain, bid=1, bid_size=10)
    desk.session.mpid("MM02").quote(desk.spy, bid=(1, 10))
    for size in range(11, 20):
        busy.quote_many(chain, bid=1, bid_size=size)
        desk.run(0.1)
    assert len(desk.exchange.quotes("MM01")) == len(chain)
    assert len(desk.exchange.quotes("MM02")) == 1


# The window.


@pytest.mark.parametrize("window", [1, 2, 4])
def test_promise_3_blocks_are_full_and_the_window_holds(window):
    desk = Desk(session={"window": window})
    desk.hold(FULL, DOWN)
    began = desk.now
    desk.session.quote_many(desk.session.series.chain(), bid=1, bid_size=10, ask=2, ask_size=10)
    desk.run(100)
    assert len(desk.sent()) == window
    desk.release()
    assert desk.flush().accepted == 480
    blocks = [each for each in desk.written if isinstance(each.message, mei.BulkQuote)]
    assert [len(each.message.quotes) for each in blocks] == [50] * 9 + [30]
    assert blocks[0].time == began
    assert all(each.message.send_time == each.time + desk.wall_offset for each in blocks)


def test_promise_3_every_request_but_a_mass_cancel_takes_a_place_in_the_window():
    desk = Desk()
    desk.hold(FULL)
    session = desk.session
    session.equote(desk.spy, "bid", "4.10", 1, "ioc")
    session.reset_protection("QQQ")
    session.set_arm("QQQ", percent=100, period_ms=100)
    session.reset_single_side(desk.spy, "bid")
    desk.bid()
    session.equote(desk.spy, "bid", "4.10", 1, "ioc")
    desk.run(10)
    assert len(desk.sent()) == 4
    session.mass_cancel("IWM")
    assert len(desk.sent()) == 5


def test_quotes_go_to_their_cloud_and_use_both_its_full_ports():
    desk = Desk(clouds=2, full_ports=2, limited_ports=1)
    desk.session.quote_many(desk.session.series.chain(), bid=1, bid_size=10)
    assert desk.flush().accepted == 240
    assert set(desk.ports_of(mei.BulkQuote)) == {FULL, FULL2, "2/full1", "2/full2"}
    desk.check_book()


# A quote and its own other side.


@pytest.mark.parametrize(
    ("bid", "ask", "order"), [("4.20", "4.30", [ASK, BID]), ("4.00", "4.10", [BID, ASK])]
)
@pytest.mark.parametrize("ahead", [0, 49])
def test_promise_4_side_that_is_moved_through_moves_first(bid, ask, order, ahead):
    desk = Desk(session={"window": 1})
    desk.rest()
    desk.session.quote_many(desk.session.series.chain()[:ahead], bid=1, bid_size=10)
    desk.rest(bid=(bid, 10), ask=(ask, 10))
    assert [side for side, price, _ in desk.entries()[2:] if price > 10_000] == order
    assert desk.seen(QuoteCancelled) == []
    assert (desk.book(), desk.book(side=ASK)) == (level(bid, 10), level(ask, 10))


@pytest.mark.parametrize("price", ["4.20", "4.21"])
def test_promise_4_bid_at_or_above_the_wanted_ask_is_refused(price):
    desk = Desk()
    desk.rest()
    assert desk.bid(price=price) is RefusalReason.CROSSED
    refused = desk.session.quote(desk.put, bid=(price, 10), ask=("4.20", 10))
    assert reasons(refused)[BID] is RefusalReason.CROSSED
    desk.flush()
    assert desk.book(desk.put) is None
    assert (desk.book(), desk.book(side=ASK)) == (None, level("4.20", 10))


@pytest.mark.parametrize("post_only", [True, False])
def test_promise_4_change_of_post_only_withdraws_first(post_only):
    desk = Desk()
    desk.rest(ask=None, post_only=not post_only)
    assert desk.rest(ask=None, post_only=post_only).accepted == 1
    assert desk.entries()[1:] == [(BID, 0, 0), (BID, 41000, 10)]
    assert desk.exchange.quote(desk.spy, BID).post_only is post_only


def test_promise_4_series_stays_on_its_port_while_an_update_is_in_flight():
    desk = Desk(full_ports=2)
    desk.cut(FULL)
    desk.hold(FULL2, UP)
    desk.run(100)
    desk.session.positions.reconciled()
    desk.bid(price="4.00")
    desk.reconnect()
    desk.session.quote(desk.spy, bid=("4.10", 10), ask=("4.20", 10))
    desk.settle()
    desk.release()
    desk.flush()
    assert desk.quotes_sent(FULL) == []
    assert desk.book() == level("4.10", 10)


# Answers.


def test_view_tells_wanted_from_in_flight_from_resting():
    desk = Desk(session={"window": 1})
    desk.rest(ask=None)
    desk.bid(price="4.11")
    desk.poll_now()
    desk.bid(price="4.12")
    assert desk.session.quotes[desk.spy] == QuoteState(
        bid=level("4.10", 10), in_flight_bid=level("4.11", 10), wanted_bid=level("4.12", 10)
    )


def test_fill_before_the_ack_and_a_late_fill_of_the_replaced_quote():
    desk = Desk()
    desk.hold(FULL, UP)
    desk.bid()
    desk.poll_now()
    first = desk.sent()[0].client_message_id
    desk.say(desk.execution(1, 4, client_message_id=first))
    desk.release()
    desk.flush()
    assert desk.session.quotes[desk.spy].bid == level("4.10", 6)
    desk.rest(bid=("4.10", 20), ask=None)
    desk.say(desk.execution(2, 3, client_message_id=first))
    assert desk.session.positions[desk.spy] == 7
    assert desk.session.quotes[desk.spy].bid == level("4.10", 20)


@pytest.mark.parametrize(
    "settings",
    [{}, {"notices_before_answer": True}, {"execution_delay_ms": 5}, {"ack_clock_offset_ms": -50}],
    ids=str,
)
def test_quote_that_trades_on_arrival_rests_with_what_is_left(settings):
    desk = Desk(settings=Settings(**settings))
    desk.exchange.place_order(desk.spy, "ask", "4.10", 4)
    desk.rest()
    desk.run(10)
    assert desk.session.quotes[desk.spy].bid == level("4.10", 6)
    assert len(desk.seen(Execution)) == 1


@pytest.mark.parametrize("notice_first", [True, False])
def test_post_only_quote_that_the_exchange_cancels_does_not_rest(notice_first):
    desk = Desk(settings=Settings(notices_before_answer=notice_first))
    desk.exchange.place_order(desk.spy, "ask", "4.10", 4)
    desk.rest(post_only=True)
    assert [(e.side, e.reason) for e in desk.seen(QuoteCancelled)] == [
        (BID, CancelReason.POST_ONLY)
    ]
    desk.check_book()
    desk.exchange.cancel_orders(desk.spy)
    assert desk.rest(post_only=True).accepted == 1


@pytest.mark.parametrize(("entries", "status"), list(itertools.product([True, False], "RZ")))
def test_rejected_block_accepts_nothing(entries, status):
    desk = Desk(settings=Settings(entries_in_rejected_block=entries))
    desk.exchange.answer_next("quotes", status)
    desk.session.quote(desk.spy, bid=("4.10", 10), ask=("4.20", 10))
    report = desk.flush()
    assert report.accepted == 0
    assert [each.reason for each in report.rejected] == [BlockStatus.from_byte(ord(status))] * 2
    assert len(desk.session.quotes) == 0


@pytest.mark.parametrize(
    ("block", "entries"), [(b"?", b" "), (b" ", b"?"), (b" ", b"")], ids=["block", "entry", "short"]
)
def test_promise_13_unknown_or_missing_status_is_no_success(block, entries):
    desk = Desk()
    desk.hold(FULL, UP)
    desk.bid()
    desk.poll_now()
    head = b"QR" + desk.sent()[0].client_message_id.to_bytes(4, "little") + b"MM01" + block
    data = head + b"\x01\x00" + NOON.to_bytes(8, "little") + entries + bytes(8 * len(entries))
    desk.inject(FULL, sesm.unsequenced(data))
    desk.settle()
    assert desk.session.statistics().quotes_accepted == 0
    assert desk.session.quotes[desk.spy].bid_in_doubt
    assert desk.entries()[1:] == [(BID, 0, 0)]


def test_inactive_series_is_cleared_and_refused_until_it_is_active_again():
    desk = Desk()
    desk.rest()
    desk.rest(desk.put)
    desk.exchange.set_active(desk.spy, False)
    desk.settle()
    desk.check_book()
    assert [(e.series, e.active) for e in desk.seen(SeriesUpdated)] == [(desk.spy, False)]
    assert desk.bid() is RefusalReason.INACTIVE
    desk.flush()
    desk.exchange.set_active(desk.spy, True)
    desk.settle()
    assert desk.rest().accepted == 2
    desk.check_book()


# Options.


@pytest.mark.parametrize("filled", [4, 10])
@pytest.mark.parametrize("refill", [True, False])
def test_refill_decides_whether_the_same_quote_restores_a_traded_side(refill, filled):
    desk = Desk()
    desk.rest(refill=refill)
    desk.exchange.sell(desk.spy, filled)
    desk.settle()
    desk.rest(refill=refill)
    assert desk.entries()[2:] == [(BID, 41000, 10)] * refill
    desk.rest(bid=("4.10", 11), refill=refill)
    assert desk.book() == level("4.10", 11)


@pytest.mark.parametrize(
    ("bid", "size", "rests"),
    [(4.12, 10, "4.10"), (4.08, 10, "4.10"), (4.13, 10, "4.13"), (4.11, 20, "4.11")],
)
def test_min_move_holds_back_only_a_small_change_of_price(bid, size, rests):
    desk = Desk()
    chain = desk.session.series.chain("SPY")[:1]
    desk.rest(chain[0])
    desk.session.quote_many(chain, bid=bid, bid_size=size, min_move="0.03")
    desk.flush()
    assert desk.book(chain[0]) == level(rests, size)


def test_min_move_does_not_keep_a_side_that_the_other_would_cross():
    desk = Desk()
    chain = desk.session.series.chain("SPY")[:1]
    desk.rest(chain[0], ask=("4.11", 10))
    refused = desk.session.quote_many(
        chain, bid=4.11, bid_size=20, ask=4.12, ask_size=10, min_move="0.05"
    )
    desk.flush()
    assert not refused
    assert desk.book(chain[0], ASK) == level("4.12", 10)


def test_quote_many_withdraws_for_nan_or_size_0_and_refuses_by_index():
    desk = Desk()
    chain = desk.session.series.chain("SPY")[:4]
    desk.session.quote_many(chain, bid=1, bid_size=10, ask=2, ask_size=10)
    desk.flush()
    refused = desk.session.quote_many(chain, bid=[np.nan, 1, 1, 1.5], bid_size=[10, 0, 10_001, 10])
    desk.flush()
    assert {i: reasons(sides) for i, sides in refused.items()} == {
        2: {BID: RefusalReason.MAX_QUOTE_SIZE}
    }
    assert [desk.book(series) for series in chain] == [None, None, None, level("1.50", 10)]
    arrays = desk.session.quotes[chain]
    np.testing.assert_equal(arrays.bid, [np.nan, np.nan, np.nan, 1.5])
    assert (arrays.bid_size.tolist(), arrays.ask.tolist()) == ([0, 0, 0, 10], [2] * 4)


def test_withdrawal_of_a_chain_engages_no_protection():
    desk = Desk()
    chain = desk.session.series.chain("SPY")
    desk.session.quote_many(chain, bid=1, bid_size=10, ask=2, ask_size=10)
    desk.flush()
    desk.session.withdraw(chain, "ASK")
    desk.flush()
    assert set(desk.exchange.quotes()) == {(series.symbol, BID) for series in chain}
    assert not desk.exchange.protection("SPY")


# Flush.


def test_flush_waits_for_what_came_before_it_and_for_nothing_after():
    desk = Desk(clouds=2)
    desk.hold(FULL)
    desk.hold("2/full1")
    desk.bid()
    first = desk.session.flush()
    desk.bid(desk.series("QQQ"))
    second = desk.session.flush()
    desk.run(10)
    assert not first.done()
    desk.release(FULL)
    desk.run(10)
    assert (first.done(), second.done()) == (True, False)
    desk.release()
    assert (first.result().accepted, desk.wait(second).accepted) == (1, 1)


def test_hundreds_of_flushes_at_once_all_wait_and_all_end():
    desk = Desk()
    desk.hold(FULL)
    flushes = []
    for size in range(10, 610):
        desk.bid(size=size)
        flushes.append(desk.session.flush())
    assert not any(flush.done() for flush in flushes)
    desk.release()
    desk.settle()
    assert all(flush.done() for flush in flushes)
    assert desk.book() == level("4.10", 609)


def test_flush_keeps_a_bounded_list_of_refusals_since_the_last_one():
    desk = Desk()
    for _ in range(5):
        desk.session.quote_many(desk.session.series.chain(), bid=1, bid_size=10_001)
    report = desk.flush()
    assert (len(report.rejected), report.rejected_count) == (1000, 1200)
    assert desk.flush().rejected == []


def test_steady_quoting_makes_no_cyclic_garbage():
    desk = Desk()
    chain = desk.session.series.chain("SPY")

    def requote(bid):
        desk.session.quote_many(chain, bid=bid, bid_size=10, ask=bid + 1, ask_size=10)
        desk.session.quote(desk.spy, bid=("0.50", 10))
        assert desk.flush().accepted >= 2 * len(chain) - 1

    requote(1)
    gc.collect()
    gc.disable()
    try:
        for bid in range(2, 12):
            requote(bid)
        assert gc.collect() == 0
    finally:
        gc.enable()
