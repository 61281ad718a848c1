"""The arithmetic of allocation and of the opening price. Figures follow from the user's manual."""

import datetime
import random

import pytest

from meiclient.sim.exchange import pricing
from meiclient.sim.exchange.listing import Contract
from meiclient.sim.exchange.trading.allocation import Claim, Tier, share, share_with_contra
from meiclient.sim.exchange.trading.crossing import Cross, find_cross

CUSTOMER, PRIORITY, MAKER, PROFESSIONAL = Tier
PENNIES = (1, 1)
MIXED = [(40, PROFESSIONAL), (30, PRIORITY), (4, CUSTOMER), (10, PRIORITY), (6, CUSTOMER)]


def claims(pairs):
    return [Claim(size, tier, owner) for owner, (size, tier) in enumerate(pairs)]


@pytest.mark.parametrize(
    ("size", "pairs", "expected"),
    [
        (5, MIXED, [0, 0, 4, 0, 1]),  # customers by time, not by size
        (30, MIXED, [0, 15, 4, 5, 6]),  # 20 are left for quotes of 30 and 10
        (57, MIXED, [7, 30, 4, 10, 6]),
        (500, MIXED, [40, 30, 4, 10, 6]),
        (10, [(10, PRIORITY), (20, PRIORITY), (30, PRIORITY)], [1, 3, 6]),  # 1.67, 3.33, 5
        (2, [(10, PRIORITY)] * 3, [1, 1, 0]),
        (12, [(10, PROFESSIONAL), (10, MAKER)], [2, 10]),  # 7.02
    ],
)
def test_tiers_are_filled_in_turn(size, pairs, expected):
    assert share(size, claims(pairs)) == expected


def test_every_contract_is_given_once_and_no_claim_is_overfilled():
    rng = random.Random(1)
    for _ in range(500):
        wanted = claims((rng.randint(1, 30), rng.choice(list(Tier))) for _ in range(5))
        size = rng.randint(1, 100)
        shares = share(size, wanted)
        assert sum(shares) == min(size, sum(claim.size for claim in wanted))
        assert all(0 <= part <= claim.size for part, claim in zip(shares, wanted, strict=True))


@pytest.mark.parametrize(
    ("size", "pairs", "terms", "expected"),
    [
        (100, [(100, PRIORITY)], {}, [50]),
        (100, [(100, PRIORITY), (50, PRIORITY)], {}, [40, 20]),
        (100, [(20, PRIORITY)], {}, [20]),
        # A customer is not a responder, and the 50% is of the original size.
        (100, [(100, PRIORITY), (30, CUSTOMER)], {}, [20, 30]),
        (100, [(100, PRIORITY), (70, CUSTOMER)], {}, [0, 70]),
        (60, [(100, PRIORITY)], {}, [10]),
        (100, [(100, PRIORITY)], {"last_priority": True}, [100]),
        # Auto-match takes 40% of what remains, however many responded.
        (60, [(100, PRIORITY)], {"auto_match": True}, [36]),
        (60, [(100, PRIORITY), (10, CUSTOMER)], {"auto_match": True}, [30, 10]),
    ],
)
def test_the_contra_order_keeps_its_guarantee_in_an_auction_of_100(size, pairs, terms, expected):
    terms = {"original": 100, "auto_match": False, "last_priority": False} | terms
    assert share_with_contra(size, claims(pairs), **terms) == expected


def test_two_responses_of_one_member_are_one_responder():
    terms = {"original": 100, "auto_match": False, "last_priority": False}
    assert share_with_contra(100, [Claim(50, PRIORITY, "MM01")] * 2, **terms) == [25, 25]


@pytest.mark.parametrize(
    ("bids", "asks", "bounds", "expected"),
    [
        ([(100, 10)], [(110, 10)], (), None),
        ([], [], (), None),
        # 10 trade at 100, 25 at 105, and 15 at 110.
        ([(110, 15), (105, 20)], [(100, 10), (105, 15), (110, 50)], (), Cross(105, 25, 10, 0)),
        ([(110, 10)], [(101, 10)], (), Cross(106, 10, 0, 0)),
        ([(110, 10)], [(100, 30)], (), Cross(100, 10, -20, 0)),
        ([(130, 50), (110, 5)], [(105, 20), (120, 99)], (90, 110), Cross(110, 20, 35, 30)),
        ([], [(80, 7)], (90, 110), Cross(90, 0, -7, 7)),
        ([(110, 10)], [(100, 10)], (105, 104), None),
    ],
)
def test_the_cross_is_where_the_most_trades(bids, asks, bounds, expected):
    assert find_cross(bids, asks, PENNIES, *bounds) == expected


def test_the_middle_price_is_on_the_tick():
    assert find_cross([(41_500, 1)], [(40_000, 1)], (100, 500)).price == 41_000


def test_black_scholes_gives_the_textbook_values():
    # At the money with no rates, both are worth spot × (2N(0.1) - 1), and N(0.1) is 0.539828.
    terms = Contract("X", datetime.date(2027, 12, 14), "C", 1_000_000)
    years = pricing.years_left(pricing.expiry_time(terms, datetime.date(2026, 12, 14)), 16 * 3600)
    call, put = (pricing.black_scholes(is_call, 1e6, 100, 0.2, years) for is_call in (True, False))
    assert call == pytest.approx((79_656, 0.53983), 1e-4)
    assert put == pytest.approx((79_656, -0.46017), 1e-4)
    assert pricing.black_scholes(False, 1e6, 50, 0.01, years)[0] == pytest.approx(500_000)
