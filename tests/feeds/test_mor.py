"""The book of open orders."""

from decimal import Decimal

import pytest

from meiclient.client.views.market import Market
from meiclient.feeds.subscription import Subscription
from meiclient.feeds.venue import Outlet
from meiclient.model.catalogue import Catalogue
from meiclient.model.config import CloudConfig
from meiclient.model.market_data import Order
from meiclient.wire import mei
from meiclient.wire.codes import (
    Activity,
    EventReason,
    Origin,
    Side,
    TimeInForce,
    UnderlyingStatus,
    UpdateReason,
)
from tests.feeds.rig import OPEN, SECOND, Rig, feed_config, packet
from tests.wire.vectors import example


def levels(side):
    return [(level.price, level.size, level.customer_size) for level in side]


def test_the_order_vector_reaches_the_book():
    rig = Rig("mor")
    listing = example("mor", "P").replace((72200).to_bytes(4, "little"), b"\x54\x1e\x01\0")
    rig.give("A", packet(1, listing), packet(2, example("mor", "F")))
    (series,) = rig.market.with_orders()
    ((order,),) = [level.orders for level in rig.market.orders(series).asks]
    assert (order.order_id, order.price, order.size) == (34200004000012, Decimal("12.35"), 79900)
    assert (order.origin, order.time_in_force) == (Origin.BROKER_DEALER, TimeInForce.GTC)
    assert (order.attributed_id, order.customer_size, order.time) == ("EB01", 0, None)


def test_levels_are_best_first_with_priority_customer_volume():
    rig = Rig("mor").start()
    order = rig.publisher.order
    order(1, 1, Side.BID, 40_000, 10, 10, origin=Origin.FIRM)
    order(2, 1, Side.BID, 41_000, 10, 7, origin=Origin.PRIORITY_CUSTOMER)
    order(3, 1, Side.BID, 41_000, 20, 20, origin=Origin.DERIVED, customer_size=5)
    order(4, 1, Side.BID, 41_000, 3, 3, origin=Origin.NON_PRIORITY_CUSTOMER)
    order(5, 1, Side.ASK, 44_000, 1, 1)
    order(6, 1, Side.ASK, 43_000, 2, 2)
    order(7, 1, Side.ASK, None, 4, 4)
    rig.run(1)
    book = rig.market.orders(rig.call(600))
    assert levels(book.bids) == [(Decimal("4.10"), 30, 12), (4, 10, 0)]
    assert levels(book.asks) == [(None, 4, 4), (Decimal("4.30"), 2, 2), (Decimal("4.40"), 1, 1)]
    assert [order.order_id for order in book.bids[0].orders] == [2, 3, 4]
    assert rig.market.orders(rig.call(605)).bids == ()


def test_an_order_may_reopen_repeat_and_rise_from_zero():
    rig = Rig("mor", wanted=[Order]).start()
    sizes = []
    for remaining in (10, 0, 6, 6, None, 4, 9):
        if remaining is None:
            rig.publisher.close_order(1)
        else:
            rig.publisher.order(1, 1, Side.BID, 40_000, 10, remaining)
        rig.run(1)
        sizes.append([level.size for level in rig.market.orders(rig.call(600)).bids])
    assert sizes == [[10], [], [6], [6], [], [4], [9]]
    assert [event.closed for event in rig.seen(Order)] == [False] * 4 + [True, False, False]


def test_strategy_1_is_not_product_1_and_its_prices_have_signs():
    rig = Rig("mor").start()
    legs = (mei.Leg(1, 1, Side.BID), mei.Leg(0, 100, Side.ASK))
    rig.publisher.announce(
        mei.StrategyDefinition(0, 1, "SPY", Activity.ACTIVE, UpdateReason.NEW, legs)
    )
    for order_id, price in enumerate((-12_000, 0, -500)):
        rig.publisher.order(order_id, 1, Side.BID, price, 2, 2, is_complex=True)
    rig.publisher.close_order(2)
    rig.run(1)
    (strategy,) = rig.market.complex_strategies()
    assert str(strategy) == "+1 SPY 2027-01-15 C 600, -100 shares"
    assert levels(rig.market.orders(strategy).bids) == [(0, 2, 2), (Decimal("-1.20"), 2, 2)]
    assert rig.market.orders(rig.call(600)).bids == ()


def test_a_book_that_lost_messages_stays_stale_until_the_next_session():
    rig = Rig("mor", retransmission=()).start()
    rig.publisher.order(1, 1, Side.BID, 40_000, 10, 10)
    rig.run(1)
    rig.publisher.close_order(1)
    rig.lose()
    rig.run(1100)
    book = rig.market.orders(rig.call(600))
    assert (book.bids, book.stale) == ((), True)
    assert not rig.start(session=2).market.orders(rig.call(600)).stale


def test_an_underlyings_status_has_full_times():
    rig = Rig("mor").start()
    assert rig.market.status("spy") is None
    reopening = (UnderlyingStatus.REOPENING, EventReason.MANUAL, OPEN + 90 * SECOND)
    rig.publisher.announce(mei.UnderlyingTradingStatus(0, "SPY", *reopening))
    rig.run(1)
    status = rig.market.status("SPY")
    assert (status.status, status.manual) == (UnderlyingStatus.REOPENING, True)
    assert status.time.isoformat() == "2026-12-14T09:30:00.001000-05:00"
    assert status.expected_time.isoformat() == "2026-12-14T09:31:30-05:00"


def test_miax_options_product_ids_never_meet_emeralds():
    feeds = [feed_config("mor"), feed_config("mor", 1, exchange="miax")]
    outlet = Outlet(lambda: 0, lambda event: None, lambda kind: False)
    subscription = Subscription([CloudConfig(name="1", feeds=feeds)], Catalogue(), outlet)
    for name, strikes, size in (("1/mor", (600, 605), 3), ("1/miax-mor", (605, 600), 8)):
        source = Rig("mor", subscribe=False).start(strikes=strikes)
        source.publisher.order(1, 1, Side.BID, 100, size, size)
        source.run(1)
        channel = subscription.channels[name]
        for _, sequence, message in source.sent["mor"]:
            channel.receive(channel.lines[0], packet(sequence, message), 0)

    emerald = Market(subscription)
    miax = emerald.on("miax")
    assert (emerald.series.by_id(1).strike, miax.series.by_id(1).strike) == (600, 605)
    high = emerald.series.by_id(2)
    assert (emerald.orders(high).bids, miax.orders(high).bids[0].size) == ((), 8)


@pytest.mark.parametrize(("message", "stale"), [(b"x\0\0", True), (b"F\0\0", True), (b"?", False)])
def test_an_order_or_close_that_cannot_be_read_makes_the_books_stale(message, stale):
    rig = Rig("mor").start()
    rig.give("A", packet(len(rig.sent["mor"]) + 1, message))
    assert rig.market.orders(rig.call(600)).stale is stale
    assert not rig.start(session=2).market.orders(rig.call(600)).stale
