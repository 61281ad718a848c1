"""Pegs: quotes that follow the underlying, and all that ends them."""

import gc
import math
import pickle
import weakref
from decimal import Decimal

import numpy as np
import pytest

from meiclient import (
    InvalidArgument,
    Limits,
    LimitTripped,
    QuoteRejected,
    QuoteState,
    RefusalReason,
)
from meiclient.sim import Listing, Port, Settings, Underlying
from meiclient.wire import mei
from tests.desk import ASK, BID, FULL, FULL2, Desk, level
from tests.engine.liquidity.test_order import cost, order, wide_desk
from tests.rig import DOWN, UP

TERMS = {"spot": 600, "delta": 0.5, "max_move": 3, "max_age_ms": 60_000}
PRICES = {"bid": 2.00, "bid_size": 10, "ask": 2.10, "ask_size": 10}


class PegDesk(Desk):
    def __init__(self, min_size=1, **options):
        underlyings = [
            Underlying(name, 600, 0.3, min_quote_size=min_size) for name in ("SPY", "QQQ")
        ]
        symbols = [
            f"{u}   270115{r}00{k}000" for u in ("SPY", "QQQ") for r in "CP" for k in (595, 600)
        ]
        listing = Listing(underlyings, symbols)
        super().__init__(listing=listing, settings=Settings(arm=None), **options)
        self.chain = self.session.series.chain("SPY", expiry="2027-01-15", right="C")
        self.chain = self.chain[self.chain.strike == 600]

    def peg(self, **changes):
        return self.session.peg(self.chain, **TERMS | PRICES | changes)

    def tick(self, spot):
        self.session.set_spot("SPY", spot)
        return self.flush()

    def both(self):
        return self.book(side=BID), self.book(side=ASK)

    def pegged(self):
        state = self.session.quotes[self.spy]
        return state.bid_pegged, state.ask_pegged


def pegged_desk(**options):
    desk = PegDesk(**options)
    assert not desk.peg()
    desk.flush()
    desk.written.clear()
    return desk


def test_a_side_follows_delta_and_gamma_and_rounds_away_from_the_market():
    desk = PegDesk()
    desk.peg(bid=2.004, ask=2.096, gamma=0.02)
    desk.flush()
    assert desk.both() == (level("2.00", 10), level("2.10", 10))
    assert desk.tick(600.25).accepted == 2  # 0.125 + 0.000625
    assert desk.both() == (level("2.12", 10), level("2.23", 10))
    desk.tick(598)  # -1 + 0.04
    assert desk.both() == (level("1.04", 10), level("1.14", 10))


def test_prices_are_those_of_quote_many_for_the_same_sums():
    desk, chain, _ = wide_desk(200)
    dice = np.random.default_rng(2)
    value, delta, gamma = dice.uniform(1, 6, 200), dice.uniform(-1, 1, 200), dice.random(200) / 10
    sides = {"bid_size": 10, "ask_size": 10}
    terms = TERMS | {"spot": 50, "delta": delta, "gamma": gamma}
    desk.session.peg(chain, bid=value - 0.03, ask=value + 0.03, **sides, **terms)
    desk.session.set_spot("AAA", 50.37)
    desk.flush()
    desk.written.clear()
    moved = value + delta * 0.37 + gamma * 0.37**2 / 2
    desk.session.quote_many(chain, bid=moved - 0.03, ask=moved + 0.03, **sides)
    desk.flush()
    assert desk.entries() == []
    assert len(desk.exchange.quotes()) == 400


def test_peg_quotes_at_the_latest_spot():
    desk = PegDesk()
    desk.session.set_spot("spy", Decimal("600.50"))
    desk.peg()
    desk.flush()
    assert desk.entries() == [(BID, 22500, 10), (ASK, 23500, 10)]


def test_several_ticks_before_a_send_cost_one():
    desk = pegged_desk()
    for spot in 600.1, 599, 600.5:
        desk.session.set_spot("SPY", spot)
    assert desk.flush().accepted == 2
    assert desk.entries() == [(ASK, 23500, 10), (BID, 22500, 10)]


