"""What a `[firm]` costs and how soon it fails over, with a real server on loopback."""

import contextlib
import json
import tempfile
import time
from pathlib import Path

import attrs
import trio

import meiclient
from tests.benchmarks import bench
from tests.firm.processes import Site
from tests.firm.servers import RealServer


@contextlib.contextmanager
def server():
    with tempfile.TemporaryDirectory() as folder, RealServer(Path(folder)) as running:
        # As if it had been up for an hour. A new one hands out IDs only as fast as its clock.
        client = running.client()
        since = int(time.time() * 1000) - 3_600_000
        client.hset("test:epoch", mapping={"run": client.info()["run_id"], "since": since})
        yield running


def failover(running, lease_ms, port):
    """Seconds from the primary's kill -9 until the standby's quote rests."""
    with tempfile.TemporaryDirectory() as folder, Site(Path(folder), running.url, lease_ms) as site:
        primary, standby = site.primary(), site.standby(port)
        began = time.perf_counter()
        primary.kill()
        site.wait_for_book(20)
        seconds = time.perf_counter() - began
        standby.kill()
    running.client().flushall()
    return seconds


def take_over(running, underlyings):
    """The seconds for a `take_over` of them all, and how many requests granted the leases."""

    async def take(config):
        async with meiclient.open_session(config) as session:
            began = time.perf_counter()
            await session.take_over(list(session.underlyings))
            seconds, client = time.perf_counter() - began, running.client()
            owners = client.hvals(*client.keys("test:owners:*"))
            assert len(owners) == underlyings
            return seconds, len({json.loads(each)["token"] for each in owners})

    with (
        bench.responder(10 * underlyings, underlyings=underlyings, watch=True) as peer,
        peer.config() as config,
    ):
        return trio.run(take, attrs.evolve(config, firm=running.config()))
