"""PRIME, cPRIME, complex auctions and legging. Figures follow from the user's manual."""

import pytest

from meiclient.sim.exchange.trading import complex_auction, complex_book, prime
from meiclient.sim.exchange.trading.prime import Contra
from meiclient.wire import ais, mei, mor
from tests.sim.firm import ASK, BID, CALL, HIGHER_CALL, units
from tests.sim.floor import Floor, published


@pytest.fixture
def floor() -> Floor:
    """The NBBO of the manual's example in 6.07."""
    floor = Floor()
    floor.move_away("2.00", "2.10")
    return floor


def start(floor, price="2.08", size=100, side=BID, security=CALL, **contra):
    return prime.start(floor.order(security, side, price, size), Contra(**contra))


def test_a_prime_is_announced_and_its_contra_fills_it_after_the_timer(floor):
    auction = start(floor)
    (event,) = published(floor.exchange, "ais", ais.LiquidityEvent)
    assert (event.kind.letter, event.event_id, event.side) == ("P", auction.event_id, BID)
    assert (event.price, event.matched_size, event.imbalance_size) == (20_800, 100, 0)
    floor.firm.wait(99)
    assert not floor.prints()
    floor.firm.wait(1)
    assert floor.prints() == {"2.08": 100}


@pytest.mark.parametrize(
    ("contra", "responses", "sold", "prints"),
    [
        ({}, [("A", "2.08", 100)], [50], {"2.08": 100}),
        # 40 to the contra order. A's 900 count as 100, so the other 60 go 2 to 1.
        ({}, [("A", "2.08", 900), ("B", "2.08", 50)], [40, 20], {"2.08": 100}),
        # 30 at the better price. The contra order's 50 are of the original 100.
        ({}, [("A", "2.06", 30), ("B", "2.08", 100)], [30, 20], {"2.06": 30, "2.08": 70}),
        ({}, [("A", "2.07", 100)], [100], {"2.07": 100}),
        ({"last_priority": True}, [("A", "2.08", 70)], [70], {"2.08": 100}),
        # 2.03 is beyond its limit. It matches the 20, and takes 40% of the last 50.
        (
            {"auto_match": units("2.05")},
            [("A", "2.03", 10), ("B", "2.05", 20), ("C", "2.06", 100)],
            [10, 20, 30],
            {"2.03": 10, "2.05": 40, "2.06": 50},
        ),
        ({"auto_match": units("2.05")}, [("A", "2.06", 10)], [10], {"2.06": 20, "2.08": 80}),
    ],
)
def test_6_07_allocation_of_an_order_to_buy_100_stopped_at_2_08(
    floor, contra, responses, sold, prints
):
    auction = start(floor, **contra)
    for mpid, price, size in responses:
        assert floor.respond(mpid, auction, price, size) == " "
    floor.firm.wait(100)
    assert floor.fills() == [(m, p, -n) for (m, p, _), n in zip(responses, sold, strict=True)]
    assert floor.prints() == prints
    assert {fill.event_id for fill in floor.exchange.executions} == {auction.event_id}


def test_a_resting_customer_comes_before_the_contra_and_a_priority_quoter_before_others(floor):
    floor.exchange.place_order(CALL, BID, "2.00", 15)
    floor.quote("B", "1.90", "2.20", 10)
    auction = start(floor, "2.00", side=ASK)
    floor.respond("A", auction, "2.00", 100)
    floor.respond("B", auction, "2.00", 35)
    floor.firm.wait(100)
    assert floor.fills() == [("A", "2.00", 10), ("B", "2.00", 35)]  # after 15, and 40


@pytest.mark.parametrize(
    ("resting", "accepted"),
    [("order", ["2.01", "2.10"]), ("quote", ["2.00", "2.01", "2.10"]), ("post only", [])],
)
def test_the_start_prices_of_the_manuals_example(floor, resting, accepted):
    if resting == "order":
        floor.exchange.place_order(CALL, BID, "2.00", 10)
    else:
        floor.firm.quote(CALL, BID, "2.00", 10, int(resting == "post only"))
    started = []
    for price in ("1.99", "2.00", "2.01", "2.10", "2.11"):
        started += [price] if start(floor, price) else []
        floor.firm.wait(100)
    assert started == accepted


