"""The simulator over real sockets."""

import signal
import socket
import threading
from typing import Any

import pytest
import trio
import trio.testing

from meiclient.model.errors import ConfigError
from meiclient.model.parsing.fields import split_address
from meiclient.sim import Settings, Simulator, open_simulator, start_simulator
from meiclient.wire import mei, sesm
from tests.sim.firm import ASK, CALL, login_request


def address(sim: Simulator) -> tuple[str, int]:
    return split_address(sim.config.clouds[0].ports[0].address)


def offer(sim: Simulator) -> bytes:
    quote = mei.Quote(sim.product_id(CALL), 0, 42_000, 10, ASK)
    return sesm.unsequenced(mei.BulkQuote(1, "MM01", 0, (quote,)).encode())


class Peer:
    def __init__(self, stream: trio.SocketStream) -> None:
        self.stream = stream
        self.framer = sesm.Framer()
        self.reads: list[bytes] = []

    @classmethod
    async def log_in(cls, sim: Simulator, **login: Any) -> "Peer":
        peer = cls(await trio.open_tcp_stream(*address(sim)))
        await peer.stream.send_all(login_request(sim.config, "1/full1", **login))
        peer.login = await peer.expect(sesm.LoginResponse)
        return peer

    async def expect(self, kind: Any) -> Any:
        """The next packet or message of a kind, or None at the end of the stream."""
        data = b""
        while True:
            for packet_type, payload in self.framer.feed(data):
                packet = sesm.decode(packet_type, payload)
                if isinstance(packet, sesm.SequencedData | sesm.UnsequencedData):
                    packet = mei.decode(packet.message)
                if isinstance(packet, kind):
                    return packet
            if not (data := await self.stream.receive_some()):
                return None
            self.reads.append(data)

    async def quote(self, sim: Simulator) -> None:
        await self.stream.send_all(offer(sim))
        assert (await self.expect(mei.BulkQuoteResponse)).results[0].status.ok


@pytest.fixture
def clock() -> trio.testing.MockClock:
    return trio.testing.MockClock()


async def pass_time(clock: trio.testing.MockClock, seconds: float) -> None:
    """In steps too short to look like a stalled loop."""
    for _ in range(round(seconds * 100)):
        await trio.testing.wait_all_tasks_blocked()
        clock.jump(0.01)
    await trio.testing.wait_all_tasks_blocked()


async def test_a_firm_logs_in_quotes_and_is_filled_then_purged():
    async with open_simulator() as sim:
        assert sim.config.state_dir.is_dir()
        peer = await Peer.log_in(sim, sequence=1)
        await peer.expect(sesm.SynchronizationComplete)
        await peer.quote(sim)
        assert sim.buy(CALL, 3) == 3
        fill = await peer.expect(mei.Execution)
        assert (fill.price, fill.size, fill.side.letter) == (42_000, 3, "S")
        await peer.stream.aclose()
        await trio.testing.wait_all_tasks_blocked()
        assert not sim.quotes()
    assert sim.positions() == {CALL: -3}
    assert not sim.config.state_dir.exists()


async def test_an_exception_from_the_block_comes_out_unwrapped():
    with pytest.raises(ZeroDivisionError):
        async with open_simulator(listing=6):
            raise ZeroDivisionError


async def test_it_serves_while_a_cancelled_block_unwinds():
    with trio.CancelScope() as scope:
        async with open_simulator(listing=6) as sim:
            peer = await Peer.log_in(sim)
            scope.cancel()
            try:
                await trio.sleep_forever()
            finally:
                with trio.CancelScope(shield=True):
                    await peer.quote(sim)
    assert scope.cancelled_caught
    assert sim.quote(CALL, ASK)


def test_ctrl_c_inside_the_exchange_reaches_the_user_and_leaves_it_serving():
    served = []

    async def main():
        async with open_simulator(listing=6) as sim:
            peer = await Peer.log_in(sim)
            with sim._access() as market:
                market.book_watchers.append(lambda _: signal.raise_signal(signal.SIGINT))
            try:
                await peer.stream.send_all(offer(sim))
                await trio.sleep_forever()
            finally:
                served.append(await peer.expect(mei.BulkQuoteResponse))

    with pytest.raises(KeyboardInterrupt):
        trio.run(main)
    assert served[0].status.ok


