"""Simple and complex eQuotes, from the call to their end."""

from decimal import Decimal

import pytest

from meiclient import (
    CancelReason,
    EQuoteCancelled,
    EQuoteState,
    InvalidArgument,
    NotSent,
    OutcomeUnknown,
    RefusalReason,
    Refused,
    Rejected,
    ShortSale,
    StockExecution,
)
from meiclient.sim import Port, Settings
from meiclient.wire import mei
from meiclient.wire.codes import EQuoteStatus
from tests.desk import ASK, BID, FULL, LIMITED, LIMITED2, Desk
from tests.rig import DOWN, UP

ORDERINGS = pytest.mark.parametrize(
    "settings", [{}, {"notices_before_answer": True}, {"execution_delay_ms": 20}], ids=str
)


def actions(desk, kind=mei.EQuote):
    return "".join(message.action.letter for message in desk.sent(kind))


@ORDERINGS
@pytest.mark.parametrize(("kind", "letter"), [("ioc", "I"), ("ISO", "S")])
@pytest.mark.parametrize(
    ("offered", "state"),
    [(0, EQuoteState.CANCELLED), (4, EQuoteState.CANCELLED), (10, EQuoteState.FILLED)],
)
def test_immediate_equote_finishes_with_all_its_fills(kind, letter, offered, state, settings):
    desk = Desk(settings=Settings(**settings))
    if offered:
        desk.exchange.place_order(desk.spy, "ask", "4.05", offered)
    equote = desk.session.equote(desk.spy, "bid", "4.10", 10, kind, tag="mine")
    assert (equote.state, equote.open_size) == (EQuoteState.PENDING, 10)
    assert desk.wait(equote.finished()) is state
    (sent,) = desk.sent()
    assert (sent.kind.letter, sent.side, sent.price, sent.size) == (letter, BID, 41000, 10)
    assert (sent.product_id, sent.target_message_id) == (desk.exchange.product_id(desk.spy), 0)
    assert [(f.size, f.tag) for f in equote.fills] == [(offered, "mine")] * bool(offered)
    assert [(e.size, e.reason, e.tag) for e in desk.seen(EQuoteCancelled)] == [
        (10 - offered, CancelReason.UNEXECUTED, "mine")
    ] * (offered < 10)
    assert equote.open_size == 0


def test_ioc_finishes_on_a_port_with_no_cancel_notices():
    desk = Desk(ports=[Port("full1", cancels="never")])
    equote = desk.session.equote(desk.spy, "bid", "4.10", 10, "ioc")
    assert desk.wait(equote.finished()) is EQuoteState.CANCELLED


def test_opg_trades_in_the_opening_and_the_rest_is_cancelled():
    desk = Desk(phase="pre_open")
    desk.exchange.place_order(desk.spy, "bid", "4.20", 3)
    equote = desk.session.equote(desk.spy, "ask", "4.20", 10, "opg")
    desk.run(5000)
    assert equote.state is EQuoteState.OPEN
    desk.exchange.open()
    assert desk.wait(equote.finished()) is EQuoteState.CANCELLED
    assert desk.session.positions[desk.spy] == -3


def test_auction_response_is_in_pennies_in_a_nickel_class():
    desk = Desk()
    series = desk.series("AAPL")
    equote, event = desk.respond(series, "4.13")
    desk.exchange.end_auction(event)
    assert desk.wait(equote.finished()) is EQuoteState.FILLED
    assert [(fill.price, fill.event_id) for fill in equote.fills] == [(Decimal("4.13"), event)]
    with pytest.raises(InvalidArgument, match=r"0\.05"):
        desk.session.equote(series, "bid", "4.13", 10, "ioc")


def test_each_replace_and_cancel_names_the_request_before_it():
    desk = Desk()
    event = desk.exchange.start_auction(desk.spy, "ask", "4.10", 10)
    equote = desk.session.equote(desk.spy, "bid", "4.10", 10, "aoc", event)
    equote.replace("4.11", 20)
    desk.wait(equote.replace("4.12", 5))
    assert [(each.price, each.size) for each in desk.exchange.equotes()] == [(Decimal("4.12"), 5)]
    assert (equote.price, equote.open_size) == (Decimal("4.12"), 5)
    desk.wait(equote.cancel())
    sent = desk.sent()
    assert actions(desk) == "NRRC"
    assert [m.target_message_id for m in sent[1:]] == [m.client_message_id for m in sent[:-1]]
    assert equote.finished().result() is EQuoteState.CANCELLED
    assert desk.exchange.equotes() == []