def test_a_penny_wide_market_takes_only_50_or_more_and_one_auction_at_a_time(floor):
    floor.move_away("2.07", "2.08")
    assert [bool(start(floor, size=size)) for size in (49, 50, 50)] == [False, True, False]


def test_managed_interest_stops_a_prime_on_its_side_and_trades_first_on_the_other(floor):
    floor.firm.quote(CALL, ASK, "1.95", 30)
    assert start(floor, "2.00", side=ASK) is None
    assert start(floor, "2.00").agency.size == 70
    assert floor.fills() == [("A", "2.00", -30)]


def test_a_marketable_response_ends_the_auction_at_the_national_best_bid(floor):
    floor.respond("A", start(floor), "1.95", 10)
    assert floor.fills() == [("A", "2.00", -10)]
    assert floor.prints() == {"2.00": 10, "2.08": 90}


def test_a_quote_that_improves_on_a_response_ends_the_auction_and_trades_in_it(floor):
    floor.respond("A", start(floor), "2.06", 100)
    floor.quote("B", "2.01", "2.06", 10)
    assert not floor.fills()
    floor.quote("B", "2.01", "2.05", 10)
    assert floor.fills() == [("B", "2.05", -10), ("A", "2.06", -90)]


def test_an_order_on_the_agencys_side_ends_the_auction_and_takes_the_responses_left(floor):
    floor.respond("A", start(floor), "2.06", 120)
    assert floor.exchange.buy(CALL, 5, "2.05") == 0
    assert floor.exchange.buy(CALL, 5, "2.06") == 5
    assert floor.fills() == [("A", "2.06", -100), ("A", "2.06", -5)]
    assert [cancel.size for cancel in floor.firm.read(mei.CancelNotification)] == [15]


@pytest.mark.parametrize(
    ("bid", "prints"), [("2.00", {"2.00": 5, "2.06": 95}), ("0", {"2.06": 100})]
)
def test_a_market_order_trades_in_the_auction_that_it_ends_only_if_there_is_a_bid(
    floor, bid, prints
):
    floor.move_away(bid, "2.10")
    floor.respond("A", start(floor), "2.06", 100)
    floor.exchange.sell(CALL, 5)
    assert floor.prints() == prints


def test_a_halt_leaves_resting_interest_out(floor):
    auction = start(floor)
    floor.quote("B", "2.00", "2.05", 10)
    floor.respond("A", auction, "2.07", 20)
    floor.exchange.halt("SPY")
    assert floor.prints() == {"2.07": 20, "2.08": 80}


@pytest.fixture
def spread(floor) -> int:
    """A vertical whose legs make it 0.90 to 1.10."""
    floor.quote("C", "2.00", "2.10", 10)
    floor.quote("C", "1.00", "1.10", 20, HIGHER_CALL)
    return floor.exchange.add_strategy([(CALL, 1), (HIGHER_CALL, -1)])


def net(floor, mpid):
    """The spreads that an MPID sold, and the dollars that it got."""
    return -floor.exchange.positions(mpid)[CALL], floor.exchange.cash(mpid)


def test_7_05_a_cprime_starts_a_cent_inside_the_legs_and_the_book(floor, spread):
    floor.exchange.place_order(spread, BID, "0.95", 1)
    started = []
    for price in ("0.95", "0.96", "1.09", "1.10"):
        started += [price] if start(floor, price, security=spread) else []
        floor.firm.wait(100)
    assert started == ["0.96", "1.09"]
    start(floor)
    assert start(floor, "1.00", security=spread) is None