def test_a_tick_that_moves_no_price_or_less_than_min_move_sends_nothing():
    desk = PegDesk()
    desk.peg(bid=2.005, ask=2.095, min_move=0.03)
    desk.flush()
    assert [desk.tick(spot).accepted for spot in (600.002, 600.04, 600.06)] == [0, 0, 2]


def test_the_most_exposed_sides_are_written_before_the_rest_are_priced():
    desk, chain, _ = wide_desk(1000)
    dice = np.random.default_rng(3)
    sizes, delta = dice.choice([1, 5, 10, 50, 200], 1000), dice.uniform(0.02, 1, 1000)
    terms = TERMS | {"spot": 50, "delta": delta}
    desk.session.peg(chain, bid=2.5, bid_size=sizes, ask=2.6, ask_size=sizes, **terms)
    desk.flush()
    desk.written.clear()
    table, priced = desk.engine.quotes.tables["MM01"], []

    def count_priced(*_):
        bids = [table.side(2 * desk.driver.catalogue.row_of(series)) for series in chain]
        priced.append(sum(side.wanted_price != 25000 for side in bids))

    desk.on_write = count_priced
    desk.session.set_spot("AAA", 48)
    desk.poll_now()
    desk.on_write = lambda *_: None
    desk.flush()
    assert priced == [100, 100, 1000, 1000]
    at_risk = dict(zip([each.product_id for each in chain], delta * sizes, strict=True))
    assert cost(desk, at_risk) < 1.02
    assert [side for side, _ in order(desk)] == [BID] * 1000 + [ASK] * 1000


@pytest.mark.parametrize(
    ("changes", "spot", "reason"),
    [
        ({}, 603.01, RefusalReason.MAX_MOVE),
        ({}, 596.99, RefusalReason.MAX_MOVE),
        ({"gamma": 2}, 602, RefusalReason.MAX_MOVE),
        ({"gamma": 1e300, "max_move": None}, 900, RefusalReason.MAX_MOVE),
        ({}, math.nan, RefusalReason.STALE_SPOT),
    ],
)
def test_a_move_too_far_or_a_nan_withdraws_for_good_and_says_why(changes, spot, reason):
    desk = PegDesk()
    desk.peg(**changes)
    desk.flush()
    assert {each.reason for each in desk.tick(spot).rejected} == {reason}
    assert [(each.reason, each.count) for each in desk.seen(QuoteRejected)] == [(reason, 2)]
    desk.tick(600)
    assert desk.both() == (None, None)
    assert not desk.peg(**changes)
    desk.flush()
    assert desk.both() == (level("2.00", 10), level("2.10", 10))


def test_a_peg_from_no_price_withdraws():
    desk = pegged_desk()
    refused = desk.peg(spot=math.nan)
    assert {each.reason for each in refused[0].values()} == {RefusalReason.STALE_SPOT}
    desk.flush()
    assert desk.both() == (None, None)


def test_a_move_of_exactly_max_move_stays():
    desk = PegDesk()
    desk.peg(max_move=0.1)
    assert desk.tick(600.1).rejected == []


def test_a_spot_that_grows_old_withdraws_each_peg_at_its_own_age():
    desk = PegDesk()
    desk.peg(ask=None, ask_size=None, max_age_ms=500)
    desk.peg(bid=None, bid_size=None, max_age_ms=800)
    for _ in range(4):
        desk.run(400)
        desk.session.set_spot("SPY", 600)
    desk.run(499)
    assert desk.both() == (level("2.00", 10), level("2.10", 10))
    desk.run(2)
    assert desk.both() == (None, level("2.10", 10))
    desk.run(300)
    assert desk.both() == (None, None)


def test_a_peg_does_not_make_an_old_spot_fresh():
    desk = pegged_desk()
    desk.tick(600)
    desk.run(600)
    refused = desk.peg(max_age_ms=500)
    assert {each.reason for each in refused[0].values()} == {RefusalReason.STALE_SPOT}
    assert "set_spot" in refused[0][BID].message
    desk.flush()
    assert desk.both() == (None, None)


