"""A complex strategy's top of market, from the vectors, the simulator and a real capture."""

import random
from decimal import Decimal

import pytest

import meiclient
from meiclient import ComplexCondition, ComplexSale, ComplexTopOfMarket
from meiclient.cli.render.feed_text import as_json, as_text
from meiclient.engine.front.feeds import _definers
from meiclient.model.feed_events import FeedWarning
from meiclient.sim import Exchange, FeedSettings
from meiclient.sim.exchange.control.access import find_book
from meiclient.sim.feeds.complex_ticks import NetBest
from meiclient.wire import mei
from meiclient.wire.codes import Activity, Side, SystemStatus, UpdateReason
from tests.feeds.rig import Rig, packet
from tests.feeds.test_lossy import BAD, SETTLE
from tests.wire.test_ctom import CAPTURE, needs_capture
from tests.wire.vectors import example

VECTOR_ID = 72200
CALL, PUT = "SPY   270115C00600000", "SPY   270115P00600000"


def define(rig, number=VECTOR_ID, sold=2, active=Activity.ACTIVE):
    legs = (mei.Leg(1, 1, Side.BID), mei.Leg(sold, 1, Side.ASK))
    rig.publisher.announce(mei.StrategyDefinition(0, number, "SPY", active, UpdateReason.NEW, legs))
    rig.run(1)
    return rig.channels and rig.channel.reader.strategies[number]


def send(rig, message):
    rig.give("A", packet(rig.channel.arbiter.next, message))


def sides(top):
    return [
        side and (str(side.price), side.size, side.customer_size) for side in (top.bid, top.ask)
    ]


@pytest.mark.parametrize(
    ("codes", "bid", "ask", "condition"),
    [
        ("b", ("-1.25", 250, 5005), None, "A"),
        ("o", None, ("30.05", 250, 5005), "A"),
        ("ef", ("-400.00", 250, 75500), ("12.35", 250, 75500), "A"),
        ("m", ("-0.15", 4005, 5005), ("0.00", 8005, 9005), "W"),
        ("w", ("-400.00", 74400, 75500), ("350.00", 78800, 79900), "L"),
        ("mb", ("-1.25", 250, 5005), ("0.00", 8005, 9005), "A"),
    ],
)
def test_each_update_sets_its_own_sides(codes, bid, ask, condition):
    rig = Rig("ctom").start()
    strategy = define(rig)
    assert rig.market.top(strategy) == ComplexTopOfMarket(strategy, *[None] * 5, stale=False)
    for code in codes:
        send(rig, example("ctom", code))
    top = rig.market.top(strategy)
    assert (*sides(top), top.condition.letter) == (bid, ask, condition)


def test_a_sale_is_an_event_and_the_last_and_both_print():
    rig = Rig("ctom", wanted=[ComplexSale, ComplexTopOfMarket]).start()
    strategy = define(rig)
    send(rig, example("ctom", "m"))
    send(rig, example("ctom", "t"))
    (sale,), (_, top) = rig.seen(ComplexSale), rig.seen(ComplexTopOfMarket)
    assert (sale.strategy, sale.price, sale.size) == (strategy, Decimal("-1.20"), 250)
    assert (top.last.price, top.last.trade_id) == (sale.price, 73300)
    assert as_text(top).endswith(f"1/ctom top      {strategy}  -0.15 × 4005 / 0.00 × 8005 (wide)")
    assert as_text(sale).endswith(f"1/ctom sale     {strategy}  250 at -1.20  trade 73300")
    assert '"price":"0.00"' in as_json(top)


@pytest.mark.parametrize(("length", "others_kept"), [(15, True), (7, False)])
def test_an_update_that_cannot_be_read_empties_what_it_may_have_changed(length, others_kept):
    rig = Rig("ctom").start()
    strategy, other = define(rig), define(rig, 5, sold=3)
    for number in (VECTOR_ID, 5):
        rig.publisher.complex_top(number, NetBest(0, 4), NetBest(100, 4))
    rig.run(1)
    send(rig, example("ctom", "b")[:length])
    assert sides(rig.market.top(strategy)) == [None, None]
    assert all(sides(rig.market.top(other))) is others_kept
    assert len(rig.seen(FeedWarning)) == 1


def test_a_strategy_id_that_is_given_to_other_legs_brings_no_price_with_it():
    rig = Rig("ctom", wanted=[ComplexTopOfMarket]).start()
    old = define(rig)
    rig.publisher.complex_top(VECTOR_ID, NetBest(-100, 4), NetBest())
    rig.run(1)
    rig.start(session=2)
    new = define(rig, sold=3)
    assert sides(rig.market.top(old)) == sides(rig.market.top(new)) == [None, None]
    assert [(e.strategy, bool(e.bid)) for e in rig.seen(ComplexTopOfMarket)] == [
        (old, True),
        (old, False),
    ]


def test_a_top_shows_its_strategy_as_last_defined_and_nothing_of_a_test_session():
    rig = Rig("ctom").start()
    strategy = define(rig)
    rig.publisher.complex_top(VECTOR_ID, NetBest(-100, 4), NetBest())
    define(rig, active=Activity.INACTIVE)
    rig.publisher.system_status(SystemStatus.TEST_STARTED)
    rig.publisher.complex_top(VECTOR_ID, NetBest(900, 9), NetBest())
    rig.run(1)
    top = rig.market.top(strategy)
    assert (top.strategy.active, sides(top)) == (False, [("-0.01", 4, 0), None])