def test_7_05_a_cprime_gives_40_percent_to_its_contra_and_then_goes_by_7_02(floor, spread):
    auction = start(floor, "1.05", 50, security=spread)
    (event,) = published(floor.exchange, "ais", ais.ComplexLiquidityEvent)
    assert (event.kind.letter, event.price, event.matched_size) == ("P", 10_500, 50)
    for mpid, size in (("A", 30), ("B", 10), ("C", 18)):
        floor.respond(mpid, auction, "1.05", size)
    floor.firm.wait(100)
    # 20 to the contra order, 18 to the MPID that quotes both legs, and 12 go 3 to 1.
    assert [net(floor, mpid) for mpid in "ABC"] == [(9, 945), (3, 315), (18, 1890)]


def test_7_04_a_complex_auction_trades_at_the_one_price_that_trades_most(floor, spread):
    floor.exchange.place_order(spread, ASK, "1.08", 4)
    auction = complex_auction.start(floor.order(spread, BID, "1.50", 20))
    (event,) = published(floor.exchange, "ais", ais.ComplexLiquidityEvent)
    assert (event.kind.letter, event.side, event.price) == ("C", BID, 11_000)
    assert (event.matched_size, event.imbalance_size) == (4, 16)
    floor.respond("A", auction, "1.00", 8)
    floor.respond("B", auction, "1.04", 30)
    floor.firm.wait(199)
    assert not floor.fills()
    floor.firm.wait(1)
    assert [net(floor, mpid) for mpid in "AB"] == [(8, 832), (12, 1248)]


def test_what_an_auction_leaves_meets_responses_at_the_legs_price_then_legs_then_rests(
    floor, spread
):
    auction = complex_auction.start(floor.order(spread, BID, "1.10", 20))
    floor.respond("A", auction, "1.09", 3)
    floor.respond("B", auction, "1.10", 2)
    floor.firm.wait(200)
    assert [net(floor, mpid) for mpid in "ABC"] == [(3, 327), (2, 220), (10, 1100)]
    (order,) = published(floor.exchange, "mor", mor.ComplexOrder)
    assert (order.price, order.remaining_size) == (11_000, 5)


def test_7_03_an_order_legs_in_its_ratio_once_the_legs_reach_its_limit(floor, spread):
    ratio = floor.exchange.add_strategy([(CALL, 1), (HIGHER_CALL, -3)])
    complex_book.place(floor.order(ratio, BID, "-0.93", 8))
    assert not floor.fills()  # 2.10 less three at 1.00 is a credit of 0.90
    floor.quote("C", "1.01", "1.10", 20, HIGHER_CALL)
    complex_book.reevaluate(floor.book(ratio))
    assert floor.fills() == [("C", "2.10", -6), ("C", "1.01", 18)]
    assert {fill.liquidity.letter for fill in floor.exchange.executions} == {"Q"}


def test_a_better_price_on_the_complex_book_comes_before_the_legs(floor, spread):
    floor.exchange.place_order(spread, ASK, "1.05", 3)
    floor.exchange.place_order(spread, ASK, "1.15", 50)
    complex_book.place(floor.order(spread, BID, "1.20", 5))
    assert net(floor, "C") == (2, 220)


@pytest.mark.parametrize("obstacle", ["a better away price", "a PRIME", "a stock leg"])
def test_what_prevents_legging(floor, spread, obstacle):
    if obstacle == "a better away price":
        floor.move_away("2.00", "2.09")
    elif obstacle == "a PRIME":
        start(floor)
    else:
        spread = floor.exchange.add_strategy([(CALL, 1)], shares=-100)
    complex_book.place(floor.order(spread, BID, "5", 1))
    assert not floor.fills()


def test_cash_counts_a_hundred_shares_to_a_contract_and_the_stock(floor):
    buy_write = floor.exchange.add_strategy([(CALL, -1)], shares=100)
    floor.exchange.place_order(buy_write, ASK, "590.25", 2)
    floor.firm.equote(buy_write, BID, "591", 2)
    assert (floor.exchange.cash("A"), floor.exchange.cash("B")) == (-118_050, 0)
