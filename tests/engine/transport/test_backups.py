"""When a backup port is tried, and what earns it trust (MEI 1.4)."""

import pytest

from meiclient import CancelUnconfirmed, Connected, Disconnected, RefusalReason
from meiclient.sim import Settings
from meiclient.wire import sesm
from tests.desk import FULL, Desk
from tests.rig import CANCELS, MS, SECOND

BACKUP = "1/full1-backup"
REJECTING = Settings(backup_rejects_cancels=True)


def on_backup(desk):
    return [each for each in desk.written if each.port == BACKUP]


@pytest.mark.parametrize("noticed", [True, False])
def test_ordinary_drop_sends_the_backup_nothing_and_lasts_little_more_than_the_pause(noticed):
    desk = Desk(backups=True, settings=Settings(reconnect_pause_ms=1000))
    began = desk.now
    desk.exchange.drop(FULL, noticed=noticed)
    desk.run(1)
    desk.reconnect()
    assert on_backup(desk) == []
    assert not noticed or desk.now - began < 1300 * MS


@pytest.mark.parametrize("wait_ms", [0, 2000, 7000])
def test_backup_is_tried_once_the_primary_has_been_unreachable_for_the_set_time(wait_ms):
    desk = Desk(backups=True, session={"backup_after_ms": wait_ms})
    began = desk.now
    desk.exchange.promote_backup(FULL)
    desk.run(1)
    desk.reconnect()
    assert wait_ms * MS <= on_backup(desk)[0].time - began < (wait_ms + 600) * MS


@pytest.mark.parametrize("new_process", [True, False])
def test_promise_5_cancel_does_not_wait_for_a_dead_primary(new_process):
    desk = Desk(backups=True)
    desk.exchange.promote_backup(FULL)
    began = desk.now
    session = desk.start(opened=False, replay=False) if new_process else desk.session
    assert desk.wait(session.cancel_all()).confirmed
    assert desk.now - began < SECOND


def test_standby_that_answers_the_probe_not_permitted_is_not_trusted():
    desk = Desk(backups=True, settings=REJECTING)
    desk.exchange.drop(FULL, stay_down=True)
    desk.run(6000)
    assert desk.sent(*CANCELS, port=BACKUP)
    assert desk.bid() is RefusalReason.NOT_CONNECTED
    desk.exchange.restore(FULL)
    desk.reconnect()
    assert desk.seen(Connected) == [Connected(FULL, "1", backup=False)]
    assert desk.wait(desk.session.cancel_all()).confirmed


@pytest.mark.parametrize("status", "XMCJZ?")
def test_only_success_or_invalid_underlying_earns_trust(status):
    desk = Desk(backups=True)
    desk.exchange.answer_next("cancel", status, times=100)
    desk.exchange.promote_backup(FULL)
    desk.run(6000)
    assert desk.sent(*CANCELS, port=BACKUP)
    assert desk.seen(Connected) == []


def test_with_the_probe_off_a_backup_is_sent_nothing_and_is_trusted_on_login():
    desk = Desk(backups=True, session={"probe_backup": False})
    desk.exchange.promote_backup(FULL)
    desk.run(1)
    desk.reconnect()
    assert desk.seen(Connected) == [Connected(FULL, "1", backup=True)]
    assert desk.sent() == []


@pytest.mark.parametrize("probe", [True, False])
def test_cancel_that_a_backup_refuses_goes_to_the_primary(probe):
    desk = Desk(backups=True, settings=REJECTING, session={"probe_backup": probe})
    desk.exchange.promote_backup(FULL)
    desk.run(1)
    desk.reconnect()
    primary = desk.exchange.market.lines[FULL]  # it takes over, and the backup is not cut
    primary.down, primary.gateway.active = False, primary
    assert desk.wait(desk.session.cancel_all()).confirmed
    assert desk.ports_of(*CANCELS)[-1] == FULL


def test_closed_from_a_backup_that_was_never_probed_confirms_nothing():
    desk = Desk(backups=True, session={"probe_backup": False})
    desk.exchange.promote_backup(FULL)
    desk.run(1)
    desk.reconnect()
    desk.exchange.answer_next("cancel", "C", times=100)
    desk.fails(desk.session.cancel_all(), CancelUnconfirmed)


def test_working_backup_is_kept_when_a_cancel_really_is_not_permitted():
    desk = Desk(backups=True)
    desk.exchange.promote_backup(FULL)
    desk.run(1)
    desk.reconnect()
    desk.exchange.set_assigned("SPY", False)
    desk.events.clear()
    cancel = desk.session.mass_cancel("SPY")
    desk.run(100)
    assert cancel.done()
    assert desk.seen(Disconnected) == []
    assert len(desk.sent(sesm.LoginRequest, port=BACKUP)) == 1
