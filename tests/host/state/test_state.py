"""`state_dir`: what processes share, what outlasts them, and what if it is damaged."""

import contextlib
import datetime
import fcntl
import json
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import attrs
import pytest

import meiclient
from meiclient import RefusalReason, Side, StorageError
from meiclient.host.control.hold_command import HoldCommand
from meiclient.host.state import StateFolder
from meiclient.host.state.files import make_folder, write_all, write_json
from meiclient.sim import Port
from meiclient.sim.config_writer import write_config
from tests.host.hosts import CALL, PATIENCE, QUOTE, on_port, program, quote, simulator, tuned, until

SAMPLE = Path(__file__).parent.with_name("state-v1")
DAY = datetime.date(2026, 12, 14)
IDS = range(1, 10**6)
PAIR = "MM01", "SPY"
STORE = """
import datetime, pathlib, sys
from meiclient.host.state import StateFolder
store = StateFolder(pathlib.Path(sys.argv[1]), datetime.date(2026, 12, 14))
"""


def refusal(session):
    return session.quote(session.series[CALL], **QUOTE)[Side.BID]


def test_a_session_opens_the_version_1_samples(sim):
    shutil.copytree(SAMPLE, sim.config.state_dir, dirs_exist_ok=True)
    with meiclient.connect(sim.config) as session:
        (hold,) = session.holds
        assert (hold.underlying, hold.reason, hold.since.minute) == ("QQQ", "earnings", 41)
        assert "take_over" in session.underlyings["IWM"].why_not()
        sim.buy(quote(session), 1)
        assert sim.requests("full1")[0].client_message_id == 70_001
        fill = session.executions.stream((SAMPLE / "cursor.txt").read_text().strip()).get(PATIENCE)
        assert fill.cursor.startswith("v1;2026-12-14;1/full1#1=")


def test_what_is_written_today_is_version_1_as_sampled(tmp_path):
    sample, store = StateFolder(SAMPLE, DAY), StateFolder(tmp_path, DAY)
    StateFolder(tmp_path, datetime.date(2026, 12, 11)).reserve_ids("1", 9_000_000, range(1, 10**7))
    store.reserve_ids("1", 70_000, IDS)
    for record in sample.holds():
        store.record_holds([record])
    store.claim(PAIR)
    store.claim(("MM01", "IWM"))
    store.release(PAIR)
    store.close()
    for ours in (tmp_path / "holds").iterdir():  # an older release ignores the keys added since
        theirs = json.loads((SAMPLE / "holds" / ours.name).read_text())
        content = json.loads(ours.read_text())
        assert {key: content.pop(key) for key in theirs} == theirs
        assert content.keys() <= {"sequence", "lifts"}
    assert len(store.holds()) == 2
    for pattern in "ids/*.json", "claims/*":
        ours, theirs = (sorted(folder.glob(pattern)) for folder in (tmp_path, SAMPLE))
        assert [path.read_text() for path in ours] == [path.read_text() for path in theirs]


# IDs.


def test_promise_9_processes_that_race_for_ids_never_share_one(tmp_path):
    source = f"""{STORE}
from meiclient import StorageError
print()
input()
left = 25
while left:
    try:
        print(*store.reserve_ids("1", 4, range(1, 10**6)))
        left -= 1
    except StorageError:
        pass
"""
    with contextlib.ExitStack() as stack:
        racers = [stack.enter_context(program(source, tmp_path)) for _ in range(3)]
        for racer in racers:
            racer.stdout.readline()
        for racer in racers:
            print(file=racer.stdin, flush=True)
        ids = [int(word) for racer in racers for word in racer.stdout.read().split()]
    assert sorted(ids) == list(range(1, 301))


