"""Sessions on two hosts, with a real server between them."""

import datetime

import attrs
import pytest

import meiclient
from meiclient import Bust, Execution, Limits, RefusalReason
from tests.firm.conftest import CALL
from tests.firm.servers import wait_until

TWENTY = Limits(max_position=20, dead_man_ms="none")


def held(session, positions=None):
    return (session.positions if positions is None else positions)[session.series[CALL]]


def all_hold(net, *sessions):
    wait_until(lambda: all(held(each) == net for each in sessions))


def heard(session, *kinds):
    events = []
    session.on_event(events.append, *kinds)
    return events


def offer(session, size):
    """Why the ask is refused, or `None` once it rests."""
    session.quote(session.series[CALL], ask=("4.20", size))
    report = session.flush().result(20)
    return None if report.accepted else report.rejected[0]


def test_positions_are_the_firms_and_what_gets_hedged_is_the_sessions_own(site):
    a, b = site.open("a"), site.open("b")
    fills, changes = heard(b, Execution), b.positions.changes()
    site.sell(a, 3)
    site.sell(b, 4)
    all_hold(-7, a, b)
    assert [held(each, each.positions.own) for each in (a, b)] == [-3, -4]
    assert b.positions.own[b.series.chain("SPY")].tolist() == [-4]
    assert held(b, b.mpid("MM02").positions) == -4
    assert dict(b.positions) == {b.series[CALL]: -7}
    wait_until(lambda: fills)
    assert [each.size for each in [*fills, *b.executions]] == [4, 4]
    assert (changes.get_nowait().signed_size, changes.get_nowait()) == (-4, None)
    assert a.positions.complete


def test_fill_heard_from_the_server_and_then_replayed_counts_once(site):
    site.sell(first := site.open("a"), 3)
    first.close().result(20)
    again, other = site.open("a"), site.open("b", mpid="MM01")
    assert [held(again), held(other), held(other, other.mpid("MM01").positions)] == [-3] * 3
    assert (len(again.executions), len(other.executions)) == (1, 0)
    with meiclient.open_firm(other.config) as firm:
        assert [change.signed_size for change in firm.changes(timeout=0)] == [-3]


def test_next_day_starts_flat(site):
    site.sell(first := site.open("a"), 3)
    first.close().result(20)
    assert held(site.open("b", trading_date=first.trading_date + datetime.timedelta(1))) == 0


def test_fills_of_an_outage_are_published_to_a_server_that_comes_back_empty(site):
    site.firm |= {"on_outage": "continue"}
    a = site.open("a")
    site.sell(a, 3)
    site.server.stop()
    wait_until(lambda: "Other hosts' fills may be missing" in str(a.positions.caveats))
    site.sell(a, 4)
    site.server.start()
    wait_until(lambda: a.positions.complete)
    assert held(site.open("b")) == -7


def test_another_hosts_fills_feed_no_breaker(site):
    limits = attrs.evolve(TWENTY, max_filled_contracts=2)
    a, b = site.open("a"), site.open("b", limits=limits)
    site.sell(a, 5)
    all_hold(-5, b)
    assert b.underlyings["SPY"].hold is None


def test_one_hosts_drop_serves_the_other(site):
    a, b = site.open("a", drop=True), site.open("b")
    busts = [heard(each, Bust) for each in (a, b)]
    changes, fill = b.positions.changes(), site.sell(b, 4)
    site.sim.add_trade(CALL, "bid", "4.00", 50, "FIX1")  # in no session's config
    site.sim.add_trade(CALL, "bid", "4.00", 1, "MM02")
    all_hold(-3, a, b)
    site.sim.bust(fill)
    all_hold(1, a, b)
    wait_until(lambda: busts[1])
    assert ([(each.change, each.execution) for each in busts[1]], busts[0]) == ([(4, fill)], [])
    assert [changes.get_nowait().signed_size for _ in range(2)] == [-4, 4]
    assert held(b, b.positions.own) == 0


def test_records_of_an_mpid_count_from_when_a_session_has_it(site):
    a = site.open("a", drop=True)
    site.sim.add_trade(CALL, "bid", "4.00", 5, "MM02")
    site.sim.correct(site.sell(a, 3), mpid="MM02")
    all_hold(0, a)
    b = site.open("b")
    all_hold(2, a, b)
    with meiclient.open_firm(a.config) as firm:
        changes = list(firm.changes(timeout=0))
        assert sum(change.signed_size for change in changes) == 2
        for at, change in enumerate(changes, 1):
            assert list(firm.changes(change.cursor, timeout=0)) == changes[at:]


def test_adjustment_counts_once_and_overnight_positions_stay_apart(site):
    a, b = site.open("a"), site.open("b")
    a.positions.set_opening({CALL: 100})
    a.positions.adjust(CALL, 5, id="x")
    all_hold(5, b)
    b.positions.adjust(CALL, 5, id="x")
    assert [held(a), held(a, a.positions.own), held(b)] == [105, 105, 5]


def test_unreadable_item_stops_quoting_under_a_position_limit_until_reconciled(site):
    a = site.open("a", limits=TWENTY)
    site.server.client().xadd(f"test:fills:{a.trading_date}", {"key": "k", "item": "{}"})
    wait_until(lambda: not a.positions.complete)
    assert offer(a, 10).reason is RefusalReason.POSITION_UNKNOWN
    a.positions.reconciled()
    assert (offer(a, 10), a.positions.caveats) == (None, [])


def test_second_process_of_an_mpid_cannot_reach_30(site):
    first = site.open("a", limits=TWENTY)
    site.sell(first, 10)
    first.close().result(20)
    second = site.open("b", mpid="MM01", limits=TWENTY)
    second.take_over("SPY").result(20)
    assert offer(second, 20).reason is RefusalReason.MAX_POSITION
    assert offer(second, 10) is None
    assert (site.sim.buy(CALL, 100), second.positions.caveats) == (10, [])


@pytest.mark.parametrize(("overnight", "each"), [(0, 10), (10, 15)])
def test_two_mpids_on_two_hosts_cannot_reach_40(site, overnight, each):
    site.firm["lease_ms"] = 1000
    a, b = site.open("a", limits=TWENTY), site.open("b", limits=TWENTY)
    for session in a, b:
        session.positions.set_opening({CALL: overnight})
    assert offer(a, 20) is None
    assert offer(b, 10)
    assert "to make room" in b.underlyings["SPY"].why_not()
    wait_until(lambda: not site.sim.quotes(mpid="MM01"))
    wait_until(lambda: b.underlyings["SPY"].why_not() is None)
    for session in a, b:
        assert "1 of 2 shares" in str(offer(session, each + 1))
        assert offer(session, each) is None
    site.server.freeze()  # so that neither hears of the other's fill
    assert site.sim.buy(CALL, 100) == 2 * each
    site.server.thaw()
    all_hold(-20, a, b)
