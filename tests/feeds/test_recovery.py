"""Gap fill and refresh."""

import struct
from decimal import Decimal

import pytest

from meiclient.feeds import recovery
from meiclient.feeds.fetch import Fetch
from meiclient.model.feed_events import FeedGap, FeedStateChanged, FeedSystemStatus, FeedWarning
from meiclient.model.feed_state import FeedState
from meiclient.sim.feeds.ticks import Best
from meiclient.wire.codes import LoginStatus, RefreshKind, Side, SystemStatus
from tests.feeds.rig import SERVERS, Rig, feed_config, packet, series_update

PRIMARY, BACKUP = SERVERS


def bid(rig, dollars, product_id=1):
    ask = rig.publisher.tops.get(product_id, (None, Best()))[1]
    rig.publisher.top(product_id, Best(dollars * 10_000, 10), ask)


def shown_bid(rig):
    return rig.market.top(rig.call(600)).bid.price


def states(rig):
    return [event.state.value for event in rig.seen(FeedStateChanged)]


def with_a_gap(**keys):
    """Messages 1 to 5 have come, 6 to 8 are lost, and 9 waits."""
    rig = Rig("tom", **keys).start()
    for dollars in (1, 2, 3):
        bid(rig, dollars)
    rig.lose()
    bid(rig, 4)
    return rig


def test_what_both_lines_miss_takes_one_request_and_is_stale_until_filled():
    rig = with_a_gap()
    rig.run(4.9)
    assert rig.requests == []
    rig.run(0.2)
    assert rig.market.top(rig.call(600)).stale
    assert rig.market.top(rig.call(600)).bid is None
    rig.run(100)
    assert rig.requests == [(PRIMARY, range(6, 9))]
    assert rig.seen(FeedGap) == [FeedGap("1/tom", 6, 8, filled=True)]
    assert states(rig) == ["live", "recovering", "live"]
    assert shown_bid(rig) == 4


def test_a_heartbeat_reveals_a_lost_tail():
    rig = Rig("tom").start()
    for dollars in (1, 2, 3):
        bid(rig, dollars)
    rig.lose()
    rig.run(1100)
    assert rig.requests == [(PRIMARY, range(6, 9))]
    assert shown_bid(rig) == 3


def test_the_backup_is_asked_when_the_primary_is_down():
    rig = with_a_gap()
    rig.publisher.retransmitters["tom"][0].up = False
    rig.run(20)
    assert [address for address, _ in rig.requests] == [PRIMARY, BACKUP]
    assert PRIMARY in rig.seen(FeedWarning)[0].problem
    assert states(rig) == ["live", "recovering", "live"]


def test_a_server_that_hangs_makes_the_channel_stale_and_is_then_left():
    rig = with_a_gap()
    rig.hung.add(PRIMARY)
    rig.run(499)
    assert rig.channel.state is FeedState.RECOVERING
    rig.run(2)
    assert rig.channel.state is FeedState.STALE
    rig.run(1600)
    assert "no answer for 2,000 ms" in rig.seen(FeedWarning)[0].problem
    assert states(rig) == ["live", "recovering", "stale", "live"]


def test_a_failed_fill_is_reported_backs_off_and_holds_a_bounded_buffer():
    rig = with_a_gap(gap_buffer=4096)
    for server in rig.publisher.retransmitters["tom"]:
        server.up = False
    for dollars in range(5, 305):
        bid(rig, dollars)
        rig.run(100)
        assert rig.channel.statistics().held_bytes <= 4096
    assert rig.channel.state is FeedState.STALE
    assert "did not send messages 6 to" in rig.channel.reason
    assert len(rig.requests) < 30
    assert rig.channel.statistics().dropped > 250

    rig.publisher.retransmitters["tom"][1].up = True
    rig.run(5100)
    assert rig.applied == rig.sent
    assert states(rig) == ["live", "recovering", "stale", "live"]


def test_a_full_buffer_is_delivered_in_steps():
    rig = with_a_gap()
    rig.hung.add(PRIMARY)
    for dollars in range(5, 305):
        bid(rig, dollars)
        rig.run(1)
    rig.give("B", b"".join(packet(n, data) for _, n, data in rig.sent["tom"][5:8]))
    assert 4 < shown_bid(rig) < 304
    assert rig.channel.state is FeedState.RECOVERING
    rig.run(0.1)
    assert (shown_bid(rig), rig.channel.state) == (304, FeedState.LIVE)


def test_bad_credentials_are_tried_once_at_each_server():
    rig = with_a_gap(username="WRONG")
    rig.run(60_000)
    assert [address for address, _ in rig.requests] == [PRIMARY, BACKUP]
    assert rig.channel.recovery.refusal is LoginStatus.BAD_CREDENTIALS
    assert rig.channel.state is FeedState.STALE
    assert "WRONG" not in repr(rig.events)


def test_one_absurd_sequence_does_not_wedge_the_channel():
    rig = Rig("tom").start()
    rig.give("A", packet(2**40, b"1\0\0\0\0"))
    rig.run(50)
    bid(rig, 7)
    rig.run(1)
    assert (rig.channel.state, shown_bid(rig)) == (FeedState.LIVE, 7)
    assert rig.seen(FeedGap) == []


def test_a_restart_abandons_the_fill_of_the_old_session():
    rig = with_a_gap()
    rig.hung.add(PRIMARY)
    rig.run(10)
    rig.start(session=2, strikes=(605, 600))
    assert rig.seen(FeedGap) == [FeedGap("1/tom", 6, 8, False), FeedGap("1/tom", 10, None, False)]
    assert rig.channel.recovery.fetch is None
    assert rig.channel.state is FeedState.LIVE


