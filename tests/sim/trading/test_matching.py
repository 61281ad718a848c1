"""Allocation, the away market and the opening. Figures follow from the user's manual."""

import pytest

from meiclient.wire import ais, mei, mor
from tests.sim.firm import ASK, BID, CALL, DIME, NICKEL, PUT, join
from tests.sim.floor import Floor, published


@pytest.mark.parametrize(
    ("size", "sold"),
    [
        (4, {}),
        (25, {"A": 15}),  # the customer's 5, then 20 between A's 30 and the rival's 10
        (60, {"A": 30, "B": 10, "C": 5}),  # 15 are left for B's 40 and C's 20
    ],
)
def test_6_03_customers_then_priority_quotes_then_wide_and_one_sided_quotes(size, sold):
    floor = Floor()
    floor.quote("B", "1.19", "6.20", 40)  # a cent too wide
    floor.firm.mpid = "C"
    floor.firm.quote(CALL, ASK, "6.20", 20)
    floor.quote("A", "1.20", "6.20", 30)
    floor.rival(CALL, "6.00", "6.20", 10)
    floor.exchange.place_order(CALL, ASK, "6.20", 5)
    assert floor.exchange.buy(CALL, size) == size
    assert {mpid: -size for mpid, _, size in floor.fills()} == sold


def test_a_protection_that_trips_at_one_price_waits_for_the_others_there():
    exchange, firm = join({"arm": (50, 1000)}, mpids=["A", "B"])
    for firm.mpid in "AB":
        firm.quote(CALL, ASK, "4.20", 10)
    exchange.buy(CALL, 12)
    assert [type(each) for each in firm.read()] == [
        *[mei.Execution] * 2,
        *[mei.QuoteProtectionTrigger] * 2,
    ]


def test_10_12_a_crossing_bid_is_shown_a_tick_short_and_follows_the_away_offer_to_its_limit():
    floor = Floor()
    floor.move_away("4.00", "4.20", NICKEL)
    floor.firm.quote(NICKEL, BID, "4.40", 10)
    assert floor.top(NICKEL)[0] == ("4.15", 10)
    assert str(floor.exchange.quote(NICKEL, BID, "A").price) == "4.40"
    floor.exchange.sell(NICKEL, 1)
    floor.move_away("4.10", "4.30", NICKEL)
    assert floor.top(NICKEL)[0] == ("4.25", 9)
    floor.exchange.sell(NICKEL, 1)
    floor.move_away("4.30", "4.50", NICKEL)
    assert floor.top(NICKEL)[0] == ("4.40", 8)
    floor.exchange.sell(NICKEL, 1)
    assert [price for _, price, _ in floor.fills()] == ["4.20", "4.30", "4.40"]


@pytest.mark.parametrize(
    ("side", "away", "shown"), [(BID, ("2.80", "3.00"), "2.95"), (ASK, ("3.00", "3.20"), "3.10")]
)
def test_the_tick_short_is_the_one_on_that_side_of_three_dollars(side, away, shown):
    floor = Floor()
    floor.move_away(*away, DIME)
    floor.firm.quote(DIME, side, "3.00", 10)
    assert floor.top(DIME)[side is ASK] == (shown, 10)


def test_a_requote_is_no_longer_managed():
    floor = Floor()
    floor.move_away("4.00", "4.20")
    for price in ("4.40", "4.10"):
        floor.firm.quote(CALL, BID, price, 10)
    floor.move_away("4.10", "4.30")
    assert floor.top()[0] == ("4.10", 10)


def test_managed_interest_trades_with_what_it_reaches_as_it_is_repriced():
    floor = Floor()
    floor.move_away("4.00", "4.20")
    floor.exchange.place_order(CALL, ASK, "4.25", 3)
    floor.firm.quote(CALL, BID, "4.40", 10)
    assert not floor.fills()
    floor.move_away("4.10", "4.30")
    assert floor.fills() == [("A", "4.25", 3)]


