"""How fast a ToM channel is applied to its book, beside how fast `nasdaq-protocols` decodes it.

    pip install nasdaq-protocols
    python -m tests.benchmarks.tom

Ours is the whole channel: MACH framing, arbitration of two lines that both
bring everything, and the book. Theirs is given each message once, already cut out.
"""

import argparse
import functools
import itertools
import random
import socket
import time

import trio
from nasdaq_protocols import common, itch

import meiclient
from meiclient.client.views.market import Market
from meiclient.feeds import core
from meiclient.feeds.subscription import Subscription
from meiclient.feeds.venue import Outlet
from meiclient.model.catalogue import Catalogue
from meiclient.model.config import CloudConfig
from meiclient.sim.feeds.publisher import Publisher
from meiclient.sim.feeds.settings import FeedSettings
from meiclient.sim.feeds.ticks import Best
from meiclient.wire import mach, tom
from tests.feeds.rig import DAY, feed_config, series_update

_BURST = 64  # datagrams, which fit the smallest usual receive buffer
_POLL_EVERY = 32  # datagrams, as the host does under load
_TYPES = {"H": common.UnsignedShort, "I": common.UnsignedInt, "B": common.Byte}


class Theirs(itch.Message, app_name="tom"):
    def __init_subclass__(cls, **keys):
        super().__init_subclass__(app_name="tom", direction="outgoing", **keys)


def declare_theirs(message):
    """One of our layouts in their terms."""
    fields = [
        common.Field(name, _TYPES[kind.format]) for name, kind in message.layout.kinds.items()
    ]
    body = {"BodyRecord": type("BodyRecord", (common.Record,), {"Fields": fields})}
    return type(message.__name__, (Theirs,), body, indicator=message.layout.code[0])


def publish(series, ticks):
    """The listing's datagrams, each tick's packet, and the tops that they lead to."""
    draw = random.Random(1)
    publisher = Publisher("1", FeedSettings(kinds="tom"), DAY, lambda: 1)
    stream = publisher.streams["tom"]
    publisher.start_session(1)
    for product_id in range(1, series + 1):
        publisher.announce(series_update(product_id, product_id))
    listing = stream.take_datagrams(0)
    for _ in range(ticks):
        product_id = draw.randint(1, series)
        sides = list(publisher.tops.get(product_id, (Best(), Best())))
        for side in draw.choice([(0,), (0,), (1,), (1,), (0, 1)]):
            cents = draw.randint(1, 70_000)  # about one price in sixteen needs a wide message
            sides[side] = Best(100 * cents, draw.randint(1, 500))
        publisher.top(product_id, *sides)
    packets = [packet for data in stream.take_datagrams(0) for packet in mach.decode(data)]
    return listing, packets, publisher.tops


def in_datagrams(packets, per_datagram):
    encoded = [packet.encode() for packet in packets]
    starts = range(0, len(encoded), per_datagram)
    return [b"".join(encoded[start : start + per_datagram]) for start in starts]


def check(market, tops):
    book = market.top(market.series.chain())
    assert book.bid_size.sum() == sum(bid.size for bid, _ in tops.values())
    assert book.ask_size.sum() == sum(ask.size for _, ask in tops.values())


def channel_time(listing, datagrams, tops):
    outlet = Outlet(lambda: 0, lambda event: None, functools.cache(lambda kind: False))
    subscription = Subscription(
        [CloudConfig(name="1", feeds=[feed_config("tom")])], Catalogue(), outlet
    )
    channel = subscription.channels["1/tom"]
    a, b = channel.lines
    for datagram in listing:
        a.receive(datagram, 0)

    start = time.process_time()
    for number, datagram in enumerate(datagrams):
        a.receive(datagram, 0)
        b.receive(datagram, 0)
        if number % _POLL_EVERY == 0:
            channel.poll(0)
    spent = time.process_time() - start
    check(Market(subscription), tops)
    return spent


def host_time(listing, datagrams, tops):
    """The same through `open_feeds` and loopback, without the time that sending takes."""
    with socket.socket(type=socket.SOCK_DGRAM) as a, socket.socket(type=socket.SOCK_DGRAM) as b:
        a.bind(("127.0.0.1", 0))
        b.bind(("127.0.0.1", 0))
        lines = [a.getsockname(), b.getsockname()]
    a, b = (f"{host}:{port}" for host, port in lines)
    cloud = CloudConfig(name="1", feeds=[feed_config("tom", a=a, b=b, retransmission=())])

    async def burst(feeds, sender, datagrams):
        for datagram, line in itertools.product(datagrams, lines):
            sender.sendto(datagram, line)
        last, start = mach.decode(datagrams[-1])[-1].sequence, time.process_time()
        while feeds.statistics()["1/tom"].sequence < last:
            await trio.lowlevel.checkpoint()
        return time.process_time() - start

    async def run():
        async with meiclient.open_feeds(meiclient.Config(clouds=[cloud]), wait=False) as feeds:
            with socket.socket(type=socket.SOCK_DGRAM) as sender:
                for some in (listing, datagrams):
                    bursts = [some[start : start + _BURST] for start in range(0, len(some), _BURST)]
                    spent = sum([await burst(feeds, sender, each) for each in bursts])
            check(feeds.market, tops)
            return spent

    return trio.run(run)


def their_rate(packets):
    messages = [packet.message for packet in packets]
    start = time.process_time()
    for message in messages:
        _, decoded = Theirs.from_bytes(message)
    rate = len(messages) / (time.process_time() - start)
    assert decoded.product_id == tom.decode(messages[-1]).product_id
    return rate


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--series", type=int, default=20_000)
    parser.add_argument("--ticks", type=int, default=300_000)
    arguments = parser.parse_args()
    listing, packets, tops = publish(arguments.series, arguments.ticks)
    for message in {type(tom.decode(packet.message)) for packet in packets}:
        declare_theirs(message)

    theirs = max(their_rate(packets[:30_000]) for _ in range(3))
    print(f"{'compiled' if core.is_compiled() else 'uncompiled'} core; best of 3, in CPU time")
    print(f"{'nasdaq-protocols, decoding only':<36} {theirs:10,.0f} messages/s")
    for name, measure in (("channel", channel_time), ("with sockets", host_time)):
        for per_datagram in (1, 10, 40):
            datagrams = in_datagrams(packets, per_datagram)
            ours = len(packets) / min(measure(listing, datagrams, tops) for _ in range(3))
            label = f"{name}, {per_datagram} to a datagram"
            print(f"{label:<36} {ours:10,.0f} messages/s {ours / theirs:6.1f}×")


if __name__ == "__main__":
    main()
