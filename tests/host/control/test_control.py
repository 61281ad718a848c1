"""The control socket, as any program that speaks its JSON finds it."""

import contextlib
import json
import os
import socket
import stat
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs
import pytest

import meiclient
from meiclient.host.control import client as peers
from meiclient.host.control import server as control
from meiclient.host.control.client import find_peers
from meiclient.host.control.snapshot import LISTED, snapshot
from tests.ops.desk import PATIENCE, SYMBOLS, Desk, quote, until

STATE = {"version": 1, "verb": "state"}
KILL = {"version": 1, "verb": "kill", "underlyings": ["spy"], "reason": "a test"}
REVIVE = {**KILL, "verb": "revive"}


def test_state_has_the_fills_positions_and_protections(desk: Desk) -> None:
    with desk.strategy() as session:
        desk.sim.buy(SYMBOLS["SPY"], 3)
        desk.sim.trip_arm("QQQ")
        until(lambda: session.underlyings["QQQ"].protection)
        state = desk.say(STATE)
    assert [(fill["size"], fill["price"]) for fill in state["fills"]] == [(-3, "4.20")]
    assert state["positions"] == [{"series": "SPY 2027-01-15 C 600", "net": -3}]
    assert [(each["underlying"], each["cause"][:3]) for each in state["protections"]] == [
        ("QQQ", "ARM")
    ]
    port = desk.config.clouds[0].ports[0]
    assert port.username not in json.dumps(state)
    assert port.computer_id not in json.dumps(state)


def test_state_is_bounded_and_every_position_comes_in_pages(make_desk: Callable[..., Desk]) -> None:
    desk = make_desk(listing=600)
    with meiclient.connect(desk.config) as session:
        chain = session.series.chain("SPY")
        everything = [s for name in ("SPY", "QQQ", "IWM") for s in session.series.chain(name)]
        session.positions.set_opening(dict.fromkeys(everything, 2))
        session.positions.adjust(chain[0], -2, id="flat")
        assert len(snapshot(session)["positions"]) == LISTED
        (peer,) = find_peers(desk.config.state_dir)
        with contextlib.closing(peer.follow("state", PATIENCE, all_positions=True)) as lines:
            assert next(lines)["gross_position"] == 2 * (len(everything) - 1)
            pages = [next(lines)]
            while pages[-1]["more"]:
                pages.append(next(lines))
    assert len(pages) > 1
    listed = sorted(each["series"] for page in pages for each in page["positions"])
    assert listed == sorted(map(str, everything[1:]))


def test_events_come_as_they_happen(desk: Desk) -> None:
    with desk.strategy():
        (peer,) = find_peers(desk.config.state_dir)
        with contextlib.closing(peer.follow("events", PATIENCE, types=["Execution"])) as lines:
            next(lines)
            desk.sim.trip_arm("QQQ")
            desk.sim.sell(SYMBOLS["SPY"], 2)
            event = next(line["event"] for line in lines if "event" in line)
    assert (event["type"], event["side"], event["size"]) == ("Execution", "bid", 2)


def test_kill_stores_a_hold_and_revive_lifts_it(desk: Desk) -> None:
    with desk.strategy():
        assert [each["confirmed"] for each in desk.say(KILL)["results"]] == [True]
        assert desk.quoted() == {"QQQ"}
    with meiclient.connect(desk.config) as session:
        quote(session)
        assert [hold.reason for hold in session.holds] == ["a test"]
        assert desk.say(REVIVE)["underlyings"] == [
            {"mpid": "MM01", "underlying": "SPY", "why_not": None}
        ]
        quote(session)
        assert "SPY" in desk.quoted()


def test_revive_leaves_a_protection_that_no_hold_caused(desk: Desk) -> None:
    with desk.strategy() as session:
        desk.sim.trip_arm("SPY")
        until(lambda: session.underlyings["SPY"].protection)
        assert desk.say(REVIVE)["underlyings"] == []
        assert desk.sim.protection("SPY")


def test_a_revive_whose_caller_has_left_is_not_obeyed_late(desk: Desk) -> None:
    with desk.strategy() as session:
        desk.say(KILL)
        with session._runtime.driver.lock, desk.call() as sock:  # the session is as good as stopped
            sock.shutdown(socket.SHUT_RD)
            sock.sendall(json.dumps(REVIVE).encode())
        for _ in range(20):
            assert desk.say(STATE)["holds"]