def test_what_went_out_as_stale_goes_out_again():
    rig = Rig("ctom", wanted=[ComplexTopOfMarket], gap_wait_ms=0).start()
    define(rig)
    rig.publisher.complex_top(VECTOR_ID, NetBest(0, 4), NetBest())
    (datagram,) = rig.lose()
    rig.publisher.system_status(SystemStatus.STARTED)
    rig.lose()
    rig.publisher.system_status(SystemStatus.STARTED)
    rig.give("A", datagram, *rig.lose())
    rig.run(50)
    assert [top.stale for top in rig.seen(ComplexTopOfMarket)] == [True, False]


def test_a_strategy_needs_the_feed():
    rig = Rig("ais").start()
    with pytest.raises(meiclient.InvalidArgument, match="no feed 1/ctom"):
        rig.market.top(define(rig))


@pytest.mark.parametrize(
    ("kinds", "first"), [("mor ctom ais tom", "ais"), ("mor ctom", "ctom"), ("tom mor", "mor")]
)
def test_one_feed_says_which_strategies_are_active(kinds, first):
    channels = Rig(*kinds.split()).channels
    assert _definers(channels.values()) == {channels[first]}


def joined(rig, **settings):
    feeds = FeedSettings(kinds="ctom", heartbeat_ms=1000, **settings)
    exchange = Exchange(rig.now, listing=60, feeds=feeds)
    rig.publisher = exchange.market.clouds[0].feeds
    return exchange


@pytest.mark.parametrize("older", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_late_start_on_bad_lines_ends_with_the_matching_engines_books(seed, older):
    rig, draw = Rig("ctom", subscribe=False), random.Random(seed)
    exchange = joined(rig, seed=seed, older_ctom=older, **BAD)
    numbers = [exchange.add_strategy([(CALL, 1), (PUT, -ratio)]) for ratio in (1, 2, 3)]
    for step in range(150):
        if step == 50:
            rig.subscribe()
        number, size = draw.choice(numbers if step < 40 else numbers[1:]), draw.choice([3, 70_000])
        price = draw.choice(["-400", "-0.05", "0", "0.05", "400"])
        exchange.place_order(number, draw.choice(["bid", "ask"]), price, size)
        exchange.tick(rig.now)
        rig.run(1)
    rig.run(SETTLE)

    statistics = rig.channel.statistics()
    assert (statistics.refreshes, statistics.skipped, statistics.lost) == (1, 0, 0)
    assert statistics.recovered
    for number in numbers:
        top = rig.market.top(rig.channel.reader.strategies[number])
        expected = []
        for best, orders in zip((min, max), find_book(exchange.market, number).sides, strict=True):
            price = best((order.price for order in orders.values()), default=None)
            size = sum(order.size for order in orders.values() if order.price == price)
            expected.append((f"{price / 10_000:.2f}", size, size * (not older)) if size else None)
        assert (sides(top), top.stale) == (expected[::-1], False)


def test_the_simulator_shows_auctions_halts_and_sales():
    rig = Rig("ctom")
    exchange = joined(rig)
    number = exchange.add_strategy([(CALL, 1), (PUT, -1)])

    def top():
        exchange.tick(rig.now)
        rig.run(1)
        return rig.market.top(rig.channel.reader.strategies[number])

    exchange.place_order(number, "ask", "0", 5)
    event = exchange.start_auction(number, "bid", "0", 2)
    assert top().condition is ComplexCondition.COMPLEX_AUCTION
    exchange.end_auction(event)
    assert (top().condition, top().last.price, top().last.size) == (ComplexCondition.REGULAR, 0, 2)
    assert sides(top()) == [None, ("0.00", 3, 3)]
    event = exchange.start_auction(CALL, "bid", "4.00", 2)
    assert top().condition is ComplexCondition.SIMPLE_AUCTION
    exchange.end_auction(event)
    for condition in "wide", "simple_protection", "leg_protection", "regular":
        exchange.set_complex_condition(number, condition)
        assert (top().condition.name.lower(), sides(top())[1]) == (condition, ("0.00", 3, 3))
    exchange.halt("SPY")
    assert top().condition is ComplexCondition.HALTED


@needs_capture
async def test_a_real_capture_plays_and_its_test_trades_reach_nobody(tmp_path):
    config, feed = tmp_path / "feeds.toml", 'kind = "ctom"\na = "239.0.0.1:1667"\ninterface = "lo"'
    config.write_text(f'[[clouds]]\nname = "1"\n[[clouds.feeds]]\n{feed}')
    async with meiclient.open_feeds(config, capture=CAPTURE) as feeds:
        events = [each async for each in feeds.events(ComplexSale, ComplexTopOfMarket)]
    assert {type(each) for each in events} == {ComplexTopOfMarket}
    assert {ComplexCondition.HALTED, ComplexCondition.WIDE} <= {each.condition for each in events}
