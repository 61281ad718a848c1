"""Bulk quotes, the book and fills."""

from decimal import Decimal

import pytest

from meiclient.sim import Listing, Underlying
from meiclient.wire import mei, sesm
from meiclient.wire.codes import Side
from tests.sim.firm import ASK, BID, CALL, DIME, MS, NICKEL, PUT, QQQ, Firm, codes, join, only


@pytest.mark.parametrize(
    ("quote", "status"),
    [
        ((CALL, BID, "4.11", 10), " "),
        ((CALL, BID, "4.11", 999_999), " "),
        ((CALL, BID, "4.11", 10, 0b100), " "),
        ((CALL, BID, "0", 0), " "),
        ((NICKEL, BID, "2.99", 10), " "),
        ((NICKEL, BID, "3.05", 10), " "),
        ((DIME, BID, "2.95", 10), " "),
        ((DIME, BID, "3.10", 10), " "),
        ((NICKEL, BID, "3.01", 10), "P"),
        ((DIME, BID, "2.99", 10), "P"),
        ((DIME, BID, "3.05", 10), "P"),
        ((CALL, BID, "4.115", 10), "P"),
        ((CALL, BID, "0", 10), "P"),
        ((CALL, BID, "10000", 10), "P"),
        ((CALL, BID, "4.10", 0), "Q"),
        ((CALL, BID, "4.10", 1_000_000), "Q"),
        ((CALL, BID, "4.10", 9), "M"),
        ((CALL, BID, "4.10", 10, 2), "B"),
        ((CALL, Side.from_byte(ord("S")), "4.10", 10), "S"),
        ((0, BID, "4.10", 10), "O"),
        ((61, BID, "4.10", 10), "O"),
        ((1 << 24 | 1, BID, "4.10", 10), "O"),
        ((CALL, BID, "429496.72", 10), "P"),
        ((CALL, BID, "4.10", 1 << 31 | 10), "Q"),
    ],
)
@pytest.mark.parametrize("replacing", [False, True])
def test_quote_status(quote, status, replacing):
    exchange, firm = join({"rejected_replacement_cancels": False})
    if replacing:
        firm.block(*[(each, BID, "1", 10) for each in (CALL, NICKEL, DIME)], (CALL, ASK, "9", 10))
    response = firm.block(quote)
    (result,) = response.results
    assert result.status.letter == status
    assert (result.engine_sequence > 0, response.invalid_count) == (status == " ", status != " ")
    entered = [q.size for q in exchange.quotes().values() if q.client_message_id == firm.last_id]
    assert entered == ([quote[3]] if status == " " and quote[3] else [])


def test_an_unknown_or_unassigned_mpid_cannot_quote():
    exchange, firm = join()
    firm.quote(CALL, BID, "4.10", 10)
    exchange.set_assigned("SPY", False)
    assert not exchange.quotes()
    assert (firm.quote(CALL, BID, "4.10", 10), firm.cancel(), firm.reset()) == ("X", "XX", "XX")
    firm.mpid = "WHO"
    assert (firm.quote(CALL, BID, "4.10", 10), firm.cancel(), firm.reset()) == ("U", "MM", "MM")


def test_a_class_may_have_its_own_minimum_size():
    _, firm = join(listing=Listing([Underlying("SPY", 600, 0.2, min_quote_size=1)], [CALL]))
    assert firm.quote(CALL, BID, "4.10", 1) == " "


def test_each_requote_in_a_block_is_held_to_its_own_class_minimum():
    classes = [Underlying("SPY", 600, 0.2, min_quote_size=1), Underlying("QQQ", 520, 0.2)]
    _, firm = join(listing=Listing(classes, [CALL, QQQ]))
    firm.block((CALL, BID, "4", 10), (QQQ, BID, "4", 10))
    response = firm.block((CALL, BID, "4", 1), (QQQ, BID, "4", 1), (CALL, BID, "4", 2))
    assert [each.status.letter for each in response.results] == [" ", "M", " "]


def test_engine_sequences_rise_through_requotes_withdrawals_and_trades():
    exchange, firm = join()
    exchange.place_order(CALL, ASK, "4.20", 3)
    quotes = [(CALL, BID, "4", 10), (CALL, BID, "4.20", 10), (PUT, BID, "0", 0)] * 2
    results = [*firm.block(*quotes).results, *firm.block(*quotes).results]
    sequences = [each.engine_sequence for each in results]
    assert exchange.positions() == {CALL: 3}
    assert sequences == sorted(set(sequences))


