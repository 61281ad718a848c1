"""Carries a backtest's market data: datagrams on line A, and retransmissions."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs

from meiclient.client.runtime import Runtime
from meiclient.engine.front.basics import NEVER, Callback, Future
from meiclient.feeds.channel import Channel
from meiclient.feeds.fetch import Fetch
from meiclient.feeds.subscription import channel_name
from meiclient.model.config import Config
from meiclient.model.feed_config import FeedConfig
from meiclient.sim.exchange import Exchange
from meiclient.sim.feeds import retransmitter
from meiclient.sim.feeds.network import Datagram


def with_feeds(config: Config, exchange: Exchange) -> Config:
    """The config, with a channel for each feed that is published. No address is ever opened."""
    clouds: Any = []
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
        self._closed = runtime.driver.lifecycle.closed
        self._carry, self._carry_back = carry, carry_back
        self._now = now
        clouds = exchange.market.clouds
        self._publishers = {cloud.name: cloud.feeds for cloud in clouds if cloud.feeds.streams}
        self._fetches: dict[Channel, Fetch | None] = {}
        if self._publishers:
            self._inputs = runtime.add_feeds(self._publishers)
            self._closed.then(self._inputs.close)

    def open(self) -> list[Future[None]]:
        return [self._inputs.open(require_all=True)] if self._publishers else []

    def publish(self) -> int:
        """Returns when the publishers next have something to send."""
        due = NEVER
        for cloud, publisher in self._publishers.items():
            datagrams = [each for each in publisher.take_datagrams(self._now()) if each.line == "A"]
            if datagrams:
                self._carry_back(partial(self._receive, cloud, datagrams))
            if (deadline := publisher.next_deadline()) is not None:
                due = min(due, deadline)
        return due

    def _receive(self, cloud: str, datagrams: list[Datagram]) -> None:
        self.tick([(channel_name(cloud, "emerald", each.kind), each.data) for each in datagrams])

    def tick(self, arrivals: list[tuple[str, bytes]] | None = None) -> None:
        self.due, now, channels = NEVER, self._now(), self._inputs.channels
        if self._closed.done:
            return
        with self._inputs.turn():
            for name, data in arrivals or ():
                channels[name].receive(channels[name].lines[0], data, now)
            for channel in channels.values():
                channel.poll(now)
                if (deadline := channel.deadline(now)) is not None:
                    self.due = min(self.due, deadline)
                self._follow(channel)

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
