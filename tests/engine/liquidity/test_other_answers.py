"""Answers that the spec allows, and that an exchange does not usually give."""

import datetime
import struct
from decimal import Decimal

import attrs
import pytest

from meiclient import (
    BadMessage,
    CancelUnconfirmed,
    EQuoteState,
    InvalidArgument,
    Phase,
    RefusalReason,
    Rejected,
    SeriesUpdated,
)
from meiclient.engine.risk.ledger import Ledger
from meiclient.sim import Settings
from meiclient.wire import WireError, mei, sesm
from meiclient.wire.codes import EQuoteStatus, Increment, SystemStatus
from tests.desk import FULL, LIMITED, NOON, Desk
from tests.rig import SECOND

NO_COMPLEX = Settings(complex_enabled=False)
UNANNOUNCED = Settings(notice_of_close=False)


def update_of(desk, series, **changes):
    history = map(mei.decode, desk.exchange.market.lines[FULL].history)
    (old,) = (m for m in history if getattr(m, "product_id", None) == series.product_id)
    return attrs.evolve(old, time=old.time + 1, **changes)


# Complex trading is off.


@pytest.mark.parametrize("scope", ["all", "complex"])
def test_complex_half_answered_not_supported_is_confirmed(scope):
    desk = Desk(settings=NO_COMPLEX)
    desk.rest()
    assert desk.wait(desk.session.mass_cancel("SPY", scope)).confirmed
    desk.wait(desk.session.reset_protection("SPY", scope))
    assert desk.session.underlyings["SPY"].complex_protection is None
    desk.rest(bid=("4.11", 10))


def test_dead_process_can_be_taken_over_where_complex_trading_is_off():
    desk = Desk(settings=NO_COMPLEX)
    desk.rest()
    desk.wait(desk.start().take_over("SPY"))
    desk.rest()
    desk.check_book()


def test_simple_half_answered_not_supported_is_still_a_failure():
    desk = Desk()
    desk.exchange.answer_next("cancel", "E")
    desk.fails(desk.session.mass_cancel("SPY"), CancelUnconfirmed)
    desk.exchange.answer_next("reset", "E")
    desk.fails(desk.session.reset_protection("SPY"), Rejected)


# The close.


def test_leaving_after_the_close_is_confirmed_and_leaves_no_orphan():
    desk = Desk(settings=UNANNOUNCED)
    desk.rest()
    desk.exchange.set_system_status("C")
    desk.wait(desk.session.close())
    assert not desk.start().quotes[desk.spy].in_doubt
    assert desk.wait(desk.session.cancel_all()).confirmed


@pytest.mark.parametrize("status", "CG")
def test_equote_whose_cancel_finds_the_market_shut_is_over(status):
    desk = Desk()
    equote, _ = desk.respond()
    desk.exchange.answer_next("equote", status)
    desk.wait(equote.cancel())
    assert equote.state is EQuoteState.CANCELLED


def test_phase_is_closed_at_the_end_of_system_hours():
    desk = Desk()
    desk.exchange.set_system_status("C")
    desk.settle()
    assert desk.session.underlyings["SPY"].phase is Phase.CLOSED


@pytest.mark.parametrize("config", [{}, {"trading_date": None}], ids=["fixed", "today"])
def test_phase_is_closed_from_the_closing_time_of_the_last_series(config):
    desk = Desk(config=config)
    underlyings = desk.session.underlyings
    desk.say(update_of(desk, desk.series("AAPL"), closing_time="13:00:00"))
    assert desk.series("AAPL").closing_time == datetime.time(13)
    phases = []
    for minutes in 6 * 60 + 29, 2, 14:  # to 15:59, 16:01 and 16:15
        desk.wall_offset += minutes * 60 * SECOND
        phases.append([underlyings[name].phase.value for name in ("AAPL", "SPY")])
    assert phases == [["open", "open"], ["closed", "open"], ["closed", "closed"]]


def test_phase_against_a_simulator_goes_by_its_time_of_day_and_not_the_hosts():
    desk = Desk(opened=False)
    desk.wall_offset += 12 * 3600 * SECOND
    assert desk.start().underlyings["SPY"].phase is Phase.OPEN


# A halt in an auction.


@pytest.mark.parametrize("notices", [True, False])
@pytest.mark.parametrize(("agency", "state"), [(10, "filled"), (4, "cancelled")])
def test_response_stays_open_after_a_halt_until_its_auction_has_traded(agency, state, notices):
    settings = Settings(halt_notice_before_fills=True, equote_cancels_on_purge=notices)
    desk = Desk(settings=settings, limited_ports=1)
    event = desk.exchange.start_auction(desk.spy, "ask", "4.10", agency)
    equote = desk.session.equote(desk.spy, "bid", "4.10", 10, "aoc", event)
    desk.wait(equote)
    seen = []
    equote.finished().on_done(lambda _: seen.append([fill.size for fill in equote.fills]))
    desk.hold(LIMITED)
    desk.exchange.halt("SPY")
    desk.run(100)
    assert equote.state is EQuoteState.OPEN
    desk.release()
    assert desk.wait(equote.finished()) is EQuoteState(state)
    assert seen == [[agency]]
    desk.run(4000)
    assert not any(desk.engine.checks.exposure)


