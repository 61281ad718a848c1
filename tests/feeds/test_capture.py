"""A capture in place of the network, and `meiclient feed`."""

import gzip
import json
import struct

import pytest
from click.testing import CliRunner

import meiclient
from meiclient.capture import CaptureError
from meiclient.cli.main import main
from meiclient.sim.feeds.ticks import Best
from meiclient.wire.codes import AuctionKind, Side
from tests.capture.build import ip, pcap
from tests.feeds.rig import Rig, series_update

PORTS = {"ais": 9201, "mor": 9211, "tom": 9221}
CONFIG = '[[clouds]]\nname = "1"\n' + "".join(
    f'[[clouds.feeds]]\nkind = "{kind}"\na = "127.0.0.1:{port}"\nb = "127.0.0.1:{port + 1}"\n'
    for kind, port in PORTS.items()
)


def udp(port, data):
    loopback = bytes([127, 0, 0, 1])
    return ip(17, struct.pack(">HHHH", 1, port, 8 + len(data), 0) + data, loopback, loopback)


def record(path, *, lose=False):
    """A short day, in which line A misses the first bid, and with `lose` so does line B."""
    publisher, frames = Rig(*PORTS, subscribe=False).publisher, []

    def send(lines="AB"):
        for kind, line, data in publisher.take_datagrams(0):
            if line in lines:
                frames.append(udp(PORTS[kind] + (line == "B"), data))

    publisher.start_session(1)
    publisher.announce(series_update(1, 600))
    publisher.announce(series_update(2, 50, "\x1b[2J"))
    send()
    for size in (1, 2, 3):
        publisher.top(1, Best(41_000, size), Best())
        send("AB" if size > 1 else "" if lose else "B")
    publisher.order(5, 2, Side.ASK, 42_000, 9, 9)
    publisher.auction(1, AuctionKind.PRIME, 77, Side.BID, 41_300, matched=50)
    publisher.trade(1, 6, 41_000, 2)
    send()
    path.write_bytes(gzip.compress(pcap(frames)))


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "feeds.toml").write_text(CONFIG)
    record(tmp_path / "day.pcap")


async def test_a_capture_waits_for_its_reader():
    async with meiclient.open_feeds("feeds.toml", capture="day.pcap") as feeds:
        sizes = []
        async for top in feeds.events(meiclient.TopOfMarket):
            assert feeds.market.top(top.series) == top
            sizes.append(top.bid.size)
    assert sizes == [1, 2, 3, 3]


async def test_a_gap_at_the_end_of_a_capture_is_reported_and_passed(tmp_path):
    record(tmp_path / "day.pcap", lose=True)
    async with meiclient.open_feeds("feeds.toml", capture="day.pcap") as feeds:
        gaps = feeds.events(meiclient.FeedGap)
        await feeds.finished()
        assert list(gaps) == [meiclient.FeedGap("1/tom", 4, 4, filled=False)]
        assert feeds.market.top(feeds.series.by_id(1)).bid.size == 3


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        (b"notes", "not a pcap"),
        (pcap([]), "no UDP datagrams"),
        (pcap([udp(7, b"echo")]), "nothing for the config's feeds. It has 127.0.0.1:7"),
        (pcap([udp(9201, b"")]) + b"\xff" * 99, "damaged"),
    ],
)
async def test_a_file_that_will_not_do_says_why(tmp_path, content, cause):
    if content:
        (tmp_path / "bad").write_bytes(content)
    with pytest.raises(CaptureError, match=cause):
        async with meiclient.open_feeds("feeds.toml", capture="bad") as feeds:
            await feeds.finished()


def feed(*arguments):
    return CliRunner().invoke(main, ["feed", "feeds.toml", "--capture", "day.pcap", *arguments])


def test_the_command_prints_events_as_text_and_then_statistics():
    result = feed()
    lines = result.stdout.splitlines()
    assert lines[-4:-2] == [
        "09:30:00.000000  1/ais  auction  SPY 2027-01-15 C 600  buy 50 at 4.13  event 77  prime",
        r"09:30:00.000000  1/mor  order    \x1b[2J 2027-01-15 C 50  sell 9 at 4.20  order 5"
        "  priority customer",
    ]
    assert lines[-1].endswith("1/tom  top      SPY 2027-01-15 C 600  4.10 × 3 / -")
    assert "1/tom: live; messages 7, recovered 0, refreshes 0, lost 0, skipped 0" in result.stderr


def test_the_command_filters_and_prints_json():
    result = feed("--json", "--show", "orders", "--show", "auctions", "--underlying", "spy")
    (auction,) = map(json.loads, result.stdout.splitlines())
    assert auction.items() >= {"type": "Auction", "event_id": 77, "price": "4.13"}.items()
    assert (auction["instrument"], auction["agency_side"]) == ("SPY   270115C00600000", "bid")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["--cloud", "2"], "The clouds with feeds are ['1']"), (["--seconds", "nan"], "above 0")],
)
def test_the_command_names_a_mistake(arguments, cause):
    result = feed(*arguments)
    assert result.exit_code != 0
    assert cause in result.stderr
