"""Feeds and their publisher, joined without sockets and run on a virtual clock."""

import datetime
import itertools
import struct

from meiclient.client.views.market import Market
from meiclient.feeds.subscription import Subscription
from meiclient.feeds.venue import Outlet
from meiclient.model.catalogue import Catalogue
from meiclient.model.config import CloudConfig
from meiclient.model.events import MarketData
from meiclient.model.feed_config import FeedConfig
from meiclient.sim.feeds.publisher import Publisher
from meiclient.sim.feeds.retransmitter import COMPUTER_ID, USERNAME, RetransmitterConnection
from meiclient.sim.feeds.settings import FeedSettings
from meiclient.wire import mei
from meiclient.wire.codes import Activity, Flag, Increment, OpeningMarket, Right, SystemStatus

MS, SECOND = 10**6, 10**9
DAY = datetime.date(2026, 12, 14)
OPEN = (9 * 3600 + 1800) * SECOND
SERVERS = ("127.0.0.1:1", "127.0.0.1:2")
DATA, HEARTBEAT, START, END = 3, 0, 1, 2


def packet(sequence, message=b"", *, kind=DATA, session=1):
    """A MACH packet, made without the codec."""
    return struct.pack("<QHBB", sequence, 12 + len(message), kind, session) + message


def series_update(product_id, strike, underlying="SPY"):
    hours, flags = ("09:30:00", "16:15:00"), (Flag.NO, Flag.NO, Activity.ACTIVE)
    terms = (underlying, underlying, "20270115", strike * 10_000, Right.CALL)
    ticks = (Increment.NICKEL_DIME, Increment.NICKEL_DIME)
    return mei.SeriesUpdate(0, product_id, *terms, *hours, *flags, *ticks, OpeningMarket.NYSE, 0)


def feed_config(kind, number=0, **keys):
    login = {"retransmission": SERVERS, "username": USERNAME, "computer_id": COMPUTER_ID}
    lines = {"a": f"127.0.0.1:{100 + 2 * number}", "b": f"127.0.0.1:{101 + 2 * number}"}
    return FeedConfig(kind=kind, **(lines | login | keys))


class Rig:
    """`applied[kind]` has the session, sequence and bytes of each message that a reader got."""

    def __init__(self, *kinds, network=None, wanted=(), subscribe=True, **keys):
        self.now = 5 * SECOND
        self.events, self.requests, self.sent = [], [], {kind: [] for kind in kinds}
        self.wanted, self.hung = set(wanted), set()
        settings = FeedSettings(kinds=kinds, heartbeat_ms=1000, **(network or {}))
        self.publisher = Publisher("1", settings, DAY, lambda: OPEN + self.now - 5 * SECOND)
        self._configs = [feed_config(kind, n, **keys) for n, kind in enumerate(kinds)]
        self._connections, self._dues, self.channels = {}, {}, {}
        if subscribe:
            self.subscribe()

    def subscribe(self):
        self.outlet = Outlet(lambda: self.now, self._emit, self.wanted.__contains__)
        self.subscription = Subscription(
            [CloudConfig(name="1", feeds=self._configs)], Catalogue(), self.outlet
        )
        self.market = Market(self.subscription, self._configs[0].exchange)
        self.channels = {each.config.kind: each for each in self.subscription.channels.values()}
        self.channel = next(iter(self.channels.values()))
        self.applied = {kind: self._tap(channel) for kind, channel in self.channels.items()}

    def _emit(self, event):
        assert type(event) in self.wanted or not isinstance(event, MarketData)
        self.events.append(event)

    def _tap(self, channel):
        applied, deliver = [], channel.arbiter._deliver

        def tap(run, start, *rest):
            applied.extend(_messages(run[start:]))
            deliver(run, start, *rest)

        channel.arbiter._deliver = tap
        return applied

    def start(self, session=1, strikes=(600, 605, 610)):
        """Start a session in which Product ID 1 is the first strike, and so on."""
        self.publisher.start_session(session)
        self.publisher.system_status(SystemStatus.STARTED)
        for product_id, strike in enumerate(strikes, 1):
            self.publisher.announce(series_update(product_id, strike))
        self.run(1)
        while any(channel.restarting for channel in self.channels.values()):
            self.run(1)
        return self

    def call(self, strike):
        return self.market.series.find("SPY", "2027-01-15", "C", strike)

    def seen(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    def give(self, line, *datagrams):
        """Hand the first channel some datagrams, as a host would."""
        for datagram in datagrams:
            self.channel.receive(self.channel.lines["AB".index(line)], datagram, self.now)
        self.channel.poll(self.now)

    def lose(self):
        """Lose on both lines what has been published since the last run, and return it."""
        return [each.data for each in self._take() if each.line == "A"]

    def run(self, ms):
        """Like a host, poll a channel only when something has come or its deadline is here."""
        end = self.now + round(ms * MS)
        for turn in itertools.count():
            assert turn < 100_000, "something is always due"
            delivered = self._deliver()
            for kind, channel in self.channels.items():
                due = self._dues.get(kind, 0)
                if self._converse(kind, channel) or kind in delivered or due <= self.now:
                    channel.poll(self.now)
                    self._dues[kind] = channel.deadline(self.now) or float("inf")
            if self.now == end:
                self._dues.clear()
                return
            times = [end, *self._dues.values(), self.publisher.next_deadline()]
            if any(self._is_talking(channel) for channel in self.channels.values()):
                times.append(self.now + MS // 5)
            self.now = max(self.now, min(time for time in times if time is not None))

    def _is_talking(self, channel):
        return channel.recovery.fetch and channel.recovery.fetch.address not in self.hung

    def _take(self):
        for kind, stream in self.publisher.streams.items():
            self.sent[kind] += _messages(b"".join(stream._packets))
        return self.publisher.take_datagrams(self.now)

    def _deliver(self):
        datagrams = self._take()
        for kind, line, data in datagrams if self.channels else ():
            channel = self.channels[kind]
            channel.receive(channel.lines["AB".index(line)], data, self.now)
        return {each.kind for each in datagrams}

    def _converse(self, kind, channel):
        fetch = channel.recovery.fetch
        old, connection = self._connections.get(kind, (None, None))
        if fetch is not old:
            if connection:
                connection.close()
            servers = dict(zip(SERVERS, self.publisher.retransmitters[kind], strict=True))
            connection = fetch and RetransmitterConnection(servers[fetch.address])
            self._connections[kind] = fetch, connection
            if fetch:
                self.requests.append((fetch.address, fetch.wanted))
        if not self._is_talking(channel):
            return False
        connection.receive(fetch.take_output())
        if output := connection.take_output(200):
            fetch.receive(output, self.now)
        elif connection.finished:
            fetch.end("it closed the connection")
        return True


def _messages(run):
    start = 0
    while start < len(run):
        sequence, length, kind, session = struct.unpack_from("<QHBB", run, start)
        if kind == DATA:
            yield session, sequence, run[start + 12 : start + length]
        start += length
