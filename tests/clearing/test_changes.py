"""`positions.changes()`: a hedger misses none, and is given none twice."""

import pytest

from meiclient import InvalidArgument, PositionChange
from tests.clearing.desk import DROP, ClearedDesk, drain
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
    cursor = "v1;2026-12-14;1/full1#1=1;drop1#1=2;drop1#0=40000000000000;adjusted#0=0;x2#0=2"
    assert sizes(desk.session.positions.changes(after=cursor)) == [2, 20, -1]


def test_misuse_says_what_to_call():
    session = ClearedDesk().session
    with pytest.raises(InvalidArgument, match=r"positions\.changes\(\)"):
        session.events(PositionChange)
    with pytest.raises(InvalidArgument, match="not a cursor"):
        session.positions.changes(after="7")
