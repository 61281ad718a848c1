"""Two lines into one sequence. The datagrams here are made by hand."""

import random
import struct

import pytest

from meiclient.model.feed_events import FeedGap, FeedLineChanged, FeedSessionStarted, FeedWarning
from meiclient.model.feed_state import FeedState
from meiclient.model.market_data import Order, Sale, TopOfMarket
from tests.feeds.rig import END, HEARTBEAT, START, Rig, packet
from tests.wire.vectors import example, vectors


def data(*sequences, session=1):
    """One datagram of System Time messages."""
    return b"".join(packet(n, b"1" + struct.pack("<I", n), session=session) for n in sequences)


def applied(rig):
    (messages,) = rig.applied.values()
    return [(session, sequence) for session, sequence, _ in messages]


def test_b_fills_what_a_missed_with_no_request():
    rig = Rig("ais")
    rig.give("A", data(1), data(2), data(5))
    rig.run(4)
    rig.give("B", *map(data, range(1, 6)))
    rig.run(100)
    assert applied(rig) == [(1, n) for n in range(1, 6)]
    assert rig.requests == []
    assert rig.channel.state is FeedState.LIVE
    a, b = rig.channel.statistics().lines
    assert (a.messages, a.first, a.missed) == (3, 3, 2)
    assert (b.messages, b.first, b.missed) == (5, 2, 0)


def test_the_lines_may_cut_their_datagrams_differently():
    rig = Rig("tom")
    rig.give("A", data(1, 2), data(6), data(8, 9))
    rig.give("B", data(6, 7, 8), data(2, 3, 4), data(4, 5))
    assert applied(rig) == [(1, n) for n in range(1, 10)]
    assert rig.channel.statistics().held_bytes == 0


def test_a_datagram_may_mix_kinds_sessions_and_sequences():
    rig = Rig("ais")
    mixed = packet(0, kind=START) + data(1, 3) + packet(3, kind=9) + data(2) + data(1, session=2)
    rig.give("A", mixed)
    rig.run(10)
    assert applied(rig) == [(1, 1), (1, 2), (1, 3), (2, 1)]


def test_a_lagging_line_cannot_switch_the_session_back():
    rig = Rig("ais")
    rig.give("A", data(1), data(1, session=2))
    rig.run(10)
    rig.give("B", packet(0, kind=START), data(1), data(2), packet(2, kind=END))
    rig.give("A", data(2, session=2))
    rig.give("B", packet(0, kind=START, session=2), data(1, 2, 3, session=2))
    assert applied(rig) == [(1, 1), (2, 1), (2, 2), (2, 3)]
    assert [event.session for event in rig.seen(FeedSessionStarted)] == [1, 2]
    assert rig.channel.state is FeedState.LIVE


def test_session_numbers_wrap():
    rig = Rig("ais")
    rig.give("A", data(1, session=255), data(1, session=1))
    rig.run(10)
    rig.give("A", data(2, session=255))
    assert applied(rig) == [(255, 1), (1, 1)]


def test_the_next_day_may_use_an_old_session_number():
    rig = Rig("ais")
    rig.give("A", data(1, 2, session=3), packet(2, kind=END, session=3))
    assert (rig.channel.state, rig.channel.reason) == (FeedState.STALE, "the session is over")
    rig.run(8 * 3_600_000)
    rig.give("A", packet(0, kind=START), data(1))
    assert applied(rig)[-1] == (1, 1)
    assert rig.channel.state is FeedState.LIVE


def test_session_0_is_ignored():
    rig = Rig("ais")
    rig.give("A", data(1, session=0), packet(7, kind=HEARTBEAT, session=0))
    assert rig.channel.state is FeedState.SYNCING
    rig.give("A", data(1), data(2, session=0))
    assert applied(rig) == [(1, 1)]


def test_a_line_that_never_delivers_is_reported_and_a_quiet_feed_is_alive():
    rig = Rig("ais")
    rig.publisher.network.cut.add("B")
    rig.start().run(60_000)
    assert rig.seen(FeedLineChanged) == [FeedLineChanged("1/ais", "B", "127.0.0.1:101", False)]
    assert rig.channel.state is FeedState.LIVE
    rig.publisher.network.cut.clear()
    rig.run(1000)
    assert rig.seen(FeedLineChanged)[-1].up


def test_three_silent_seconds_make_a_channel_stale_until_it_is_heard():
    rig = Rig("tom").start()
    rig.publisher.network.cut.update("AB")
    rig.run(2990)
    assert not rig.market.top(rig.call(600)).stale
    rig.run(20)
    assert rig.channel.state is FeedState.STALE
    assert rig.market.top(rig.call(600)).stale
    rig.publisher.network.cut.clear()
    rig.run(1000)
    assert rig.channel.state is FeedState.LIVE


def test_a_line_that_only_repeats_the_past_does_not_keep_a_channel_live():
    rig = Rig("ais")
    rig.give("A", data(1, 2, 3))
    for _ in range(4):
        rig.run(1000)
        rig.give("B", data(1), packet(1, kind=HEARTBEAT))
    assert rig.channel.state is FeedState.STALE


def test_with_nobody_to_ask_a_gap_is_reported_and_passed():
    rig = Rig("ais", retransmission=())
    rig.give("A", data(1), data(4), data(7))
    rig.run(6)
    assert applied(rig) == [(1, 1), (1, 4), (1, 7)]
    assert rig.seen(FeedGap) == [FeedGap("1/ais", 2, 3, False), FeedGap("1/ais", 5, 6, False)]
    statistics = rig.channel.statistics()
    assert (statistics.state, statistics.lost, statistics.complete) == (FeedState.LIVE, 4, False)


@pytest.mark.parametrize("kind", ["ais", "mor", "tom"])
def test_bad_messages_are_reported_once_and_the_sequence_advances(kind):
    rig = Rig(kind)
    short = {"ais": b"L12", "mor": b"F12", "tom": b"B12"}[kind]
    nonsense = example(kind, "P").replace(b"20270115", b"2027\x1b[2J")
    messages = [b"", short, b"?new", nonsense] * 2 + [example(kind, "P") + b"later fields"]
    rig.give("A", *(packet(n, message) for n, message in enumerate(messages, 1)))
    assert len(rig.market.series) == 1
    assert rig.channel.statistics().skipped == 8
    assert len(rig.seen(FeedWarning)) == 4
    assert all(warning.problem.isprintable() for warning in rig.seen(FeedWarning))


@pytest.mark.parametrize("tail", [b"\x01", packet(9)[:8] + bytes(4), packet(9, b"1234")[:-1]])
def test_a_broken_datagram_gives_up_its_whole_packets(tail):
    rig = Rig("tom")
    rig.give("A", data(1) + tail, packet(2**63, b"1"), packet(0, b"1"), b"", data(2))
    assert applied(rig) == [(1, 1), (1, 2)]
    assert rig.channel.statistics().lines[0].malformed == 3


@pytest.mark.parametrize("kind", ["ais", "mor", "tom"])
def test_no_damage_to_a_message_raises(kind):
    rig, draw = Rig(kind, wanted=[Order, Sale, TopOfMarket]), random.Random(kind)
    samples = [bytes.fromhex(vector["hex"]) for vector in vectors(kind)]
    for sequence in range(1, 1501):
        message = bytearray(draw.choice(samples))
        for _ in range(draw.randrange(3)):
            message[draw.randrange(len(message))] = draw.choice([0, 255, draw.randrange(256)])
        rig.give("A", packet(sequence, bytes(message[: draw.choice([99, 99, 99, 9])])))
    assert rig.channel.statistics().sequence == 1500
