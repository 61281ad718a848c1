"""Breakers that trip in one read."""

import pytest

from meiclient import Limits, RequestFailed, StorageError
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
