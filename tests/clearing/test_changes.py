"""`positions.changes()`: a hedger misses none, and is given none twice."""

import pytest

from meiclient import InvalidArgument, PositionChange
from tests.clearing.desk import DROP, ClearedDesk, drain, record
from tests.desk import FULL
from tests.rig import DOWN


def sizes(stream):
    return [change.signed_size for change in drain(stream)]


def busy_day(**options):
    desk = ClearedDesk(**options)
    exchange, changes = desk.exchange, desk.session.positions.changes()
    exchange.bust(desk.sell(3))
    desk.settle()
    fill = desk.sell(10)
    exchange.correct(fill, price="4.15")
    exchange.correct(fill, size=8)
    exchange.add_trade(desk.spy, "bid", "4.00", 20)
    desk.settle()
    desk.sell(1)
    return desk, drain(changes)


def test_it_has_each_change_once_with_its_cause():
    desk, changes = busy_day()
    assert [(each.signed_size, each.cause) for each in changes] == [
        *((-3, "trade"), (3, "bust"), (-10, "trade")),
        *((2, "correction"), (20, "trade"), (-1, "trade")),
    ]
    assert {each.series for each in changes} == {desk.spy}


@pytest.mark.parametrize("restart", ["process", "exchange", "backup", "drop"])
def test_promise_16_from_any_cursor_the_next_run_gives_just_what_is_left(restart):
    desk, changes = busy_day(backups=True)
    if restart == "exchange":
        desk.exchange.restart()
    elif restart == "backup":
        desk.exchange.promote_backup(DROP)
    elif restart == "drop":
        desk.exchange.restart_drops()
    positions = desk.start().positions
    desk.run(4000)
    for count, change in enumerate(changes, 1):
        hedged = sum(each.signed_size for each in changes[:count])
        assert hedged + sum(sizes(positions.changes(after=change.cursor))) == desk.net == 11
    assert sizes(positions.changes(after=changes[-1].cursor)) == []


def test_trade_that_was_hedged_from_the_drop_is_not_given_again_by_mei():
    desk = ClearedDesk()
    desk.rest()
    desk.hold(FULL, DOWN)
    desk.exchange.buy(desk.spy, 3)
    desk.settle()
    (change,) = drain(desk.session.positions.changes())
    desk.release()
    desk.exchange.drop(DROP, stay_down=True)
    assert sizes(desk.start().positions.changes(after=change.cursor)) == []
    assert desk.net == -3


@pytest.mark.parametrize("drops", [0, 1])
def test_reader_is_woken_by_each_kind_and_its_cursor_passes_adjustments(drops):
    desk, heard = ClearedDesk(drops=drops), []
    desk.session.positions.changes()._feed_later(heard.append)
    fill = desk.sell(3)
    assert len(heard) == 1
    desk.session.positions.adjust(desk.spy, 7, id="elsewhere")
    assert (heard[-1].signed_size, heard[-1].cause) == (7, "adjustment")
    assert sizes(desk.session.positions.changes(after=heard[0].cursor)) == [7]
    assert sizes(desk.session.positions.changes(after=heard[1].cursor)) == []
    desk.exchange.bust(fill)
    desk.settle()
    assert len(heard) == 2 + drops
    assert not [event for event in desk.events if "Position" in type(event).__name__]


def test_cursor_of_an_execution_serves_and_the_stream_ends_with_the_session():
    desk = ClearedDesk()
    desk.exchange.bust(desk.sell(3))
    desk.settle()
    changes = desk.session.positions.changes(after=desk.session.executions[0].cursor)
    desk.wait(desk.session.close())
    assert [each.cause for each in changes] == ["bust"]


def test_cursor_of_the_first_version_still_opens():
    desk, _ = busy_day()
    cursor = "v1;2026-12-14;1/full1#1=1;1-drop1#1=2;1-drop1#0=40000000000000;adjusted#0=0;x2#0=2"
    assert sizes(desk.session.positions.changes(after=cursor)) == [2, 20, -1]


def test_misuse_says_what_to_call():
    session = ClearedDesk().session
    with pytest.raises(InvalidArgument, match=r"positions\.changes\(\)"):
        session.events(PositionChange)
    with pytest.raises(InvalidArgument, match="not a cursor"):
        session.positions.changes(after="7")