@pytest.mark.parametrize(("kind", "bought"), [("I", 2), ("S", 5)])
def test_only_an_iso_trades_through_the_away_market(kind, bought):
    floor = Floor()
    floor.move_away("4.00", "4.20")
    floor.exchange.place_order(CALL, ASK, "4.20", 2)
    floor.exchange.place_order(CALL, ASK, "4.21", 3)
    floor.firm.equote(CALL, BID, "4.30", 10, kind)
    assert floor.exchange.positions("A") == {CALL: bought}


def test_the_away_market_takes_a_price_before_it_locks_it():
    floor = Floor()
    floor.move_away("4.00", "4.20")
    floor.quote("A", "4.05", "4.15", 10)
    floor.move_away("4.14", "4.30")
    assert not floor.fills()
    floor.move_away("4.15", "4.30")
    assert floor.fills() == [("A", "4.15", -10)]


def test_6_06_an_opening_is_at_one_price_and_the_longer_side_is_shared_pro_rata():
    floor = Floor(phase="pre_open")
    floor.quote("A", "4.00", "4.10", 10)
    floor.quote("B", "4.00", "4.15", 20)
    floor.quote("C", "4.00", "4.15", 60)
    floor.exchange.place_order(CALL, BID, "4.20", 30)
    floor.exchange.place_order(CALL, BID, "4.10", 50)
    floor.exchange.open()
    # 10 could trade at 4.10, and 30 at 4.15. A's better price fills first, then 20 go 1 to 3.
    assert floor.fills() == [("A", "4.15", -10), ("B", "4.15", -5), ("C", "4.15", -15)]
    assert floor.top() == [("4.10", 50), ("4.15", 60)]


def imbalanced() -> Floor:
    floor = Floor(phase="pre_open")
    floor.move_away("4.00", "4.20")
    floor.rival(CALL, "4.05", "4.15", 10)
    floor.exchange.place_order(CALL, BID, "4.50", 35)
    floor.exchange.place_order(CALL, BID, "4.20", 4)
    floor.exchange.place_order(PUT, BID, "4.20", 1)
    floor.exchange.open()
    return floor


def test_an_imbalance_is_announced_and_holds_up_only_its_own_series_until_it_is_met():
    floor = imbalanced()
    (event,) = published(floor.exchange, "ais", ais.LiquidityEvent)
    assert (event.kind.letter, event.event_id, event.side, event.price) == ("O", 0, BID, 42_000)
    assert (event.matched_size, event.imbalance_size, event.must_fill_size) == (10, 29, 25)
    assert (floor.exchange.sell(CALL, 1), floor.exchange.sell(PUT, 1)) == (0, 1)
    assert floor.firm.equote(CALL, ASK, "4.20", 40, "A").status.ok
    floor.firm.wait(499)
    assert not floor.fills()
    floor.firm.wait(1)
    assert floor.fills() == [("A", "4.20", -25), ("A", "4.20", -4)]
    (cancel,) = floor.firm.read(mei.CancelNotification)
    assert (cancel.size, cancel.reason.letter) == (11, "W")


def test_an_imbalance_that_nobody_meets_is_repeated_three_times_and_then_managed():
    floor = imbalanced()
    floor.firm.wait(2000)
    assert len(published(floor.exchange, "ais", ais.LiquidityEvent)) == 4
    assert (floor.prints(), floor.top()[0]) == ({"4.20": 10}, ("4.19", 29))
    order = [each for each in published(floor.exchange, "mor", mor.Order) if each.price == 45_000]
    assert (order[-1].original_size, order[-1].remaining_size) == (35, 25)


def test_a_halt_calls_off_an_imbalance_timer():
    floor = imbalanced()
    floor.exchange.halt("SPY")
    floor.exchange.place_order(CALL, ASK, "4.20", 50)
    floor.firm.wait(2000)
    assert not floor.prints()
    floor.exchange.open()
    assert floor.prints() == {"4.20": 39}