async def test_a_failure_of_the_simulator_ends_the_block():
    async def main():
        async with open_simulator(listing=6) as sim:
            peer = await Peer.log_in(sim)
            with sim._access() as market:
                market.book_watchers.append(lambda _: 1 / 0)
            await peer.stream.send_all(offer(sim))
            await trio.sleep_forever()

    with pytest.raises(RuntimeError, match="simulator failed"):
        await main()


async def test_a_stall_of_the_shared_loop_is_not_held_against_the_firm(clock):
    async with open_simulator(listing=6, settings=Settings(silence_ms=200)) as sim:
        peer = await Peer.log_in(sim)
        clock.jump(60)
        await trio.testing.wait_all_tasks_blocked()
        assert sim.logged_in == ["1/full1"]
        await pass_time(clock, 0.25)
        assert "200 ms" in (await peer.expect(sesm.GoodBye)).text
        assert await peer.expect(object) is None


async def test_delayed_bytes_arrive_when_they_are_due(clock):
    async with open_simulator(listing=6) as sim:
        peer = await Peer.log_in(sim)
        sim.delay("full1", 50)
        await peer.stream.send_all(offer(sim))
        await pass_time(clock, 0.04)
        assert not sim.quotes()
        await pass_time(clock, 0.04)
        assert sim.quotes()
        assert not peer.stream.socket.is_readable()
        await pass_time(clock, 0.05)
        assert await peer.expect(mei.BulkQuoteResponse)
        sim.delay(None, 60_000, "to_firm")
        sim.buy(CALL, 1)
        await pass_time(clock, 0.01)
        sim.heal()
        assert await peer.expect(mei.Execution)


async def test_a_stalled_path_holds_bytes_until_it_heals():
    async with open_simulator(listing=6) as sim:
        peer = await Peer.log_in(sim)
        sim.stall("full1", "to_exchange")
        await peer.stream.send_all(offer(sim))
        await trio.testing.wait_all_tasks_blocked()
        assert not sim.quotes()
        sim.heal()
        assert await peer.expect(mei.BulkQuoteResponse)
        sim.stall(direction="to_firm")
        sim.buy(CALL, 1)
        await trio.testing.wait_all_tasks_blocked()
        assert not peer.stream.socket.is_readable()
        sim.heal()
        assert await peer.expect(mei.Execution)


async def test_split_bytes_arrive_in_pieces():
    async with open_simulator(listing=6) as sim:
        sim.split()
        peer = await Peer.log_in(sim)
        assert peer.login.status.ok
        assert len(peer.reads) > 1


async def test_a_fill_lost_in_a_drop_is_replayed():
    async with open_simulator(listing=6) as sim:
        peer = await Peer.log_in(sim)
        await peer.quote(sim)
        sim.buy(CALL, 2)
        sim.drop()
        assert await peer.expect(mei.Execution) is None
        again = await Peer.log_in(sim, sequence=peer.login.highest_sequence + 1)
        assert (await again.expect(mei.Execution)).size == 2


async def test_a_replay_that_the_firm_is_slow_to_read_arrives_whole():
    async with open_simulator(listing=60_000) as sim:
        peer = await Peer.log_in(sim, sequence=1)
        await trio.testing.wait_all_tasks_blocked()
        data = bytearray().join(peer.reads)
        while not data.endswith(sesm.SynchronizationComplete().encode()):
            data += await peer.stream.receive_some()
        assert data.count(b"09:30:00") == 60_000


async def test_a_port_that_is_taken_is_named():
    async with open_simulator(listing=6) as sim:
        port = address(sim)[1]
        with pytest.raises(ConfigError, match=f"127.0.0.1:{port}: Address already in use"):
            await open_simulator(listing=6, first_port=port).__aenter__()


def test_it_runs_on_a_thread_of_its_own():
    with start_simulator(listing=6) as sim, socket.create_connection(address(sim), 5) as sock:
        stream = sock.makefile("rb")

        def packet() -> bytes:
            return stream.read(int.from_bytes(stream.read(2), "little"))

        sock.sendall(login_request(sim.config, "1/full1") + offer(sim))
        assert [packet()[:2], packet()[:3]] == [b"R ", b"UQR"]
        assert sim.buy(CALL, 4) == 4
        assert mei.Execution.decode(packet()[9:]).size == 4
    assert "meiclient.sim" not in {thread.name for thread in threading.enumerate()}


def test_a_bad_option_reaches_the_caller_of_the_thread():
    with pytest.raises(ConfigError, match="MPID"), start_simulator(mpids=["TOOLONG"]):
        pass
