"""The desk's records and the audit log, on disk."""

import datetime
import json
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest

import meiclient
from meiclient import RefusalReason, Side, StorageError
from meiclient.engine.front.basics import AuditEntry, MemoryStore, commit
from meiclient.host.state import StateFolder
from meiclient.model.desk import limits, positions, withdrawals
from tests.host.hosts import CALL, PATIENCE, until

SAMPLE = Path(__file__).parent.with_name("desk-v1")
DAY = datetime.date(2026, 12, 14)
TIME = datetime.datetime.fromisoformat("2026-12-14T09:36:02-05:00")
PART = withdrawals.Withdrawal(
    underlying="SPY", expiry="2027-01-15", side="ask", right="C", reason="dividends", time=TIME
)
BUST = positions.Adjustment(id="bust-1", series=CALL, by=-3, price="4.1", reason="bust", time=TIME)
SETTINGS = [("max_price", 50), ("SPY.max_quote_size", 20)]
CHANGES = [
    limits.set_limits(limits.parse_changes(SETTINGS, "CPI", TIME), [], "CPI", TIME),
    withdrawals.withdraw(PART),
    positions.adjust(DAY, BUST),
    positions.set_opening(DAY, positions.parse_opening([(CALL, 20)]), "overnight", TIME),
]


def test_a_session_obeys_the_version_1_samples(sim):
    shutil.copytree(SAMPLE, sim.config.state_dir, dirs_exist_ok=True)
    with meiclient.connect(sim.config) as session:
        refused = session.quote(session.series[CALL], bid=("4.10", 21), ask=("4.20", 1))
        assert refused[Side.BID].reason is RefusalReason.MAX_QUOTE_SIZE
        assert refused[Side.ASK].reason is RefusalReason.WITHDRAWN
        assert (session.positions[session.series[CALL]], session.holds) == (17, [])
    first, *_ = StateFolder(SAMPLE, DAY).audit_log(DAY)
    subject = "max_price=50.00, SPY.max_quote_size=20"
    assert first == AuditEntry(TIME, "limits", subject, "CPI", "alice as mm", "ny1", 4242)


def test_what_is_written_today_is_version_1_as_sampled(tmp_path):
    store = StateFolder(tmp_path, DAY)
    assert all(commit(store, change) for change in CHANGES)

    def read(folder, pattern, *own):
        texts = [path.read_text() for path in sorted(folder.glob(pattern))]
        parts = texts if pattern.endswith(".json") else "".join(texts).splitlines()
        return [json.loads(each) | dict.fromkeys(own) for each in parts]

    for what in ["desk/*.json"], ["holds/*.json", "id"], ["audit/*.jsonl", "user", "host", "pid"]:
        assert read(tmp_path, *what) == read(SAMPLE, *what) != []


def test_the_first_release_reads_a_withdrawal_as_a_hold_and_never_as_a_lift(tmp_path):
    def first_release():
        """How it reads the folder, as far as that bears on this."""
        files = {path.stem: json.loads(path.read_text()) for path in tmp_path.glob("holds/*.json")}
        assert all(each.keys() >= {"id", "reason", "time"} for each in files.values())
        return [
            (unquote(stem).upper(), each["version"], each["state"]) for stem, each in files.items()
        ]

    store = StateFolder(tmp_path, DAY)
    commit(store, withdrawals.withdraw(PART))
    assert (first_release(), store.holds()) == ([("SPY", 1, "held")], [])
    commit(store, withdrawals.lift([PART], "mended", TIME))
    assert first_release() == []


@pytest.mark.parametrize("make", [lambda path: StateFolder(path, DAY), lambda _: MemoryStore()])
def test_a_record_gets_a_new_revision_and_an_entry_only_when_it_changes(tmp_path, make):
    store, change = make(tmp_path), withdrawals.withdraw(PART)
    lift = withdrawals.lift([PART], "mended", TIME)
    assert [commit(store, each) for each in (change, change, lift)] == [True, False, True]
    assert store.desk_record("withdrawals").revision == 2
    assert [each.action for each in store.audit_log(DAY)] == ["withdraw", "resume"]
    assert list(store.audit_log(datetime.date.max)) == []


def test_processes_that_race_lose_no_change_and_no_entry(tmp_path):
    source = f"""
import datetime, os, pathlib, sys
from meiclient.engine.front.basics import commit
from meiclient.host.state import StateFolder
from meiclient.model.desk.positions import Adjustment, adjust
from meiclient.model.errors import StorageError
day = datetime.date(2026, 12, 14)
store, left = StateFolder(pathlib.Path(sys.argv[1]), day), [*range(15), "shared"]
input()
while left:
    id = left[0] if left[0] == "shared" else f"{{os.getpid()}} {{left[0]}}"
    try:
        commit(store, adjust(day, Adjustment(id=id, series="{CALL}", by=1, reason="-", time=day)))
        del left[0]
    except StorageError:  # the lock's patience ran out
        pass
"""
    command = [sys.executable, "-c", source, tmp_path]
    racers = [subprocess.Popen(command, stdin=subprocess.PIPE) for _ in range(2)]
    for racer in racers:
        racer.stdin.write(b"\n")
        racer.stdin.close()
    assert [racer.wait(PATIENCE) for racer in racers] == [0, 0]
    store = StateFolder(tmp_path, DAY)
    assert len(store.desk_record(f"adjustments-{DAY}").content["entries"]) == 31
    assert len(list(store.audit_log(DAY))) == 31


@pytest.mark.parametrize(
    "text", ["{", '{"version": 2, "revision": 1}', '{"version": 1, "revision": 1, "x": 1}']
)
def test_a_damaged_record_stops_quoting_and_is_not_written_over(sim, text):
    (path := sim.config.state_dir / "desk/withdrawals.json").parent.mkdir(parents=True)
    path.write_text(text)
    with meiclient.connect(sim.config) as session:
        assert "withdrawals" in session.underlyings["SPY"].why_not()
        with pytest.raises(StorageError, match="delete it"):
            commit(StateFolder(sim.config.state_dir, DAY), withdrawals.withdraw(PART))
        assert path.read_text() == text
        path.unlink()
        until(lambda: session.underlyings["SPY"].why_not() is None)


def test_a_line_of_the_audit_log_that_was_cut_short_shows_and_spoils_no_other(tmp_path):
    store, entry = StateFolder(tmp_path, DAY), AuditEntry(TIME, "reset", "SPY", "a\nb")
    store.append_audit([entry, entry])
    (path,) = tmp_path.glob("audit/*")
    path.write_bytes(path.read_bytes()[:-20])
    store.append_audit([entry])
    assert [each.action for each in store.audit_log(DAY)] == ["reset", "unreadable", "reset"]


def test_a_change_stands_though_the_audit_log_cannot_be_written(tmp_path, caplog):
    (tmp_path / "audit").touch()
    assert commit(StateFolder(tmp_path, DAY), withdrawals.withdraw(PART))
    assert "missing from the audit log" in caplog.text
    assert "dividends" in caplog.text
