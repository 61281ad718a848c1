"""Event streams, and requests."""

import gc

import pytest

from meiclient import (
    Connected,
    Execution,
    MeiError,
    Overflow,
    RequestFailed,
    SeriesUpdated,
    StreamClosed,
    TopOfMarket,
)
from tests.calls import count_calls
from tests.desk import Desk


def fill(desk, numbers):
    for number in numbers:
        desk.say(desk.execution(number))


def test_stream_has_its_types_from_the_call_on_and_each_has_its_own_copy():
    desk = Desk()
    fill(desk, [1])
    streams = desk.session.events(Execution), desk.session.events(Execution, Connected)
    desk.exchange.trip_arm("SPY")
    fill(desk, [2, 3])
    for stream in streams:
        assert [event.execution_id for event in iter(stream.get_nowait, None)] == [2, 3]


def test_opening_list_of_series_comes_only_if_asked_for():
    desk = Desk(opened=False)
    asked = desk.session.events(SeriesUpdated)
    desk.wait(desk.opened)
    assert len(list(iter(asked.get_nowait, None))) == 240
    assert desk.seen(SeriesUpdated) == []
    assert len(desk.seen(Connected)) == 1


def test_promise_10_unread_stream_ends_in_overflow_and_no_execution_is_lost():
    desk = Desk(session={"stream_capacity": 3})
    unread, hedger = desk.session.events(), desk.session.executions.stream()
    fill(desk, range(1, 11))
    assert [unread.get().execution_id for _ in range(3)] == [1, 2, 3]
    with pytest.raises(Overflow):
        next(unread)
    assert len(list(iter(hedger.get_nowait, None))) == desk.session.positions[desk.spy] == 10
    assert desk.rest().accepted == 2


def test_iteration_ends_with_the_session_after_what_was_waiting():
    desk = Desk()
    stream = desk.session.events(Execution)
    fill(desk, [1, 2])
    desk.wait(desk.session.close())
    assert [event.execution_id for event in stream] == [1, 2]
    assert list(desk.session.events()) == []
    assert len(list(desk.session.executions.stream())) == 2


def test_closed_stream_takes_no_more():
    desk = Desk()
    with desk.session.events(Execution) as stream:
        fill(desk, [1])
    fill(desk, [2])
    assert stream.get().execution_id == 1
    with pytest.raises(StreamClosed):
        stream.get()


def test_callback_that_raises_is_logged_and_called_again(caplog):
    desk = Desk()
    desk.session.on_event(lambda event: 1 / 0, Execution)
    fill(desk, [1, 2])
    assert [record.exc_info[0] for record in caplog.records] == [ZeroDivisionError] * 2
    assert desk.session.positions[desk.spy] == 2


def test_callback_may_give_commands_and_sees_the_position_after_its_fill():
    desk = Desk()
    positions = []

    def pull(execution):
        positions.append(desk.session.positions[execution.series])
        desk.session.mass_cancel("SPY")

    desk.session.on_event(pull, Execution)
    desk.rest()
    desk.exchange.buy(desk.spy, 3)
    desk.settle()
    assert (positions, desk.exchange.quotes()) == ([-3], {})


def test_on_done_is_called_once_whether_added_early_or_late():
    desk = Desk()
    calls = []
    request = desk.session.mass_cancel("SPY")
    request.on_done(calls.append)
    assert calls == []
    desk.run(10_000)
    request.on_done(calls.append)
    assert calls == [request, request]


def test_waiting_on_the_loops_own_thread_raises_and_the_request_goes_on():
    desk = Desk()
    request = desk.session.mass_cancel("SPY")
    for wait in request.result, desk.session.events(Execution).get:
        with pytest.raises(MeiError, match="Await"):
            wait()
    assert desk.wait(request).confirmed


def test_failure_that_nobody_awaits_is_one_event_and_a_warning(caplog):
    desk = Desk()
    desk.exchange.answer_next("reset", "Z", times=2)
    desk.session.reset_protection(["SPY", "QQQ"])
    desk.settle()
    assert [event.request for event in desk.seen(RequestFailed)] == ["reset_protection SPY QQQ"]
    assert "reset_protection SPY QQQ failed" in caplog.text


def test_an_event_costs_no_call_for_each_stream_that_is_not_being_read():
    def calls(count):
        desk = Desk()
        streams = [desk.session.events() for _ in range(count)]
        streams += [desk.session.executions.stream() for _ in range(count)]
        made = count_calls(lambda: fill(desk, range(1, 101)))
        for stream in streams[0], streams[-1]:
            assert [each.execution_id for each in iter(stream.get_nowait, None)] == [*range(1, 101)]
        return made

    assert calls(50) - calls(1) < 100


def test_streams_read_at_different_paces_miss_nothing_and_overflow_at_their_own_place():
    desk = Desk(session={"stream_capacity": 300})
    quick, slow, unread = (desk.session.events(Execution) for _ in range(3))
    read = {quick: [], slow: [], unread: []}
    for number in range(1, 601):
        fill(desk, [number])
        for stream in (quick, slow) if number % 300 == 0 else (quick,):
            read[stream] += [each.execution_id for each in iter(stream.get_nowait, None)]
        assert unread.ended == (number > 300)
    assert read[quick] == read[slow] == [*range(1, 601)]
    assert [unread.get().execution_id for _ in range(300)] == [*range(1, 301)]
    with pytest.raises(Overflow):
        unread.get()


def test_callbacks_hear_an_event_in_the_order_of_their_making_with_no_reference_kept():
    desk, heard = Desk(), []
    for number, types in enumerate([(Execution,), (), (Execution,), ()]):
        desk.session.on_event(lambda _, number=number: heard.append(number), *types)
    gc.collect()
    fill(desk, [1, 2])
    assert heard == [0, 1, 2, 3] * 2


def test_a_type_is_heard_only_while_a_stream_would_take_it():
    session = Desk().session
    is_heard = session._runtime.is_heard
    assert not is_heard(TopOfMarket)
    with session.events(), session.events(TopOfMarket):
        assert is_heard(Execution)
        assert is_heard(TopOfMarket)
    assert not is_heard(TopOfMarket)
    session.events(TopOfMarket)  # dropped at once
    assert not is_heard(TopOfMarket)


def test_offer_adds_an_event_to_one_stream_in_its_turn():
    desk = Desk()
    fills, others = desk.session.events(Execution), desk.session.events(Execution)
    connections = desk.session.events(Connected)
    fill(desk, [1, 2])
    first, second = desk.session.executions
    fills.offer(first)
    connections.offer(first)
    assert list(iter(fills.get_nowait, None)) == [first, second, first]
    assert list(iter(others.get_nowait, None)) == [first, second]
    assert connections.get_nowait() is None
    assert (fills.names(Execution), fills.names(Connected)) == (True, False)
