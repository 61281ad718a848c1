"""What a port learns late, or never."""

import pytest

from meiclient import BadMessage, CancelUnconfirmed, EQuoteState, Limits, RefusalReason
from meiclient.sim import Port, Settings
from meiclient.wire import mei
from tests.desk import FULL, FULL2, LIMITED, PRIORITY, Desk
from tests.rig import DOWN, UP, Rig


def test_ack_that_comes_after_the_close_was_heard_elsewhere_leaves_nothing_resting():
    desk = Desk(limited_ports=1)
    desk.hold(FULL, DOWN)
    desk.bid()
    desk.run(1)
    desk.exchange.set_system_status("C")
    desk.settle()
    desk.release()
    desk.settle()
    desk.check_book(doubt=True)


@pytest.mark.parametrize("protects", [True, False])
def test_quote_after_a_cancel_that_waited_for_its_cloud_is_right_or_in_doubt(protects):
    settings = Settings(already_cancelled_protects=protects)
    desk = Desk(clouds=2, ports=[Port("full1", purge=False)], settings=settings)
    desk.exchange.drop("2/full1", stay_down=True)
    desk.fails(desk.start(require_all=False).cancel_all(), CancelUnconfirmed)
    desk.exchange.restore()
    desk.reconnect("2/full1")
    desk.bid(desk.series("QQQ"))
    desk.flush()
    desk.check_book(doubt=True)


def send_an_ioc_and_move_to_the_backup(desk):
    desk.hold(FULL, DOWN)
    equote = desk.session.equote(desk.spy, "bid", "4.10", 10, "ioc")
    desk.run(1)
    desk.cut(FULL)
    desk.exchange.promote_backup(FULL)
    desk.reconnect()
    desk.run(10_000)
    return equote


def test_ioc_that_the_backup_knows_nothing_of_is_not_called_cancelled():
    desk = Desk(backups=True, settings=Settings(backup_replays_fills=False))
    desk.exchange.place_order(desk.spy, "ask", "4.10", 10)
    equote = send_an_ioc_and_move_to_the_backup(desk)
    assert desk.exchange.positions()[desk.spy.symbol] == 10
    assert equote.state is EQuoteState.IN_DOUBT


def test_reconciling_frees_the_room_of_an_ioc_left_at_the_other_address():
    settings = Settings(backup_replays_fills=False)
    desk = Desk(backups=True, settings=settings, limits=Limits(max_position=10))
    equote = send_an_ioc_and_move_to_the_backup(desk)
    desk.wait(desk.session.take_over("SPY"))
    assert desk.session.quote(desk.spy, bid=("4.00", 10))
    desk.session.positions.reconciled()
    assert not desk.session.quote(desk.spy, bid=("4.00", 10))
    assert equote.state is EQuoteState.IN_DOUBT
    desk.wait(equote.cancel())
    desk.run(3000)
    assert desk.session.quote(desk.spy, bid=("4.00", 11))  # the room was not freed twice


def test_port_that_drops_with_a_dead_process_s_fill_stops_quoting_until_it_is_read():
    quiet = {"executions": "originating", "purge": False}
    ports = [Port("full1", **quiet), Port("full2", **quiet), Port("priority1", "priority")]
    desk = Desk(ports=ports, limits=Limits(max_position=15))
    desk.rest(ask=None)
    (port,) = (name for name in (FULL, FULL2) if desk.sent(mei.BulkQuote, port=name))
    desk.hold(PRIORITY, UP)
    desk.start(opened=False, require_all=False)
    desk.run(100)
    desk.hold(port, DOWN)
    desk.exchange.sell(desk.spy, 10)
    desk.cut(port)
    desk.release(PRIORITY)
    desk.wait(desk.opened)
    desk.wait(desk.session.take_over("SPY"))
    assert desk.session.positions[desk.spy] == 0
    assert desk.bid() is RefusalReason.POSITION_UNKNOWN
    desk.release()
    desk.reconnect(port)
    assert desk.session.positions[desk.spy] == 10
    assert desk.bid(size=5) is not RefusalReason.POSITION_UNKNOWN


def test_replay_of_fills_ahead_of_the_listing_on_another_port_is_ordinary():
    ports = [Port("full1", notifications=False), Port("limited1", "limited")]
    desk = Desk(ports=ports, limits=Limits(max_filled_contracts=5))
    desk.rest()
    desk.exchange.sell(desk.spy, 6)
    desk.settle()
    desk.wait(desk.session.revive("checked", "SPY"))
    desk.hold(LIMITED, DOWN)
    session = desk.start(opened=False)
    desk.run(500)
    desk.release()
    desk.wait(desk.opened)
    assert session.positions[desk.spy] == 6
    assert (session.holds, desk.seen(BadMessage)) == ([], [])


def test_a_cancel_made_early_in_the_replay_does_not_break_the_close():
    desk = Rig(listing=3000, opened=False)
    desk.chunk, cancels = 2000, []

    def cancel_once_some_are_listed(*_):
        if len(desk.session.series) and not cancels:
            cancels.append(desk.session.cancel_all())

    desk.on_read = cancel_once_some_are_listed
    desk.wait(desk.opened)
    assert desk.wait(cancels[0]).confirmed
    desk.wait(desk.session.close())
    assert not desk.exchange.logged_in