def test_each_cloud_and_day_has_its_own_ids_and_a_clock_that_jumps_back_loses_none(tmp_path):
    def first(cloud, days):
        return StateFolder(tmp_path, DAY + datetime.timedelta(days)).reserve_ids(cloud, 10, IDS)[0]

    assert [first("1", 0), first("2", 0), first("1", 1), first("1", 0)] == [1, 1, 1, 11]
    for days in range(2, 30):
        first("1", days)
    assert len(json.loads((tmp_path / "ids/1.json").read_text())["next"]) == 7


@pytest.mark.parametrize(
    "content",
    ["", "[" * 100_000, '{"version": 2, "next": {}}', '{"version": 1, "next": {"x": ""}}'],
    ids=["empty", "deep", "newer", "damaged"],
)
def test_an_unreadable_id_file_is_an_error_and_never_a_fresh_start(tmp_path, content):
    (tmp_path / "ids").mkdir()
    (tmp_path / "ids/1.json").write_text(content)
    with pytest.raises(StorageError, match=r"Cannot read .*1\.json"):
        StateFolder(tmp_path, DAY).reserve_ids("1", 10, IDS)
    assert (tmp_path / "ids/1.json").read_text() == content


def test_a_stopped_process_that_holds_the_id_lock_is_not_waited_for(tmp_path):
    store = StateFolder(tmp_path, DAY)
    store.reserve_ids("1", 10, IDS)
    with (tmp_path / "ids/1.lock").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with pytest.raises(StorageError, match="holding its lock"):
            store.reserve_ids("1", 10, IDS)
    assert store.reserve_ids("1", 10, IDS)[0] == 11


# Holds.


def test_a_hold_binds_another_process_and_is_lifted_there_too(tmp_path):
    source = """
import sys, meiclient
with meiclient.connect(sys.argv[1]) as session:
    session.kill("by hand", "SPY").result()
    input()
    session.revive("all clear", "SPY").result()
"""
    with simulator(ports=[Port("full1"), Port("other", "limited")]) as sim:
        write_config(on_port(sim.config, "other"), path := tmp_path / "other.toml")
        state_dir = meiclient.Config.load(path).state_dir
        config = attrs.evolve(on_port(sim.config, "full1"), state_dir=state_dir)
        with meiclient.connect(config) as session:
            events = session.events(meiclient.Killed, meiclient.Resumed)
            quote(session)
            with program(source, path) as other:
                assert events.get(PATIENCE).hold.reason == "by hand"
                assert refusal(session).reason is RefusalReason.HOLD
                assert not sim.quotes()
                other.communicate("\n", PATIENCE)
            assert other.returncode == 0
            assert events.get(PATIENCE) == meiclient.Resumed("SPY", "all clear")
            assert session.holds == []


def test_a_hold_outlasts_restarts_and_no_reset_lifts_it(sim):
    with meiclient.connect(sim.config) as session:
        session.kill("earnings", "SPY").result(PATIENCE)
    with meiclient.connect(sim.config) as session:
        with pytest.raises(meiclient.Refused, match="earnings"):
            session.reset_protection("SPY").result(PATIENCE)
        assert refusal(session).reason is RefusalReason.HOLD
        session.revive("over", "SPY").result(PATIENCE)
    with meiclient.connect(sim.config) as session:
        quote(session)


@pytest.mark.parametrize("name", ["SPY.json", "@all.json", "spy.json"])
@pytest.mark.parametrize("content", ["", '{"version": 2, "state": "lifted"}'])
def test_a_hold_that_cannot_be_read_is_in_force_until_it_is_lifted(sim, name, content):
    path = sim.config.state_dir / "holds" / name
    path.parent.mkdir()
    path.write_text(content)
    with meiclient.connect(sim.config) as session:
        assert f"{name} cannot be read" in refusal(session).message
        session.revive("mended", None if name == "@all.json" else "SPY").result(PATIENCE)
    with meiclient.connect(sim.config) as session:
        quote(session)


def save(store, record):
    [latest] = store.record_holds([record])
    return latest


def hold_on_spy():
    return HoldCommand(["SPY"], "stop").holds()[0]