def test_with_no_tick_ever_the_age_runs_from_the_peg():
    desk = PegDesk()
    for _ in range(2):
        assert not desk.peg(max_age_ms=500)
        desk.run(499)
        assert desk.book() == level("2.00", 10)
        desk.run(2)
        assert desk.book() is None


@pytest.mark.parametrize("mpid", ["MM01", "MM02"])
def test_with_no_tick_ever_a_peg_does_not_keep_another_fresh(mpid):
    desk = PegDesk(mpids=["MM01", "MM02"])
    terms, puts = TERMS | PRICES | {"max_age_ms": 500}, desk.session.series.chain("SPY", right="P")
    desk.session.mpid("MM01").peg(desk.chain, **terms)
    for _ in range(3):
        desk.session.mpid(mpid).peg(puts, **terms)
        desk.run(400)
    assert desk.book(mpid="MM01") is None
    assert desk.book(desk.put, mpid=mpid) == level("2.00", 10)


@pytest.mark.parametrize("spot", [math.nan, 604, 600.5])
def test_a_flush_waits_for_what_a_tick_withdraws(spot):
    desk = PegDesk()
    desk.peg(ask=None, ask_size=None)
    desk.rest(bid=None, ask=("2.10", 10))  # which the last spot takes the bid through
    desk.hold(FULL, UP)
    desk.session.set_spot("SPY", spot)
    flush = desk.session.flush()
    desk.settle()
    assert not flush.done()
    desk.release()
    assert desk.wait(flush).rejected_count == 1
    assert desk.book() is None


@pytest.mark.parametrize("calls", [1, 2])
@pytest.mark.parametrize("way", [-1, 1])
def test_a_side_that_min_move_holds_back_does_not_end_the_peg_of_the_other(way, calls):
    desk = PegDesk()
    terms = {"bid": 2.00, "ask": 2.02, "min_move": 0.05}
    desk.peg(**terms)
    if calls == 2:
        desk.peg(**terms | {"bid": None, "bid_size": None})
    for move in 0, 0.03, 0.04, 0.05, 0.06, 0.2:
        assert desk.tick(600 + way * move).rejected == []
    assert desk.book().price == Decimal("2.00") + way * Decimal("0.10")
    assert desk.pegged() == (True, True)


@pytest.mark.parametrize("call", ["quote", "quote_many", "peg"])
def test_a_side_is_checked_against_where_a_tick_has_just_taken_the_other(call):
    desk = pegged_desk()
    desk.session.set_spot("SPY", 601)
    if call == "quote":
        assert not desk.session.quote(desk.spy, bid=("2.50", 5), post_only=True)
    elif call == "quote_many":
        assert not desk.session.quote_many(desk.chain, bid=2.50, bid_size=5, post_only=True)
    else:
        assert not desk.peg(bid_size=5, ask=None, ask_size=None, post_only=True)
    assert desk.flush().rejected == []
    assert desk.both() == (level("2.50", 5), level("2.60", 10))
    assert desk.pegged() == (call == "peg", True)
    posts = {(q.side, bool(q.parameters)) for q in desk.quotes_sent() if q.size}
    assert posts == {(BID, True), (ASK, False)}


def test_a_bid_that_moves_to_nothing_is_withdrawn_and_its_ask_goes_on():
    desk = PegDesk()
    desk.peg(bid=0.10, ask=0.30)
    desk.flush()
    desk.tick(599.7)
    desk.tick(600)
    assert desk.both() == (None, level("0.30", 10))


def test_sides_pegged_by_two_calls_move_without_crossing():
    desk = PegDesk()
    desk.peg(ask=None, ask_size=None)
    desk.peg(bid=None, bid_size=None, spot=601, ask=2.60, post_only=True)
    for spot, bid, ask in (601, "2.50", "2.60"), (599, "1.50", "1.60"), (600, "2.00", "2.10"):
        assert desk.tick(spot).rejected == []
        assert desk.both() == (level(bid, 10), level(ask, 10))
    assert {(q.side, bool(q.parameters)) for q in desk.quotes_sent()} == {(BID, False), (ASK, True)}


