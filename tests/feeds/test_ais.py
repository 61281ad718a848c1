"""Auctions, and their ages."""

from decimal import Decimal

import pytest

from meiclient.feeds.ais import ExchangeClock
from meiclient.model.auction import Auction
from meiclient.wire import mei
from meiclient.wire.codes import Activity, AuctionKind, Side, SystemStatus, UpdateReason
from tests.feeds.rig import MS, SECOND, Rig


def prime(rig, event_id=7):
    rig.publisher.auction(1, AuctionKind.PRIME, event_id, Side.BID, 41_300, matched=50)


def sizes(auction):
    names = ("paired", "matched", "route", "imbalance", "must_fill")
    return [getattr(auction, f"{name}_size") for name in names]


def test_a_prime_auction_names_its_sides_and_size():
    rig = Rig("ais").start()
    prime(rig)
    rig.run(1)
    (auction,) = rig.seen(Auction)
    assert (auction.instrument, auction.event_id) == (rig.call(600), 7)
    assert (auction.agency_side, auction.response_side) == (Side.BID, Side.ASK)
    assert (sizes(auction), auction.size) == ([50, 0, 0, 0, 0], 50)
    assert auction.time.isoformat() == "2026-12-14T09:30:00.001000-05:00"
    assert (auction.age, auction.recovered) == (0, False)
    assert repr(auction) == "<Auction 7 (PRIME): buy 50 SPY 2027-01-15 C 600 at 4.13>"


def test_an_early_opening_imbalance_has_four_sizes_and_no_price():
    rig = Rig("ais").start()
    quantities = {"matched": 1, "routed": 2, "imbalance": 30, "must_fill": 4}
    rig.publisher.auction(2, AuctionKind.OPENING_IMBALANCE, 0, Side.ASK, 0, **quantities)
    rig.run(1)
    (auction,) = rig.seen(Auction)
    assert (sizes(auction), auction.price) == ([0, 1, 2, 30, 4], None)


@pytest.mark.parametrize("price", [-12_000, 0])
def test_a_complex_auction_may_have_a_credit_and_a_negative_imbalance(price):
    rig = Rig("ais").start()
    legs = (mei.Leg(1, 1, Side.BID), mei.Leg(2, 2, Side.ASK))
    rig.publisher.announce(
        mei.StrategyDefinition(0, 1, "SPY", Activity.ACTIVE, UpdateReason.NEW, legs)
    )
    rig.publisher.complex_auction(
        1, AuctionKind.COMPLEX, 8, Side.ASK, price, matched=9, imbalance=-3
    )
    rig.run(1)
    (auction,) = rig.seen(Auction)
    assert [leg.series for leg in auction.instrument.legs] == [rig.call(600), rig.call(605)]
    assert (auction.price, auction.response_side) == (Decimal(price) / 10_000, Side.BID)
    assert (sizes(auction), auction.size) == ([0, 9, 0, -3, 0], 0)


def test_a_recovered_auction_has_its_true_age_and_so_has_one_that_waited_for_it():
    rig = Rig("ais").start()
    prime(rig, 1)
    rig.lose()
    rig.run(300)
    prime(rig, 2)
    rig.run(20)
    lost, held = rig.seen(Auction)
    assert (lost.recovered, held.recovered) == (True, False)
    assert (lost.age, held.age) == pytest.approx((0.305, 0.005), abs=0.001)


def test_an_auction_that_sat_in_a_socket_is_not_taken_for_new():
    rig = Rig("ais").start()
    prime(rig)
    datagrams = rig.lose()
    rig.now += 2 * SECOND
    rig.give("A", *datagrams)
    assert rig.seen(Auction)[0].age == pytest.approx(2, abs=0.001)


def test_a_recovered_auction_with_nothing_to_date_it_by_counts_as_old():
    rig = Rig("ais", subscribe=False).start()
    rig.subscribe()
    rig.run(1100)
    prime(rig)
    rig.lose()
    rig.run(1100)
    assert rig.seen(Auction)[0].age >= 1


def test_ages_allow_for_drift_and_for_a_clock_that_is_set_back():
    clock = ExchangeClock()
    for second in range(10_000):
        arrived = second * (SECOND + 50_000)
        clock.observe(second * SECOND, arrived)
    assert clock.local(second * SECOND) == arrived
    clock.observe((second - 5) * SECOND, arrived + MS)
    assert clock.local((second - 5) * SECOND) == arrived + MS


def test_a_test_sessions_auctions_reach_nobody():
    rig = Rig("ais").start()
    for status, event_id in ((SystemStatus.TEST_STARTED, 1), (SystemStatus.TEST_ENDED, 2)):
        rig.publisher.system_status(status)
        prime(rig, event_id)
    rig.run(1)
    assert [auction.event_id for auction in rig.seen(Auction)] == [2]
