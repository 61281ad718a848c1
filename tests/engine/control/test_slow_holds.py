"""`kill`, `revive` and resets, while the store takes its time."""

import pytest

from meiclient import RefusalReason, Refused, StorageError
from meiclient.model.limits import Limits
from tests.desk import Desk
from tests.rig import MS, RESETS, SECOND


@pytest.fixture
def desk(tmp_path):
    return Desk(config={"state_dir": tmp_path})


@pytest.mark.parametrize("cancel", [lambda s: s.mass_cancel("SPY"), lambda s: s.cancel_all()])
def test_mass_cancel_discards_the_reset_of_an_earlier_revive(desk, cancel):
    desk.rest()
    desk.wait(desk.session.kill("stop", "SPY"))
    desk.disk_delay = MS
    desk.session.revive("fine", "SPY")
    assert desk.wait(cancel(desk.session)).confirmed
    desk.settle()
    assert desk.bid() is not None, "the reset went out after the cancel, and undid it"


def test_second_revive_does_not_reset_a_later_protection(desk):
    desk.rest()
    desk.wait(desk.session.kill("stop", "SPY"))
    desk.disk_delay = 100 * MS
    first, second = desk.session.revive("fine", "SPY"), desk.session.revive("fine", "SPY")
    desk.wait(first)
    desk.exchange.trip_arm("SPY")
    resets = len(desk.sent(*RESETS))
    desk.run(1000)
    assert len(desk.sent(*RESETS)) == resets
    desk.fails(second, Refused, "no hold")


def held(desk, *underlyings):
    """SPY has been quoted, and these are on hold. From now on, the store is slow."""
    desk.rest()
    for underlying in underlyings:
        desk.wait(desk.session.kill("stop", underlying))
    desk.disk_delay = MS
    return desk.session


def test_mass_cancel_after_a_revive_does_not_merge_with_the_kills(desk):
    session = held(desk)
    session.kill("stop", "SPY")
    revive = session.revive("fine", "SPY")
    session.mass_cancel("SPY")
    desk.fails(revive, Refused, "dropped unsent")
    assert (session.holds, desk.sent(*RESETS)) == ([], [])


def test_revives_take_effect_in_the_order_of_the_calls(desk):
    session = held(desk, "SPY", None)
    for request in [session.revive("fine"), session.revive("fine", "SPY")]:
        desk.wait(request)
    assert session.holds == []


def test_a_long_queue_of_revives_is_answered(desk):
    session = held(desk, "SPY")
    desk.disk_delay = 1
    first, *others = [session.revive("fine", "SPY") for _ in range(500)]
    desk.wait(first)
    desk.fails(others[-1], Refused, "no hold")


@pytest.mark.parametrize("underlying", ["SPY", None])
def test_quote_straight_after_a_revive_waits_for_it(desk, underlying):
    held(desk, underlying).revive("fine", underlying)
    assert desk.rest().accepted == 2


def test_quote_that_waited_for_a_revive_is_refused_if_that_fails(desk):
    session = held(desk, "SPY")
    desk.store.full = True
    desk.written.clear()
    session.revive("fine", "SPY")
    assert desk.bid() is None
    assert [each.reason for each in desk.flush().rejected] == [RefusalReason.HOLD]
    assert desk.sent() == []


def test_quote_does_not_wait_for_a_revive_that_leaves_it_on_hold(desk):
    session = held(desk, "SPY", None)
    session.revive("fine")
    assert desk.bid() is RefusalReason.HOLD
    session.revive("fine", "SPY")
    session.kill("again", "SPY")
    assert desk.bid() is RefusalReason.HOLD


def test_revive_lifts_a_stored_hold_that_is_older_than_the_call(desk, tmp_path):
    """Another process killed before the call, and this one had yet to look."""
    desk.wait(desk.session.kill("ours", "SPY"))
    desk.run(1000)
    other = Desk(config={"state_dir": tmp_path})
    other.store, other.now = desk.store, desk.now
    other.wait(other.start().kill("theirs", "SPY"))
    desk.run(100)
    desk.wait(desk.session.revive("both looked into", "SPY"))
    assert desk.session.holds == []
    assert not desk.exchange.protection("SPY")


# A store that stalls.


@pytest.mark.parametrize("call", ["reset_protection", "take_over"])
def test_no_reset_is_sent_before_the_holds_have_been_read(desk, call):
    desk.wait(desk.session.kill("stop", "SPY"))
    desk.disk_delay = 60 * SECOND
    session = desk.start(timeout=2)
    getattr(session, call)("SPY")
    desk.run(1000)
    assert desk.sent(*RESETS) == []


@pytest.mark.parametrize("call", ["kill", "revive"])
def test_kill_and_revive_are_answered_when_the_store_never_does(desk, call):
    desk.wait(desk.session.kill("stop", "SPY"))
    desk.disk_delay = 3600 * SECOND
    request = getattr(desk.session, call)("again", "SPY")
    desk.run(30_000, until=request.done)
    assert request.done()
    desk.fails(request, StorageError)


def test_kill_that_timed_out_is_still_stored(desk):
    desk.disk_delay = 6 * SECOND
    desk.fails(desk.session.kill("stop", "SPY"), StorageError, "not answering")
    desk.run(2000)
    assert [each.hold.reason for each in desk.store.holds()] == ["stop"]


def test_kills_behind_a_backlog_do_not_time_out(desk):
    desk.disk_delay = SECOND
    requests = [desk.session.kill("stop", "SPY") for _ in range(7)]
    assert desk.wait(requests[-1]).confirmed


@pytest.mark.parametrize("stall", ["read", "before the write", "during the write"])
def test_revive_that_timed_out_lifts_nothing_later(desk, stall):
    session = held(desk, "SPY")
    desk.disk_delay = 6 * SECOND if stall == "read" else MS
    revive = session.revive("fine", "SPY")
    desk.disk_delay = 6 * SECOND
    if stall == "during the write":
        desk.run(2)
        (due, write), results = desk.jobs.pop(), desk.driver._results
        write()
        assert desk.store.holds()[0].lifted
        result = results.pop()
        desk.jobs.append((due, lambda: results.append(result)))
    desk.fails(revive, StorageError, "not lifted")
    desk.run(13_000)
    assert (len(session.holds), desk.sent(*RESETS)) == (1, [])
    assert [each.lifted for each in desk.store.holds()] == [False]


def test_work_in_slices_is_finished_when_the_session_closes(desk):
    acted = []
    with desk.runtime:
        done = desk.engine.context.in_slices(range(1000), acted.extend)
        desk.driver.lifecycle.abort("a test")
    assert (done.done, acted) == (True, list(range(1000)))


def test_claim_that_times_out_leaves_a_dead_process_on_record(desk):
    desk.rest()
    session = desk.start()  # the first dies with its quote up
    desk.disk_delay = 6 * SECOND
    session.reset_protection("SPY")
    desk.bid()
    desk.run(13_000)
    assert "A process died" in session.underlyings["SPY"].why_not()
    desk.disk_delay = None
    assert "A process died" in (desk.start().underlyings["SPY"].why_not() or "")


def test_dead_man_counts_from_the_quote_and_not_from_the_claim(tmp_path):
    desk = Desk(limits=Limits(dead_man_ms=1000), config={"state_dir": tmp_path})
    desk.disk_delay = 3 * SECOND
    assert desk.bid() is None
    desk.run(3500)
    assert desk.book() is None, "a quote went up 2 s after its owner counted as dead"