def test_rejected_replace_leaves_the_equote_open_and_cancellable():
    desk = Desk()
    equote, _ = desk.respond()
    desk.exchange.answer_next("equote", "P")
    assert desk.fails(equote.replace("4.11", 5), Rejected).status is EQuoteStatus.INVALID_PRICE
    assert (equote.state, equote.price, equote.open_size) == (EQuoteState.OPEN, Decimal("4.10"), 10)
    desk.wait(equote.cancel())
    assert desk.exchange.equotes() == []


def test_cancel_and_replace_that_cross_the_fill_end_as_filled():
    desk = Desk()
    equote, event = desk.respond()
    replace = equote.replace("4.11", 5)
    cancel = equote.cancel()
    desk.exchange.end_auction(event)
    desk.wait(cancel)
    assert desk.fails(replace, Rejected).status is EQuoteStatus.TARGET_NOT_FOUND
    assert equote.finished().result() is EQuoteState.FILLED
    assert desk.fails(equote.replace("4.12", 5), Refused).reason is RefusalReason.FINISHED
    desk.wait(equote.cancel())
    assert actions(desk) == "NR"


def test_cancel_that_is_rejected_says_so_and_the_equote_stays_open():
    desk = Desk()
    equote, _ = desk.respond()
    desk.exchange.answer_next("equote", "Z")
    desk.fails(equote.cancel(), Rejected)
    assert equote.state is EQuoteState.OPEN


def test_equote_cancelled_while_it_queues_is_never_sent():
    desk = Desk()
    desk.fill_window()
    equote = desk.session.equote(desk.spy, "bid", "4.10", 10, "ioc")
    equote.cancel().result()
    desk.release()
    desk.flush()
    assert (equote.state, actions(desk)) == (EQuoteState.FAILED, "")


@pytest.mark.parametrize(
    ("options", "kind", "status"),
    [
        ({"phase": "test_quotes"}, "opg", EQuoteStatus.TEST),
        ({}, "aoc", EQuoteStatus.NO_SUCH_EVENT),
    ],
)
def test_equote_that_is_rejected_or_only_tested_fails(options, kind, status):
    desk = Desk(**options)
    equote = desk.session.equote(desk.spy, "bid", "4.10", 10, kind, 99 * (kind == "aoc"))
    assert desk.fails(equote, Rejected).status is status
    assert equote.finished().result() is EQuoteState.FAILED


def test_promise_13_equote_with_an_unknown_status_is_in_doubt():
    desk = Desk()
    desk.exchange.answer_next("equote", "?")
    equote = desk.session.equote(desk.spy, "bid", "4.10", 10, "aoc", 1)
    assert desk.fails(equote, Rejected).status.letter == "?"
    assert equote.state is EQuoteState.IN_DOUBT


def test_equotes_prefer_a_limited_port_and_follow_ups_keep_to_the_original():
    desk = Desk(limited_ports=2)
    desk.hold(LIMITED, DOWN)
    desk.session.equote(desk.put, "bid", "1.00", 1, "ioc")
    equote, _ = desk.respond()
    desk.release()
    desk.settle()
    desk.wait(equote.replace("4.11", 5))
    desk.wait(equote.cancel())
    assert desk.ports_of(mei.EQuote) == [LIMITED, LIMITED2, LIMITED2, LIMITED2]


def test_equote_with_no_port_is_not_sent():
    desk = Desk()
    desk.cut(FULL)
    desk.fails(desk.session.equote(desk.spy, "bid", "4.10", 10, "ioc"), NotSent)
    desk.reconnect()
    assert desk.sent() == []


@pytest.mark.parametrize(
    ("lost", "state"), [(True, EQuoteState.FAILED), (False, EQuoteState.FILLED)]
)
def test_promise_7_equote_cut_off_is_unknown_until_the_replay_settles_it(lost, state):
    desk = Desk(limited_ports=1)
    desk.exchange.place_order(desk.spy, "ask", "4.10", 10)
    equote = desk.session.equote(desk.spy, "bid", "4.10", 10, "ioc")
    desk.cut(LIMITED, lose_requests=lost)
    desk.fails(equote, OutcomeUnknown)
    assert equote.state is EQuoteState.IN_DOUBT
    assert desk.wait(equote.finished()) is state
    assert actions(desk) == "N"


def test_promise_7_equotes_cancel_outlives_its_connection():
    desk = Desk(limited_ports=1)
    equote, _ = desk.respond()
    desk.hold(LIMITED, UP)
    cancel = equote.cancel()
    desk.cut(LIMITED, lose_requests=True)
    desk.wait(cancel)
    assert desk.ports_of(mei.EQuote) == [LIMITED, LIMITED, FULL]
    assert desk.exchange.equotes() == []


