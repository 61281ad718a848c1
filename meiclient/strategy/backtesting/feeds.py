"""Carries a backtest's market data: datagrams on line A, and retransmissions."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import attrs

from meiclient.client.runtime import Runtime
from meiclient.engine.front.basics import NEVER, Callback, Future
from meiclient.feeds.channel import Channel
from meiclient.feeds.fetch import Fetch
from meiclient.feeds.subscription import channel_name
from meiclient.model.config import Config
from meiclient.model.feed_config import FeedConfig, FeedKind
from meiclient.sim.exchange import Exchange
from meiclient.sim.exchange.scenario import Scenario
from meiclient.sim.feeds import retransmitter
from meiclient.sim.feeds.network import Datagram
from meiclient.sim.feeds.settings import FeedSettings

_SILENCE_MS = cast(int, attrs.fields(FeedConfig).silence_ms.default)
_RARE_HEARTBEAT_MS = 60_000


def cuts_feeds(scenario: Scenario) -> bool:
    return any(outage.feeds for outage in scenario.outages)


def feed_settings(kinds: list[FeedKind], scenario: Scenario) -> FeedSettings:
    """Heartbeats are rare unless a feed is to be cut, since no other silence needs noticing."""
    if cuts_feeds(scenario):
        return FeedSettings(kinds=kinds)
    return FeedSettings(kinds=kinds, heartbeat_ms=_RARE_HEARTBEAT_MS)


def with_feeds(config: Config, exchange: Exchange) -> Config:
    """The config, with a channel for each feed that is published. No address is ever opened."""
    clouds: Any = []
    silence_ms = max(_SILENCE_MS, 2 * exchange.market.feed_settings.heartbeat_ms)
    for number, (cloud, theirs) in enumerate(
        zip(config.clouds, exchange.market.clouds, strict=True)
    ):
        feeds: Any = [
            FeedConfig(
                kind=kind,
                a=f"127.0.0.1:{10 * number + index + 1}",
                retransmission=["sim.invalid:1"],
                username=retransmitter.USERNAME,
                computer_id=retransmitter.COMPUTER_ID,
                silence_ms=silence_ms,
            )
            for index, kind in enumerate(theirs.feeds.streams)
        ]
        clouds.append(attrs.evolve(cloud, feeds=feeds))
    return attrs.evolve(config, clouds=clouds)


class VirtualFeeds:
    """The host calls `publish` after the exchange has acted, and `tick` when it is `due`."""

    def __init__(
        self,
        runtime: Runtime,
        exchange: Exchange,
        carry: Callable[[Callback], None],
        carry_back: Callable[[Callback], None],
        now: Callable[[], int],
    ) -> None:
        self.due = NEVER
        self._defer = runtime.driver.defer
        self._closed = runtime.driver.lifecycle.closed
        self._carry, self._carry_back = carry, carry_back
        self._now = now
        clouds = exchange.market.clouds
        self._publishers = {cloud.name: cloud.feeds for cloud in clouds if cloud.feeds.streams}
        self._fetches: dict[Channel, Fetch | None] = {}
        self._deadlines: dict[Channel, int] = {}
        self._early: list[tuple[Channel, bytes]] | None = []
        for publisher in self._publishers.values():
            publisher.network.lines = ("A",)
        if self._publishers:
            self._inputs = runtime.add_feeds(self._publishers)
            self._closed.then(self._inputs.close)

    def open(self, ports: Future[None]) -> list[Future[None]]:
        """What comes before the ports are open waits, since they list series much faster."""
        ports.then(partial(self._defer, [self._read_early]))
        return [self._inputs.open(require_all=True)] if self._publishers else []

    def publish(self, now: int) -> int:
        """Returns when the publishers next have something to send."""
        soonest = NEVER
        for cloud, publisher in self._publishers.items():
            if (due := publisher.next_deadline()) is not None and due <= now:
                if datagrams := publisher.take_datagrams(now):
                    self._carry_back(partial(self._receive, cloud, datagrams))
                due = publisher.next_deadline()
            if due is not None and due < soonest:
                soonest = due
        return soonest

    def _receive(self, cloud: str, datagrams: list[Datagram]) -> None:
        channels = self._inputs.channels
        arrivals = [(channels[channel_name(cloud, "emerald", d.kind)], d.data) for d in datagrams]
        if self._early is None:
            self._turn(arrivals)
        else:
            self._early += arrivals

    def _read_early(self) -> None:
        arrivals, self._early = self._early, None
        if arrivals:
            self._turn(arrivals)

    def tick(self) -> None:
        self._turn([])

    def _turn(self, arrivals: list[tuple[Channel, bytes]]) -> None:
        """Poll the channels that have news, or with none, all of them."""
        now = self._now()
        if self._closed.done:
            self.due = NEVER
            for channel, data in arrivals:
                if channel.config.kind == "tom":  # for a first look that comes as late as `on_stop`
                    channel.receive(channel.lines[0], data, now)
            return
        with self._inputs.turn():
            for channel, data in arrivals:
                channel.receive(channel.lines[0], data, now)
            for channel in dict(arrivals) or self._inputs.channels.values():
                channel.poll(now)
                deadline = channel.deadline(now)
                self._deadlines[channel] = NEVER if deadline is None else deadline
                self._follow(channel)
            self.due = min(self._deadlines.values())

    def _follow(self, channel: Channel) -> None:
        fetch = channel.recovery.fetch
        if fetch and fetch is not self._fetches.get(channel):
            server = self._publishers[channel.cloud].retransmitters[channel.config.kind][0]
            self._carry(partial(self._ask, fetch, retransmitter.RetransmitterConnection(server)))
        self._fetches[channel] = fetch

    def _ask(self, fetch: Fetch, line: retransmitter.RetransmitterConnection) -> None:
        line.receive(fetch.take_output())
        self._carry_back(partial(self._answer, fetch, line, b"".join(iter(line.take_output, b""))))

    def _answer(
        self, fetch: Fetch, line: retransmitter.RetransmitterConnection, data: bytes
    ) -> None:
        fetch.receive(data, self._now())
        if fetch.ended or line.finished or not data:
            fetch.end("it closed the connection")
            line.close()
        else:
            self._carry(partial(self._ask, fetch, line))
        self.tick()