def lift_of(hold):
    return HoldCommand(["SPY"], "go").lifts({"SPY": hold.ids})[0]


def write_as_released(state_dir, state):
    """With no sequence, and naming no hold."""
    time = datetime.datetime.now(datetime.UTC).isoformat()
    content = {"version": 1, "id": time, "state": state, "reason": "old", "time": time}
    make_folder(state_dir / "holds")
    write_json(state_dir / "holds/SPY.json", content)


def test_a_kill_on_a_thread_outlasts_the_lift_that_the_loop_had_just_read(sim):
    store = StateFolder(sim.config.state_dir, DAY)
    first = save(store, hold_on_spy())
    with meiclient.connect(sim.config) as session:
        loop_store, kills, polls = session._runtime.driver.store, [], []

        def read_and_be_overtaken():
            if not kills:
                store.record_holds([lift_of(first)])
            polls.append(store.holds())
            if not kills:
                kills.append(session.kill("second", "SPY"))
            return polls[-1]

        loop_store.holds = read_and_be_overtaken
        until(lambda: len(polls) > 1)
        kills[0].result(PATIENCE)
        assert [hold.reason for hold in session.holds] == ["second"]
    assert [(each.hold.reason, each.lifted) for each in store.holds()] == [("second", False)]


def test_a_lift_is_not_stored_over_a_hold_that_it_does_not_name(tmp_path):
    store = StateFolder(tmp_path, DAY)
    first, second = save(store, hold_on_spy()), save(store, hold_on_spy())
    assert save(store, lift_of(first)) == second
    assert StateFolder(tmp_path, DAY).holds() == [second]
    lift = save(store, lift_of(second))
    assert first.sequence < second.sequence < lift.sequence
    assert StateFolder(tmp_path, DAY).holds() == [lift]
    assert [path.name for path in (tmp_path / "holds").iterdir()] == ["SPY.json"]


def test_a_process_stopped_in_the_middle_of_a_lift_neither_delays_a_hold_nor_undoes_it(
    tmp_path, monkeypatch
):
    lifter, killer = StateFolder(tmp_path, DAY), StateFolder(tmp_path, DAY)
    first, second = save(lifter, hold_on_spy()), hold_on_spy()

    def write_late(contents, drafts, check):
        if drafts:
            killer.record_holds([second])
        write_all(contents, drafts, check)

    monkeypatch.setattr("meiclient.host.state.holds.write_all", write_late)
    with pytest.raises(StorageError):
        lifter.record_holds([lift_of(first)])
    assert [each.id for each in lifter.holds()] == [second.id]


def test_the_holds_and_lifts_of_an_older_release_are_obeyed_in_order(sim):
    with meiclient.connect(sim.config) as session:
        session.kill("new", "SPY").result(PATIENCE)
        write_as_released(sim.config.state_dir, "lifted")
        read_earlier = session._runtime.driver.store.holds()
        until(lambda: not session.holds)
        write_as_released(sim.config.state_dir, "held")
        until(lambda: session.holds)
        session.revive("new", "SPY").result(PATIENCE)
        session.kill("newer", "SPY").result(PATIENCE)
        with session._runtime as driver:
            driver._engine.kill_switch.sync(read_earlier)
        assert [hold.reason for hold in session.holds] == ["newer"]


@pytest.mark.parametrize("damage", [{"sequence": "7"}, {"lifts": 7}, {"time": "0001-01-01"}])
def test_a_lift_whose_order_is_damaged_is_a_hold(tmp_path, damage):
    write_as_released(tmp_path, "lifted")
    path = tmp_path / "holds/SPY.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | damage))
    assert [each.lifted for each in StateFolder(tmp_path, DAY).holds()] == [False]


