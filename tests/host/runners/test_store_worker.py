"""The store on its thread: when it stalls, and when the session closes."""

import contextlib
import datetime
import os
import threading

import pytest

import meiclient
from meiclient import MeiError, Refused, StorageError
from meiclient.host.control import server
from meiclient.host.firm.store import open_store
from meiclient.host.state.claims import ClaimFiles
from meiclient.host.state.holds import HoldFiles
from meiclient.host.state.ids import IdFiles
from meiclient.wire import sesm
from tests.host.hosts import PATIENCE, program, quote, tuned, until
from tests.host.stall import Stall


def stored_holds(config):
    records = HoldFiles(config.state_dir / "holds").read()
    return {record.hold.underlying for record in records if not record.lifted}


def test_stalled_store_delays_neither_a_mass_cancel_nor_the_heartbeats(sim, monkeypatch):
    store = Stall(
        monkeypatch,
        (HoldFiles, "read"),
        (HoldFiles, "save"),
        (IdFiles, "reserve"),
        (ClaimFiles, "claim"),
        (ClaimFiles, "release"),
    )
    heard, decode = [], sesm.decode

    def listen(*arguments):
        packet = decode(*arguments)
        if isinstance(packet, sesm.ClientHeartbeat):  # which only the exchange reads
            heard.append(packet)
        return packet

    monkeypatch.setattr(sesm, "decode", listen)
    with meiclient.connect(tuned(sim.config, heartbeat_ms=10)) as session:
        quote(session)
        store.begin()
        try:
            assert store.entered.wait(PATIENCE)  # the next look for holds
            assert sim.quotes()
            assert session.mass_cancel("SPY").result(PATIENCE / 2).confirmed
            assert not sim.quotes()
            before = len(heard)
            until(lambda: len(heard) >= before + 5)
            assert [(port.up, port.disconnects) for port in session.statistics().ports] == [
                (True, 0)
            ]
        finally:
            store.end()


# Closing.


def test_kill_after_the_close_is_stored_and_answered(sim):
    with meiclient.connect(sim.config) as session:
        pass
    request = session.kill("in a finally block", "SPY")
    with contextlib.suppress(MeiError, TimeoutError):
        request.result(1)
    assert (request.done(), stored_holds(sim.config)) == (True, {"SPY"})


def test_revive_after_the_close_is_answered(sim):
    with meiclient.connect(sim.config) as session:
        pass
    with pytest.raises(Refused, match="no hold"):
        session.revive("late", "SPY").result(1)


def test_kill_that_is_stored_during_the_close_is_answered(sim, monkeypatch):
    store = Stall(monkeypatch, (HoldFiles, "save"))
    close = meiclient.host.runners.loop.Loop._close_files
    monkeypatch.setattr(
        "meiclient.host.runners.loop.Loop._close_files", lambda loop: (store.end(), close(loop))
    )
    with meiclient.connect(sim.config) as session:
        store.begin()
        request = session.kill("stop", "SPY")
    assert stored_holds(sim.config) == {"SPY"}
    assert request.result(1).confirmed


KILL_AND_EXIT = """
import sys, time, attrs, meiclient
from meiclient.host.runners import loop
from meiclient.host.state.holds import HoldFiles
from tests.host.hosts import simulator

loop._LAST_JOBS = 0.4  # less than the backlog takes
save = HoldFiles.save
HoldFiles.save = lambda *arguments: (time.sleep(0.02), save(*arguments))[1]
with simulator() as sim:
    with meiclient.connect(attrs.evolve(sim.config, state_dir=sys.argv[1])) as session:
        for _ in range(30):
            session.kill("a slow disk's backlog", "QQQ")
        session.kill("stop", "SPY")
"""


def test_holds_are_on_disk_before_the_process_ends_while_the_store_makes_progress(tmp_path):
    with program(KILL_AND_EXIT, tmp_path) as process:
        _, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, errors
    assert (tmp_path / "holds" / "SPY.json").exists(), errors[-100:]


def test_kills_that_a_stalled_store_cannot_take_fail_at_the_close(sim, monkeypatch, caplog):
    store = Stall(monkeypatch, (HoldFiles, "save"))
    monkeypatch.setattr("meiclient.host.runners.loop._LAST_JOBS", 0.05)
    try:
        with meiclient.connect(sim.config) as session:
            store.begin()
            request = session.kill("stop", "SPY")
        with pytest.raises(StorageError, match="not stored"):
            request.result(0)
        assert "A hold that is not yet stored" in caplog.text
        with pytest.raises(StorageError, match="not lifted"):
            session.revive("late", "SPY").result(0)
    finally:
        store.end()
    until(lambda: stored_holds(sim.config) == {"SPY"})


def test_revive_that_times_out_in_its_write_is_never_seen_as_a_lift(sim, monkeypatch):
    disk = Stall(monkeypatch, (os, "fsync"))
    with meiclient.connect(tuned(sim.config, request_timeout_ms=500)) as session:
        session.kill("stop", "SPY").result(PATIENCE)
        disk.begin()
        try:
            with pytest.raises(StorageError, match="not lifted"):
                session.revive("fine", "SPY").result(PATIENCE)
        finally:
            disk.end()
    audit = open_store(sim.config).audit_log(datetime.date.min)
    assert {entry.action for entry in audit} == {"hold"}
    assert stored_holds(sim.config) == {"SPY"}


def test_control_socket_is_not_made_on_the_loop(sim, monkeypatch):
    threads, make = [], server.make_folder
    monkeypatch.setattr(
        server, "make_folder", lambda path: (threads.append(threading.current_thread()), make(path))
    )
    with meiclient.connect(sim.config):
        until(lambda: threads)
    assert "meiclient" not in [thread.name for thread in threads]
