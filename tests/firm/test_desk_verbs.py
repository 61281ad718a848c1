"""The desk on a third host, with sessions on two others and a real server between."""

import contextlib
import json
import os
import socket
import threading

import attrs
import pytest
import trio

import meiclient
from meiclient.host.control.client import NoAnswer
from meiclient.host.control.remote import find_all_peers
from meiclient.host.firm.requests import Listed, Requests
from meiclient.host.firm.server import Server
from tests.firm.conftest import CALL
from tests.firm.servers import wait_until
from tests.strategy.test_changes import Tuned

WHO = f"{os.getpid()} on {socket.gethostname()}"


def peers(site, count):
    wait_until(lambda: len(find_all_peers(site.config("desk"))) == count)
    return find_all_peers(site.config("desk"))


@pytest.fixture
def session(site):
    session = site.open("a")
    site.sell(session, 3)
    session.quote(session.series[CALL], bid=("4.10", 10), ask=("4.20", 10))
    session.flush().result(20)
    peers(site, 1)
    return session


def test_looking_verbs_show_another_hosts_session_with_its_host(site, session):
    (row,) = json.loads(site.desk("status", "--json")[1])["underlyings"]
    assert (row["host"], row["mpids"]) == (socket.gethostname(), ["MM01"])
    for verb in "status", "positions", "limits", "monitor":
        status, text = site.desk(verb)
        assert (status, WHO in text) == (0, True), text


def test_changing_verbs_bind_another_host_and_say_that_it_confirmed(site, session):
    def confirmed(*words):
        status, text = site.desk(*words)
        assert (status, f"Process {WHO} " in text) == (0, True), text

    confirmed("adjust", CALL, "--by", "5", "--id", "x")
    assert session.positions[session.series[CALL]] == 2
    confirmed("withdraw", "SPY", "--side", "bid")
    assert len(site.sim.quotes(mpid="MM01")) == 1
    confirmed("limits", "--set", "max_quote_size=5")
    wait_until(lambda: not site.sim.quotes(mpid="MM01"))
    site.sim.trip_arm("SPY", mpid="MM01")
    wait_until(lambda: session.underlyings["SPY"].protection)
    confirmed("reset", "SPY")
    assert session.underlyings["SPY"].why_not() is None
    actions = ["adjust", "withdraw", "limits", "reset"]
    wait_until(
        lambda: [e["action"] for e in json.loads(site.desk("audit", "--json")[1])] == actions
    )


def test_cancel_goes_through_a_host_that_has_the_only_port_and_resume_follows(site, session):
    status, text = site.desk("cancel", "SPY")
    assert (status, f"process {WHO}" in text, site.sim.quotes(mpid="MM01")) == (0, True, {}), text
    status, text = site.desk("resume", "SPY")
    assert (status, f"Process {WHO}" in text) == (0, True), text
    assert session.underlyings["SPY"].why_not() is None


def test_outage_is_not_taken_for_a_firm_with_nothing_running(site):
    site.server.stop()
    for verb in "status", "positions", "limits":
        status, text = site.desk(verb)
        assert (status, "Other hosts were not reached" in text) == (1, True), text


def test_session_is_listed_once_on_its_own_host_and_not_after_it_closes(site, session):
    assert [peer.host for peer in find_all_peers(session.config)] == [None]
    session.close().result(20)
    peers(site, 0)


def test_silent_host_is_named_as_text(site):
    Requests(Server(site.server.config())).enter(Listed("7-ab.session", "ny\x1b[2J"), 60_000)
    site.server.client().zadd("test:sessions", {"x" * 100_000: 1e15})
    (peer,) = peers(site, 1)
    with pytest.raises(NoAnswer, match=r"Process 7 on ny\\x1b\[2J does not answer"):
        peer.ask("state", 0.02)


def test_late_or_senseless_requests_are_dropped_and_the_next_is_served(site, session):
    (peer,) = peers(site, 1)
    late = {"version": 1, "verb": "withdraw", "underlying": "SPY", "reason": "long ago"}
    junk = "x" * 1_000_000, "[]", json.dumps({"version": 1, "id": "a" * 32, "request": late})
    site.server.client().rpush(f"test:requests:{peer.path}", *junk)
    with pytest.raises(NoAnswer, match="not a verb that another host may use"):
        peer.ask("events", 20)
    assert json.loads(site.desk("status", "--json")[1])["withdrawals"] == []


def test_set_from_another_host_changes_only_what_the_strategys_config_names(site):
    def run():
        with contextlib.suppress(KeyError):
            trio.run(meiclient.run_strategy, tuned, config)

    config = attrs.evolve(site.config("a"), firm=site.server.config(remote_set=["high"]))
    tuned, thread = Tuned(), threading.Thread(target=run)
    thread.start()
    wait_until(lambda: hasattr(tuned, "heard"))
    try:
        peers(site, 1)
        status, text = site.desk("set", "high=9", "low=1")
        assert (status, "'low' is not in remote_set" in text, tuned.heard) == (1, True, [])
        assert site.desk("set", "high=9", "--host", "elsewhere")[0] == 1
        assert site.desk("set", "high=9", "--host", socket.gethostname())[0] == 0
        assert tuned.high == 9
    finally:
        tuned.session.close()
        thread.join()


def test_check_tries_the_server_and_warns_of_eviction(site):
    status, text = site.desk("check")
    assert (status, "evict" in text, "appendonly off" in text) == (0, False, True)
    site.server.client().config_set("maxmemory-policy", "volatile-lru", "maxmemory", "1gb")
    assert "evict leases and fills when it is full" in site.desk("check")[1]
    site.server.client().execute_command("ACL", "SETUSER", "default", "-info")
    assert "whether it evicts keys is unknown" in site.desk("check")[1]
    site.server.stop()
    status, text = site.desk("check")
    assert (status, "FAILED  firm" in text) == (1, True)


def test_cancel_names_a_host_whose_answer_makes_no_sense(site, monkeypatch):
    Requests(Server(site.server.config())).enter(Listed("7-ab.session", "ny"), 60_000)
    monkeypatch.setattr(Requests, "ask", lambda *_: iter([b'{"version":1,"results":5}']))
    status, text = site.desk("cancel", "SPY")
    assert (status, "process 7 on ny cannot be read" in text) == (0, True), text
