"""The kill switch, Client Message IDs, and a store that fails."""

import random
from functools import partial

import pytest

from meiclient import (
    CancelUnconfirmed,
    Killed,
    RefusalReason,
    Refused,
    Resumed,
    StorageError,
)
from tests.desk import BID, Desk
from tests.rig import CANCELS, RESETS


def ids(desk):
    return [message.client_message_id for message in desk.sent()]


@pytest.mark.parametrize("underlying", ["SPY", None])
def test_kill_cancels_and_holds_until_revive_across_a_restart(underlying):
    desk = Desk()
    other = desk.series("QQQ")
    desk.rest()
    desk.rest(other)
    assert desk.wait(desk.session.kill("fat finger", underlying)).confirmed
    assert (desk.book(), bool(desk.book(other))) == (None, bool(underlying))
    assert [event.hold.reason for event in desk.seen(Killed)] == ["fat finger"]
    assert any("fat finger" in note for note in desk.notes)
    session = desk.start()
    assert desk.bid() is RefusalReason.HOLD
    assert "fat finger" in session.underlyings["SPY"].why_not()
    desk.flush()
    desk.wait(session.revive("checked", underlying))
    assert desk.seen(Resumed) == [Resumed(underlying, "checked")]
    assert desk.rest().accepted == 2
    assert desk.start().holds == []


def test_no_other_call_lifts_a_hold():
    desk = Desk()
    session = desk.session
    desk.wait(session.kill("stop"))
    for request in (
        session.reset_protection("SPY"),
        session.take_over("SPY"),
        session.revive("only this one", "SPY"),
        session.equote(desk.spy, "bid", "4.10", 1, "ioc"),
    ):
        assert desk.fails(request, Refused).reason is RefusalReason.HOLD
    assert desk.sent(*CANCELS) == desk.sent()


def test_lifting_the_hold_on_everything_leaves_an_underlyings_own():
    desk = Desk()
    desk.session.kill("one", "SPY")
    desk.wait(desk.session.kill("all"))
    desk.wait(desk.session.revive("all clear"))
    assert (desk.bid(), desk.bid(desk.series("QQQ"))) == (RefusalReason.HOLD, None)
    assert desk.exchange.protection("SPY")


def test_another_processs_hold_is_obeyed_once_and_so_is_its_revival():
    desk, operator = Desk(), Desk()
    desk.rest()

    def sync():
        for _ in range(2):
            obey(desk, operator.store.holds())

    operator.wait(operator.session.kill("by hand"))
    sync()
    assert desk.exchange.quotes() == {}
    assert desk.bid() is RefusalReason.HOLD
    operator.wait(operator.session.revive("fine"))
    sync()
    assert [each.underlying for each in desk.sent(*CANCELS, *RESETS)] == ["SPY", "SPY"]
    assert desk.bid() is None


def beside(desk):
    """Another process on the same store."""
    other = Desk(config={"message_ids": desk.config.message_ids})
    other.store = desk.store
    other.wait(other.start().reset_protection(list(other.session.underlyings)))
    other.written.clear()
    return other


def obey(desk, records):
    with desk.runtime:
        desk.engine.kill_switch.sync(records)
    desk.settle()


def held_by_another():
    desk = Desk()
    operator = beside(desk)
    desk.rest()
    operator.wait(operator.session.kill("first", "SPY"))
    obey(desk, desk.store.holds())
    return desk, operator


def reasons_held(desk):
    return [hold.reason for hold in desk.session.holds]


def test_a_lift_that_was_read_before_a_kill_does_not_lift_it():
    desk, operator = held_by_another()
    operator.wait(operator.session.revive("fine", "SPY"))
    read_earlier = desk.store.holds()
    desk.wait(desk.session.kill("second", "SPY"))
    obey(desk, read_earlier)
    assert (reasons_held(desk), desk.sent(*RESETS)) == (["second"], [])


def test_a_lift_that_is_read_before_a_kill_is_stored_does_not_lift_it():
    desk, operator = held_by_another()
    operator.wait(operator.session.revive("fine", "SPY"))
    with desk.late_jobs() as late:
        desk.session.kill("second", "SPY")
    obey(desk, desk.store.holds())
    assert (reasons_held(desk), desk.sent(*RESETS)) == (["second"], [])
    late[0]()
    desk.settle()
    assert (reasons_held(desk), desk.sent(*RESETS)) == (["second"], [])
    desk.start()
    assert reasons_held(desk) == ["second"]


