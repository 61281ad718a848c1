"""AIS, MOR and ToM through a network that loses a fifth of each line, repeats and reorders."""

import random
from collections import Counter

import pytest

from meiclient.model.auction import Auction
from meiclient.model.feed_events import FeedGap, FeedSessionStarted
from meiclient.model.values.prices import parse_price
from meiclient.sim import Exchange, FeedSettings
from meiclient.sim.exchange.control.access import find_book
from tests.feeds.rig import Rig
from tests.feeds.traffic import Traffic

KINDS = ("ais", "mor", "tom")
BAD = {"loss": 0.2, "repeat": 0.1, "reorder": 0.2, "reorder_ms": 8}
SETTLE = 9000  # a lost tail is seen only when a heartbeat gets through


def trade(rig, traffic, steps):
    for _ in range(steps):
        traffic.step()
        rig.run(1)


def lossy_rig(seed, **options):
    rig = Rig(*KINDS, network=BAD | {"seed": seed}, **options)
    return rig, Traffic(rig.publisher, seed)


@pytest.mark.parametrize("seed", range(40))
def test_every_message_comes_once_and_in_order_across_a_restart(seed):
    rig, traffic = lossy_rig(seed)
    rig.publisher.start_session(1)
    rig.run(SETTLE)  # so that it is heard before its first message, and needs no refresh
    for session in (1, 2):
        traffic.start(session)
        trade(rig, traffic, 120)
        rig.run(SETTLE)
        traffic.check_books(rig.market)

    assert rig.applied == rig.sent
    auctions = [(each.event_id, each.instrument.strike) for each in rig.seen(Auction)]
    assert auctions == traffic.auctions
    assert len(rig.seen(FeedSessionStarted)) == 2 * len(KINDS)
    assert sum(each.recovered for each in rig.market.statistics().values()) > 0


@pytest.mark.parametrize("seed", range(15))
def test_a_restart_in_mid_flow_costs_only_what_it_reports_of_the_old_session(seed):
    rig, traffic = lossy_rig(seed)
    rig.publisher.start_session(1)
    rig.run(SETTLE)
    for session in (1, 2):
        traffic.start(session)
        trade(rig, traffic, 60)
    rig.run(SETTLE)

    traffic.check_books(rig.market)
    for kind in KINDS:
        gaps = [gap for gap in rig.seen(FeedGap) if gap.feed == f"1/{kind}" and not gap.filled]
        lost = {n for gap in gaps for n in range(gap.first, (gap.last or 10_000) + 1)}
        # All that is not reported lost came once and in order, and nothing that is reported came.
        assert rig.applied[kind] == [m for m in rig.sent[kind] if m[0] == 2 or m[1] not in lost]


@pytest.mark.parametrize("seed", range(15))
def test_a_late_start_in_a_moving_market_ends_with_the_right_books(seed):
    rig, traffic = lossy_rig(seed, subscribe=False)
    traffic.start(1)
    trade(rig, traffic, 80)
    rig.subscribe()
    trade(rig, traffic, 40)
    rig.run(SETTLE)

    traffic.check_books(rig.market, sales=False)  # no refresh has the last sale
    assert rig.applied["mor"] == rig.sent["mor"]
    for kind in ("ais", "tom"):
        assert rig.channels[kind].statistics().refreshes == 1
        assert rig.applied[kind] == rig.sent[kind][-len(rig.applied[kind]) :]


@pytest.mark.parametrize("seed", range(6))
def test_the_books_equal_the_matching_engines_across_a_restart(seed):
    rig, draw = Rig(*KINDS), random.Random(seed)
    feeds = FeedSettings(kinds=KINDS, heartbeat_ms=1000, seed=seed, **BAD)
    exchange = Exchange(rig.now, listing=12, feeds=feeds)
    rig.publisher = exchange.market.clouds[0].feeds
    rig.run(SETTLE)
    symbols = [series.symbol for series in rig.market.series.chain()]
    assert len(symbols) == 12
    for step in range(240):
        exchange.tick(rig.now)
        if step == 120:
            exchange.restart(renumber=True)
        symbol, size = draw.choice(symbols), draw.randint(1, 9)
        if draw.random() < 0.05:
            exchange.cancel_orders(symbol)
        else:
            price = draw.choice(["4.00", "4.10", "4.20", "4.30"])
            exchange.place_order(symbol, draw.choice(["bid", "ask"]), price, size)
        exchange.tick(rig.now)
        rig.run(1)
    rig.run(SETTLE)

    assert rig.market.with_orders()
    for symbol in symbols:
        series, real = rig.market.series[symbol], find_book(exchange.market, symbol)
        top, book = rig.market.top(series), rig.market.orders(series)
        assert (series.product_id, top.stale, book.stale) == (real.security_id, False, False)
        for is_bid, best, levels in ((True, top.bid, book.bids), (False, top.ask, book.asks)):
            sizes = Counter()
            for order in real.sides[is_bid].values():
                sizes[order.price] += order.size
            expected = sorted(sizes.items(), reverse=is_bid)
            assert [(parse_price(level.price), level.size) for level in levels] == expected
            assert ([(parse_price(best.price), best.size)] if best else []) == expected[:1]