# Promise 2.


def test_promise_2_a_peg_moves_only_what_is_left():
    desk = pegged_desk()
    desk.exchange.buy(desk.spy, 3)
    desk.settle()
    desk.session.set_spot("SPY", 600.2)
    desk.session.quotes[desk.spy]  # which has the move made, and not yet sent
    desk.tick(600)
    assert desk.entries() == []
    desk.tick(600.2)
    assert desk.both() == (level("2.10", 10), level("2.20", 7))
    desk.exchange.buy(desk.spy, 7)
    desk.settle()
    desk.tick(600.4)
    assert desk.both() == (level("2.20", 10), None)
    assert desk.pegged() == (True, False)


@pytest.mark.parametrize("window_is_full", [False, True])
@pytest.mark.parametrize(("filled", "left"), [(3, level("2.20", 7)), (10, None)])
def test_promise_2_a_move_that_raced_a_fill_is_cut_to_what_is_left(filled, left, window_is_full):
    desk = pegged_desk()
    if window_is_full:
        desk.fill_window()
    desk.hold(FULL, DOWN)
    desk.exchange.buy(desk.spy, filled)
    desk.session.set_spot("SPY", 600.2)
    desk.settle()
    desk.release()
    desk.flush()
    assert desk.book(side=ASK) == left
    desk.check_book()


def test_what_is_left_is_withdrawn_if_the_exchange_finds_it_too_small_to_move():
    desk = pegged_desk(min_size=10)
    desk.exchange.buy(desk.spy, 3)
    desk.settle()
    assert desk.tick(600.2).rejected_count == 1
    assert desk.both() == (level("2.10", 10), None)


def test_a_new_peg_refills_whatever_becomes_of_the_quote_before_it():
    desk = pegged_desk()
    desk.hold(FULL, DOWN)
    desk.exchange.buy(desk.spy, 10)
    desk.peg(ask=2.11)
    desk.settle()
    desk.release()
    desk.flush()
    desk.tick(600.2)
    assert desk.book(side=ASK) == level("2.21", 10)


@pytest.mark.parametrize(("filled", "left"), [(3, level("2.20", 7)), (10, None)])
def test_promise_2_a_peg_that_a_tick_takes_back_to_the_old_quote_counts_its_fills(filled, left):
    desk = pegged_desk()
    desk.peg(bid=2.01, ask=2.11)
    desk.tick(599.98)
    assert desk.entries() == []
    desk.exchange.buy(desk.spy, filled)
    desk.settle()
    desk.tick(600.18)
    assert desk.book(side=ASK) == left


def reject(desk):
    desk.exchange.answer_next("quotes", "R")
    desk.tick(600.1)


def recover(desk):
    desk.settle()
    desk.wait(desk.session.reset_protection("SPY"))


def cut(desk):
    desk.cut(FULL)
    desk.reconnect()
    recover(desk)


ENDINGS = {
    "withdraw": lambda desk: desk.session.withdraw(desk.chain),
    "size 0": lambda desk: desk.peg(bid_size=0, ask_size=0),
    "NaN delta": lambda desk: desk.peg(delta=math.nan),
    "refusal": lambda desk: desk.peg(bid=2.50),
    "rejection": reject,
    "mass cancel": lambda desk: (desk.session.mass_cancel("SPY"), recover(desk)),
    "ARM": lambda desk: (desk.exchange.trip_arm("SPY"), recover(desk)),
    "hold": lambda desk: [desk.wait(f("why")) for f in (desk.session.kill, desk.session.revive)],
    "delisting": lambda d: [(d.exchange.set_active(d.spy, on), d.settle()) for on in (False, True)],
    "disconnect": cut,
}


@pytest.mark.parametrize("sweeps_late", [False, True])
@pytest.mark.parametrize("ending", ENDINGS)
def test_promise_2_a_peg_ends_for_good(ending, sweeps_late):
    desk = pegged_desk()
    if sweeps_late:
        desk.engine.quotes.tables["MM01"].swept_at_once = 0
    ENDINGS[ending](desk)
    desk.flush()
    desk.written.clear()
    desk.tick(600.5)
    assert (desk.entries(), desk.both(), desk.pegged()) == ([], (None, None), (False, False))
    assert not desk.peg()
    desk.tick(601)
    assert desk.both() == (level("2.50", 10), level("2.60", 10))


