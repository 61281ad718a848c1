"""Adjustments and overnight positions that are stored for the day."""

import datetime

import attrs
import pytest

from meiclient import InvalidArgument, Limits, RefusalReason
from tests.desk import Desk
from tests.engine.control.desk.stored import adjust, audited, set_opening

LATE = "SPY   280121C00600000"


def test_an_id_counts_once_whichever_way_and_however_often_it_comes():
    desk = Desk()
    desk.session.positions.adjust(desk.put, 3, id="first by the program")
    assert adjust(desk, desk.put, 3, "first by the program")
    assert [adjust(desk, desk.spy, -10), adjust(desk, desk.spy.symbol, "-10")] == [True, False]
    desk.session.positions.adjust(desk.spy, -10, id="bust-1")
    with pytest.raises(InvalidArgument, match="other values"):
        adjust(desk, desk.spy, -11)
    for _ in range(2):
        assert dict(desk.session.positions) == {desk.spy: -10, desk.put: 3}
        desk.start()
    assert [reason for *_, reason in audited(desk, "adjust")] == [
        *("by the program, for its own process", "bust", "bust")
    ]


def test_a_restart_enters_adjustments_in_their_stored_order():
    desk = Desk()
    order = [desk.series("QQQ"), desk.spy, desk.series("AAPL"), desk.put]
    for number, series in enumerate(order):
        adjust(desk, series, 1, str(number))
    desk.start()
    rows = [row for row, _ in desk.driver.positions.adjustments]
    assert list(map(desk.driver.catalogue.series, rows)) == order


def test_they_are_for_one_day_and_for_the_mpid_that_they_name():
    desk = Desk()
    adjust(desk, desk.put, 7, "theirs", mpid="MM02")
    adjust(desk, desk.spy, 5, mpid="mm01")
    set_opening(desk, {desk.spy: 20})
    assert dict(desk.session.positions) == {desk.spy: 25}
    tomorrow = desk.config.trading_date + datetime.timedelta(days=1)
    desk.config = attrs.evolve(desk.config, trading_date=tomorrow)
    desk.start()
    assert dict(desk.session.positions) == {}


def test_opening_positions_replace_the_last_and_wait_for_a_series_to_be_listed():
    desk = Desk()
    set_opening(desk, {desk.spy: 20, desk.put: 5})
    set_opening(desk, {desk.spy: 30, LATE: -4})
    adjust(desk, LATE, 1)
    assert dict(desk.session.positions) == {desk.spy: 30}
    desk.exchange.add_series(LATE)
    desk.settle()
    for _ in range(2):
        assert dict(desk.session.positions) == {desk.spy: 30, desk.session.series[LATE]: -3}
        desk.start()
    desk.session.positions.set_opening({desk.put: 1})
    assert dict(desk.session.positions) == {desk.put: 1, desk.session.series[LATE]: 1}


@pytest.mark.parametrize(
    "enter", [adjust, lambda desk, series, by: set_opening(desk, {series: by})]
)
def test_a_quote_that_a_correction_leaves_no_room_for_is_withdrawn(enter):
    desk = Desk(limits=Limits(max_position=20))
    desk.rest()
    enter(desk, desk.spy, 11)
    assert [side.name for _, side in desk.exchange.quotes()] == ["ASK"]
    assert desk.bid() is RefusalReason.MAX_POSITION


def test_the_same_opening_entered_again_takes_the_place_of_the_programs():
    desk = Desk()
    set_opening(desk, {desk.spy: 20})
    desk.session.positions.set_opening({desk.put: 1})
    set_opening(desk, {desk.spy: 20})
    assert dict(desk.session.positions) == {desk.spy: 20}
