"""Limits that trip on many underlyings at once."""

import pytest

from meiclient import Limits, LimitTripped, RequestFailed, StorageError
from tests.desk import Desk


@pytest.fixture
def desk():
    desk = Desk(limits=Limits(max_quote_size=100, max_position=100, max_filled_contracts=5))
    for name in "SPY", "QQQ":
        desk.rest(desk.series(name), ask=None)
    return desk


def trip_both(desk):
    for name in "SPY", "QQQ":
        desk.exchange.sell(desk.series(name), 6)
    desk.settle()
    assert {hold.underlying for hold in desk.session.holds} == {"SPY", "QQQ"}


def test_their_holds_share_a_write(desk, monkeypatch):
    writes, save = [], desk.store.record_holds
    monkeypatch.setattr(desk.store, "record_holds", lambda new: writes.append(new) or save(new))
    trip_both(desk)
    assert [[each.hold.underlying for each in write] for write in writes] == [["SPY", "QQQ"]]


def test_one_that_cannot_be_stored_is_reported_and_does_not_keep_the_other_out(desk, monkeypatch):
    def save_hold(record, save=desk.store.save_hold):
        if record.hold.underlying == "SPY":
            raise StorageError("Its file is a folder.")
        save(record)

    monkeypatch.setattr(desk.store, "save_hold", save_hold)
    trip_both(desk)
    assert [each.hold.underlying for each in desk.store.holds()] == ["QQQ"]
    [failure] = desk.seen(RequestFailed)
    assert "kill SPY" in repr(failure)
    assert "binds only this process" in str(failure.error)


def test_dead_man_switch_cancels_in_slices_and_spares_what_is_quoted_meanwhile(monkeypatch):
    monkeypatch.setattr("meiclient.engine.control.breakers._CANCELS_IN_A_TURN", 1)
    desk = Desk(limits=Limits(max_quote_size=100, max_position=100, dead_man_ms=200))
    for name in "SPY", "QQQ":
        desk.bid(desk.series(name))
    desk.flush()
    after, steps = desk.driver.timers.after, []

    def hold_back_slices(delay, callback):
        is_slice = getattr(callback, "__name__", "") == "step"
        return steps.append(callback) if is_slice else after(delay, callback)

    monkeypatch.setattr(desk.driver.timers, "after", hold_back_slices)
    desk.run(210)
    assert [each.underlying for each in desk.seen(LimitTripped)] == ["SPY"]
    desk.bid(desk.series("QQQ"), size=11)
    [step] = steps
    step()
    desk.run(10)
    assert desk.book(desk.series("QQQ")).size == 11