@pytest.mark.parametrize("end", ["inactive", "restart"])
def test_open_equote_ends_with_its_series_or_its_exchange_session(end):
    desk = Desk(phase="pre_open")
    equote = desk.session.equote(desk.spy, "bid", "4.10", 10, "opg")
    desk.wait(equote)
    desk.exchange.restart() if end == "restart" else desk.exchange.set_active(desk.spy, False)
    assert desk.wait(equote.finished()) is EQuoteState.CANCELLED


# Complex.


@pytest.mark.parametrize(
    ("side", "price", "units"), [(BID, "-1.20", -12000), (ASK, "1.20", 12000), (BID, 0, 0)]
)
def test_complex_price_is_signed_and_its_id_is_the_strategys(side, price, units):
    desk = Desk()
    number = desk.exchange.add_strategy([(desk.spy, 1), (desk.put, -1)])
    desk.settle()
    strategy = desk.session.complex_strategies.by_id(number)
    desk.wait(desk.session.complex_equote(strategy, side, price, 5, "ioc").finished())
    (data,) = (message.encode() for message in desk.sent())
    assert (data[:2], int.from_bytes(data[18:22], "little")) == (b"ce", number)
    assert int.from_bytes(data[32:40], "little", signed=True) == units
    assert desk.session.series.by_id(number) != strategy
    assert [event.instrument for event in desk.seen(EQuoteCancelled)] == [strategy]


@ORDERINGS
@pytest.mark.parametrize(("side", "sign"), [("bid", 1), ("ask", -1)])
@pytest.mark.parametrize("traded", [2, 5])
def test_complex_equote_follows_each_leg_and_the_stock(side, sign, traded, settings):
    desk = Desk(settings=Settings(**settings))
    strategy = desk.strategy([(desk.spy, -1), (desk.put, 2)], shares=100)
    desk.exchange.place_order(strategy.strategy_id, "ask" if sign > 0 else "bid", 600, traded)
    short_sale = "short" if sign < 0 else None
    equote = desk.session.complex_equote(strategy, side, 600, 5, "ioc", 0, 7, short_sale=short_sale)
    state = desk.wait(equote.finished())
    assert state is (EQuoteState.FILLED if traded == 5 else EQuoteState.CANCELLED)
    assert [fill.tag for fill in equote.fills] == [7] * 3
    net = sign * traded
    assert dict(desk.session.positions) == {desk.spy: -net, desk.put: 2 * net}
    assert desk.session.positions.stock == {"SPY": 100 * net}
    (stock,) = desk.seen(StockExecution)
    assert stock.short_sale is (ShortSale.SHORT if sign < 0 else ShortSale.NOT_APPLICABLE)


def test_complex_response_is_replaced_with_its_marking_and_cancelled():
    desk = Desk()
    strategy = desk.strategy([(desk.spy, -1)], shares=100)
    event = desk.exchange.start_auction(strategy.strategy_id, "bid", 600, 10)
    equote = desk.session.complex_equote(strategy, "ask", 600, 5, "aoc", event, short_sale="exempt")
    desk.wait(equote.replace(599, 8))
    assert [(each.price, each.size) for each in desk.exchange.equotes()] == [(599, 8)]
    desk.wait(equote.cancel())
    assert actions(desk, mei.ComplexEQuote) == "NRC"
    assert {message.short_sale.letter for message in desk.sent()} == {"E"}
    assert desk.exchange.equotes() == []


@pytest.mark.parametrize(
    ("side", "size", "kind", "short_sale"),
    [
        ("bid", 10_000, "ioc", None),
        ("bid", 1, "iso", None),
        ("bid", 1, "opg", None),
        ("bid", 1, "ioc", "short"),
        ("ask", 1, "ioc", None),
    ],
)
def test_malformed_complex_equote_sends_nothing(side, size, kind, short_sale):
    desk = Desk()
    strategy = desk.strategy([(desk.spy, -1)], shares=100)
    with pytest.raises(InvalidArgument):
        desk.session.complex_equote(strategy, side, 600, size, kind, short_sale=short_sale)
    desk.wait(desk.session.complex_equote(strategy, "bid", 600, 9_999, "ioc"))
    assert [message.size for message in desk.sent()] == [9_999]


@pytest.mark.parametrize("leg", [True, False])
def test_inactive_strategy_or_leg_ends_its_equotes_and_refuses_more(leg):
    desk = Desk()
    strategy = desk.strategy()
    event = desk.exchange.start_auction(strategy.strategy_id, "ask", 1, 10)
    equote = desk.session.complex_equote(strategy, "bid", 1, 5, "aoc", event)
    desk.wait(equote)
    desk.exchange.set_active(desk.put if leg else strategy.strategy_id, False)
    assert desk.wait(equote.finished()) is EQuoteState.CANCELLED
    refused = desk.session.complex_equote(strategy, "bid", 1, 5, "ioc")
    assert desk.fails(refused, Refused).reason is RefusalReason.INACTIVE