@pytest.mark.parametrize("call", ["quote", "quote_many"])
def test_quoting_a_side_ends_its_peg_even_at_the_same_price(call):
    desk = pegged_desk()
    if call == "quote":
        desk.session.quote(desk.spy, bid=("2.00", 10))
    else:
        desk.session.quote_many(desk.chain, bid=2, bid_size=10)
    desk.tick(600.5)
    assert desk.entries() == [(ASK, 23500, 10)]


def test_a_move_does_not_bring_back_a_quote_that_the_exchange_cancelled():
    desk = pegged_desk()
    desk.hold(FULL, DOWN)
    desk.exchange.set_active(desk.spy, False)
    desk.exchange.set_active(desk.spy, True)
    desk.session.set_spot("SPY", 600.5)
    desk.settle()
    desk.release()
    desk.flush()
    assert desk.both() == (None, None)


def test_pegs_of_a_port_that_drops_are_withdrawn_through_another():
    ports = [Port(name, "full", purge=False) for name in ("full1", "full2")]
    desk = pegged_desk(ports=ports)
    desk.tick(600.2)
    (used,) = set(desk.ports_of(mei.BulkQuote))
    desk.exchange.drop(used, stay_down=True)
    desk.settle()
    assert desk.both() == (None, None)
    assert desk.ports_of(mei.BulkQuote)[-1] == ({FULL, FULL2} - {used}).pop()


def test_pegs_that_outlast_the_only_port_are_withdrawn_when_it_is_back():
    desk = pegged_desk(ports=[Port("full1", "full", purge=False)])
    desk.cut(FULL)
    desk.reconnect()
    assert desk.both() == (None, None)
    desk.check_book()


def test_a_peg_made_behind_take_over_outlives_its_cancel():
    desk = pegged_desk()
    desk.hold(FULL, UP)
    desk.session.set_spot("SPY", 600.2)
    desk.poll_now()
    desk.session.take_over(["SPY"])
    assert not desk.peg()
    desk.release()
    desk.flush()
    desk.tick(601)
    assert desk.both() == (level("2.50", 10), level("2.60", 10))


def test_moves_pass_every_limit():
    desk = pegged_desk(limits=Limits(max_price="2.55"))
    assert [(e.side, e.reason) for e in desk.tick(601).rejected] == [(ASK, RefusalReason.MAX_PRICE)]
    desk.tick(600)
    assert desk.both() == (level("2.00", 10), None)


@pytest.mark.parametrize("limit", [{"max_quote_size": 5}, {"max_position": 5}])
def test_a_move_that_is_called_off_does_not_hide_its_quote_from_a_new_limit(limit):
    desk = pegged_desk(limits=Limits(max_quote_size=100, max_position=100))
    desk.fill_window()
    desk.session.set_spot("SPY", 600.2)
    desk.poll_now()
    desk.wait(desk.session.set_limits("SPY", **limit))
    desk.session.set_spot("SPY", 600)
    desk.poll_now()
    desk.release()
    desk.flush()
    assert desk.both() == (None, None)


def test_moves_count_towards_the_message_rate():
    desk = pegged_desk(limits=Limits(max_messages_per_second=5))
    desk.tick(600.2)
    desk.tick(600.4)
    assert [each.limit for each in desk.seen(LimitTripped)] == ["max_messages_per_second"]


def test_ticks_do_not_feed_the_dead_man_switch():
    desk = pegged_desk(limits=Limits(dead_man_ms=1000))
    for n in range(1, 12):
        desk.session.set_spot("SPY", 600 + n / 10)
        desk.run(100)
    assert [each.limit for each in desk.seen(LimitTripped)] == ["dead_man_ms"]
    assert desk.both() == (None, None)