def test_a_hold_in_a_file_named_by_hand_outvotes_a_lift(tmp_path):
    store = StateFolder(tmp_path, DAY)
    write_as_released(tmp_path, "held")
    (tmp_path / "holds/SPY.json").rename(tmp_path / "holds/spy.json")
    write_as_released(tmp_path, "lifted")
    (hold,) = store.holds()
    assert not hold.lifted
    lift = save(store, lift_of(hold))
    assert store.holds() == [lift]


def test_a_symbol_cannot_name_a_file_outside_the_folder_or_the_hold_on_everything(tmp_path):
    store, symbols = StateFolder(tmp_path, DAY), {"../X", "BRK/B", "@ALL", ".", None}
    (record,) = [each for each in StateFolder(SAMPLE, DAY).holds() if not each.lifted]
    for symbol in symbols:
        store.record_holds(
            [attrs.evolve(record, hold=attrs.evolve(record.hold, underlying=symbol))]
        )
    assert {each.hold.underlying for each in store.holds()} == symbols
    assert {path.name for path in tmp_path.iterdir()} == {"audit", "holds"}
    assert (tmp_path / "holds").stat().st_mode & 0o077 == 0


# Claims.


def test_a_claim_is_an_orphan_only_once_its_process_is_dead_and_only_that_day(tmp_path):
    with program(f"{STORE}store.claim({PAIR})\nprint()\ninput()", tmp_path) as process:
        process.stdout.readline()
        assert StateFolder(tmp_path, DAY).orphans() == set()
    assert StateFolder(tmp_path, DAY).orphans() == {PAIR}
    assert StateFolder(tmp_path, DAY + datetime.timedelta(1)).orphans() == set()
    assert list((tmp_path / "claims").iterdir()) == []


def test_a_claim_file_cut_anywhere_reads_up_to_the_cut_and_can_be_released(tmp_path):
    (sample,) = (SAMPLE / "claims").iterdir()
    data, path = sample.read_bytes(), tmp_path / "claims" / sample.name
    path.parent.mkdir()
    for cut in range(data.index(b'"SPY"]') + 6, len(data)):
        path.write_bytes(data[:cut])
        store = StateFolder(tmp_path, DAY)
        assert PAIR in store.orphans()
        store.release(PAIR)
        assert PAIR not in StateFolder(tmp_path, DAY).orphans()


def test_a_claim_file_of_another_version_is_kept_and_warned_of(tmp_path, caplog):
    (tmp_path / "claims").mkdir()
    (path := tmp_path / "claims/1-00.jsonl").write_text('{"version": 2}')
    assert StateFolder(tmp_path, DAY).orphans() == set()
    assert "take_over" in caplog.text
    assert path.exists()


def test_an_exit_that_was_not_confirmed_leaves_its_claim(sim):
    session = meiclient.connect(tuned(sim.config, cancel_timeout_ms=20))
    quote(session)
    sim.drop(stay_down=True)
    with pytest.raises(meiclient.CancelUnconfirmed), session:
        pass
    sim.restore()
    with meiclient.connect(sim.config) as session:
        assert refusal(session).reason is RefusalReason.IN_DOUBT


# The folder itself.


def test_an_unusable_folder_refuses_liquidity_still_cancels_and_can_be_mended(sim, tmp_path):
    (obstacle := tmp_path / "file").touch()
    with meiclient.connect(attrs.evolve(sim.config, state_dir=obstacle / "state")) as session:
        assert refusal(session).reason is RefusalReason.STORAGE
        assert session.mass_cancel("QQQ").result(PATIENCE).confirmed
        with pytest.raises(StorageError, match="binds only this process"):
            session.kill("no disk", "IWM").result(PATIENCE)
        assert sim.protection("IWM").quotes
        assert all(each.client_message_id >= 63 << 26 for each in sim.requests("full1"))
        obstacle.unlink()
        until(lambda: session.underlyings["SPY"].why_not() is None)
        quote(session)


# Many holds.


