"""What becomes of the old session's last messages when a new one starts."""

import pytest

from meiclient.cli.render.feed_text import as_text
from meiclient.model.feed_events import FeedGap, FeedWarning
from meiclient.model.feed_state import FeedState
from meiclient.sim.feeds.ticks import Best
from tests.feeds.rig import END, SERVERS, START, Rig, packet
from tests.feeds.test_arbitration import applied, data

NEW = packet(0, kind=START, session=2) + data(1, session=2)


def lost(rig):
    return [(gap.first, gap.last) for gap in rig.seen(FeedGap) if not gap.filled]


def test_a_lagging_line_still_supplies_the_old_sessions_end():
    rig = Rig("ais")
    rig.give("A", data(1), data(3), NEW)
    assert (rig.channel.state, rig.channel.restarting) == (FeedState.SYNCING, True)
    rig.give("B", data(1, 2, 3, 4), packet(4, kind=END))
    assert applied(rig) == [(1, 1), (1, 2), (1, 3), (1, 4), (2, 1)]
    assert (lost(rig), rig.channel.state, rig.requests) == ([], FeedState.LIVE, [])


def test_a_session_that_ended_whole_is_followed_at_once():
    rig = Rig("ais")
    rig.give("A", data(1), packet(1, kind=END), NEW)
    assert (applied(rig), lost(rig)) == ([(1, 1), (2, 1)], [])


def test_a_server_that_still_has_the_old_session_supplies_a_tail_that_nobody_saw():
    rig = Rig("tom").start()
    rig.publisher.retransmitters["tom"][0].up = False
    rig.publisher.top(1, Best(41_000, 5), Best())
    rig.lose()
    rig.give("A", NEW)
    rig.run(20)
    assert rig.applied["tom"][:-1] == rig.sent["tom"]
    assert lost(rig) == [(len(rig.sent["tom"]) + 1, None)]
    assert (rig.channel.session, rig.seen(FeedWarning)) == (2, [])


@pytest.mark.parametrize("servers", ["moved on", "hung", "none"])
def test_what_waited_behind_a_gap_is_delivered_and_the_rest_reported(servers):
    rig = Rig("ais", **({"retransmission": ()} if servers == "none" else {}))
    rig.hung.update(SERVERS if servers == "hung" else ())
    rig.give("A", packet(0, kind=START), data(1), data(4), data(6), NEW)
    rig.run(500 if servers == "hung" else 10)
    assert applied(rig) == [(1, 1), (1, 4), (1, 6), (2, 1)]
    assert lost(rig) == [(2, 3), (5, 5), (7, None)]
    assert "any from 7 on lost" in as_text(rig.seen(FeedGap)[-1])
    statistics = rig.channel.statistics()
    assert (statistics.state, statistics.lost, statistics.complete) == (FeedState.LIVE, 3, True)


def test_a_restart_during_a_refresh_reports_what_waited_for_it():
    rig = Rig("ais")
    rig.hung.update(SERVERS)
    rig.give("A", data(50, 51))
    rig.run(10)
    rig.give("A", NEW)
    assert (applied(rig), lost(rig)) == ([(2, 1)], [(1, 51), (52, None)])


def test_a_busy_new_session_does_not_wait(monkeypatch):
    monkeypatch.setattr("meiclient.feeds.handover._MAX_PACKETS", 3)
    monkeypatch.setattr("meiclient.feeds.recovery._SALVAGE", 1)
    rig = Rig("ais")
    rig.give("A", data(1), data(3), data(5), NEW, data(2, 3, session=2))
    assert applied(rig) == [(1, 1), (1, 3), (2, 1), (2, 2), (2, 3)]
    assert lost(rig) == [(2, 2), (4, 5), (6, None)]
