"""Prices, sizes and symbols on their way from a call to the wire."""

import random
from decimal import Decimal

import numpy as np
import pytest

from meiclient import InvalidArgument, Limits, NotListed
from meiclient.client.commands import arrays
from meiclient.model.values.prices import parse_price, to_decimal
from tests.desk import ASK, BID, Desk
from tests.feeds.rig import Rig as FeedRig

CENTS = range(1, 10_001)
NAN, INF = float("nan"), float("inf")


def test_every_cent_is_exact_through_quote():
    desk = Desk(limits="none", listing=1200)
    chain = list(desk.session.series.chain("SPY"))
    for start in range(0, len(CENTS), len(chain)):
        for series, cents in zip(chain, CENTS[start:], strict=False):
            desk.session.quote(series, bid=(cents / 100, 10))
        desk.flush()
    assert [price for _, price, _ in desk.entries()] == [100 * cents for cents in CENTS]


@pytest.mark.parametrize("side", ["bid", "ask"])
def test_every_cent_is_exact_through_quote_many(side):
    desk = Desk(limits="none", listing=1200)
    chain = desk.session.series.chain("SPY")
    for cents in np.array(CENTS).reshape(-1, len(chain)):
        prices = cents / 100 if cents[0] % 400 == 1 else cents * 0.01
        desk.session.quote_many(chain, **{side: prices, f"{side}_size": 10})
        desk.flush()
    assert [price for _, price, _ in desk.entries()] == [100 * cents for cents in CENTS]


@pytest.mark.parametrize(
    "price", ["4", " 4.00 ", 4, 4.0, Decimal("4.000"), np.float64(4)], ids=repr
)
def test_each_type_of_price_serves_both_calls(price):
    desk = Desk()
    desk.bid(price=price, size=np.int32(10))
    desk.session.quote_many(desk.session.series.chain("QQQ")[:1], bid=price, bid_size=10.0)
    desk.flush()
    assert desk.entries() == [(BID, 40_000, 10)] * 2


BAD_PRICES = [NAN, INF, -INF, None, True, -1, "-0.01", "1.00005", 1.00005, np.float32(1), "", 1e300]
BAD_SIZES = [NAN, INF, None, True, -1, 10.5, 1_000_000, "10", 2**64 + 10]


def test_malformed_price_or_size_raises_from_every_scalar_call_and_changes_nothing():
    desk = Desk(limits="none")
    equote, _ = desk.respond()
    desk.written.clear()
    session = desk.session
    for price, size in [(each, 10) for each in BAD_PRICES] + [("4.10", n) for n in BAD_SIZES]:
        with pytest.raises(InvalidArgument):
            session.quote(desk.spy, bid=("1.00", 10), ask=(price, size))
        with pytest.raises(InvalidArgument):
            session.equote(desk.spy, "bid", price, size, "ioc")
        with pytest.raises(InvalidArgument):
            equote.replace(price, size)
    desk.flush()
    assert desk.sent() == []


@pytest.mark.parametrize("symbol", ["", "   ", "ABCDEFGHIJKL", "SPÝ", "SPY\0", b"SPY", 7, []])
def test_malformed_symbol_raises_and_sends_nothing(symbol):
    desk = Desk()
    session = desk.session
    for call in (
        session.mass_cancel,
        session.reset_protection,
        session.take_over,
        session.delete_arm,
    ):
        with pytest.raises(InvalidArgument):
            call(symbol)
    with pytest.raises(InvalidArgument):
        session.kill("stop", symbol)
    assert (desk.sent(), session.holds) == ([], [])


def test_malformed_calls_raise_and_send_nothing():
    desk = Desk()
    session, spy = desk.session, desk.spy
    for call in (
        lambda: session.quote(spy),
        lambda: session.quote(spy, bid=None),
        lambda: session.quote(spy, bid="4.10"),
        lambda: session.quote(spy, bid=(0, 10)),
        lambda: session.quote(spy.symbol, bid=(1, 10)),
        lambda: session.quote_many([spy], bid=1, bid_size=10),
        lambda: session.withdraw(spy, "buy"),
        lambda: session.equote(spy, "bid", 1, 1, "fok"),
        lambda: session.equote(spy, "bid", 1, 0, "ioc"),
        lambda: session.equote(spy, "bid", 1, 1, "opg", event_id=5),
        lambda: session.complex_equote(spy, "bid", 1, 1, "ioc"),
        lambda: session.mass_cancel(None),
        lambda: session.mass_cancel("SPY", "some"),
        lambda: session.kill(" "),
        lambda: session.mpid("MM09"),
        lambda: session.events(int),
    ):
        with pytest.raises(InvalidArgument):
            call()
    with pytest.raises(NotListed, match="NOPE"):
        session.reset_protection(["SPY", "NOPE"])
    desk.flush()
    assert desk.sent() == []


def test_with_several_mpids_quotes_and_resets_need_a_view():
    desk = Desk(mpids=["MM01", "MM02"])
    with pytest.raises(InvalidArgument, match="mpid"):
        desk.bid()
    with pytest.raises(InvalidArgument, match="mpid"):
        desk.session.reset_protection("SPY")


