"""What the Clearing Trade Drop costs: python -m tests.benchmarks.drop [SECONDS [SERIES]]

A thread plays the drop over loopback at MIAX's rating, a burst each millisecond, and its own CPU
time is taken off. The journal is on, and a task reads every event.
"""

import random
import socket
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor

import attrs
import trio

import meiclient
from meiclient.wire import sesm
from meiclient.wire.codes import LoginStatus
from tests.benchmarks import bench
from tests.clearing.desk import record

RATE, BURST = 20_000, 20


def _bursts(chain, count):
    """One record in a hundred busts the one before. Returns them, and the contracts that stand."""
    draw, packets = random.Random(1), []
    for number in range(1, count + 1):
        if number % 100:
            series = chain[draw.randrange(len(chain))]
            terms = {
                "underlying": series.underlying,
                "root": series.root,
                "expiry": int(f"{series.expiry:%Y%m%d}"),
                "right": series.right.letter,
                "strike": int(series.strike * 10_000),
                "size": 1,
                "trade_id": number,
                "execution_id": number,
                "client_message_id": number,
            }
        message = record("N" if number % 100 else "X", **terms)
        packets.append(sesm.sequenced(number, message.encode()))
    bursts = [b"".join(packets[at : at + BURST]) for at in range(0, count, BURST)]
    return bursts, count - 2 * (count // 100)


def _serve(listener, bursts):
    """Returns the CPU time that it took."""
    with listener.accept()[0] as sock:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.recv(100)
        sock.sendall(sesm.LoginResponse(LoginStatus.ACCEPTED, 1, 0).encode())
        while not bursts.done():
            sock.sendall(sesm.ServerHeartbeat().encode())
            time.sleep(0.05)
        began, used = time.monotonic(), time.thread_time()
        for number, burst in enumerate(bursts.result()):
            time.sleep(max(0, began + number * BURST / RATE - time.monotonic()))
            sock.sendall(burst)
        used = time.thread_time() - used
        while (data := sock.recv(1000)) and b"X" not in data:  # until the logout
            pass
        return used


def share_of_a_core(seconds, series=10_000):
    count, bursts = int(seconds * RATE) // 100 * 100, Future()

    async def read(config):
        async with meiclient.open_session(config) as session:
            made, contracts = await trio.to_thread.run_sync(_bursts, session.series.chain(), count)
            records, left = session.events(meiclient.ClearingRecord), count
            began = time.process_time()
            bursts.set_result(made)
            while left:
                await records.receive()
                left -= 1 + sum(1 for _ in iter(records.get_nowait, None))
            used = time.process_time() - began
            assert sum(session.positions.values()) == contracts
            return used

    with (
        bench.responder(series) as peer,
        peer.config() as config,
        socket.create_server(("127.0.0.1", 0)) as listener,
        ThreadPoolExecutor(1) as pool,
    ):
        listener.settimeout(60)
        address = f"127.0.0.1:{listener.getsockname()[1]}"
        drop = meiclient.DropConfig(address=address, username="U", computer_id="C")
        serving = pool.submit(_serve, listener, bursts)
        try:
            used = trio.run(read, attrs.evolve(config, drops=[drop]))
        finally:
            bursts.cancel()
        return (used - serving.result()) * RATE / count


if __name__ == "__main__":
    print(f"{share_of_a_core(*map(int, sys.argv[1:] or [5])):.0%} of a core")