@pytest.mark.parametrize("entries", [True, False])
@pytest.mark.parametrize(("stated", "sent"), [(2, 1), (1, 2), (0, 0), (51, 51)])
def test_a_block_with_a_bad_count_is_rejected_whole_and_disconnects(stated, sent, entries):
    exchange, firm = join({"entries_in_rejected_block": entries})
    data = bytearray(mei.BulkQuote(7, "MM01", 0, (firm.entry(CALL, BID, "1", 10),) * sent).encode())
    data[18] = stated
    firm.feed(sesm.unsequenced(bytes(data)))
    response, goodbye = firm.read()
    assert (response.client_message_id, response.status.letter) == (7, "R")
    assert [result.status.letter for result in response.results] == [" "] * stated * entries
    assert isinstance(goodbye, sesm.GoodBye)
    assert not exchange.quotes()


def test_a_fill_names_its_quote_and_depletes_it():
    exchange, firm = join()
    firm.block((CALL, BID, "4.10", 10), (CALL, ASK, "4.20", 10))
    assert exchange.buy(CALL, 3) == 3
    (fill,) = firm.read()
    assert (fill.client_message_id, fill.quote_index, fill.liquidity.letter) == (
        firm.last_id,
        1,
        "Q",
    )
    assert (fill.price, fill.side.letter, fill.size) == (42_000, "S", 3)
    assert exchange.quote(CALL, "ask").size == 7
    assert exchange.buy(CALL, 5, limit="4.19") == 0
    assert exchange.buy(CALL, 50) == 7
    assert list(exchange.quotes()) == [(CALL, BID)]
    assert exchange.positions() == {CALL: -10}


def test_a_replacement_sets_the_size_afresh_and_a_withdrawal_ignores_post_only():
    exchange, firm = join()
    firm.quote(CALL, BID, "4.10", 10, mei.POST_ONLY)
    exchange.sell(CALL, 4)
    firm.quote(CALL, BID, "4.11", 20, mei.POST_ONLY)
    quote = exchange.quote(CALL, BID)
    assert (quote.price, quote.size, quote.client_message_id) == (Decimal("4.11"), 20, firm.last_id)
    assert firm.quote(CALL, BID, "0", 0, mei.REGULAR) == " "
    assert not exchange.quotes()


@pytest.mark.parametrize("cancels", [True, False])
@pytest.mark.parametrize(("size", "parameters", "status"), [(1, 0, "M"), (10, mei.POST_ONLY, "A")])
def test_whether_a_rejected_replacement_cancels_is_a_setting(size, parameters, status, cancels):
    exchange, firm = join({"rejected_replacement_cancels": cancels})
    firm.block((PUT, BID, "1", 10), (CALL, BID, "4.10", 10))
    original = firm.last_id
    assert firm.quote(CALL, BID, "4.11", size, parameters) == status
    notices = [(n.reason.letter, n.client_message_id, n.quote_index, n.size) for n in firm.read()]
    assert notices == [("A", original, 1, 0)] * cancels
    assert not firm.sequences
    assert (exchange.quote(CALL, BID) is None) == cancels


def test_a_quote_through_the_mpids_own_other_side_cancels_that_side():
    exchange, firm = join()
    firm.block((CALL, ASK, "4.20", 10), (CALL, BID, "4.20", 10))
    assert [(n.reason.letter, n.side) for n in firm.read()] == [("C", ASK)]
    assert list(exchange.quotes()) == [(CALL, BID)]


def test_best_price_trades_first_then_customers_then_quotes_pro_rata():
    exchange, firm = join(mpids=["A", "B", "C"])
    for firm.mpid, price in (("A", "4.20"), ("B", "4.20"), ("C", "4.19"), ("A", "4.20")):
        firm.quote(CALL, ASK, price, 10)
    exchange.place_order(CALL, ASK, "4.20", 5)
    assert exchange.buy(CALL, 27) == 27
    fills = [(fill.mpid, fill.price, fill.size) for fill in firm.read()]
    assert fills == [("C", 41_900, 10), ("B", 42_000, 6), ("A", 42_000, 6)]


