"""The journal that a real session leaves."""

import errno
import logging
import os
import socket
import threading

import pytest
import trio

import meiclient
from meiclient.capture import Gap, Malformed, Note
from meiclient.host.journal.journal import Journal
from meiclient.host.runners import loop
from meiclient.wire import sesm
from tests.host.hosts import CALL, HOSTS, PATIENCE, QUOTE, journal, quote, tuned, until


def test_it_has_every_request_and_decision_and_no_credential(sim, caplog):
    port = sim.config.clouds[0].ports[0]
    caplog.set_level(logging.DEBUG, "meiclient")
    with meiclient.connect(tuned(sim.config, reconnect_ms=1)) as session:
        sim.buy(quote(session), 3)
        session.kill("earnings", "SPY").result(PATIENCE)
        session.revive("all clear", "SPY").result(PATIENCE)
        session.reset_protection("QQQ").result(PATIENCE)
        back = session.events(meiclient.Connected)
        sim.goodbye(text=f"Goodbye, {port.username} on {port.computer_id}")
        back.get(PATIENCE)

    records = journal(sim.config)
    assert not [each for each in records if isinstance(each.message, Gap | Malformed)]
    sent = [each.message for each in records if each.from_firm and each.protocol == "mei"]
    assert sent == sim.requests("full1")
    assert [each.message.size for each in records if each.type == "Execution"] == [3]
    notes = [each.message.text for each in records if isinstance(each.message, Note)]
    for words in ("SPY", "hold", "earnings"), ("revive", "all clear"), ("reset", "QQQ"):
        assert any(all(word in note.replace("Reset", "reset") for word in words) for note in notes)

    files = [path for path in sim.config.state_dir.rglob("*") if path.is_file()]
    stored = b"".join(path.read_bytes() for path in files).decode("latin-1")
    for text in stored, caplog.text:
        assert "Goodbye, " in text
        assert port.username not in text
        assert port.computer_id not in text


def test_a_full_disk_refuses_liquidity_while_cancels_go_out_and_are_recorded(sim, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with meiclient.connect(sim.config) as session:
        call, spy = quote(session), session.underlyings["SPY"]
        with monkeypatch.context() as patch:
            patch.setattr(os, "pwrite", full)
            until(spy.why_not)
            refusal = session.quote(call, bid=("4.11", 10))[meiclient.Side.BID]
            assert refusal.reason is meiclient.RefusalReason.STORAGE
            with pytest.raises(meiclient.Refused, match="No space left"):
                session.equote(call, "bid", "4.00", 1, "ioc").result(PATIENCE)
            assert sim.quote(call, "ask")
            assert session.mass_cancel("SPY").result(PATIENCE).confirmed
            assert not sim.quotes()
        until(lambda: session.underlyings["QQQ"].why_not() is None)
        session.reset_protection("SPY").result(PATIENCE)
        assert session.quote(call, **QUOTE) == {}
    sent = [
        each.message for each in journal(sim.config) if each.from_firm and each.protocol == "mei"
    ]
    assert sent == sim.requests("full1")


def test_a_stalled_disk_delays_neither_a_mass_cancel_nor_a_heartbeat(sim, monkeypatch):
    stalled, moving, write = threading.Event(), threading.Event(), os.pwrite
    beats, send = threading.Semaphore(0), socket.socket.send

    def stall(descriptor, data, offset):
        stalled.set()
        moving.wait(2 * PATIENCE)
        return write(descriptor, data, offset)

    def count_beats(self, data, *flags):
        if stalled.is_set() and data == sesm.ClientHeartbeat().encode():
            beats.release()
        return send(self, data, *flags)

    monkeypatch.setattr(socket.socket, "send", count_beats)
    with meiclient.connect(tuned(sim.config, heartbeat_ms=50)) as session:
        quote(session)
        monkeypatch.setattr(os, "pwrite", stall)
        try:
            assert stalled.wait(PATIENCE)
            assert all(beats.acquire(timeout=PATIENCE) for _ in range(3))
            assert session.mass_cancel("SPY").result(PATIENCE).confirmed
            assert not sim.quotes()
        finally:
            moving.set()
    sent = [
        each.message for each in journal(sim.config) if each.from_firm and each.protocol == "mei"
    ]
    assert sent == sim.requests("full1")


@pytest.mark.parametrize("name", HOSTS)
@pytest.mark.parametrize("fault", ["File exists", "has not answered"])
def test_a_bad_or_hung_folder_refuses_the_first_quote(sim, monkeypatch, name, fault):
    moving = threading.Event()
    if fault == "File exists":
        sim.config.state_dir.mkdir(exist_ok=True)
        (sim.config.state_dir / "journal").write_text("a file in the way")
    else:
        write = os.pwrite
        monkeypatch.setattr(os, "pwrite", lambda *args: moving.wait(PATIENCE) and write(*args))
        monkeypatch.setattr(loop, "_FIRST_FILE", 0.05)

    async def body(session):
        refusals = session.quote(session.series[CALL], **QUOTE)
        moving.set()
        return refusals[meiclient.Side.BID]

    refusal = HOSTS[name].run(sim.config, body)
    assert refusal.reason is meiclient.RefusalReason.STORAGE
    assert fault in str(refusal)


async def test_closing_on_a_stalled_disk_leaves_the_loop_running(sim, monkeypatch):
    moving, write, close = threading.Event(), os.pwrite, Journal.close
    token, moved = trio.lowlevel.current_trio_token(), []

    def close_once_the_loop_has_run(self):
        token.run_sync_soon(moving.set)
        close(self)
        moved.append(moving.is_set())

    monkeypatch.setattr(Journal, "close", close_once_the_loop_has_run)
    async with meiclient.open_session(sim.config):
        monkeypatch.setattr(os, "pwrite", lambda *args: moving.wait(PATIENCE) and write(*args))
    assert moved == [True]
    assert "LogoutRequest" in [record.type for record in journal(sim.config)]
