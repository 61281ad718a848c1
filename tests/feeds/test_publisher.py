"""The simulator's side of the feeds, against bytes worked out from the specs."""

import struct
from collections import Counter

import pytest

from meiclient.model.errors import ConfigError
from meiclient.sim.feeds import stream
from meiclient.sim.feeds.network import Network
from meiclient.sim.feeds.retransmitter import RetransmitterConnection
from meiclient.sim.feeds.settings import FeedSettings
from meiclient.sim.feeds.ticks import Best
from meiclient.wire.codes import AuctionKind, Side
from tests.feeds.rig import MS, Rig
from tests.feeds.test_recovery import sesm

LOGIN = sesm(b"L", b"1.1  FEED1SIMFEED1TOM1.0  \0" + bytes(8))


def last_sent(rig):
    rig.run(0)
    (messages,) = rig.sent.values()
    return messages[-1][2]


def test_a_session_starts_with_its_second():
    rig = Rig("ais", subscribe=False).start()
    assert rig.sent["ais"][0] == (1, 1, b"1" + struct.pack("<I", 1_797_258_600))  # 14:30 UTC


def test_an_auction_has_the_fields_of_the_spec_in_order():
    rig = Rig("ais", subscribe=False).start()
    sizes = {"matched": 1, "routed": 2, "imbalance": 3, "must_fill": 4}
    rig.publisher.auction(2, AuctionKind.OPENING_ROUTE, 9, Side.ASK, 41_000, **sizes)
    fields = (b"L", MS, 2, b"R", 9, 41_000, b"A", 1, 2, 3, 4, b"    ")
    assert last_sent(rig) == struct.pack("<cIIcIIcIIII4s8x", *fields)


def test_each_change_of_the_top_takes_the_smallest_message():
    rig = Rig("tom", subscribe=False).start()
    changes = [
        (Best(41_000, 10), Best(42_000, 10)),
        (Best(41_000, 9), Best(42_000, 10)),
        (Best(41_000, 9), Best(41_900, 1, 1)),
        (Best(41_000, 65_536), Best(41_900, 1, 1)),
        (Best(), Best(6_553_600, 1)),
        (Best(), Best(6_553_600, 1)),
    ]
    for change in changes:
        rig.publisher.top(1, *change)
    rig.run(0)
    ticks = [message for _, _, message in rig.sent["tom"][5:]]
    assert b"".join(tick[:1] for tick in ticks) == b"dBiWD"
    assert ticks[1] == struct.pack("<cIIHHHc", b"B", MS, 1, 410, 9, 0, b"A")


def test_the_network_does_what_it_is_told_to_each_line_independently():
    network = Network(FeedSettings(loss=0.2, repeat=0.1, reorder=0.3, delay_ms=2), "1")
    for number in range(5000):
        network.send("ais", b"%04d" % number, 0)
    assert network.arrivals(2 * MS - 1) == []
    arrived = network.arrivals(5 * MS)
    a, b = ([each.data for each in arrived if each.line == line] for line in "AB")
    assert len(set(a)) == pytest.approx(4000, abs=120)
    assert len(set(a) | set(b)) == pytest.approx(4800, abs=60)
    assert Counter(Counter(a).values())[2] == pytest.approx(400, abs=80)
    assert a != sorted(a)


@pytest.mark.parametrize("keys", [{"loss": 1.5}, {"loss": float("nan")}, {"kinds": ["opra"]}])
def test_bad_settings_are_refused(keys):
    with pytest.raises(ConfigError, match=next(iter(keys))):
        FeedSettings(**keys)


def ask(rig, *packets):
    connection = RetransmitterConnection(rig.publisher.retransmitters["tom"][0])
    connection.receive(b"".join(packets))
    return connection.take_output()


def test_a_gap_fill_is_answered_and_then_closed():
    rig = Rig("tom", subscribe=False).start()
    answer = ask(rig, LOGIN, sesm(b"A", struct.pack("<QQ", 2, 3)))
    filled = [sesm(b"S", struct.pack("<Q", n) + data) for _, n, data in rig.sent["tom"][1:3]]
    accepted = sesm(b"R", b" \x01" + struct.pack("<Q", 5))
    assert answer == accepted + b"".join(filled) + sesm(b"G", b" request complete")


def test_a_server_takes_one_user_at_a_time():
    rig = Rig("tom", subscribe=False).start()
    assert [ask(rig, LOGIN)[3:4] for _ in range(2)] == [b" ", b"L"]


@pytest.mark.parametrize(
    "request_",
    [sesm(b"A", struct.pack("<QQ", 1, 2**63)), sesm(b"U", b"RC"), sesm(b"U", b"?"), b"\0\0", LOGIN],
)
def test_a_bad_request_gets_a_goodbye(request_):
    rig = Rig("tom", subscribe=False).start()
    assert ask(rig, LOGIN, request_)[13 + 2 : 13 + 4] == b"GB"


def test_toms_history_is_bounded(monkeypatch):
    monkeypatch.setattr(stream, "KEPT_TICKS", 2)
    history = Rig("tom", subscribe=False).start().publisher.streams["tom"].history
    assert (history(2, 5), len(history(3, 5))) == (None, 3)
