"""Helpers for the tests that use sockets."""

import attrs
import trio

from meiclient.sim import FeedSettings

QUICK = FeedSettings(heartbeat_ms=20)


def with_feed_keys(config, **keys):
    """The config with these keys on each feed that can take them."""

    def change(feed):
        own = {k: v for k, v in keys.items() if k != "collar_reference" or feed.kind == "tom"}
        return attrs.evolve(feed, **own)

    clouds = [attrs.evolve(cloud, feeds=map(change, cloud.feeds)) for cloud in config.clouds]
    return attrs.evolve(config, clouds=clouds)


async def until(condition):
    with trio.fail_after(20):
        while not condition():
            await trio.sleep(0.003)