def resume(desk, changes, **options):
    """Start again, from the last of some changes. Returns those that follow."""
    stream = desk.start(**options).positions.changes(after=changes[-1].cursor)
    desk.run(4000)
    return drain(stream)


def test_cursor_taken_before_a_cloud_had_loaded_misses_none_of_its_trades():
    desk = ClearedDesk(clouds=2)
    exchange, (one, two) = desk.exchange, desk.session.series.chain("QQQ")[:2]
    first = exchange.add_trade(one, "bid", "1.00", 5)
    exchange.add_trade(two, "bid", "1.00", 20)
    exchange.correct(first, size=4)
    exchange.add_trade(desk.spy, "bid", "1.00", 100)
    exchange.drop("2/full1", stay_down=True)
    stream = desk.start(require_all=False).positions.changes()
    changes = drain(stream)
    exchange.restore()
    desk.reconnect("2/full1")
    changes += drain(stream)
    for count in range(1, len(changes) + 1):
        both = changes[:count] + resume(desk, changes[:count])
        assert [each.signed_size for each in both] == [100, 5, 20, -1]


def miss_a_record(desk):
    """Two have one time, and the drop numbers them otherwise in its next session."""
    desk.clear(record(size=1), record(trade_id=2, execution_id=2, size=2))
    changes = drain(desk.session.positions.changes())[:1]
    desk.exchange.restart_drops()
    return changes


def repeat_some_fills(desk):
    """They are had from MEI alone, and then from the drop alone."""
    desk.hold(DROP, DOWN)
    for _ in range(12):
        desk.sell(1)
    changes = drain(desk.session.positions.changes())
    desk.release()
    desk.exchange.restart()
    return changes


@pytest.mark.parametrize("fault", [miss_a_record, repeat_some_fills])
def test_promise_16_cursor_that_has_misled_says_so(fault, caplog):
    desk = ClearedDesk()
    changes = fault(desk)
    *following, gap = resume(desk, changes)
    assert sum(each.signed_size for each in changes + following) != desk.net
    assert (gap.cause, gap.signed_size) == ("gap", 0)
    desk.run(1000)
    assert "Compare the hedges" in caplog.text
    assert drain(desk.session.positions.changes(after=gap.cursor)) == []


def test_gap_waits_for_a_drop_that_is_down_and_then_wakes_the_reader():
    desk, heard = ClearedDesk(), []
    (change,) = miss_a_record(desk)
    desk.exchange.drop(DROP, stay_down=True)
    desk.start().positions.changes(after=change.cursor)._feed_later(heard.append)
    desk.run(1000)
    assert heard == []
    desk.exchange.restore()
    desk.run(20_000)
    assert [each.cause for each in heard] == ["gap"]
    assert drain(desk.session.positions.changes(after=heard[0].cursor)) == []


@pytest.mark.parametrize("drops", [0, 1])
def test_adjustment_in_the_place_of_one_that_ended_with_its_process_is_a_gap(drops):
    desk = ClearedDesk(drops=drops)
    desk.session.positions.adjust(desk.spy, 7, id="first")
    (change,) = drain(desk.session.positions.changes())
    for size, causes in (7, []), (5, ["gap"]):
        stream = desk.start().positions.changes(after=change.cursor)
        desk.session.positions.adjust(desk.spy, size, id=str(size))
        assert [each.cause for each in drain(stream)] == causes


def test_old_record_waits_for_a_late_drop_and_is_given_if_that_never_had_it():
    desk = ClearedDesk(drops=2)
    desk.clear(record(number=5, trade_id=2, execution_id=2, size=7), port="drop2")
    (given,) = drain(desk.session.positions.changes())
    desk.exchange.drop("drop2", stay_down=True)
    changes = desk.start().positions.changes(after=given.cursor)
    desk.clear(record(size=10), record(number=9, trade_id=3, execution_id=3, size=1))
    assert sizes(changes) == [1]
    desk.exchange.restore("drop2")
    desk.run(10_000)
    assert sizes(changes)[0] == 10