def test_one_tick_moves_the_pegs_of_every_mpid():
    desk = PegDesk(mpids=["MM01", "MM02"])
    desk.session.mpid("MM01").peg(desk.chain, **TERMS | PRICES)
    desk.session.mpid("MM02").peg(desk.chain, **TERMS | PRICES | {"bid": 1.90, "ask": 2.20})
    desk.flush()
    assert desk.tick(600.1).accepted == 4
    assert desk.book(mpid="MM02") == level("1.95", 10)


def test_a_jump_does_not_have_two_mpids_trade_with_each_other():
    desk = PegDesk(mpids=["MM01", "MM02"])
    for mpid in "MM01", "MM02":
        desk.session.mpid(mpid).peg(desk.chain, **TERMS | PRICES)
    desk.flush()
    desk.tick(601)
    assert not desk.exchange.executions
    assert desk.book(side=ASK, mpid="MM01") == desk.book(side=ASK, mpid="MM02") == level("2.60", 10)


def test_a_flush_that_waits_for_a_move_ends_with_the_session():
    desk = pegged_desk()
    desk.session.set_spot("SPY", 600.5)
    flush = desk.session.flush()
    desk.wait(desk.session.close())
    assert flush.done()


# Looking, and bad input.


def test_quotes_show_what_is_pegged():
    desk = PegDesk()
    desk.peg(ask=None, ask_size=None)
    desk.rest(desk.put)
    desk.session.set_spot("SPY", 599)
    assert desk.session.quotes[desk.spy].wanted_bid == level("1.50", 10)
    assert desk.pegged() == (True, False)
    frame = desk.session.quotes.to_frame()
    assert frame["bid_pegged"].to_dict() == {desk.spy.symbol: True, desk.put.symbol: False}
    assert desk.session.quotes[desk.chain].ask_pegged.tolist() == [False]


def test_a_quote_state_pickled_before_pegs_opens_whole():
    state = QuoteState.__new__(QuoteState)
    state.__setstate__({"bid": level("2.00", 10)})
    assert pickle.loads(pickle.dumps(state)) == QuoteState(bid=level("2.00", 10))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"spot": 0}, "spot must be a number of dollars above zero"),
        ({"spot": "six"}, "spot must be"),
        ({"delta": math.inf}, "delta is inf"),
        ({"delta": None}, "delta is object"),
        ({"gamma": [1, 2]}, "gamma has the shape"),
        ({"max_move": 0}, "max_move must be"),
        ({"max_age_ms": 0.5}, "max_age_ms must be a whole number"),
        ({"min_move": [-1.0]}, r"min_move\[0\] is -1.0"),
        ({"min_move": [math.nan]}, "must be 0 or more"),
        ({"ask": 0}, "For no ask"),
        ({"bid_size": None}, "go together"),
        ({"post_only": 1}, "True or False"),
    ],
)
def test_a_malformed_peg_changes_nothing(changes, words):
    desk = pegged_desk()
    with pytest.raises(InvalidArgument, match=words):
        desk.peg(**{"bid": 1.00} | changes)
    desk.tick(600.2)
    assert desk.book() == level("2.10", 10)


def test_a_peg_is_on_one_underlying():
    desk = PegDesk()
    with pytest.raises(InvalidArgument, match="SPY and QQQ"):
        desk.session.peg(desk.chain + desk.session.series.chain("QQQ"), **TERMS | PRICES)
    assert not desk.session.peg(desk.chain[:0], **TERMS | PRICES)


@pytest.mark.parametrize(
    ("underlying", "spot"),
    [
        ("SPY", 0),
        ("SPY", -1.0),
        ("SPY", math.inf),
        ("SPY", None),
        ("SPY", True),
        ("NONE", 1),
        (4, 1),
    ],
)
def test_a_malformed_tick_is_refused(underlying, spot):
    with pytest.raises(InvalidArgument):
        PegDesk().session.set_spot(underlying, spot)


def test_a_session_that_had_pegs_is_freed():
    """The collector does not look into sides, so nothing that they hold may lead back to them."""
    desk = PegDesk()
    desk.peg()
    desk.flush()
    engine = weakref.ref(desk.engine)
    del desk
    gc.collect()
    assert engine() is None
