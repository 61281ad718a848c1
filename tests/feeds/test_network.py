"""`open_feeds` over real sockets."""

import random
import shutil
import socket
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import attrs
import pytest
import trio
import trio.testing

import meiclient
from meiclient import Auction, FeedState, Side
from meiclient.sim import open_simulator
from tests.feeds.live import QUICK, until, with_feed_keys


class Customers:
    """Random orders in the simulator's own books."""

    def __init__(self, sim, series):
        self.sim, self.series, self.draw, self.auctions = sim, series, random.Random(1), []

    def act(self):
        sim, draw = self.sim, self.draw
        series, side = draw.choice(self.series), draw.choice(["bid", "ask"])
        sim.place_order(series, side, draw.choice([3, 4, 5, 6]), draw.randint(1, 9))
        if draw.random() < 0.1:
            sim.cancel_orders(draw.choice(self.series))
        self.auctions.append(sim.start_auction(series, side, 1 if side == "bid" else 9, 1))
        sim.end_auction(self.auctions[-1])

    def depth(self, series):
        with self.sim._access() as market:
            book = market.clouds[0].series(self.sim.product_id(series))
            orders = [(each.side, each.price // 10_000, each.size) for each in book.interest()]
        return sum((Counter({(side, price): size}) for side, price, size in orders), Counter())


def caught_up(sim, feeds):
    with sim._access() as market:
        sim._server.exchange._display.flush()
        sent = [(each.session, each.sequence) for each in market.clouds[0].feeds.streams.values()]
    channels = feeds.statistics().values()
    return sent == [(each.session, each.sequence) for each in channels] and all(
        each.state is FeedState.LIVE for each in channels
    )


async def test_the_books_equal_the_simulators_through_loss_and_a_restart():
    async with (
        open_simulator(listing=60, feeds=QUICK) as sim,
        meiclient.open_feeds(sim.config) as feeds,
    ):
        assert sim.logged_in == []
        sim.impair_feeds(loss=0.2, repeat=0.1, reorder=0.2)
        sim.stop_retransmission("primary")
        auctions, customers = feeds.events(Auction), Customers(sim, list(feeds.series.chain("SPY")))
        for restart in (True, False):
            for _ in range(120):
                customers.act()
                await trio.sleep(0.001)
            await until(lambda: caught_up(sim, feeds))
            for series in customers.series:
                depth, book = customers.depth(series), feeds.market.orders(series)
                top = feeds.market.top(series)
                for side, levels, best in (
                    (Side.BID, book.bids, top.bid),
                    (Side.ASK, book.asks, top.ask),
                ):
                    expected = [(price, size) for (s, price), size in depth.items() if s is side]
                    expected.sort(reverse=side is Side.BID)
                    assert [(level.price, level.size) for level in levels] == expected
                    assert ([(best.price, best.size)] if best else []) == expected[:1]
                assert series.product_id == sim.product_id(series)
            if restart:
                sim.restart(renumber=True)

        assert [each.event_id for each in iter(auctions.get_nowait, None)] == customers.auctions
        statistics = feeds.statistics().values()
        assert sum(each.recovered for each in statistics) > 0
        assert sum(each.lost + each.skipped for each in statistics) == 0


async def test_a_refused_login_and_an_error_in_the_block_come_out_unwrapped():
    async with open_simulator(listing=6, feeds=QUICK) as sim:
        await trio.testing.wait_all_tasks_blocked()  # miss the start, and so need the servers
        with pytest.raises(meiclient.LoginRejected, match="username or computer ID is wrong"):
            async with meiclient.open_feeds(with_feed_keys(sim.config, username="WRONG")):
                pass
        with pytest.raises(KeyError):
            async with meiclient.open_feeds(sim.config) as feeds:
                raise KeyError
        assert list(feeds.events()) == []
        assert [each.refreshes for each in feeds.statistics().values()] == [1, 0, 1, 1]


async def test_a_line_that_is_taken_is_named():
    async with open_simulator(listing=6, feeds=["mor"]) as sim:
        host, port = sim.config.clouds[0].feeds[0].b.split(":")
        with socket.socket(type=socket.SOCK_DGRAM) as squatter:
            squatter.bind((host, int(port)))
            for opening in (meiclient.open_feeds, meiclient.open_session):
                with pytest.raises(meiclient.ConfigError, match="Line B of 1/mor cannot listen"):
                    async with opening(sim.config):
                        pass


@pytest.mark.skipif(sys.platform != "linux", reason="it reads Linux's cap")
async def test_a_capped_receive_buffer_is_a_warning_with_the_real_size(caplog):
    cap = int(Path("/proc/sys/net/core/rmem_max").read_text())
    if cap >= (1 << 30) - 1:
        pytest.skip("this kernel grants whatever a config may ask")
    async with open_simulator(listing=6, feeds=attrs.evolve(QUICK, kinds="ais")) as sim:
        config = with_feed_keys(sim.config, receive_buffer=cap + 4096)
        async with meiclient.open_feeds(config, wait=False) as feeds:
            warning = await feeds.events(meiclient.FeedWarning).receive()
    assert f"a receive buffer of {cap:,} bytes" in warning.problem
    assert warning.problem in caplog.text


async def test_a_stall_of_the_loop_is_not_taken_for_silence():
    with meiclient.sim.start_simulator(listing=6, feeds=attrs.evolve(QUICK, kinds="ais")) as sim:
        async with meiclient.open_feeds(with_feed_keys(sim.config, silence_ms=300)) as feeds:
            changes = feeds.events(meiclient.FeedStateChanged)
            time.sleep(0.4)
            await trio.sleep(0.01)
            assert changes.get_nowait() is None


def test_multicast_in_a_network_namespace_of_its_own():
    inside = ["unshare", "--map-root-user", "--net", "sh", "-c"]
    if not (shutil.which("unshare") and shutil.which("ip")):
        pytest.skip("it needs unshare and ip")
    if subprocess.run([*inside, "ip link set lo up"], capture_output=True).returncode:
        pytest.skip("this host allows no network namespace")
    script = 'ip link set lo up && exec "$0" -m tests.feeds.multicast'
    root = Path(__file__).parents[2]
    subprocess.run([*inside, script, sys.executable], cwd=root, check=True, timeout=60)
