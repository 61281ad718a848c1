"""Promise 14: nothing learnt on one day, or in one exchange session, is trusted in the next."""

import pytest

from meiclient import (
    DayEnded,
    ExchangeSessionChanged,
    Execution,
    NotSent,
    Phase,
    RefusalReason,
    Refused,
)
from meiclient.sim import Exchange, Settings
from meiclient.wire import sesm
from tests.desk import BID, FULL, FULL2, Desk, level
from tests.rig import CANCELS, SECOND

HOUR = 3600 * SECOND
TO_MIDNIGHT = 14 * HOUR + HOUR // 2  # from the opening bell


def next_days_exchange(desk):
    """It has the same session number, a longer history, and each Product ID on another series."""
    desk.exchange = Exchange(
        desk.now, listing=240, settings=Settings(restart_keeps_session_id=True)
    )
    desk.exchange.restart(renumber=True)
    for _ in range(20):
        desk.exchange.set_system_status("P")


@pytest.mark.parametrize("fixed_date", [True, False])
def test_promise_14_line_that_was_down_overnight_never_logs_in_on_the_next_day(fixed_date):
    desk = Desk(config={} if fixed_date else {"trading_date": None})
    series = desk.spy
    desk.rest()
    desk.exchange.drop(stay_down=True)
    desk.exchange.end_session()
    desk.run(60_000)
    logins = len(desk.sent(sesm.LoginRequest))
    desk.wall_offset += 24 * HOUR
    next_days_exchange(desk)
    desk.run(60_000)

    assert len(desk.sent(sesm.LoginRequest)) == logins
    assert desk.bid(series) is RefusalReason.SESSION_CLOSED
    assert "2026-12-14 has ended" in desk.session.underlyings["SPY"].why_not()
    assert desk.exchange.quotes() == {}
    error = desk.fails(desk.session.close(), DayEnded, "Open a new session")
    assert hasattr(error, "__notes__") == fixed_date  # only a simulator keeps quotes overnight


def test_promise_14_dial_that_began_before_midnight_sends_no_login_after_it():
    desk = Desk()
    desk.cut(FULL)
    (port,) = desk.engine.ports
    port.dial()
    desk.wall_offset += 24 * HOUR
    desk.poll_now()
    desk.run(5000)
    assert len(desk.sent(sesm.LoginRequest)) == 1


def test_promise_14_session_that_is_up_at_midnight_cancels_and_closes_then():
    desk = Desk()
    desk.rest()
    desk.wall_offset += TO_MIDNIGHT - 2 * SECOND
    desk.run(1990)
    assert desk.book() == level("4.10", 10)
    desk.run(20)
    assert len(desk.sent(*CANCELS)) == 1
    assert (desk.exchange.quotes(), desk.exchange.logged_in) == ({}, [])
    desk.fails(desk.session.close(), DayEnded)
    desk.fails(desk.session.reset_protection("SPY"), Refused, "has ended in New York")


def test_promise_14_opening_that_lasts_past_midnight_fails():
    desk = Desk(opened=False)
    desk.exchange.drop(stay_down=True)
    desk.start(opened=False, timeout=600)
    desk.wall_offset += TO_MIDNIGHT
    desk.fails(desk.opened, DayEnded)


def test_promise_14_next_session_has_the_new_date_and_the_new_product_ids():
    desk = Desk(config={"trading_date": None})
    old = desk.spy
    desk.wall_offset += 24 * HOUR
    desk.run(1000)
    next_days_exchange(desk)
    assert str(desk.start().trading_date) == "2026-12-15"
    desk.rest(old, ask=None)
    assert set(desk.exchange.quotes()) == {(old.symbol, BID)}


def test_after_end_of_session_nobody_is_told_to_wait_for_a_connection():
    desk = Desk()
    spy = desk.session.underlyings["SPY"]
    desk.exchange.purge()
    desk.settle()
    waiting = spy.wait_quotable()
    desk.exchange.end_session()
    desk.run(1000)
    assert "Wait for" not in spy.why_not()
    assert "open a new one" in spy.why_not()
    assert spy.phase is Phase.CLOSED
    desk.fails(waiting, NotSent, "open a new one")


def test_end_of_session_on_one_port_ends_the_dialling_of_another_that_was_down():
    desk = Desk(limited_ports=1)
    desk.rest()
    desk.exchange.drop(FULL, stay_down=True)
    desk.run(100)
    desk.exchange.end_session()
    desk.run(100)
    assert "open a new one" in desk.session.underlyings["SPY"].why_not()
    assert not desk.session.positions.complete
    desk.wait(desk.session.close())


