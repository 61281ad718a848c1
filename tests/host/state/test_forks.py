"""Forking while the store has a file locked."""

import contextlib
import datetime
import os
import socket
import threading
from pathlib import Path

import meiclient
from meiclient.host.state.claims import ClaimFiles
from meiclient.host.state.holds import HoldFiles
from meiclient.host.state.ids import IdFiles
from tests.host.hosts import CALL, PATIENCE, QUOTE
from tests.host.stall import Stall


@contextlib.contextmanager
def idle_child():
    ours, theirs = socket.socketpair()
    if (pid := os.fork()) == 0:
        ours.close()
        theirs.send(b"!")  # its fork handlers have run
        theirs.recv(1)
        os._exit(0)
    try:
        with ours, theirs:
            ours.recv(1)
            yield
    finally:
        os.waitpid(pid, 0)


def test_child_forked_during_a_kill_does_not_keep_the_holds_locked(sim, monkeypatch):
    disk = Stall(monkeypatch, (HoldFiles, "_write"))
    with meiclient.connect(sim.config) as session:
        disk.begin()
        request = session.kill("stop", "SPY")
        assert disk.entered.wait(PATIENCE)
        with idle_child():
            disk.end()
            request.result(PATIENCE)
            session.revive("fine", "SPY").result(PATIENCE)


def test_child_forked_during_a_reservation_does_not_keep_the_ids_locked(tmp_path, monkeypatch):
    disk = Stall(monkeypatch, (meiclient.host.state.ids, "write_json"))
    files, ids = IdFiles(tmp_path / "ids", datetime.date(2026, 12, 14)), range(1, 1000)
    disk.begin()
    worker = threading.Thread(target=files.reserve, args=["1", 10, ids])
    worker.start()
    assert disk.entered.wait(PATIENCE)
    with idle_child():
        disk.end()
        worker.join()
        assert files.reserve("1", 10, ids) == range(11, 21)


def test_child_forked_during_the_first_claim_does_not_hide_its_parents_death(sim, monkeypatch):
    disk = Stall(monkeypatch, (Path, "replace"))
    with meiclient.connect(sim.config) as session:
        disk.begin()
        session.quote(session.series[CALL], **QUOTE)
        assert disk.entered.wait(PATIENCE)
        with idle_child():
            disk.end()
            assert session.flush().result(PATIENCE).accepted == 2
            session._runtime.driver.store.abandon()  # as the parent's death would
            claims = ClaimFiles(sim.config.state_dir / "claims", sim.config.trading_date)
            assert claims.orphans() == {("MM01", "SPY")}
