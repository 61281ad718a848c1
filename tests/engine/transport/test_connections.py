"""Logging in, staying in, and coming back."""

import itertools
import logging

import attrs
import pytest

from meiclient import (
    Connected,
    Disconnected,
    DisconnectReason,
    ExchangeSessionChanged,
    Execution,
    LoginRejected,
    LoopStalled,
    NotSent,
    QuoteStatus,
    RefusalReason,
    SystemStatus,
    SystemStatusChanged,
)
from meiclient.sim import Settings
from meiclient.wire import mei, sesm
from meiclient.wire.codes import LoginStatus
from tests.desk import ASK, BID, FULL, FULL2, LIMITED, PRIORITY, Desk, level
from tests.rig import CANCELS, DOWN, MS, SECOND, UP

BACKUP = "1/full1-backup"


def times(desk, kind):
    return [each.time for each in desk.written if isinstance(each.message, kind)]


def gaps(moments):
    return [(later - earlier) // MS for earlier, later in itertools.pairwise(moments)]


def change_port(desk, **changes):
    (cloud,) = desk.config.clouds
    ports = [attrs.evolve(cloud.ports[0], **changes), *cloud.ports[1:]]
    desk.config = attrs.evolve(desk.config, clouds=[attrs.evolve(cloud, ports=ports)])
    desk.written.clear()


# Opening.


@pytest.mark.parametrize("always_sync", [False, True])
def test_promise_1_open_means_every_port_has_caught_up(always_sync):
    settings = Settings(sync_complete_without_replay=always_sync)
    desk = Desk(limited_ports=1, priority_ports=1, settings=settings, opened=False)
    desk.hold(LIMITED, DOWN)
    desk.run(1000)
    assert not desk.opened.done()
    desk.release()
    desk.wait(desk.opened)
    assert len(desk.session.series) == 240
    assert sorted(desk.exchange.logged_in) == [FULL, LIMITED, PRIORITY]
    assert desk.sent(sesm.LoginRequest, port=FULL)[0].sequence == 1
    assert desk.sent(sesm.LoginRequest, port=PRIORITY)[0].sequence == 0


def test_promise_1_nothing_is_sent_before_the_system_starts():
    desk = Desk(phase="starting")
    cancel = desk.session.cancel_all()
    arm = desk.session.set_arm(None, percent=100, period_ms=1000)
    desk.run(1000)
    assert desk.sent() == []
    assert arm.done()
    desk.exchange.set_system_status("S")
    assert desk.wait(cancel).confirmed
    assert desk.seen(Disconnected) == []


def test_promise_1_test_quotes_do_not_rest_and_an_event_opens_the_window():
    desk = Desk(phase="test_quotes")
    report = desk.rest()
    assert (report.accepted, report.test) == (0, 2)
    assert len(desk.session.quotes) == 0
    desk.exchange.set_system_status("P")
    desk.run(1000)
    assert [e.status for e in desk.seen(SystemStatusChanged)] == [SystemStatus.LIVE_QUOTE_WINDOW]
    assert len(desk.quotes_sent()) == 2
    assert desk.rest().accepted == 2
    assert desk.book() == level("4.10", 10)


def test_promise_1_status_x_refuses_liquidity_and_lets_it_be_taken_away():
    desk = Desk()
    desk.rest()
    desk.exchange.set_system_status("X")
    desk.settle()
    assert desk.bid(price="4.11") is RefusalReason.SYSTEM_STATUS
    assert desk.session.equote(desk.spy, "bid", "4.10", 1, "ioc").done()
    desk.flush()
    assert desk.entries()[2:] == [(BID, 0, 0)]
    assert desk.sent(mei.EQuote) == []
    assert desk.wait(desk.session.cancel_all()).confirmed


@pytest.mark.parametrize(
    ("username", "protocol", "status"),
    [
        ("WRONG", "MEI2.2", LoginStatus.BAD_CREDENTIALS),
        (None, "MEI9.9", LoginStatus.BAD_APPLICATION_PROTOCOL),
    ],
)
def test_rejected_login_is_tried_once_and_gives_the_reason(username, protocol, status):
    desk = Desk(settings=Settings(application_protocol=protocol), opened=False)
    change_port(desk, **{"username": username} if username else {})
    desk.start(opened=False)
    error = desk.fails(desk.opened, LoginRejected, FULL)
    desk.run(30_000)
    assert error.status is status
    assert "WRONG" not in str(error)
    assert len(desk.sent(sesm.LoginRequest)) == 1


def test_application_protocol_is_a_setting():
    settings = Settings(application_protocol="MEI2.3")
    desk = Desk(settings=settings, session={"application_protocol": "MEI2.3"})
    assert desk.exchange.logged_in == [FULL]


def test_open_times_out_naming_the_missing_port():
    desk = Desk(clouds=2)
    desk.exchange.drop("2/full1", stay_down=True)
    began = desk.now
    with pytest.raises(NotSent, match="2/full1"):
        desk.start(timeout=5)
    assert desk.now - began == 5 * SECOND


def test_require_any_opens_without_a_cloud_and_takes_it_up_later():
    desk = Desk(clouds=2)
    desk.exchange.drop("2/full1", stay_down=True)
    session = desk.start(require_all=False)
    assert sorted(session.underlyings) == ["IWM", "MSFT", "SPY"]
    desk.exchange.restore()
    desk.reconnect("2/full1")
    desk.wait(session.reset_protection("QQQ"))
    assert desk.rest(desk.series("QQQ")).accepted == 2


def test_subset_of_clouds_leaves_the_others_alone():
    desk = Desk(clouds=2, operator_ports=1)
    desk.written.clear()
    session = desk.start(clouds=["2"])
    desk.wait(session.cancel_all())
    assert sorted(session.underlyings) == ["AAPL", "ACME", "QQQ"]
    assert {each.port for each in desk.written} == {"2/full1"}


# Staying in.


@pytest.mark.parametrize("jump", [0, 3600 * SECOND, -3600 * SECOND])
def test_heartbeats_keep_time_whatever_the_wall_clock_does(jump):
    desk = Desk()
    desk.run(1000)
    desk.wall_offset += jump
    desk.run(5000)
    beats = times(desk, sesm.ClientHeartbeat)
    assert len(beats) >= 23
    assert set(gaps(beats)) == {250}
    assert desk.events == []


def test_silent_peer_is_given_up_after_three_seconds():
    desk = Desk()
    desk.hold(FULL, DOWN)
    desk.run(2900)
    assert desk.seen(Disconnected) == []
    desk.run(400)
    assert [event.reason for event in desk.seen(Disconnected)] == [DisconnectReason.SILENCE]


@pytest.mark.parametrize("read_first", [True, False])
def test_stall_of_the_loop_is_not_taken_for_a_dead_peer(read_first):
    desk = Desk(settings=Settings(silence_ms=60_000))
    desk.now += 5 * SECOND
    if read_first:
        desk.read_now(sesm.ServerHeartbeat().encode())
    desk.run(2000)
    (stall,) = desk.seen(LoopStalled)
    assert 4.5 < stall.seconds <= 5
    assert desk.session.statistics().worst_stall == stall.seconds
    assert desk.seen(Disconnected) == []


def test_port_that_heartbeats_but_never_answers_is_given_up():
    desk = Desk(settings=Settings(silence_ms=60_000))
    desk.hold(FULL, UP)
    desk.bid()
    assert desk.wait(desk.session.flush()).unknown == 1
    assert desk.seen(Disconnected)[0].reason is DisconnectReason.NO_ANSWER


def test_answer_is_not_overdue_while_the_host_has_a_backlog_to_read():
    desk = Desk(settings=Settings(silence_ms=60_000))
    desk.hold(FULL, UP)
    desk.bid()
    desk.driver.ports.set_behind([FULL])
    desk.run(8000)
    assert desk.seen(Disconnected) == []
    desk.driver.ports.set_behind([])
    desk.run(300)
    assert desk.seen(Disconnected)[0].reason is DisconnectReason.NO_ANSWER


def test_first_heartbeat_comes_early_so_that_idle_ports_share_their_turns():
    desk = Desk()
    for pause in 17, 140, 201:
        desk.run(pause)
        desk.rest(bid=("4.10", pause % 50 + 10))
        desk.run(600)
    sent = [each.time for each in desk.written if each.port == FULL]
    beats = times(desk, sesm.ClientHeartbeat)
    assert max(gaps(sent)) == 250
    assert len({time % (125 * MS) for time in beats}) == 1


def test_goodbye_text_reaches_the_user_and_the_port_comes_back():
    desk = Desk()
    desk.exchange.goodbye(text="Maintenance \x1b[2J")
    desk.run(1000)
    down, up = desk.seen(Disconnected, Connected)
    assert (down.reason, down.will_retry) == (DisconnectReason.GOODBYE, True)
    assert "Maintenance" in down.text
    assert "\x1b" not in down.text
    assert up == Connected(FULL, "1", backup=False)


def test_end_of_session_starts_no_retry_loop():
    desk = Desk()
    desk.exchange.end_session()
    desk.run(60_000)
    (down,) = desk.seen(Disconnected)
    assert (down.reason, down.will_retry) == (DisconnectReason.END_OF_SESSION, False)
    assert len(desk.sent(sesm.LoginRequest)) == 1


def test_promise_13_credentials_appear_in_no_log_event_or_repr(caplog):
    caplog.set_level(logging.DEBUG, "meiclient")
    desk = Desk()
    port = desk.config.clouds[0].ports[0]
    echo = f"{port.username} at {port.computer_id}"
    desk.say(b"??" + echo.encode())
    desk.exchange.goodbye(text=echo)
    desk.run(1000)
    shown = [desk.config, desk.session, desk.session.statistics(), desk.events, desk.notes]
    text = caplog.text + repr(shown)
    assert "GoodBye" in caplog.text
    assert port.username not in text
    assert port.computer_id not in text


# Coming back.


def test_login_that_finds_the_old_one_alive_is_retried_with_back_off():
    desk = Desk()
    desk.exchange.drop(noticed=False)
    desk.settle()
    desk.run(1)
    desk.reconnect()
    pauses = gaps(times(desk, sesm.LoginRequest)[1:])
    assert len(pauses) >= 2
    assert pauses == sorted(set(pauses))


def test_back_off_stops_growing_at_its_limit():
    desk = Desk(session={"reconnect_ms": 100, "reconnect_max_ms": 800})
    moments = []
    desk.session.on_event(lambda _: moments.append(desk.now), Disconnected)
    desk.exchange.drop(stay_down=True)
    desk.run(3500)
    assert gaps(moments) == [100, 200, 400, 800, 800, 800]


def test_replay_cut_twice_inside_one_message_resumes_there_and_counts_each_once():
    desk = Desk()
    desk.cut(FULL)
    desk.hold(FULL, DOWN)
    desk.settle()
    fills = [desk.execution(number).encode() for number in range(1, 101)]
    for fill in fills:
        desk.exchange.send(FULL, fill)
    for _ in range(2):
        desk.run(2000, until=lambda: any(w.attached and w.pipes[DOWN] for w in desk.wires))
        (wire,) = (each for each in desk.wires if each.attached)
        data = b"".join(chunk for _, chunk in wire.pipes[DOWN])
        desk.read_now(data[: data.index(fills[40]) + 9])
        desk.cut(FULL)
    desk.release()
    desk.reconnect()
    first, *later = (login.sequence for login in desk.sent(sesm.LoginRequest)[1:])
    assert later == [first + 40] * 2
    assert [fill.execution_id for fill in desk.seen(Execution)] == list(range(1, 101))
    assert desk.session.positions[desk.spy] == 100


def test_gap_in_the_sequence_is_filled_by_logging_in_again():
    desk = Desk()
    desk.exchange.send(FULL, desk.execution(1).encode())
    desk.wires[0].far_end.take()
    desk.say(desk.execution(2))
    desk.reconnect()
    assert [fill.execution_id for fill in desk.session.executions] == [1, 2]
    assert desk.session.positions.complete


def test_new_session_is_replayed_from_1_and_an_old_series_keeps_its_contract():
    desk = Desk(full_ports=2)
    series, old_id = desk.spy, desk.exchange.product_id(desk.spy)
    desk.rest()
    desk.exchange.sell(series, 3)
    desk.settle()
    desk.exchange.restart(renumber=True)
    desk.run(1)
    assert desk.bid(series) is RefusalReason.NOT_CONNECTED
    desk.flush()
    desk.reconnect()
    desk.reconnect(FULL2)
    login = desk.sent(sesm.LoginRequest)[-1]
    assert (login.session, login.sequence) == (0, 1)
    assert desk.seen(ExchangeSessionChanged) == [ExchangeSessionChanged("1", 2)]
    assert desk.session.series.by_id(old_id) != series
    desk.check_book()
    desk.rest(series)
    assert set(desk.exchange.quotes()) == {(series.symbol, BID), (series.symbol, ASK)}
    assert desk.session.positions[series] == 3
    assert not desk.session.positions.complete


def test_one_clouds_failure_does_not_stop_another():
    desk = Desk(clouds=2)
    desk.exchange.drop("2/full1", stay_down=True)
    desk.run(1)
    assert desk.bid(desk.series("QQQ")) is RefusalReason.NOT_CONNECTED
    assert desk.bid() is None
    assert desk.flush().accepted == 1
    assert desk.ports_of(mei.BulkQuote) == [FULL]


@pytest.mark.parametrize("silent", [False, True])
def test_backup_in_backup_mode_is_not_trusted_and_the_primary_is_tried_again(silent):
    desk = Desk(backups=True, settings=Settings(backup_ignores_requests=silent))
    desk.exchange.drop(FULL, stay_down=True)
    for _ in range(40):
        desk.run(100)
        assert desk.bid() is RefusalReason.NOT_CONNECTED
    assert desk.sent(sesm.LoginRequest, port=BACKUP)
    desk.exchange.restore(FULL)
    desk.reconnect()
    assert desk.seen(Connected) == [Connected(FULL, "1", backup=False)]


@pytest.mark.parametrize("replays", [True, False])
def test_promoted_backup_takes_over_and_no_fill_counts_twice(replays):
    desk = Desk(backups=True, settings=Settings(backup_replays_fills=replays))
    desk.rest()
    desk.exchange.sell(desk.spy, 3)
    desk.settle()
    desk.exchange.promote_backup(FULL)
    desk.run(1)
    desk.reconnect()
    assert desk.seen(Connected) == [Connected(FULL, "1", backup=True)]
    assert not desk.session.positions.complete
    desk.wait(desk.session.take_over("SPY"))
    desk.rest()
    desk.exchange.sell(desk.spy, 2)
    desk.settle()
    assert desk.session.positions[desk.spy] == 5
    assert desk.ports_of(*CANCELS, mei.BulkQuote)[-2:] == [BACKUP, BACKUP]


# Doubt.


def test_promise_7_quote_made_in_an_outage_never_goes_out():
    desk = Desk()
    desk.cut(FULL)
    assert desk.bid() is RefusalReason.NOT_CONNECTED
    desk.reconnect()
    desk.wait(desk.session.reset_protection("SPY"))
    desk.run(5000)
    assert desk.quotes_sent() == []


@pytest.mark.parametrize("lost", [True, False])
def test_promise_7_quote_cut_off_is_unknown_and_is_not_sent_again(lost):
    desk = Desk(limited_ports=1)
    desk.bid()
    flush = desk.session.flush()
    desk.cut(FULL, lose_requests=lost)
    assert (flush.result().accepted, flush.result().unknown) == (0, 1)
    desk.reconnect()
    desk.run(5000)
    assert desk.book() == (None if lost else level("4.10", 10))
    assert desk.session.quotes[desk.spy].bid_in_doubt
    assert len(desk.quotes_sent()) == 1
    desk.rest(ask=None)
    assert len(desk.quotes_sent()) == 2
    desk.check_book()


def test_promise_4_series_is_refused_while_an_update_that_was_cut_off_could_still_land():
    desk = Desk(full_ports=2)
    desk.hold(FULL)
    desk.bid(price="4.00")
    desk.poll_now()
    desk.cut(FULL)
    assert desk.bid() is RefusalReason.IN_DOUBT
    desk.flush()
    desk.release()
    desk.reconnect()
    assert desk.exchange.quotes() == {}
    assert desk.rest().accepted == 2


def test_promise_7_queued_quote_ends_with_its_connection():
    desk = Desk(full_ports=2, session={"window": 1})
    desk.fill_window(underlying="SPY")
    desk.bid(price="4.44")
    desk.cut(FULL)
    desk.release()
    desk.run(5000)
    assert 44400 not in [price for _, price, _ in desk.entries()]
    assert [each.reason for each in desk.flush().rejected] == [RefusalReason.NOT_CONNECTED]


@pytest.mark.parametrize("written", [True, False])
def test_promise_7_withdrawal_is_repeated_on_the_port_that_stays_up(written):
    desk = Desk(full_ports=2, session={"window": 1})
    desk.rest()
    desk.hold(FULL) if written else desk.fill_window(underlying="SPY")
    desk.session.withdraw(desk.spy)
    desk.poll_now()
    desk.cut(FULL, lose_requests=True)
    desk.settle()
    assert desk.entries(FULL2) == [(BID, 0, 0), (ASK, 0, 0)]
    assert desk.exchange.quotes() == {}


def test_promise_7_withdrawal_made_in_an_outage_goes_out_after_it():
    desk = Desk(limited_ports=1)
    desk.rest()
    desk.cut(FULL)
    desk.session.withdraw(desk.spy, "bid")
    desk.reconnect()
    assert (desk.book(), desk.book(side=ASK)) == (None, level("4.20", 10))


def test_promise_7_one_port_dropping_puts_only_its_own_sides_in_doubt():
    desk = Desk(full_ports=2)
    chain = desk.session.series.chain()
    desk.session.quote_many(chain, bid=1, bid_size=10)
    desk.flush()
    desk.cut(FULL)
    desk.settle()
    on_first = [desk.exchange.quote(series, BID).port == FULL for series in chain]
    assert 0 < sum(on_first) < len(chain)
    assert desk.session.quotes[chain].bid_in_doubt.tolist() == on_first


def test_promise_7_underlyings_of_a_dead_process_are_refused_until_take_over():
    desk = Desk(limited_ports=1)
    desk.rest()
    session = desk.start()
    assert session.quotes[desk.spy].in_doubt
    assert desk.bid() is RefusalReason.IN_DOUBT
    assert 'take_over("SPY")' in session.underlyings["SPY"].why_not()
    desk.wait(session.reset_protection(["SPY", "QQQ"]))
    assert desk.bid() is RefusalReason.IN_DOUBT
    assert desk.bid(desk.series("QQQ")) is None
    desk.flush()
    desk.wait(session.take_over("SPY"))
    desk.rest()
    desk.check_book()


def test_promise_6_purge_on_disconnect_is_learnt_and_never_reset_unasked():
    desk = Desk()
    desk.rest()
    desk.cut(FULL)
    desk.reconnect()
    desk.check_book(doubt=True)
    assert desk.session.underlyings["SPY"].protection is None
    assert desk.bid() is None
    assert [each.reason for each in desk.flush().rejected] == [QuoteStatus.UNDER_PROTECTION]
    desk.check_book()
    assert desk.bid() is RefusalReason.PROTECTION
    desk.run(10_000)
    assert {type(message) for message in desk.sent()} == {mei.BulkQuote}