def test_complex_response_is_filled_after_the_notice_of_a_halt():
    desk = Desk(settings=Settings(halt_notice_before_fills=True))
    strategy = desk.strategy()
    event = desk.exchange.start_auction(strategy.strategy_id, "ask", "1.10", 5)
    equote = desk.session.complex_equote(strategy, "bid", "1.10", 5, "aoc", event)
    desk.wait(equote)
    desk.exchange.halt("SPY")
    assert desk.wait(equote.finished()) is EQuoteState.FILLED


def test_response_whose_fill_comes_after_a_mass_cancel_on_another_port_reads_as_filled():
    desk = Desk(priority_ports=1)
    equote, event = desk.respond()
    desk.hold(FULL)
    desk.exchange.end_auction(event)
    desk.wait(desk.session.cancel_all())
    desk.release()
    desk.settle()
    assert (equote.state, len(equote.fills)) == (EQuoteState.FILLED, 1)


# Test sessions.


@pytest.mark.parametrize("replay_has_the_end", [True, False])
def test_end_of_a_test_on_one_port_ends_it_on_the_cloud(replay_has_the_end):
    desk = Desk(limited_ports=1)
    desk.exchange.set_system_status("1")
    desk.settle()
    desk.exchange.drop(LIMITED, stay_down=True)
    desk.exchange.send(LIMITED, desk.execution(1, time=desk.exchange.market.clock.stamp()).encode())
    desk.exchange.set_system_status("2")
    if not replay_has_the_end:
        desk.exchange.market.lines[LIMITED].history.pop()
    for status in "SP":
        desk.exchange.set_system_status(status)
    desk.settle()
    assert desk.rest().accepted == 2

    desk.exchange.restore()
    desk.reconnect(LIMITED)
    assert desk.session.positions[desk.spy] == 0  # the fill in its replay was the test's
    desk.say(desk.execution(2), LIMITED)
    assert desk.session.positions[desk.spy] == 1


def test_start_of_a_test_on_one_port_shuts_the_cloud():
    desk = Desk(limited_ports=1)
    desk.say(mei.SystemState(NOON, "MEI2.2", 1, SystemStatus.TEST_STARTED), LIMITED)
    assert desk.bid() is RefusalReason.SYSTEM_STATUS


# Series updates and eQuotes.


def test_update_of_the_posting_increment_alone_is_applied():
    desk = Desk()
    desk.exchange.set_valid_widths("D", [(0, "9.00", 1)])
    desk.settle()
    desk.events.clear()
    desk.say(update_of(desk, desk.spy, posting_increment=Increment.parse("D")))
    assert [event.series for event in desk.seen(SeriesUpdated)] == [desk.spy]
    assert desk.session.underlyings["SPY"].opening_width(desk.spy, "1.00") == Decimal("9.00")


def test_closing_time_that_is_nonsense_does_not_lose_the_series():
    desk = Desk()
    desk.say(update_of(desk, desk.spy, closing_time="25:61:xx", priority_width=70_000))
    assert (desk.spy.closing_time, desk.spy.priority_width) == (datetime.time(16), 7)


def test_replacement_can_name_another_event():
    desk = Desk(phase="pre_open")
    equote = desk.session.equote(desk.spy, "bid", "4.10", 10, "aoc")
    desk.wait(equote)
    desk.fails(equote.replace("4.10", 10, event_id=77), Rejected, "no event")
    desk.wait(equote.replace("4.11", 10))
    assert [each.event_id for each in desk.sent(mei.EQuote)] == [0, 77, 0]


def test_event_of_an_accepted_replacement_is_kept_for_the_next():
    desk = Desk()
    equote, first = desk.respond()
    desk.hold(FULL)
    replaced = equote.replace("4.10", 10, event_id=first + 1)
    desk.poll_now()
    sent = desk.sent(mei.EQuote)[-1]
    accepted = mei.EQuoteResponse(sent.client_message_id, "MM01", 1, EQuoteStatus.ACCEPTED)
    desk.read_now(sesm.unsequenced(accepted.encode()))
    assert replaced.done()
    equote.replace("4.11", 10)
    desk.poll_now()
    assert [each.event_id for each in desk.sent(mei.EQuote)] == [first, first + 1, first + 1]


def test_response_to_the_opening_keeps_to_the_increment():
    desk = Desk(phase="pre_open")
    nickels = desk.series("AAPL")
    with pytest.raises(InvalidArgument, match=r"moves by 0\.05"):
        desk.session.equote(nickels, "bid", "4.13", 10, "aoc")
    assert desk.sent(mei.EQuote) == []


# Bugs of our own.


@pytest.mark.parametrize("bug", [ValueError, struct.error, WireError, InvalidArgument])
def test_bug_in_a_handler_is_not_blamed_on_the_message(monkeypatch, bug):
    desk = Desk()

    def broken(*_):
        raise bug("ours")

    monkeypatch.setattr(Ledger, "book", broken)
    with pytest.raises(bug, match="ours"):
        desk.say(desk.execution(1))
    assert desk.seen(BadMessage) == []