def test_bad_requests_are_refused_with_the_cause(desk: Desk) -> None:
    cases: list[tuple[bytes | dict[str, Any], str]] = [
        (b"\xff\xfe", "one line of JSON"),
        (b"[" * 50_000, "one line of JSON"),
        (b"x" * (2 * control.LONGEST_REQUEST), "at most"),
        ({**STATE, "version": 2}, '"version": 1'),
        ({**STATE, "verb": "quote"}, "not a verb"),
        ({**STATE, "verb": ["state"]}, "not a verb"),
        ({**STATE, "verb": "events", "types": ["MarketData"]}, "types"),
        ({**KILL, "underlyings": None}, "must be a list"),
        ({**KILL, "underlyings": []}, "Name 1 to"),
        ({**KILL, "underlyings": [""]}, "not an underlying"),
        ({**KILL, "reason": 7}, "reason"),
        ({**KILL, "stored": 7}, "stored"),
    ]
    with desk.strategy() as session:
        for request, cause in cases:
            assert cause in desk.say(request)["error"]
        assert not session.holds
        assert desk.quoted() == {"SPY", "QQQ"}


def test_stuck_peers_keep_out_neither_quotes_nor_a_kill(desk: Desk) -> None:
    with desk.strategy() as session, contextlib.ExitStack() as stack:
        for _ in range(control.MOST_PEERS + 10):
            stack.enter_context(desk.call()).sendall(b'{"version": 1, ')
        session.withdraw(session.series[SYMBOLS["QQQ"]])
        session.flush().result(PATIENCE)
        assert desk.say(KILL)["results"][0]["confirmed"]
        assert desk.quoted() == set()


def test_the_socket_is_private_and_goes_with_its_session(desk: Desk) -> None:
    with desk.strategy():
        (peer,) = find_peers(desk.config.state_dir)
        assert stat.S_IMODE(peer.path.stat().st_mode) == 0o600
        assert stat.S_IMODE(peer.path.parent.stat().st_mode) == 0o700
    assert not os.listdir(peer.path.parent)


def test_a_dead_process_s_socket_is_swept_away(desk: Desk) -> None:
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as dead:
        pass
    stale = desk.config.state_dir / "control" / f"{dead.pid}-00.session"
    stale.parent.mkdir()
    with socket.socket(socket.AF_UNIX) as sock, peers.short_path(stale) as address:
        sock.bind(address)
    assert desk.run("cancel", "SPY").exit_code == 0
    with meiclient.connect(desk.config):
        until(lambda: not stale.exists())


@pytest.mark.parametrize("has_proc", [True, False])
def test_a_deep_state_dir_still_gets_a_socket(
    desk: Desk, tmp_path: Path, monkeypatch: pytest.MonkeyPatch, has_proc: bool
) -> None:
    if not has_proc:
        monkeypatch.setattr(peers, "_DESCRIPTORS", str(tmp_path / "absent"))
    desk.config = attrs.evolve(desk.config, state_dir=tmp_path / ("é" * 100) / ("x" * 200))
    with desk.strategy():
        assert desk.say(STATE)["pid"] == os.getpid()


def test_a_session_quotes_without_its_socket(desk: Desk, caplog: pytest.LogCaptureFixture) -> None:
    (desk.config.state_dir / "control").touch()
    with meiclient.connect(desk.config) as session:
        quote(session)
        assert desk.quoted() == {"SPY", "QQQ"}
    assert "no control socket" in caplog.text


def test_a_kill_and_a_revive_of_many_underlyings_go_a_page_at_a_time(desk, monkeypatch):
    monkeypatch.setattr("meiclient.host.control.commands._PAGE", 1)
    both = {"underlyings": ["SPY", "QQQ"]}
    with desk.strategy() as session:
        holds, pages = session._runtime.driver.holds, []
        place = holds.place
        monkeypatch.setattr(holds, "place", lambda page: pages.append(len(page)) or place(page))
        results = desk.say(KILL | both)["results"]
        assert {each["underlying"]: each["confirmed"] for each in results} == {
            "SPY": True,
            "QQQ": True,
        }
        assert (pages, desk.quoted()) == ([1, 1], set())
        assert len(list((desk.config.state_dir / "holds").glob("*.json"))) == 2
        assert [each["why_not"] for each in desk.say(REVIVE | both)["underlyings"]] == [None] * 2


def test_revive_tells_of_a_reset_that_has_already_failed(desk: Desk) -> None:
    with desk.strategy() as session:
        desk.say(KILL)
        desk.sim.answer_next("reset", "M")
        with pytest.raises(meiclient.Rejected) as caught:
            session.revive("fine", "SPY").result(PATIENCE)
        stored = {"id": "theirs", "time": "2026-12-14T10:00:00-05:00"}
        (answer,) = desk.say(REVIVE | {"stored": stored})["underlyings"]
    assert answer["why_not"] == str(caught.value)
