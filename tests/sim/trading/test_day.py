"""System states, openings, halts, the listing and valid widths."""

import datetime
import os
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

from meiclient.model.errors import MeiError
from meiclient.sim import Exchange, Listing, Port, Settings, Underlying
from meiclient.wire import mei
from tests.sim.firm import ASK, BID, CALL, HIGHER_CALL, MS, PUT, QQQ, Firm, codes, join

LEAP = "SPY   280121C00600000"


def test_each_system_state_has_its_answer():
    exchange, firm = join(phase="test_quotes")
    answers = {}
    for state in "SLPXC":
        exchange.set_system_status(state)
        equote = firm.equote(PUT, BID, "1", 1).status.letter
        answers[state] = firm.quote(CALL, BID, "4.10", 10), equote, len(exchange.quotes())
    assert answers == {
        "S": ("T", "K", 0),
        "L": ("T", "K", 0),
        "P": (" ", " ", 1),
        "X": ("X", "X", 0),
        "C": ("C", "C", 0),
    }
    assert [state.status.letter for state in firm.read(mei.SystemState)] == list("SLPXC")
    assert (firm.cancel(), firm.reset()) == ("CC", "CC")


def test_a_test_quote_is_still_checked():
    _, firm = join(phase="test_quotes")
    assert firm.quote(CALL, BID, "4.10", 1) == "M"


def test_the_way_out_stays_open_in_state_x():
    exchange, firm = join()
    firm.block((CALL, BID, "4.10", 10), (PUT, BID, "4.10", 10))
    exchange.set_system_status("X")
    assert (firm.quote(CALL, BID, "0", 0), firm.cancel()) == (" ", "  ")
    assert not exchange.quotes()


def test_a_test_session_leaves_production_as_it_was():
    exchange, firm = join({"arm": (100, 1000)})
    firm.quote(CALL, ASK, "4.20", 10)
    before = exchange.quotes()
    exchange.set_system_status("test_started")
    assert firm.quote(CALL, ASK, "4.30", 10) == "T"
    assert exchange.buy(CALL, 10) == 10
    exchange.set_system_status("test_ended")
    assert codes(firm.read()) == ["SN", "EN", "SN"]
    assert (exchange.quotes(), exchange.positions()) == (before, {})
    assert firm.quote(CALL, ASK, "4.30", 10) == " "


def test_the_opening_trades_the_most_at_one_price_and_cancels_unused_equotes():
    exchange, firm = join(phase="pre_open")
    exchange.place_order(CALL, BID, "4.30", 12)
    exchange.place_order(CALL, BID, "4.20", 8)
    firm.quote(CALL, ASK, "4.10", 15, mei.POST_ONLY)
    firm.equote(CALL, ASK, "4.20", 9, "O")
    firm.equote(CALL, ASK, "4.40", 1, "A")
    assert exchange.buy(CALL, 1) == 0
    exchange.open("SPY", delay_ms=500)
    (notice,) = firm.read()
    assert (notice.status.letter, notice.expected_time - notice.time) == ("O", 500 * MS)
    firm.wait(500)
    quote, equote, *cancels = firm.read()
    assert [(fill.price, fill.size) for fill in (quote, equote)] == [(42_000, 12), (42_000, 3)]
    assert (cancels[0].size, cancels[0].liquidity.letter) == (5, "E")
    assert [(c.size, c.reason.letter) for c in cancels[1:]] == [(4, "W"), (1, "W")]


def test_after_a_halt_and_a_reset_quotes_wait_for_the_reopening():
    exchange, firm = join()
    firm.block((CALL, ASK, "4.20", 10), (QQQ, ASK, "4.20", 10))
    exchange.halt("SPY", manual=True)
    status, *notices = firm.read()
    assert (status.status.letter, status.reason.letter, status.expected_time) == ("H", "M", 0)
    assert [notice.reason.letter for notice in notices] == ["T", "T"]
    assert list(exchange.quotes()) == [(QQQ, ASK)]
    assert [firm.quote(CALL, ASK, "4.20", 10), firm.reset()] == ["R", "  "]
    assert (firm.quote(CALL, ASK, "4.20", 10), exchange.buy(CALL, 1)) == (" ", 0)
    exchange.open()
    assert [(n.underlying, n.status.letter) for n in firm.read()] == [("SPY", "R")]
    assert exchange.buy(CALL, 1) == 1


def test_a_halt_calls_off_an_announced_opening():
    exchange, firm = join(phase="pre_open")
    exchange.open("SPY", delay_ms=100)
    exchange.halt("SPY")
    firm.wait(100)
    firm.reset()
    firm.quote(CALL, ASK, "4.20", 10)
    assert exchange.buy(CALL, 1) == 0


def test_an_inactive_series_loses_its_quotes_and_takes_its_strategies_with_it():
    exchange, firm = join()
    spread = exchange.add_strategy([(CALL, 1), (HIGHER_CALL, -1)])
    firm.quote(CALL, BID, "4.10", 10)
    firm.equote(spread, ASK, "1", 1, "A", event=exchange.start_auction(spread, BID, 1, 1))
    firm.read()
    exchange.set_active(CALL, False)
    series, strategy = firm.read()
    assert (series.active.letter, strategy.active.letter, strategy.reason.letter) == ("I", "I", "U")
    assert (exchange.quotes(), exchange.equotes()) == ({}, [])
    assert (
        firm.quote(CALL, BID, "4.10", 10) == firm.equote(spread, BID, "1", 1).status.letter == "C"
    )
    exchange.set_active(CALL, True)
    assert [update.active.letter for update in firm.read()] == ["A", "A"]
    assert firm.quote(CALL, BID, "4.10", 10) == " "