def test_a_long_gap_in_tom_is_refreshed(monkeypatch):
    monkeypatch.setattr(recovery, "LONG_GAP", 2)
    rig = with_a_gap()
    rig.run(50)
    assert rig.seen(FeedGap) == [FeedGap("1/tom", 6, 8, filled=False)]
    assert rig.channel.statistics().refreshes == 1
    assert (rig.channel.state, shown_bid(rig)) == (FeedState.LIVE, 4)


def late(kind, **keys):
    return Rig(kind, subscribe=False, **keys).start()


@pytest.mark.parametrize(("kind", "asked"), [("ais", "SPUC"), ("tom", "SPUQ")])
def test_a_late_start_refreshes(kind, asked):
    rig = late(kind)
    rig.subscribe()
    rig.run(1100)
    assert "".join(wanted.letter for _, wanted in rig.requests) == asked
    assert len(rig.market.series) == 3
    assert states(rig) == ["live"]


def test_a_late_start_of_mor_replays_the_day():
    rig = late("mor")
    rig.publisher.order(77, 1, Side.BID, 41_000, 5, 5)
    rig.run(1)
    rig.subscribe()
    rig.run(1100)
    assert rig.requests == [(PRIMARY, range(1, 7))]
    assert rig.market.orders(rig.call(600)).bids[0].size == 5


def run_until_asked(rig, kind):
    while not any(wanted is kind for _, wanted in rig.requests):
        rig.run(0.1)


def test_the_higher_sequence_wins_between_a_refresh_and_the_feed():
    rig = late("tom")
    rig.publisher.top(1, Best(10_000, 1), Best(90_000, 9))
    bid(rig, 1, product_id=2)
    rig.run(1)
    rig.subscribe()
    bid(rig, 2)  # older than every refresh
    run_until_asked(rig, RefreshKind.SERIES)
    bid(rig, 3)  # in both the refresh and the feed, which has only this side
    rig.publisher.announce(series_update(1, 600))  # so its definition is newer than that
    run_until_asked(rig, RefreshKind.TOP_OF_MARKET)
    rig.run(0.3)
    bid(rig, 4, product_id=2)  # newer than every refresh
    rig.run(20)
    first, second = (rig.market.top(rig.call(strike)) for strike in (600, 605))
    assert (first.bid.price, first.ask.price, second.bid.price) == (3, Decimal(9), 4)
    assert rig.channel.statistics().skipped == 0


def test_a_late_start_in_a_test_session_knows_it():
    rig = late("tom")
    bid(rig, 1)
    rig.publisher.system_status(SystemStatus.TEST_STARTED)
    bid(rig, 9, product_id=2)
    rig.run(1)
    rig.subscribe()
    rig.run(1100)
    assert rig.seen(FeedSystemStatus)[-1].status is SystemStatus.TEST_STARTED
    assert shown_bid(rig) == 1
    assert rig.market.top(rig.call(605)).bid is None


def sesm(kind, payload=b""):
    return struct.pack("<H", len(payload) + 1) + kind + payload


ACCEPTED = sesm(b"R", b" \x03" + struct.pack("<Q", 50))


def test_a_gap_fill_speaks_the_bytes_of_the_spec_however_they_are_split():
    fetch = Fetch(feed_config("mor", exchange="miax"), PRIMARY, 3, range(6, 9), 0)
    assert fetch.take_output() == b"\x24\0L1.1  FEED1SIMFEED1MOR2.0  \x03" + bytes(8)
    fetch.receive(ACCEPTED, 0)
    assert fetch.take_output() == b"\x11\0A" + struct.pack("<QQ", 6, 8)
    answer = sesm(b"0") + sesm(b"S", struct.pack("<Q", 6) + b"six") + sesm(b"G", b" done")
    for byte in answer:
        fetch.receive(bytes([byte]), 0)
    assert (fetch.messages, fetch.take_output()) == ([(6, b"six")], b"")
    assert fetch.ended == "it said goodbye (done)"


def test_a_refresh_speaks_the_bytes_of_the_spec():
    fetch = Fetch(feed_config("tom"), PRIMARY, 3, RefreshKind.TOP_OF_MARKET, 0)
    fetch.take_output()
    fetch.receive(ACCEPTED, 0)
    assert fetch.take_output() == b"\x03\0URQ"
    fetch.receive(sesm(b"U", b"R" + struct.pack("<Q", 41) + b"top"), 0)
    assert not fetch.complete
    fetch.receive(sesm(b"U", b"EQ"), 0)
    assert (fetch.messages, fetch.complete) == ([(41, b"top")], True)


@pytest.mark.parametrize(
    ("answer", "why"),
    [
        (sesm(b"R", b" \x04" + bytes(8)), "serves session 4, not 3"),
        (sesm(b"R", b" \x03" + struct.pack("<Q", 5)), "only the messages up to 5"),
        (sesm(b"R", b"L\x03" + bytes(8)), "another connection is logged in"),
        (sesm(b"G", b"B\x1b[2J"), r"(\x1b[2J)"),
        (b"\0\0", "bad packet"),
    ],
)
def test_a_server_that_cannot_help_is_not_asked(answer, why):
    fetch = Fetch(feed_config("ais"), PRIMARY, 3, range(6, 9), 0)
    fetch.take_output()
    fetch.receive(answer, 0)
    assert why in fetch.ended
    assert fetch.take_output() == b""


def test_a_goodbye_does_not_show_the_credentials():
    config = feed_config("ais")
    fetch = Fetch(config, PRIMARY, 3, range(6, 9), 0)
    fetch.receive(sesm(b"G", b" not " + config.username.encode()), 0)
    assert fetch.ended == "it said goodbye (not *****)"