def test_a_lift_that_is_stored_after_a_kill_does_not_replace_it(monkeypatch):
    desk, operator = held_by_another()
    save = desk.store.record_hold

    def save_late(record):
        if record.lifted:
            desk.wait(desk.session.kill("second", "SPY"))
        return save(record)

    monkeypatch.setattr(desk.store, "record_hold", save_late)
    operator.fails(operator.session.revive("fine", "SPY"), Refused, "put on hold again")
    obey(desk, desk.store.holds())
    assert reasons_held(desk) == reasons_held(operator) == ["second"]
    assert desk.sent(*RESETS) == operator.sent(*RESETS) == []


def test_a_hold_that_is_stored_after_its_own_lift_stays_lifted():
    desk = Desk()
    with desk.late_jobs() as late:
        desk.session.kill("brief", "SPY")
    desk.wait(desk.session.revive("over", "SPY"))
    for write in late:
        write()
    assert desk.session.holds == desk.start().holds == []


def test_a_lift_does_not_end_a_newer_hold_that_its_own_was_stored_over():
    desk = Desk()
    other = beside(desk)
    with desk.late_jobs() as late:
        desk.session.kill("brief", "SPY")
        desk.session.revive("over", "SPY")
    other.wait(other.session.kill("newer", "SPY"))
    for write in late:
        write()
    obey(other, other.store.holds())
    assert other.session.holds
    assert other.start().holds


def test_a_lift_ends_a_hold_whose_replacement_was_never_seen():
    desk, operator = held_by_another()
    operator.wait(operator.session.kill("second", "SPY"))
    operator.wait(operator.start().revive("fine", "SPY"))
    obey(desk, desk.store.holds())
    assert desk.rest().accepted == 2


def test_a_hold_that_came_and_went_unseen_is_still_followed_by_one_reset():
    desk = Desk()
    operator = beside(desk)
    desk.rest()
    operator.wait(operator.session.kill("brief", "SPY"))
    read_earlier = desk.store.holds()
    operator.wait(operator.session.revive("over", "SPY"))
    for records in desk.store.holds(), read_earlier, desk.store.holds():
        obey(desk, records)
    assert (desk.session.holds, len(desk.sent(*RESETS))) == ([], 1)


def test_lifting_everything_resets_nothing_that_the_same_read_puts_on_hold():
    desk = Desk()
    operator = beside(desk)
    desk.rest()
    operator.wait(operator.session.kill("all"))
    operator.wait(operator.session.revive("all clear"))
    operator.wait(operator.session.kill("but not this", "SPY"))
    obey(desk, desk.store.holds())
    assert (reasons_held(desk), desk.sent(*RESETS)) == (["but not this"], [])


def test_however_late_reads_and_writes_are_a_kill_lasts_and_all_agree_in_the_end():
    first, rng = Desk(listing=20), random.Random(1)
    desks = [first, beside(first), beside(first)]
    for _ in range(150):
        late, unlifted = [], set()  # those that have killed since anyone last asked to revive
        for _ in range(12):
            now = max(each.now for each in desks) + 1000
            for each in desks:  # they share a host, and so a clock
                each.now = now
            desk = rng.choice(desks)
            action = rng.choice(["kill", "revive", "read", "finish", "finish"])
            if action == "read":
                late.append(partial(obey, desk, desk.store.holds()))
            elif action == "finish" and late:
                late.pop(rng.randrange(len(late)))()
            elif action != "finish":
                with desk.late_jobs() as jobs:
                    getattr(desk.session, action)("why", "SPY")
                late += jobs
                unlifted = unlifted | {desk} if action == "kill" else set()
            assert all(desk.session.holds for desk in unlifted)
        rng.shuffle(late)
        for finish in late:
            finish()
        held = any(not each.lifted for each in first.store.holds())
        assert held or not unlifted
        for desk in desks:
            obey(desk, desk.store.holds())
            assert bool(desk.session.holds) == held


def test_kill_holds_even_when_its_cancel_is_unconfirmed():
    desk = Desk()
    desk.exchange.drop(stay_down=True)
    desk.fails(desk.session.kill("stop", "SPY"), CancelUnconfirmed)
    desk.exchange.restore()
    assert [hold.underlying for hold in desk.start().holds] == ["SPY"]


def test_kill_on_a_full_disk_cancels_holds_this_process_and_says_so():
    desk = Desk()
    desk.rest()
    desk.store.full = True
    desk.fails(desk.session.kill("stop"), StorageError, "only this process")
    assert desk.exchange.quotes() == {}
    desk.fails(desk.session.revive("go"), StorageError)
    assert desk.bid() is RefusalReason.HOLD


