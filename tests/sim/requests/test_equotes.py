"""Simple and complex eQuotes, and auctions."""

import pytest

from meiclient.wire import mei, sesm
from meiclient.wire.codes import Side
from tests.sim.firm import ASK, BID, CALL, HIGHER_CALL, NICKEL, PUT, codes, join

VERTICAL = [(CALL, 1), (HIGHER_CALL, -1)]


@pytest.mark.parametrize("kind", "IS")
def test_an_immediate_equote_sweeps_prices_and_the_rest_is_cancelled(kind):
    exchange, firm = join(mpids=["MM01", "MM02"])
    exchange.place_order(CALL, ASK, "4.20", 2)
    exchange.place_order(CALL, ASK, "4.22", 50)
    firm.quote(CALL, ASK, "4.21", 10)
    firm.mpid = "MM02"
    assert firm.equote(CALL, BID, "4.21", 15, kind).equote_id
    *fills, cancel = (message for message in firm.read() if message.mpid == "MM02")
    assert [(f.price, f.size, f.liquidity.letter) for f in fills] == [
        (42_000, 2, "E"),
        (42_100, 10, "E"),
    ]
    assert (cancel.size, cancel.reason.letter, cancel.client_message_id) == (3, "S", firm.last_id)
    assert len(firm.sequences) == 5
    assert not exchange.equotes("MM02")


def test_an_equote_cancels_the_mpids_own_quote_instead_of_trading_with_it():
    _, firm = join()
    firm.quote(CALL, ASK, "4.20", 10)
    firm.equote(CALL, BID, "4.20", 5)
    assert [(n.liquidity.letter, n.reason.letter) for n in firm.read()] == [("Q", "C"), ("E", "S")]


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({}, " "),
        ({"price": "4.16"}, "1"),
        ({"price": "4.135"}, "P"),
        ({"price": "0"}, "P"),
        ({"kind": "I"}, "P"),  # only a response may be in pennies
        ({"side": BID}, "2"),
        ({"side": Side.from_byte(0)}, "S"),
        ({"size": 0}, "V"),
        ({"size": 1_000_000}, "V"),
        ({"size": 1}, "M"),
        ({"kind": "P"}, "T"),
        ({"action": "?"}, "B"),
        ({"action": "R", "target": 1}, "3"),
        ({"action": "C", "target": 1}, "3"),
        ({"event": 99}, "A"),
        ({"event": 0, "price": "4.10"}, "A"),
        ({"kind": "O", "price": "4.10"}, "A"),
        ({"kind": "O", "price": "4.10", "event": 0}, "X"),
    ],
)
def test_simple_status(changes, status):
    exchange, firm = join({"min_equote_size": 2})
    event = exchange.start_auction(NICKEL, BID, "4.15", 10)
    terms = {"side": ASK, "price": "4.13", "size": 5, "kind": "A", "event": event}
    response = firm.equote(NICKEL, **terms | changes)
    assert response.status.letter == status
    assert bool(response.equote_id) == bool(exchange.equotes()) == (status == " ")


def test_a_response_is_replaced_cancelled_and_filled_at_the_end_of_its_auction():
    exchange, firm = join()
    event = exchange.start_auction(CALL, BID, "4.20", 10, duration_ms=100)

    def respond(price, size, side=ASK, **more):
        return firm.equote(CALL, side, price, size, "A", event=event, **more)

    first, second = respond("4.19", 5), respond("4.15", 5)
    assert respond("4.18", 12, BID, action="R", target=first.client_message_id).status.letter == "2"
    replaced = respond("4.18", 12, action="R", target=first.client_message_id)
    assert replaced.equote_id == first.equote_id != second.equote_id
    assert respond("0", 0, action="C", target=second.client_message_id).status.ok
    assert exchange.buy(CALL, 1) == 0
    assert not firm.read()
    firm.wait(100)
    fill, cancel = firm.read()
    assert (fill.price, fill.size, fill.event_id) == (41_800, 10, event)
    assert fill.client_message_id == cancel.client_message_id == replaced.client_message_id
    assert (cancel.size, cancel.reason.letter) == (2, "S")
    assert respond("4.18", 1).status.letter == "A"


def test_an_open_equotes_id_cannot_be_used_again():
    exchange, firm = join(phase="pre_open", log_requests=1)
    firm.equote(CALL, BID, "1", 1, "O")
    (request,) = exchange.requests("full1")
    firm.feed(sesm.unsequenced(request.encode()))
    assert firm.read()[0].status.letter == "4"