def test_a_series_is_added_and_changed_during_the_day():
    exchange, firm = join()
    exchange.add_series(LEAP)
    exchange.set_closing_only(LEAP, True)
    exchange.announce_series_status(LEAP, "closing_rotation")
    added, restricted, status = firm.read()
    assert (added.expiry, added.long_term.letter) == ("20280121", "Y")
    assert (added.closing_only.letter, restricted.closing_only.letter) == ("N", "Y")
    assert (status.product_id, status.status.letter) == (added.product_id, "C")
    assert firm.quote(added.product_id, BID, "60", 10) == " "


def test_width_examples_of_sections_3_6_and_4_2_4_and_appendix_c():
    exchange, firm = join()
    exchange.add_series(LEAP)

    def widths(bid):
        return [str(exchange.valid_width(series, bid)) for series in (CALL, LEAP)]

    assert (widths("1.99"), widths("2.00")) == (["0.25", "0.50"], ["0.40", "0.80"])
    exchange.grant_width_relief(2, "SPY")
    assert widths("1.99")[0] == "0.50"
    exchange.grant_width_relief("1.5")
    assert widths("1.99")[0] == "0.75"
    reliefs = [(n.underlying, n.multiplier) for n in firm.read(mei.QuoteWidthRelief)]
    assert reliefs == [("SPY", 20_000), ("", 15_000)]

    exchange.grant_width_relief(1)
    exchange.grant_width_relief(1, "SPY")
    exchange.set_valid_widths("P", [(0, "0.30", "1.5")])
    assert widths("1.99") == ["0.30", "0.45"]
    first, *others = firm.read(mei.OpeningQuoteWidth)
    assert (first.max_width, first.long_term_multiplier, len(others)) == (3000, 15_000, 4)


def test_the_default_listing():
    exchange = Exchange()
    series = Firm(exchange, sequence=1).read(mei.SeriesUpdate)
    assert len({(s.root, s.expiry, s.strike, s.right) for s in series}) == 6000
    assert {s.acceptance_increment.letter for s in series} == {"P", "N", "D"}
    assert {s.root for s in series if s.root != s.underlying} == {"ACME1"}
    call = series[exchange.product_id("SPY270115C00600000") - 1]
    assert (call.underlying, call.strike, call.acceptance_increment.letter) == (
        "SPY",
        6_000_000,
        "P",
    )
    assert exchange.make_config("unused").trading_date == datetime.date(2026, 12, 14)


@pytest.mark.parametrize("size", [1, 7, 6001])
def test_a_listing_has_exactly_its_size_and_always_the_spy_call(size):
    listing = Listing.generate(size)
    assert len(listing) == size
    assert CALL in {contract.symbol for contract in listing.contracts}


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda _: Exchange(listing=10**9), "from 1 to 2,000,000"),
        (lambda _: Exchange(mpids="MM01"), "must be a list"),
        (lambda _: Exchange(phase="lunch"), "phase must be one of"),
        (lambda _: Exchange(ports=[Port("a", mpids=["B"])]), "mpids lacks it"),
        (lambda _: Exchange(ports=[Port("a", executions="never")]), "must receive executions"),
        (lambda _: Settings(arm=(100, 150)), "in hundreds"),
        (lambda _: Listing([Underlying("A", 1, 1)], [CALL]), "has the root 'SPY'"),
        (lambda _: Listing([Underlying("SPY", 1, 1)], [CALL, CALL]), "given twice"),
        (lambda e: e.buy("SPY", 1), "not an OCC symbol"),
        (lambda e: e.buy(LEAP, 1), "does not list"),
        (lambda e: e.buy(CALL, 0), "size must be"),
        (lambda e: e.buy(7, 1), "no complex strategy 7"),
        (lambda e: e.start_auction(CALL, BID, None, 1), "not a price"),
        (lambda e: e.place_order(CALL, BID, Decimal(0), 1), "Nothing could trade"),
        (lambda e: e.halt("NOPE"), "does not list the underlying"),
        (lambda e: e.drop("full2"), "The ports are 1/full1"),
        (lambda e: e.promote_backup("full1"), "has no backup"),
        (lambda e: e.positions("WHO"), "one of MM01"),
        (lambda e: e.configure(colour=1), "'colour' is not a setting"),
        (lambda e: e.add_series(CALL), "listed already"),
        (lambda e: e.add_strategy([(CALL, 1), (QQQ, 1)]), "of one underlying"),
        (lambda e: e.end_auction(1), "No auction"),
        (lambda e: e.tick(0.5), "nanoseconds"),
    ],
)
def test_a_bad_argument_names_its_cause(call, cause):
    with pytest.raises(MeiError, match=cause):
        call(Exchange(listing=6))


def eventful_day() -> bytes:
    exchange, firm = join({"single_side_protection": True}, mpids=["MM01", "MM02"])
    for firm.mpid in ("MM02", "MM01"):
        firm.block(
            *[
                (n, side, "1" if side is BID else "2", 10)
                for n in range(1, 26)
                for side in (BID, ASK)
            ]
        )
    exchange.set_customer_flow(200, max_size=20, seed=3)
    firm.wait(1000)
    exchange.purge()
    return firm.connection.take()


def test_the_same_inputs_give_the_same_bytes_in_any_process():
    script = "from tests.sim.trading.test_day import eventful_day; print(eventful_day().hex())"

    def run(seed):
        environment = os.environ | {"PYTHONHASHSEED": seed}
        root = Path(__file__).parents[3]
        return subprocess.check_output([sys.executable, "-c", script], env=environment, cwd=root)

    first = run("1")
    assert b"EN".hex().encode() in first
    assert first == run("2")