@pytest.fixture
def many_holds(tmp_path, monkeypatch):
    """A store that has read 200 holds long enough ago, and a way to let time pass."""
    now = [0.0]
    monkeypatch.setattr(
        "meiclient.host.state.holds.time", SimpleNamespace(monotonic=lambda: now[0])
    )
    monkeypatch.setattr("os.fsync", lambda file: None)
    store = StateFolder(tmp_path, DAY)
    for record in HoldCommand([f"U{number}" for number in range(200)], "stop").holds():
        store.record_holds([record])

    def poll():
        now[0] += 3
        return store.holds()

    poll()
    poll()
    return poll


def test_holds_that_stand_are_the_same_objects_and_most_files_are_not_looked_at(
    tmp_path, many_holds, monkeypatch
):
    (tmp_path / "holds/BAD.json").write_text("{")
    first, _ = many_holds(), many_holds()
    looks, stat = [], os.stat
    monkeypatch.setattr("os.stat", lambda path, **more: looks.append(path) or stat(path, **more))
    assert list(map(id, many_holds())) == list(map(id, first))
    assert len(first) == 201
    assert len(looks) < 70


def test_among_many_holds_an_older_releases_is_seen_at_once(tmp_path, many_holds):
    for state in "held", "lifted", "held":
        write_as_released(tmp_path, state)
        for _ in range(3):
            (spy,) = [each for each in many_holds() if each.hold.underlying == "SPY"]
            assert spy.lifted == (state == "lifted")


def test_among_many_holds_a_file_that_is_edited_in_place_is_seen_in_its_turn(tmp_path, many_holds):
    (tmp_path / "holds/U99.json").write_text("{")
    *_, latest = [many_holds() for _ in range(4)]
    assert [each.hold.underlying for each in latest if each.hold.reason != "stop"] == ["U99"]


def test_a_hold_is_seen_though_the_folders_time_is_too_coarse_to_show_it(tmp_path, monkeypatch):
    store, stat = StateFolder(tmp_path, DAY), Path.stat
    make_folder(folder := tmp_path / "holds")
    still = folder.stat()
    monkeypatch.setattr(Path, "stat", lambda p, **more: still if p == folder else stat(p, **more))
    assert store.holds() == []
    write_as_released(tmp_path, "held")
    assert [each.hold.underlying for each in store.holds()] == ["SPY"]


def test_many_records_are_stored_in_order_and_share_their_syncs(tmp_path, monkeypatch):
    syncs, store = [], StateFolder(tmp_path, DAY)
    monkeypatch.setattr("os.fsync", syncs.append)
    holds = HoldCommand([f"U{number}" for number in range(60)], "stop").holds()
    assert [each.id for each in store.record_holds(holds)] == [each.id for each in holds]
    assert len(syncs) == 60 + 3 * 2  # each file, and then the folder and the audit log
    first, second = hold_on_spy(), hold_on_spy()
    held = {each.hold.underlying: each.ids for each in holds}
    lifts = HoldCommand(held, "over").lifts(held)
    *_, refused = store.record_holds([first, second, *lifts, lift_of(first)])
    assert (refused.id, refused.replaces) == (second.id, (first.id,))
    assert [each for each in StateFolder(tmp_path, DAY).holds() if not each.lifted] == [refused]
    assert len(list(store.audit_log(datetime.date.min))) == 122
    assert len(list((tmp_path / "holds").iterdir())) == 61


def test_a_batch_that_fails_part_way_audits_what_it_stored(tmp_path):
    store = StateFolder(tmp_path, DAY)
    (tmp_path / "holds/QQQ.json").mkdir(parents=True)
    with pytest.raises(StorageError):
        store.record_holds(HoldCommand(["SPY", "QQQ", "IWM"], "stop").holds())
    assert [each.subject for each in store.audit_log(datetime.date.min)] == ["SPY"]
    assert sorted(path.name for path in (tmp_path / "holds").iterdir()) == ["QQQ.json", "SPY.json"]