def test_full_journal_refuses_liquidity_even_if_queued_and_cancels_go_out():
    desk = Desk(session={"window": 1})
    desk.rest()
    desk.fill_window()
    desk.bid(desk.put)
    desk.engine.check_storage("The journal's disk is full.")
    desk.release()
    assert [each.reason for each in desk.flush().rejected] == [RefusalReason.STORAGE]
    assert desk.bid() is RefusalReason.STORAGE
    desk.fails(desk.session.equote(desk.spy, "bid", "4.10", 1, "ioc"), Refused, "disk is full")
    desk.flush()
    assert (desk.book(), desk.book(desk.put)) == (None, None)
    desk.wait(desk.session.mass_cancel("QQQ"))
    desk.engine.check_storage(None)
    assert desk.rest().accepted == 1


def test_underlying_that_cannot_be_claimed_is_refused_until_the_disk_mends():
    desk = Desk()
    desk.store.full = True
    assert desk.bid() is RefusalReason.STORAGE
    desk.store.full = False
    desk.engine.check_storage(None)
    assert desk.bid() is None
    assert desk.store.orphans() == {("MM01", "SPY")}


def test_promise_9_ids_rise_across_ports_and_restarts_within_the_hosts_range():
    desk = Desk(full_ports=2, limited_ports=1, config={"message_ids": (20_000, 29_999)})
    for _ in range(3):
        desk.wait(desk.session.take_over(list(desk.session.underlyings)))
        desk.session.quote_many(desk.session.series.chain(), bid=1, bid_size=10)
        for _ in range(160):
            desk.session.equote(desk.spy, "bid", "4.10", 1, "ioc")
        desk.flush()
        desk.start()
    assert len(set(ids(desk))) == len(ids(desk)) > 500
    assert all(20_000 <= each <= 29_999 for each in ids(desk))


def test_promise_9_replayed_fill_pushes_ids_up_and_touches_no_new_quote():
    desk = Desk()
    desk.say(desk.execution(1, 4, client_message_id=12))
    desk.store = None  # forgotten, as with a new state_dir
    desk.wait(desk.start().take_over("SPY"))
    for size in range(10, 30):
        desk.rest(bid=("4.10", size), ask=None)
    assert min(ids(desk)) > 12
    assert desk.session.positions[desk.spy] == 4
    desk.check_book()


def test_promise_9_another_processs_live_fills_use_up_no_ids():
    desks = [Desk(config={"message_ids": (1, 100_000)})]
    desks.append(beside(desks[0]))
    for number in range(1, 151):
        quoter, other = desks[number % 2], desks[1 - number % 2]
        quoter.rest(bid=("4.10", 10 + number), ask=None)
        other.say(other.execution(number, client_message_id=ids(quoter)[-1]))
    for desk in desks:
        assert ids(desk) == list(range(ids(desk)[0], ids(desk)[0] + 75))
    assert not set(ids(desks[0])) & set(ids(desks[1]))


def test_promise_9_a_long_replay_reserves_no_large_blocks():
    desk = Desk(config={"message_ids": (1, 2**32 - 1)})
    desk.store = None
    desk.start()
    store, counter = desk.store, desk.engine.clouds["1"].ids
    for _ in range(20):  # the host tops up while another process's later blocks are replayed
        counter.top_up()
        counter.seen(store.reserve_ids("1", 1, range(1, 2**32))[0])
    counter.top_up()
    assert 20 * 1024 < counter.take() < 20 * 1100


def test_promise_9_running_out_of_ids_is_an_error_and_cancels_still_go():
    desk = Desk(config={"message_ids": (1, 10_000)})
    desk.store.reserve_ids("1", 9_650, range(1, 10_001))
    desk.wait(desk.start().reset_protection("SPY"))
    for size in range(10, 200):
        refused = desk.session.quote(desk.spy, bid=("4.10", size))
        desk.flush()
    assert refused[BID].reason is RefusalReason.STORAGE
    assert "Client Message IDs" in refused[BID].message
    assert desk.book() is None
    assert desk.wait(desk.session.cancel_all()).confirmed
    assert len(set(ids(desk))) == len(ids(desk))


def test_promise_9_cancel_takes_a_spare_id_when_the_store_is_unusable():
    desk = Desk()
    desk.rest()
    desk.store.full = True
    session = desk.start()
    assert desk.bid(desk.series("QQQ")) is RefusalReason.STORAGE
    assert desk.wait(session.cancel_all()).confirmed
    desk.flush()
    desk.store.full = False
    desk.engine.check_storage(None)
    desk.wait(session.reset_protection("SPY"))
    desk.rest()
    first, spare, *later = ids(desk)
    assert first < min(later) <= max(later) < spare