@pytest.mark.parametrize(
    "change",
    [
        {"ask": [2, INF, 2]},
        {"bid": [1, -INF, 1]},
        {"ask": [2, 2, 1e12]},
        {"ask": [2, 2, 0]},
        {"ask": np.full(3, 2, np.float32)},
        {"ask": [2, 2]},
        {"ask": np.full((3, 1), 2.0)},
        {"ask": [2, None, 2]},
        {"ask": [True] * 3},
        {"ask": np.ma.array([2.0] * 3, mask=[0, 1, 0])},
        {"ask": None},
        {"ask_size": [10, 10.5, 10]},
        {"ask_size": [10, INF, 10]},
        {"ask_size": [10, -1, 10]},
        {"ask_size": 1_000_000},
        {"ask_size": np.full(3, 2**32 + 10)},
        {"ask_size": np.full(3, 2**63 + 10, np.uint64)},
        {"ask_size": None},
        {"ask_size": np.array([10, -1, 10])},
        {"min_move": -1},
        {"min_move": np.array([0.01, -0.01, 0])},
        {"min_move": np.array([0.01, np.nan, 0])},
        {"min_move": np.array([0.01, INF, 0])},
    ],
    ids=repr,
)
def test_malformed_array_raises_and_changes_nothing(change):
    desk = Desk()
    arguments = {"bid": 1, "bid_size": 10, "ask": 2, "ask_size": 10} | change
    with pytest.raises(InvalidArgument):
        desk.session.quote_many(desk.session.series.chain("SPY")[:3], **arguments)
    desk.flush()
    assert desk.sent() == []


def test_positions_take_no_listing_for_a_chain():
    session = Desk().session
    with pytest.raises(InvalidArgument, match="is not a Series or a Chain"):
        session.positions[session.series]


def test_references_round_to_the_nearest_unit_and_a_tie_to_the_even_one():
    chain = Desk().session.series.chain("SPY")[:5]
    prices = np.array([0.03125, 0.09375, 1.00006, -1, np.nan])
    assert arrays.references(prices, chain).tolist() == [312, 938, 10_001, 0, -1]
    with pytest.raises(InvalidArgument, match=r"price\[1\] is inf, beyond"):
        arrays.references(np.array([1, INF, 1, 1, 1]), chain)


def test_strided_arrays_are_read_in_order_and_copied():
    desk = Desk()
    prices, sizes = np.arange(1.0, 7.0), np.arange(10, 16, dtype=np.int8)
    chain = desk.session.series.chain("SPY")[4::-2]
    desk.session.quote_many(chain, bid=prices[::2], bid_size=sizes[::-2])
    prices[:] = 9
    desk.flush()
    assert [(desk.book(s).price, desk.book(s).size) for s in chain] == [(1, 15), (3, 13), (5, 11)]


@pytest.mark.parametrize(
    ("underlying", "price", "bid", "ask"),
    [
        ("SPY", 0.004, None, 100),
        ("SPY", 3.021, 30_200, 30_300),
        ("SPY", 0.1 + 0.2, 3_000, 3_000),
        ("AAPL", 2.996, 29_900, 30_000),
        ("AAPL", 3.0, 30_000, 30_000),
        ("AAPL", 3.02, 30_000, 30_500),
        ("ACME", 0.04, None, 500),
        ("ACME", 2.97, 29_500, 30_000),
        ("ACME", 3.05, 30_000, 31_000),
    ],
)
def test_quote_many_rounds_bids_down_and_asks_up(underlying, price, bid, ask):
    desk = Desk()
    chain = desk.session.series.chain(underlying, root=underlying)
    assert not desk.session.quote_many(chain[:1], bid=price, bid_size=10)
    assert not desk.session.quote_many(chain[1:2], ask=price, ask_size=10)
    assert desk.flush().rejected == []
    assert desk.entries() == [(BID, bid, 10)] * bool(bid) + [(ASK, ask, 10)]


@pytest.mark.parametrize(
    ("underlying", "valid", "off"),
    [
        ("AAPL", "2.99", "3.01"),
        ("ACME", "2.95", "2.99"),
        ("ACME", "3.10", "3.05"),
        ("SPY", 9, 9.001),
    ],
)
def test_off_tick_price_is_malformed_in_quote(underlying, valid, off):
    desk = Desk()
    series = desk.series(underlying)
    with pytest.raises(InvalidArgument, match="tick"):
        desk.session.quote(series, bid=(1, 10), ask=(off, 10))
    assert desk.rest(series, bid=(valid, 10), ask=None).accepted == 1


def test_mpids_and_words_are_taken_in_any_case():
    desk = Desk(mpids=["MM01", "MM02"])
    desk.rest(mpid="mm02")
    assert desk.exchange.quote(desk.spy, BID, "MM02").size == 10
    assert Limits(dead_man_ms="None").dead_man_ms == "none"
    assert repr(FeedRig("tom").market.on("MIAX")) == "<Market on miax: no feeds>"


def test_quote_reads_a_price_as_every_other_call_does():
    rng, desk = random.Random(1), Desk(limits="none")
    texts = ["4.", "0004.1000", "99999.95", "199999.95", "200000.05", "4.10000", ".5", "4..1", "٤"]
    texts += ["".join(rng.choices("000559. ", k=rng.randint(1, 9))) for _ in range(2000)]
    read = 0
    for text in texts:
        try:
            price = to_decimal(parse_price(text))
        except InvalidArgument:
            price = 0
        if price and not price % desk.spy.tick(price):
            desk.session.quote(desk.spy, bid=(text, 10))
            assert desk.session.quotes[desk.spy].wanted_bid.price == price
            read += 1
        else:
            with pytest.raises(InvalidArgument):
                desk.session.quote(desk.spy, bid=(text, 10))
    assert read > 500