def test_promise_14_session_that_opens_on_yesterdays_closed_exchange_does_not_resume_it():
    desk = Desk()
    series = desk.spy
    desk.exchange.set_system_status("C")
    desk.settle()
    desk.exchange.drop(stay_down=True)
    desk.run(100)
    next_days_exchange(desk)
    desk.reconnect()
    desk.rest(series, ask=None)
    assert set(desk.exchange.quotes()) == {(series.symbol, BID)}


def restarted_under_the_same_number(**options):
    desk = Desk(settings=Settings(restart_keeps_session_id=True), **options)
    desk.rest()
    desk.exchange.sell(desk.spy, 3)
    desk.settle()
    desk.exchange.restart(renumber=True)
    return desk


def test_promise_14_refused_resume_drops_the_listing_whatever_the_session_is_numbered():
    desk = restarted_under_the_same_number(full_ports=2)
    series, old_id = desk.spy, desk.spy.product_id
    desk.run(1000, until=lambda: series.product_id is None)
    assert series.product_id is None
    desk.reconnect(FULL)
    desk.reconnect(FULL2)
    assert desk.seen(ExchangeSessionChanged) == [ExchangeSessionChanged("1", 1)]
    assert series.product_id == desk.exchange.product_id(series) != old_id
    assert not desk.session.positions.complete
    desk.check_book(doubt=True)
    desk.wait(desk.session.take_over("SPY"))
    desk.rest(series, ask=None)
    assert set(desk.exchange.quotes()) == {(series.symbol, BID)}


def test_promise_8_execution_id_that_is_reused_after_a_refused_resume_counts():
    desk = restarted_under_the_same_number()
    (first,) = desk.session.executions
    desk.run(1)
    desk.reconnect()
    desk.say(desk.execution(first.execution_id, size=4))
    assert desk.session.positions[desk.spy] == 3 + 4
    after = desk.session.executions.stream(after=first.cursor)
    assert after.get_nowait().size == 4


def test_promise_8_replay_after_a_refused_resume_of_the_same_session_counts_nothing_twice():
    desk = Desk(limited_ports=1)
    desk.rest()
    desk.exchange.sell(desk.spy, 3)
    desk.exchange.set_system_status("P")
    desk.settle()
    desk.exchange.market.lines[FULL].history.pop()  # the port has lost its last message
    desk.cut(FULL)
    desk.reconnect()
    assert desk.sent(sesm.LoginRequest, port=FULL)[-1].sequence == 1
    assert (len(desk.seen(Execution)), desk.session.positions[desk.spy]) == (1, 3)
    desk.check_book(doubt=True)


@pytest.mark.parametrize("same_session", [True, False])
def test_promise_8_cursor_from_after_a_reload_serves_this_process_and_the_next(same_session):
    desk = Desk(limited_ports=1, settings=Settings(restart_keeps_session_id=True, arm=None))
    desk.rest()
    desk.exchange.sell(desk.spy, 3)
    desk.exchange.set_system_status("P")
    desk.settle()
    if same_session:
        desk.exchange.market.lines[FULL].history.pop()
        desk.cut(FULL)
    else:
        desk.exchange.restart()
    desk.run(3000)
    desk.wait(desk.session.take_over("SPY"))
    desk.rest()
    for size in 2, 1:
        desk.exchange.sell(desk.spy, size)
    desk.settle()
    cursor = desk.session.executions[1].cursor
    for session in desk.session, desk.start():
        stream = session.executions.stream(after=cursor)
        assert [fill.size for fill in iter(stream.get_nowait, None)] == [1]


def test_fill_of_an_unlisted_product_is_not_booked_to_what_has_its_id_after_a_reload():
    desk = Desk(settings=Settings(restart_keeps_session_id=True))
    desk.say(desk.execution(1, product_id=241))
    desk.exchange.restart()
    desk.run(3000)
    desk.exchange.add_series("SPY   270115C00777000")
    desk.settle()
    assert desk.session.series.by_id(241).strike == 777
    assert len(desk.session.executions) == 0


def test_resume_that_is_accepted_with_fewer_messages_than_were_read_is_not_believed():
    desk = Desk()
    desk.cut(FULL)
    desk.hold(FULL)
    desk.run(300)
    desk.read_now(b"\x0b\x00R \x01" + (5).to_bytes(8, "little"))
    assert desk.spy.product_id is None