def test_an_mpid_may_not_cross_its_own_agency_order():
    exchange, firm = join()
    firm.quote(CALL, ASK, "4.30", 10)
    event = exchange.start_auction(CALL, BID, "4.20", 10, mpid="MM01")
    assert firm.equote(CALL, ASK, "4.20", 1, "A", event=event).status.letter == "D"
    assert [firm.quote(CALL, ASK, price, 10) for price in ("4.20", "4.21")] == ["D", " "]


def test_a_halt_ends_an_auction_with_its_responses_alone():
    exchange, firm = join()
    firm.quote(CALL, ASK, "4.10", 10)
    firm.equote(CALL, ASK, "4.20", 3, "A", event=exchange.start_auction(CALL, BID, "4.20", 10))
    exchange.halt("SPY")
    assert codes(firm.read()) == ["EN", "UN", "QP", "QC"]
    assert exchange.positions() == {CALL: -3}


@pytest.mark.parametrize("net", ["1.20", "-1.20", "0"])
@pytest.mark.parametrize(("side", "sign"), [(BID, 1), (ASK, -1)])
def test_a_complex_trade_fills_each_leg_at_prices_that_make_the_net(net, side, sign):
    exchange, firm = join()
    strategy = exchange.add_strategy([(CALL, 1), (HIGHER_CALL, -2)])
    exchange.place_order(strategy, ASK if side is BID else BID, net, 3)
    assert firm.equote(strategy, side, net, 5).status.ok
    definition, one, two, cancel = firm.read()
    assert [(leg.ratio, leg.side) for leg in definition.legs] == [(1, BID), (2, ASK)]
    assert [leg.product_id for leg in definition.legs] == [one.product_id, two.product_id]
    assert one.price - 2 * two.price == round(float(net) * 10_000)
    assert (cancel.liquidity.letter, cancel.security_id, cancel.size) == ("C", strategy, 2)
    assert exchange.positions() == {CALL: 3 * sign, HIGHER_CALL: -6 * sign}


def test_a_stock_leg_has_its_own_execution_and_marking():
    exchange, firm = join()
    buy_write = exchange.add_strategy([(CALL, -1)], shares=100)
    event = exchange.start_auction(buy_write, BID, "596.00", 2)

    def respond(**more):
        return firm.equote(buy_write, ASK, "595.80", 2, "A", event=event, **more)

    assert respond().status.letter == "8"
    assert firm.equote(buy_write, BID, "590", 1, short="Y").status.letter == "8"
    target = respond(short="Y").client_message_id
    assert respond(short="E", action="R", target=target).status.letter == "8"
    firm.read()
    assert exchange.end_auction(event) == 2
    option, stock = firm.read()
    assert (stock.underlying, stock.side.letter, stock.short_sale.letter) == ("SPY", "S", "Y")
    assert (stock.size, option.size, stock.price - option.price) == (200, 2, 5_958_000)
    assert (exchange.positions(), exchange.stock_positions()) == ({CALL: 2}, {"SPY": -200})
    exchange.configure(stock_clearing=False)
    assert respond(short="Y").status.letter == "7"


def test_complex_status():
    exchange, firm = join()
    straddle = exchange.add_strategy([(CALL, 1), (PUT, 3)])
    attempts = [
        ((straddle, BID, "5", 333_333), " "),
        ((straddle, BID, "5", 333_334), "V"),
        ((straddle, BID, "5.001", 1), "P"),
        ((straddle, BID, "-1", 1), "J"),
        ((straddle, BID, "5", 1, "S"), "T"),
        ((straddle, BID, "5", 1, "A"), "A"),
        ((exchange.product_id(HIGHER_CALL), BID, "5", 1), "I"),
    ]
    assert [(terms, firm.equote(*terms).status.letter) for terms, _ in attempts] == attempts
    exchange.configure(complex_enabled=False)
    assert firm.equote(straddle, BID, "5", 1).status.letter == "G"
    assert (firm.cancel(), firm.reset()) == (" E", " E")


def test_a_complex_ioc_does_not_trade_with_legs_or_in_an_auction_or_a_halt():
    exchange, firm = join()
    spread = exchange.add_strategy(VERTICAL)

    def reason():
        firm.equote(spread, BID, "5", 1)
        return firm.read(mei.CancelNotification)[0].reason.letter

    exchange.place_order(CALL, ASK, "4", 10)
    exchange.place_order(HIGHER_CALL, BID, "2", 10)
    assert reason() == "S"
    exchange.place_order(spread, ASK, "1", 10)
    exchange.start_auction(CALL, BID, "3", 1)
    assert reason() == "L"
    exchange.start_auction(spread, BID, "0.50", 1)
    assert reason() == "J"
    exchange.halt("SPY")
    firm.reset()
    assert reason() == "Q"
    assert not exchange.executions
