"""What the loop does with a socket that is flooded, neglected or full."""

import contextlib
import time

import attrs
import pytest
import trio

import meiclient
from meiclient.host.net.connection import Connection
from meiclient.sim import Settings
from meiclient.wire import mei, sesm
from tests.host.hosts import CALL, HOSTS, QUOTE, simulator, tuned

until = HOSTS["trio"].until


class Narrow:
    """The session's own socket, which takes no more than `room` bytes, and records each write."""

    def __init__(self, session, room=1 << 30):
        (connection,) = session._runtime.host._connections.values()
        self.pump = connection._pump
        self._send, self.pump.send = self.pump.send, self.send
        self.room, self.writes = room, []

    def send(self, data):
        if not self.room:
            raise BlockingIOError
        count = self._send(data[: self.room])
        self.room -= count
        self.writes.append(data[:count])
        return count


def quote_chain(session):
    chain = session.series.chain("SPY")
    session.quote_many(chain, bid=1, bid_size=10, ask=2, ask_size=10)
    return 2 * len(chain)


async def test_heartbeats_go_on_while_200_000_series_arrive(monkeypatch):
    def spy(connection, packets):
        if sesm.ClientHeartbeat().encode() in packets:
            loaded.append(len(connection.port._engine.catalogue))
        write(connection, packets)

    loaded, write = [], Connection.write
    monkeypatch.setattr(Connection, "write", spy)
    with simulator(listing=200_000) as sim:
        config = attrs.evolve(sim.config, journal=meiclient.JournalConfig(enabled=False))
        async with meiclient.open_session(tuned(config, heartbeat_ms=10, silence_ms=60_000)) as s:
            assert len(s.series) == 200_000
    assert {count // 50_000 for count in loaded if count} >= {0, 1, 2, 3}


async def test_a_stall_past_the_receive_timeout_is_not_taken_for_a_dead_peer():
    with simulator(settings=Settings(heartbeat_ms=50, silence_ms=60_000)) as sim:
        async with meiclient.open_session(tuned(sim.config, silence_ms=1100)) as session:
            call = session.series[CALL]
            session.quote(call, **QUOTE)
            await session.flush()
            events = session.events(
                meiclient.LoopStalled, meiclient.Disconnected, meiclient.Execution
            )
            sim.buy(call, 3)
            time.sleep(1.2)  # the stall itself
            kinds = [type(await events.receive()) for _ in range(2)]
            assert kinds == [meiclient.Execution, meiclient.LoopStalled]
            assert (await session.mass_cancel("SPY")).confirmed
            assert session.statistics().ports[0].disconnects == 0
            assert session.statistics().worst_stall > 0


@pytest.mark.parametrize("peer_reads_on", [True, False])
async def test_a_caller_cancelled_in_half_a_block_leaves_whole_packets_or_none(peer_reads_on):
    unconfirmed = pytest.raises(meiclient.CancelUnconfirmed)
    with simulator() as sim:
        config = tuned(sim.config, cancel_timeout_ms=60_000 if peer_reads_on else 20)
        with (
            contextlib.nullcontext() if peer_reads_on else unconfirmed,
            trio.CancelScope() as scope,
        ):
            async with meiclient.open_session(config) as session:
                socket = Narrow(session, room=400)
                quote_chain(session)
                await until(lambda: not socket.room)
                session.mass_cancel("QQQ")  # it is urgent, and still may not cut in
                scope.cancel()
                try:
                    await session.flush()
                finally:
                    socket.room = peer_reads_on << 30
        await until(lambda: not sim.logged_in)
    kinds = [type(request) for request in sim.requests("full1")]
    assert kinds == ([mei.BulkQuote] * 4 + [mei.MassLiquidityCancel] * 2) * peer_reads_on
    assert not sim.quotes()


@pytest.mark.parametrize(
    ("segment", "blocks_per_write"), [(536, 1), (1460, 1), (2200, 2), (8960, 4)]
)
async def test_requests_share_a_write_only_within_the_segment_size(segment, blocks_per_write):
    with simulator() as sim:
        async with meiclient.open_session(sim.config) as session:
            socket = Narrow(session)
            socket.pump.segment = segment  # loopback's own is larger than the window
            sides = quote_chain(session)
            assert (await session.flush()).accepted == sides == 200
    counts = []
    for data in socket.writes:
        packets = list(sesm.Framer().feed(data))
        assert b"".join(sesm.frame(*packet) for packet in packets) == data
        assert len(data) <= segment or len(packets) == 1
        counts.append(sum(kind == sesm.UNSEQUENCED for kind, _ in packets))
    assert max(counts) == blocks_per_write
