"""Real multicast. `test_network` runs this in a network namespace that has only loopback."""

import socket

import attrs
import trio

import meiclient
from meiclient.sim import open_simulator
from tests.feeds.live import QUICK, until, with_feed_keys
from tests.feeds.rig import packet


async def simulator_reaches_two_subscribers():
    async with (
        open_simulator(listing=60, feeds=attrs.evolve(QUICK, multicast=True)) as sim,
        meiclient.open_feeds(sim.config) as by_address,
        meiclient.open_feeds(with_feed_keys(sim.config, interface="lo")) as by_name,
    ):
        call = by_name.series.find("SPY", "2027-01-15", "C", 600)
        sim.place_order(call, "bid", 4, 7)
        await until(lambda: by_address.market.top(call).bid and by_name.market.top(call).bid)
        assert all(line.first + line.datagrams for line in by_name.statistics()["1/tom"].lines)


def config(interface):
    feeds = [
        meiclient.FeedConfig(kind=kind, a=f"{group}:9201", interface=interface)
        for kind, group in (("ais", "239.255.0.1"), ("mor", "239.255.0.2"))
    ]
    return meiclient.Config(clouds=[meiclient.CloudConfig(name="1", feeds=feeds)])


async def two_groups_on_one_port_are_kept_apart():
    async with meiclient.open_feeds(config("lo"), wait=False) as feeds:
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            loopback = socket.inet_aton("127.0.0.1")
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, loopback)
            for group, session in (("239.255.0.1", 7), ("239.255.0.2", 3)):
                sender.sendto(packet(1, b"1\0\0\0\0", session=session), (group, 9201))
        await until(lambda: all(each.messages for each in feeds.statistics().values()))
        found = [(each.session, each.lines[0].datagrams) for each in feeds.statistics().values()]
        assert found == [(7, 1), (3, 1)]


async def a_missing_interface_is_named():
    problem = ""
    try:
        async with meiclient.open_feeds(config("eth9"), wait=False):
            pass
    except meiclient.ConfigError as error:
        problem = str(error)
    assert "239.255.0.1:9201 on eth9" in problem


if __name__ == "__main__":
    with open("/proc/self/net/route") as routes:
        assert len(routes.readlines()) <= 1, "this is not a namespace of its own"
    trio.run(simulator_reaches_two_subscribers)
    trio.run(two_groups_on_one_port_are_kept_apart)
    trio.run(a_missing_interface_is_named)