def test_two_mpids_trade_at_the_resting_price_with_one_trade_id():
    _, firm = join(mpids=["MM01", "MM02"])
    firm.quote(CALL, ASK, "4.20", 10)
    firm.mpid = "MM02"
    firm.quote(CALL, BID, "4.25", 15)
    sold, bought = firm.read()
    assert (sold.mpid, bought.mpid, bought.price, bought.size) == ("MM01", "MM02", 42_000, 10)
    assert sold.trade_id == bought.trade_id
    assert sold.execution_id != bought.execution_id


def test_post_only_never_takes():
    exchange, firm = join()
    exchange.place_order(CALL, ASK, "4.20", 5)
    assert firm.quote(CALL, BID, "4.20", 10, mei.POST_ONLY) == " "
    assert [notice.reason.letter for notice in firm.read()] == ["P"]
    assert not exchange.quotes()
    exchange.cancel_orders(CALL)
    firm.quote(CALL, BID, "4.20", 10, mei.POST_ONLY)
    assert exchange.quotes()


@pytest.mark.parametrize(("early", "order"), [(False, ["QR", "EN"]), (True, ["EN", "QR"])])
def test_a_fill_may_come_before_its_acknowledgement(early, order):
    exchange, firm = join({"notices_before_answer": early})
    exchange.place_order(CALL, ASK, "4.20", 5)
    firm.feed(firm.encode(mei.BulkQuote, 0, (firm.entry(CALL, BID, "4.20", 10),)))
    assert codes(firm.read()) == order


def test_a_port_follows_a_setting_changed_while_it_runs():
    exchange, firm = join()
    exchange.configure(notices_before_answer=True)
    exchange.place_order(CALL, ASK, "4.20", 5)
    firm.feed(firm.encode(mei.BulkQuote, 0, (firm.entry(CALL, BID, "4.20", 10),)))
    assert codes(firm.read()) == ["EN", "QR"]


def test_a_fill_may_come_after_the_answer_to_a_later_request():
    exchange, firm = join({"execution_delay_ms": 5})
    firm.quote(CALL, BID, "4.10", 10)
    exchange.sell(CALL, 1)
    firm.quote(CALL, BID, "0", 0)
    assert not firm.read()
    assert exchange.next_deadline() == 5 * MS
    exchange.tick(5 * MS)
    assert codes(firm.read()) == ["EN"]


def test_acknowledgements_may_have_a_clock_of_their_own():
    _, firm = join({"ack_clock_offset_ms": -30 * 60_000})
    assert firm.block((CALL, BID, "4.10", 10)).time // MS == 9 * 3_600_000


def test_a_scripted_block_status_takes_nothing():
    exchange, firm = join()
    exchange.answer_next("quotes", "Z")
    assert firm.block((CALL, BID, "4.10", 10)).status.letter == "Z"
    assert not exchange.quotes()
    assert firm.quote(CALL, BID, "4.10", 10) == " "


def test_times_rise_strictly_while_the_clock_stands_still_and_agree_across_ports():
    exchange, firm = join(full_ports=2)
    other = Firm(exchange, "1/full2")
    firm.feed(firm.encode(mei.BulkQuote, 0, (firm.entry(CALL, BID, "4.20", 10),)) * 2)
    exchange.sell(CALL, 1)
    exchange.halt("SPY")
    messages = firm.read()
    assert codes(messages) == ["QR", "QR", "EN", "UN", "QP", "QC"]
    times = [message.time for message in messages]
    assert times == sorted(set(times))
    assert other.read() == messages[3:]


def test_watchers_see_each_change_of_the_book_and_each_trade():
    exchange, firm = join()
    sizes, trades = [], []
    exchange.market.book_watchers.append(lambda b: sizes.append([i.size for i in b.interest()]))
    exchange.market.trade_watchers.append(lambda b, *trade: trades.append((b.symbol, *trade)))
    firm.quote(CALL, BID, "4.10", 10)
    exchange.sell(CALL, 4)
    firm.cancel()
    assert sizes == [[10], [6], []]
    assert trades == [(CALL, 41_000, 4)]


def test_customer_flow_follows_its_seed():
    def run(seed):
        exchange, firm = join({"arm": None})
        firm.block((CALL, BID, "4.10", 1000), (PUT, ASK, "4.20", 1000))
        exchange.set_customer_flow(100, seed=seed)
        firm.wait(1000)
        exchange.set_customer_flow(0)
        firm.wait(1000)
        return only(mei.Execution, firm.read())

    fills = run(1)
    assert 70 < len(fills) < 130
    assert {fill.side.letter for fill in fills} == {"B", "S"}
    assert run(1) == fills != run(2)
